"""MCP and SCAD: an L1 term plus a smooth concave part."""

from typing import Self

import numpy as np

from sklearn_psca._objective.penalty import ScalarPenalty
from sklearn_psca._typing import Array


class ConcavePenalty(ScalarPenalty):
    """A slope of ``l1`` up to ``start * l1``, which falls evenly to 0 at ``end * l1``.

    MCP has ``start`` 0 and SCAD has 1.
    """

    is_convex = False

    def __init__(self, l1: Array, start: float, end: float, positive: bool) -> None:
        super().__init__(l1, np.zeros(len(l1)), positive)
        self._start, self._end = start, end

    def value(self, features: Array, coef: Array) -> float:
        l1 = self.radius[features]
        sizes = np.minimum(np.abs(coef), self._end * l1)
        bent = np.maximum(sizes - self._start * l1, 0.0)
        return float(l1 @ sizes - bent @ bent / (2 * (self._end - self._start)))

    def restricted(self, blocks: Array) -> Self:
        return type(self)(self.radius[blocks], self._start, self._end, self.positive)

    def majorised(self, coef: Array) -> ScalarPenalty:
        falling = (self._end * self.radius - np.abs(coef)) / (self._end - self._start)
        slopes = np.minimum(np.maximum(falling, 0.0), self.radius)
        return ScalarPenalty(slopes, self.ridge, self.positive)

    def violations(self, coef: Array, pulls: Array) -> Array:
        return self.majorised(coef).violations(coef, pulls)

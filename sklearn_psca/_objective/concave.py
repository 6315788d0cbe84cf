"""MCP and SCAD: an L1 term plus a smooth concave part."""

from typing import Self

import numpy as np

from sklearn_psca._objective.bounds import Bounds
from sklearn_psca._objective.penalty import ScalarPenalty, abs_change
from sklearn_psca._typing import Array


class ConcavePenalty(ScalarPenalty):
    """A slope of ``l1`` up to ``start * l1``, which falls evenly to 0 at ``end * l1``.

    MCP has ``start`` 0 and SCAD has 1.
    """

    is_convex = is_piecewise_quadratic = False

    def __init__(self, l1: Array, start: float, end: float, bounds: Bounds) -> None:
        super().__init__(l1, np.zeros(len(l1)), bounds)
        self.bend = self._start, self._end = start, end

    def restricted(self, blocks: Array) -> Self:
        return type(self)(
            self.l1[blocks], self._start, self._end, self.bounds.take(blocks)
        )

    def majorised(self, coef: Array) -> ScalarPenalty:
        falling = (self._end * self.l1 - np.abs(coef)) / (self._end - self._start)
        slopes = np.minimum(np.maximum(falling, 0.0), self.l1)
        return ScalarPenalty(slopes, self.ridge, self.bounds)

    def change(self, support: Array | slice, coef: Array, move: Array) -> float:
        l1, sizes = self.l1[support], np.abs(coef[support])
        # The integral of the slope, over the parts of the way before and in the bend.
        way = abs_change(coef[support], move)
        start = self._start * l1
        end = self._end * l1
        before = np.minimum(way, start - sizes) - np.minimum(0.0, start - sizes)
        first, last = (np.clip(t, start - sizes, end - sizes) for t in (0.0, way))
        slopes = (end - sizes - (first + last) / 2) / (self._end - self._start)
        return float(l1 @ before + slopes @ (last - first))

    def gradient(self, support: Array | slice, coef: Array) -> Array:
        return self.majorised(coef).gradient(support, coef)

    def add_hessian(self, support: Array, coef: Array, hessian: Array) -> None:
        slopes = self.majorised(coef).l1[support]
        is_bending = (slopes > 0.0) & (slopes < self.l1[support])
        hessian.flat[:: len(support) + 1] -= is_bending / (self._end - self._start)

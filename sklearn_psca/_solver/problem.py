"""The smooth part of a problem, and a point at which it has been evaluated."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sklearn_psca._design.base import Design
from sklearn_psca._objective.loss import Loss, LossState
from sklearn_psca._typing import Array

ROUNDING = 8 * float(np.finfo(np.float64).eps)


class Point(NamedTuple):
    """Coefficients, with the loss and the correlations ``Z.T @ residual`` there."""

    coef: Array
    support: Array
    state: LossState
    correlations: Array


@dataclass
class Problem:
    """A loss of ``design @ coef``. A path changes the penalty and keeps this."""

    design: Design
    loss: Loss

    @cached_property
    def norms(self) -> Array:
        return np.sqrt(self.design.sq_norms)

    def point(
        self, coef: Array, state: LossState | None = None, near: LossState | None = None
    ) -> Point:
        """Evaluate ``coef``, with one pass over the data."""
        support = np.flatnonzero(coef != 0.0)
        if state is None:
            state = self.loss.evaluate(
                self.design.combine(support, coef[support]), near
            )
        return Point(coef, support, state, self.design.correlate(state.residual))

    def points(self, coefs: list[Array], states: list[LossState]) -> list[Point]:
        """Complete several points with one pass over the data."""
        correlations = self.design.correlate_all(np.array([s.residual for s in states]))
        return [
            Point(coef, np.flatnonzero(coef != 0.0), state, row)
            for coef, state, row in zip(coefs, states, correlations, strict=True)
        ]

    def reach(self, point: Point) -> float:
        """Return the size of the terms that add up to the residual."""
        support = point.support
        return self.loss.magnitude + float(
            self.norms[support] @ np.abs(point.coef[support])
        )

    def noise(self, point: Point) -> float:
        """Return the rounding error of a correlation, per unit of column norm."""
        return ROUNDING * self.reach(point)

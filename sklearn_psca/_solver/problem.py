"""The smooth part of a problem, and a point at which it has been evaluated."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sklearn_psca._design.base import Design
from sklearn_psca._objective.loss import Loss, LossState
from sklearn_psca._objective.penalty import Penalty
from sklearn_psca._typing import Array

ROUNDING = 8 * float(np.finfo(np.float64).eps)


class Point(NamedTuple):
    """Coefficients, with the loss and the correlations ``Z.T @ residual`` there."""

    coef: Array
    support: Array
    state: LossState
    correlations: Array

    def objective(self, penalty: Penalty) -> float:
        return self.state.value + penalty.value(self.support, self.coef[self.support])


@dataclass
class Problem:
    """A loss of ``design @ coef``. A path changes the penalty and keeps this."""

    design: Design
    loss: Loss

    @cached_property
    def norms(self) -> Array:
        return np.sqrt(self.design.sq_norms)

    @cached_property
    def _first_residual(self) -> Array:
        return self.loss.evaluate(np.zeros(self.design.n_samples)).residual

    def point(self, coef: Array, near: LossState | None = None) -> Point:
        """Evaluate ``coef``; ``near`` is a hint for the intercept."""
        if self.loss.is_quadratic:
            return self.points([coef])[0]
        support = np.flatnonzero(coef != 0.0)
        state = self.loss.evaluate(self.design.combine(support, coef[support]), near)
        return self.points([coef], [state])[0]

    def points(
        self, coefs: list[Array], states: list[LossState] | None = None
    ) -> list[Point]:
        """Evaluate points in one pass. Only least squares needs no ``states``."""
        if states is None:
            scores, correlations = self.design.residual_pass(
                np.array(coefs), self._first_residual
            )
            states = [self.loss.evaluate(row) for row in scores]
        else:
            residuals = np.array([state.residual for state in states])
            correlations = self.design.correlate_all(residuals)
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

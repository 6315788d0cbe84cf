"""What the solver needs from a loss, and the squared loss."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from sklearn_psca._typing import Array


class LossState(NamedTuple):
    """The loss at some scores ``Z @ coef``, with the best intercept for them."""

    scores: Array
    intercept: Array | float
    value: float
    residual: Array  # minus the gradient in the scores, row weights included
    task: int = 0  # which of several targets it is of


class Loss(ABC):
    """A smooth function of the scores, averaged with ``weights`` that sum to 1."""

    is_quadratic = False
    # What ``tol`` is relative to, and the size of a typical residual.
    tolerance_scale: float
    magnitude: float
    # What the states' intercepts are measured from.
    origin = 0.0

    def __init__(self, weights: Array, fit_intercept: bool) -> None:
        self.weights = weights
        self.fit_intercept = fit_intercept

    @abstractmethod
    def evaluate(self, scores: Array, near: LossState | None = None) -> LossState:
        """Return the state at ``scores``; ``near`` is a hint for the intercept."""

    @abstractmethod
    def curvature(self, state: LossState) -> Array:
        """Return the row weights of a quadratic model at ``state``."""

    def null_states(self, n_scores: int) -> list[LossState]:
        """Return each target's state at scores of 0."""
        return [self.evaluate(np.zeros(n_scores))]

    def spread(self, state: LossState) -> float:
        """Bound the root mean square of the rows' derivatives."""
        return math.sqrt(2.0 * state.value)

    def fenchel_gap(self, state: LossState, shrink: float) -> float:
        """Return the loss's part of the gap at the dual point ``shrink * residual``."""
        raise NotImplementedError


class SquaredLoss(Loss):
    """Half the squared error. With an intercept, the scores must be centred."""

    is_quadratic = True

    def __init__(self, y: Array, weights: Array, fit_intercept: bool) -> None:
        super().__init__(weights, fit_intercept)
        if fit_intercept:
            # Measured from one of its values, a constant y centres to exactly 0.
            origin = y[weights.argmax()]
            y = y - origin
            offset = weights @ y
            y, self.origin = y - offset, float(origin + offset)
        self._y = y
        self.tolerance_scale = float((weights * y) @ y)
        self.magnitude = float(np.sqrt(self.tolerance_scale))

    def evaluate(self, scores: Array, near: LossState | None = None) -> LossState:
        error = self._y - scores
        # The columns' means are rounded, and the certificate needs a sum of 0.
        intercept = float(self.weights @ error) if self.fit_intercept else 0.0
        error -= intercept
        residual = self.weights * error
        return LossState(scores, intercept, 0.5 * float(residual @ error), residual)

    def curvature(self, state: LossState) -> Array:
        return self.weights

    def fenchel_gap(self, state: LossState, shrink: float) -> float:
        return (1.0 - shrink) ** 2 * state.value


class TaskLoss(SquaredLoss):
    """The squared loss of whichever column of ``Y`` a state is of."""

    def __init__(self, Y: Array, weights: Array, fit_intercept: bool) -> None:
        Loss.__init__(self, weights, fit_intercept)
        self._losses = [SquaredLoss(y, weights, fit_intercept) for y in Y.T]
        # Only their sum over the targets counts.
        self.tolerance_scale = float(
            np.mean([own.tolerance_scale for own in self._losses])
        )
        self.magnitude = math.sqrt(self.tolerance_scale)

    def _state(self, scores: Array, task: int) -> LossState:
        loss = self._losses[task]
        state = loss.evaluate(scores)
        return state._replace(intercept=loss.origin + state.intercept, task=task)

    def evaluate(self, scores: Array, near: LossState | None = None) -> LossState:
        assert near is not None
        return self._state(scores, near.task)

    def null_states(self, n_scores: int) -> list[LossState]:
        return [self._state(np.zeros(n_scores), k) for k in range(len(self._losses))]

"""Losses that add up a function of each row's score."""

import math
from abc import abstractmethod

import numpy as np

from sklearn_psca._objective.loss import Loss, LossState
from sklearn_psca._typing import Array

_EPSILON = float(np.finfo(np.float64).eps)


class PointwiseLoss(Loss):
    """A loss whose intercept is found by a search along the line."""

    _first_intercept = 0.0
    # A change of the scores over which the curvature changes notably.
    _reach = 1.0

    @abstractmethod
    def _values(self, scores: Array) -> Array: ...

    @abstractmethod
    def _derivatives(self, scores: Array) -> tuple[Array, Array]:
        """Return minus the first derivatives, and the second ones."""

    def _best_intercept(self, scores: Array, intercept: float) -> tuple[float, Array]:
        """Take Newton steps within a bracket; also return minus the derivatives."""
        lower, upper, radius = -math.inf, math.inf, self._reach
        for _ in range(200):
            slopes, curvatures = self._derivatives(scores + intercept)
            pull = float(self.weights @ slopes)
            if abs(pull) <= 2 * _EPSILON * float(self.weights @ np.abs(slopes)):
                break
            lower, upper = (intercept, upper) if pull > 0 else (lower, intercept)
            stiffness = max(float(self.weights @ curvatures), abs(pull) / radius)
            trial, radius = intercept + pull / stiffness, 4 * radius
            if abs(trial - intercept) <= _EPSILON * (abs(intercept) + self._reach):
                break
            if not lower < trial < upper:
                trial = (lower + upper) / 2
            if not lower < trial < upper:
                break
            intercept = trial
        return intercept, slopes

    def evaluate(self, scores: Array, near: LossState | None = None) -> LossState:
        if self.fit_intercept:
            start = self._first_intercept if near is None else float(near.intercept)
            intercept, slopes = self._best_intercept(scores, start)
        else:
            intercept, slopes = 0.0, self._derivatives(scores)[0]
        value = float(self.weights @ self._values(scores + intercept))
        return LossState(scores, intercept, value, self.weights * slopes)

"""Losses that add up a function of each row's score."""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from sklearn_psca._objective.loss import Loss, LossState
from sklearn_psca._typing import Array

_EPSILON = float(np.finfo(np.float64).eps)


def best_intercept(
    sums_at: Callable[[float], Any], start: float, reach: float
) -> float:
    """Take Newton steps within a bracket. The last call is at the result.

    ``sums_at`` gives the pull on the intercept, the size of its terms, and its
    curvature, which changes notably over ``reach``.
    """
    lower, upper, radius, trial = -math.inf, math.inf, reach, start
    for _ in range(200):
        pull, size, curvature = sums_at(intercept := trial)
        if abs(pull) <= 2 * _EPSILON * size:
            break
        lower, upper = (intercept, upper) if pull > 0 else (lower, intercept)
        trial = intercept + pull / max(curvature, abs(pull) / radius)
        radius = 4 * radius
        if abs(trial - intercept) <= _EPSILON * (abs(intercept) + reach):
            break
        if not lower < trial < upper:
            trial = (lower + upper) / 2
        if not lower < trial < upper:
            break
    return intercept


class PointwiseLoss(Loss):
    """A loss whose intercept is found by a search along the line."""

    _reach: float

    @abstractmethod
    def _values(self, scores: Array) -> Array: ...

    @abstractmethod
    def _derivatives(self, scores: Array) -> tuple[Array, Array]:
        """Return minus the first derivatives, and the second ones."""

    def evaluate(self, scores: Array, near: LossState | None = None) -> LossState:
        weights, slopes, intercept = self.weights, scores, 0.0

        def sums_at(intercept: float) -> list[float]:
            nonlocal slopes
            slopes, curvatures = self._derivatives(scores + intercept)
            return [
                float(weights @ terms) for terms in (slopes, abs(slopes), curvatures)
            ]

        if self.fit_intercept:
            start = 0.0 if near is None else float(near.intercept)
            intercept = best_intercept(sums_at, start, self._reach)
        else:
            sums_at(0.0)
        value = float(weights @ self._values(scores + intercept))
        return LossState(scores, intercept, value, weights * slopes)

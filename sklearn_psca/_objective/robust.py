"""Losses that resist outliers."""

import math
from functools import cached_property

import numpy as np

from sklearn_psca._objective.loss import LossState
from sklearn_psca._objective.pointwise import PointwiseLoss
from sklearn_psca._typing import Array

# A median is the mean of the values at these shares of the weight.
MIDDLE = 0.5 - 1e-10, 0.5 + 1e-10
# The standard deviation of normal values, over their median distance from the median.
NORMAL_SCALE = 1.4826


def weighted_median(values: Array, weights: Array) -> float:
    """Return the median that repeating each value by its weight would give."""
    order = np.argsort(values)
    shares = np.cumsum(weights[order])
    middle = np.searchsorted(shares, shares[-1] * np.array(MIDDLE))
    return float(values[order[middle]].mean())


def robust_scale(values: Array, weights: Array) -> float:
    """Estimate the standard deviation of normal ``values`` among outliers."""
    deviations = np.abs(values - weighted_median(values, weights))
    # The median is 0 if most values are equal.
    return NORMAL_SCALE * weighted_median(deviations, weights) or float(
        weights @ deviations
    )


class RobustLoss(PointwiseLoss):
    """Half the squared error near 0, and less than that past ``threshold``."""

    # The threshold, in standard deviations, that is 95% efficient for normal errors.
    efficient_threshold: float

    def __init__(
        self, y: Array, weights: Array, fit_intercept: bool, threshold: float
    ) -> None:
        super().__init__(weights, fit_intercept)
        self.origin = weighted_median(y, weights) if fit_intercept else 0.0
        self._y, self._threshold = y - self.origin, threshold
        self._reach = threshold
        self.tolerance_scale = float(
            weights @ np.minimum(np.abs(self._y), threshold) ** 2
        )

    @cached_property
    def magnitude(self) -> float:  # type: ignore[override]
        typical = weighted_median(np.abs(self._y), self.weights)
        return max(math.sqrt(self.tolerance_scale), typical)

    def errors(self, state: LossState) -> Array:
        return self._y - state.scores - state.intercept


class HuberLoss(RobustLoss):
    """Linear past the threshold."""

    efficient_threshold = 1.345

    def _values(self, scores: Array) -> Array:
        sizes = np.abs(self._y - scores)
        clipped = np.minimum(sizes, self._threshold)
        return clipped * (sizes - 0.5 * clipped)

    def _derivatives(self, scores: Array) -> tuple[Array, Array]:
        errors = self._y - scores
        slopes = np.clip(errors, -self._threshold, self._threshold)
        return slopes, slopes == errors

    def curvature(self, state: LossState) -> Array:
        # Between Newton's 0 and the weight of a parabola that lies above the loss.
        share = self._threshold / np.maximum(
            np.abs(self.errors(state)), self._threshold
        )
        return self.weights * np.where(share == 1.0, 1.0, 0.1 * share)


class TukeyLoss(RobustLoss):
    """The biweight: constant past the threshold."""

    efficient_threshold = 4.685

    def _clipped(self, errors: Array) -> tuple[Array, Array]:
        """Return the clipped errors, and their squares in units of the threshold."""
        errors = np.clip(errors, -self._threshold, self._threshold)
        return errors, (errors / self._threshold) ** 2

    def _values(self, scores: Array) -> Array:
        errors, u = self._clipped(self._y - scores)
        return errors * errors * (3.0 - 3.0 * u + u * u) / 6.0

    def _derivatives(self, scores: Array) -> tuple[Array, Array]:
        errors, u = self._clipped(self._y - scores)
        return errors * (1.0 - u) ** 2, (1.0 - u) * (1.0 - 5.0 * u)

    def curvature(self, state: LossState) -> Array:
        _, u = self._clipped(self.errors(state))
        bounded = np.maximum(1.0 - 5.0 * u, 0.2 * (1.0 - u))
        return self.weights * ((1.0 - u) * bounded + 1e-9)

"""Losses that resist outliers."""

import math
from typing import Any

import numpy as np

from sklearn_psca._kernels.compile import kernel, vector_kernel
from sklearn_psca._kernels.fields import Matrix, Vector
from sklearn_psca._kernels.vectors import larger, smaller
from sklearn_psca._objective.loss import Loss, overshoot_of
from sklearn_psca._typing import Array

# A median is the mean of the values at these shares of the weight.
MIDDLE = np.array([0.5 - 1e-10, 0.5 + 1e-10])
# The standard deviation of normal values, over their median distance from the median.
NORMAL_SCALE = 1.4826
# Past Huber's threshold, a row's curvature is this share of its secant's.
OUTER_CURVATURE = 0.1


def weighted_median(values: Array, weights: Array) -> Array:
    """Return the medians along the last axis, as if weights repeated their values."""
    if weights.min() == weights.max():  # which needs no sorting
        middle = (len(weights) - 1) // 2, len(weights) // 2
        return np.partition(values, middle)[..., middle].mean(axis=-1)
    order = values.argsort()
    shares = weights[order].cumsum(axis=-1)
    places = (shares[..., None, :] < shares[..., -1:, None] * MIDDLE[:, None]).sum(
        axis=-1
    )
    return np.take_along_axis(values, np.take_along_axis(order, places, -1), -1).mean(
        axis=-1
    )


def robust_scales(values: Array, weights: Array) -> Array:
    """Estimate each row's standard deviation, if it is normal but for outliers."""
    deviations = np.abs(values - weighted_median(values, weights)[:, None])
    scales = NORMAL_SCALE * weighted_median(deviations, weights)
    # The median is 0 if most values are equal.
    return np.where(scales > 0.0, scales, deviations @ weights)


class RobustLoss(Loss):
    """Half the squared error near 0, and less than that past ``threshold``.

    ``y`` is measured from the origin. The curvatures need only make a good model.
    """

    y: Vector
    threshold: float
    # The threshold, in standard deviations, that is 95% efficient for normal errors.
    efficient_threshold = math.nan

    def unit(self) -> float:
        return float(self.weights @ np.minimum(np.abs(self.y), self.threshold) ** 2)

    def units(self) -> tuple[float, float]:
        self.null_value()
        unit, median = self.unit(), weighted_median(np.abs(self.y), self.weights)
        return unit, max(unit, float(median**2 * self.weights.sum()))


class HuberLoss(RobustLoss):
    """Linear past the threshold."""

    efficient_threshold = 1.345

    def __init__(self, weights: Array, origins: Array, **fields: Any) -> None:
        super().__init__(
            weights, origins, has_bounded_slopes=True, pearson=math.inf, **fields
        )

    @vector_kernel
    def slack(self, scores: Matrix, dual: Matrix) -> float:
        z, threshold, total = scores[0], self.threshold, 0.0
        for i in range(len(z)):
            error, weight = z[i] - self.y[i], self.weights[i]
            clipped = smaller(larger(error, -threshold), threshold)
            shift = dual[0, i] - weight * clipped
            total += shift * (clipped - error + 0.5 * shift / (weight + 1e-300))
        return total

    @kernel
    def overshoot(self, dual: Matrix) -> float:
        return overshoot_of(dual[0], self.weights, self.threshold, self.threshold)

    @vector_kernel
    def evaluate(self, scores: Matrix) -> float:
        z, threshold, value = scores[0], self.threshold, 0.0
        derivatives, curvatures = self.derivatives[0], self.curvatures[0]
        for i in range(len(z)):
            error, weight = z[i] - self.y[i], self.weights[i]
            clipped = smaller(larger(error, -threshold), threshold)
            value += weight * clipped * (error - 0.5 * clipped)
            derivatives[i] = weight * clipped
            # Between Newton's 0 and the weight of a parabola that lies above the loss.
            curvatures[i] = weight * (
                1.0 if clipped == error else OUTER_CURVATURE * clipped / error
            )
        return value


class TukeyLoss(RobustLoss):
    """The biweight: constant past the threshold."""

    efficient_threshold = 4.685

    @vector_kernel
    def evaluate(self, scores: Matrix) -> float:
        z, threshold, value = scores[0], self.threshold, 0.0
        derivatives, curvatures = self.derivatives[0], self.curvatures[0]
        for i in range(len(z)):
            error = smaller(larger(z[i] - self.y[i], -threshold), threshold)
            u, weight = (error / threshold) * (error / threshold), self.weights[i]
            value += weight * error * error * (3.0 - 3.0 * u + u * u) / 6.0
            derivatives[i] = weight * error * (1.0 - u) * (1.0 - u)
            # The second derivative, where that is well above 0.
            bounded = larger(1.0 - 5.0 * u, 0.2 * (1.0 - u))
            curvatures[i] = weight * ((1.0 - u) * bounded + 1e-9)
        return value

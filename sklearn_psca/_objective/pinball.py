"""The pinball loss of a quantile, by the method of multipliers.

With the error ``e = score - y``, a row's loss is the largest ``u * e`` for ``u`` from
``-quantile`` to ``1 - quantile``. Its stand-in subtracts ``width / 2`` times the
squared distance of ``u`` from a *multiplier*, which makes it quadratic in a *band* of
errors. Each stage moves the multipliers to the best ``u``. So the band's rows come to
interpolate, long before its width is 0.
"""

import math

import numpy as np

from sklearn_psca._kernels.compile import kernel, vector_kernel
from sklearn_psca._kernels.fields import Matrix, Vector
from sklearn_psca._kernels.vectors import larger, smaller
from sklearn_psca._objective.loss import Loss, overshoot_of
from sklearn_psca._objective.robust import weighted_median
from sklearn_psca._typing import Array

# A stage narrows the band by the first factor, and a new alpha widens it by the second.
_NARROWING, _WIDENING = 2.0, 4.0
# Below this share of its first width, a band tends to hold too few rows to guide a
# step. It then narrows by the second factor, which data with little noise needs.
_THIN, _SLOW_NARROWING = 0.01, 1.2
_FIRST_DAMPING = 0.02
# In the typical loss, a row's counts as at most so many times that.
_OUTLIER = 5.0
# The weight below a quantile may miss its level by so much rounding.
_LEVEL_ROUNDING = 1e-10


def weighted_quantile(values: Array, weights: Array, level: float) -> float:
    order = values.argsort()
    shares = weights[order].cumsum()
    goal = level * shares[-1] * (1.0 - _LEVEL_ROUNDING)
    return float(values[order[shares.searchsorted(goal)]])


def pinball(errors: Array, quantile: float) -> Array:
    return np.maximum((1.0 - quantile) * errors, -quantile * errors)


class PinballLoss(Loss):
    y: Vector  # less the origin
    quantile: float
    multipliers: Vector
    slopes: Vector  # the best ``u``
    width: float
    first_width: float
    cap: float

    def __init__(
        self, y: Array, quantile: float, weights: Array, origins: Array
    ) -> None:
        y = y - origins
        # Rows that tie with the origin balance the others, if they can.
        multipliers = np.where(y < 0.0, 1.0 - quantile, -quantile) * (y != 0.0)
        if tied := weights[y == 0.0].sum():
            balance = -(weights @ multipliers) / tied
            multipliers[y == 0.0] = np.clip(balance, -quantile, 1.0 - quantile)
        losses = pinball(-y, quantile)
        is_off = (losses > 0.0) & (weights > 0.0)
        middle = (
            float(weighted_median(losses[is_off], weights[is_off]))
            if is_off.any()
            else 1.0
        )
        super().__init__(
            weights,
            origins,
            y=y,
            quantile=quantile,
            multipliers=multipliers,
            slopes=multipliers.copy(),
            has_bounded_slopes=True,
            is_smoothed=True,
            damping=_FIRST_DAMPING,
            pearson=math.inf,
            cap=_OUTLIER * middle,
        )
        # The slopes span 1, of which a row's mean loss shows only this share.
        self.width = self.first_width = middle / (
            2.0 * math.sqrt(quantile * (1.0 - quantile))
        )

    def units(self) -> tuple[float, float]:
        return self.null_value() + self.excess, self.first_width**2

    @vector_kernel
    def evaluate(self, scores: Matrix) -> float:
        z, width, low, high = scores[0], self.width, -self.quantile, 1.0 - self.quantile
        derivatives, curvatures = self.derivatives[0], self.curvatures[0]
        value = excess = typical = 0.0
        for i in range(len(z)):
            error, weight, old = z[i] - self.y[i], self.weights[i], self.multipliers[i]
            self.slopes[i] = u = smaller(larger(old + error / width, low), high)
            exact = larger(low * error, high * error)
            proximal = 0.5 * width * (u - old) * (u - old)
            value += weight * (u * error - proximal)
            excess += weight * (exact - u * error + proximal)
            typical += weight * smaller(exact, self.cap)
        for i in range(len(z)):
            derivatives[i] = self.weights[i] * self.slopes[i]
        for i in range(len(z)):
            outer = self.damping / (width + abs(z[i] - self.y[i]))
            is_in_band = (low < self.slopes[i]) & (self.slopes[i] < high)
            curvatures[i] = self.weights[i] * (1.0 / width if is_in_band else outer)
        self.excess, self.typical = excess, typical
        return value

    @vector_kernel
    def slack(self, scores: Matrix, dual: Matrix) -> float:
        z, low, high, total = scores[0], -self.quantile, 1.0 - self.quantile, 0.0
        for i in range(len(z)):
            error = z[i] - self.y[i]
            total += (
                self.weights[i] * (high if error > 0.0 else low) - dual[0, i]
            ) * error
        return total

    @kernel
    def overshoot(self, dual: Matrix) -> float:
        return overshoot_of(dual[0], self.weights, self.quantile, 1.0 - self.quantile)

    @vector_kernel
    def sharpen(self) -> None:
        for i in range(len(self.slopes)):
            self.multipliers[i] = self.slopes[i]
        is_thin = self.width < _THIN * self.first_width
        self.width /= _SLOW_NARROWING if is_thin else _NARROWING
        self.cap = _OUTLIER * self.typical if self.typical else self.cap

    @kernel
    def soften(self, is_first: bool) -> None:
        wider = math.inf if is_first else _WIDENING * self.width
        self.width = smaller(wider, self.first_width)

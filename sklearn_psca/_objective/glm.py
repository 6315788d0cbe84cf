"""Half the Tweedie deviance with a log link, from Poisson's (power 1) to Gamma's (2).

With ``a = 2 - power``, ``c = power - 1`` and ``t = log(mean / y)``, a row's loss is::

    y**a * (expm1(a * t) / a + expm1(-c * t) / c)

or ``mean**a / a`` if ``y`` is 0. The first term rises with the score, and the second
falls.
"""

import math

import numpy as np

from sklearn_psca._kernels.compile import vector_kernel
from sklearn_psca._kernels.fields import Matrix, Vector
from sklearn_psca._kernels.vectors import exp_and_expm1
from sklearn_psca._objective.loss import Loss
from sklearn_psca._typing import Array

# The intercept where all y are 0. Such a mean is next to 0, but a metric can divide.
_LOG_OF_NOTHING = math.log(1e-30)


def log_sums(y: Array, offset: Array, power: float, weights: Array) -> Array:
    """Return the logs of the two terms' derivatives, summed, at the score 0."""
    logs = []
    for rate, factors in (1.0 - power, weights * y), (2.0 - power, weights):
        exponents = rate * offset[is_used := factors > 0.0]
        top = exponents.max(initial=-np.inf)
        logs.append(
            top + np.log(factors[is_used] @ np.exp(exponents - top))
            if len(exponents)
            else top
        )
    return np.array(logs)


def intercept_from(log_falling: float, log_rising: float) -> float:
    """Return the intercept of the model without features, given the ``log_sums``."""
    if min(log_falling, log_rising) == -np.inf:
        return _LOG_OF_NOTHING if log_falling == -np.inf else -_LOG_OF_NOTHING
    return float(log_falling - log_rising)


class GLMLoss(Loss):
    power: float
    base: Vector  # ``t`` at the score 0; a ``y`` of 0 counts as 1 in it
    rising: Vector  # the weight of each term
    falling: Vector
    down: Vector  # minus the derivative of the falling term

    def __init__(
        self, y: Array, offset: Array, power: float, weights: Array, origins: Array
    ) -> None:
        levels = np.where(y > 0.0, y, 1.0)
        rising = weights * levels ** (2.0 - power)
        falling, base = rising * (y > 0.0), offset + origins - np.log(levels)
        super().__init__(
            weights, origins, power=power, base=base, rising=rising, falling=falling
        )
        self.down = falling.copy()
        with np.errstate(over="ignore"):
            self.cancelled = math.sqrt(falling @ (levels ** (2.0 - power)))

    @vector_kernel
    def evaluate(self, scores: Matrix) -> float:
        z, a, c = scores[0], 2.0 - self.power, self.power - 1.0
        derivatives, curvatures = self.derivatives[0], self.curvatures[0]
        value = pearson = 0.0
        # Each loop is simple enough to be vectorised.
        for i in range(len(z)):
            t, weight = z[i] + self.base[i], self.rising[i]
            derivatives[i] = t if weight > 0.0 else 0.0
        if c > 0.0:
            for i in range(len(z)):
                mass = self.falling[i]
                ratio, less_one = exp_and_expm1(
                    -c * derivatives[i] if mass > 0.0 else 0.0
                )
                self.down[i], value = mass * ratio, value + mass * less_one / c
        of_rising, of_t = (
            1.0 / a if a else 0.0,
            1.0 if a == 0.0 else -1.0 if c == 0.0 else 0.0,
        )
        for i in range(len(z)):
            t, mass, down = derivatives[i], self.falling[i], self.down[i]
            ratio, less_one = exp_and_expm1(a * t)
            up = self.rising[i] * ratio
            value += (
                mass * less_one if mass > 0.0 else up
            ) * of_rising + mass * t * of_t
            derivatives[i], curvatures[i] = up - down, a * up + c * down
            pearson += (up - down) * ((up - down) / (a * up + c * down + 1e-300))
        self.pearson = pearson
        return 0.0 if value < 0.0 else value

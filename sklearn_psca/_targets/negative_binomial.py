"""The target of overdispersed counts.

With ``k = 1 / overdispersion``, a count is as likely as ``y`` successes in ``y + k``
trials at the odds ``mean / k``, up to a factor that the mean does not change.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import digamma, expit, xlogy

from sklearn_psca._objective.logistic import LogisticLoss
from sklearn_psca._objective.loss import Loss
from sklearn_psca._targets.base import Target
from sklearn_psca._targets.glm import GLMTarget
from sklearn_psca._typing import Array


@dataclass
class NegativeBinomialTarget(GLMTarget):
    """The variance is ``mean + overdispersion * mean**2``. At 0, it is Poisson's."""

    overdispersion: float = 0.0
    has_closed_origin = False

    def with_rows_of(self, other: Any) -> Target:
        return replace(other, overdispersion=self.overdispersion)

    def deviances(self, y: Array, predictors: Array) -> Array:
        if not (spread := self.overdispersion):
            return super().deviances(y, predictors)
        logs = np.logaddexp(0.0, predictors + np.log(spread)) - np.log1p(spread * y)
        halves = xlogy(y, y) - y * predictors + (y + 1.0 / spread) * logs
        return 2.0 * np.maximum(halves, 0.0)

    def origins(self, weights: Array, fit_intercept: bool) -> Array:
        spread, poisson = self.overdispersion, super().origins(weights, fit_intercept)
        is_closed = self.offset is None or not (spread and fit_intercept)
        if is_closed or self.is_constant_at_an_end(weights):
            return poisson
        masses, base = weights * (self.y + 1.0 / spread), self.offsets + np.log(spread)
        mean, reach = weights @ self.y, np.ptp(base[weights > 0.0]) + 1.0
        ends = poisson[0] - reach, poisson[0] + reach
        root = brentq(lambda b: masses @ expit(b + base) - mean, *ends, xtol=1e-15)
        return np.array([root])

    def loss(self, weights: Array, origins: Array) -> Loss:
        if not (spread := self.overdispersion):
            return super().loss(weights, origins)
        trials, offset = self.y + 1.0 / spread, self.offsets + np.log(spread)
        return LogisticLoss(self.y / trials, offset, weights, origins, trials)


def likelihood_slopes(spread: float, target: GLMTarget, scores: Array) -> Array:
    """Return each row's derivative of the log likelihood in ``1 / spread``."""
    y, size = target.y, 1.0 / spread
    log_odds = scores + target.offsets + np.log(spread)
    of_mean = (
        (1.0 + spread * y) * expit(log_odds) - spread * y - np.logaddexp(0.0, log_odds)
    )
    return digamma(y + size) - digamma(size) + of_mean

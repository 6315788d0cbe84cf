"""The target of a binomial model: proportions, with an offset."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import entr, expit, log_expit, logsumexp

from sklearn_psca._objective.logistic import LogisticLoss
from sklearn_psca._objective.loss import Loss
from sklearn_psca._targets.base import IMPOSSIBLE_LOG
from sklearn_psca._targets.glm import GLMTarget
from sklearn_psca._typing import Array


@dataclass
class BinomialTarget(GLMTarget):
    """``y`` has the mean ``expit(score + offset)``. It has no use for ``power``."""

    is_binary: bool = False  # whether all rows, not only these, are zeros and ones

    mean_of = staticmethod(expit)
    has_closed_origin = False

    def deviances(self, y: Array, predictors: Array) -> Array:
        deviance = -y * log_expit(predictors) - (1.0 - y) * log_expit(-predictors)
        return 2.0 * np.maximum(deviance - entr(y) - entr(1.0 - y), 0.0)

    def is_constant_at_an_end(self, weights: Array) -> bool:
        return not (weights @ self.y > 0.0 and weights @ (1.0 - self.y) > 0.0)

    @property
    def fold_labels(self) -> Array | None:
        return self.y.astype(np.intp) if self.is_binary else None

    def is_impossible(self, scores: Array, rows: Array) -> Array:
        y, odds = self.y[rows], scores[0] + self.offsets[rows]
        return np.where(odds > 0.0, y < 1.0, y > 0.0) & (np.abs(odds) > IMPOSSIBLE_LOG)

    def dispersion(self, losses: Array) -> Array:
        """Proportions vary less than single trials do."""
        return np.ones_like(losses) if self.is_binary else losses

    @property
    def has_known_variance(self) -> bool:
        return self.is_binary

    def tendencies(self) -> tuple[Array, Array]:
        return self.y > 0.0, self.y < 1.0

    def log_sums(self, weights: Array) -> Array:
        """Their difference is near the intercept, and exact for a constant offset."""
        failures = weights * (1.0 - self.y)
        with np.errstate(divide="ignore"):
            return np.array(
                [np.log(weights @ self.y), logsumexp(self.offsets + np.log(failures))]
            )

    def origins(self, weights: Array, fit_intercept: bool) -> Array:
        if (
            self.offset is None
            or not fit_intercept
            or self.is_constant_at_an_end(weights)
        ):
            return super().origins(weights, fit_intercept)
        offset, mean = self.offset, weights @ self.y
        level = np.log(mean) - np.log(weights @ (1.0 - self.y))
        ends = level - offset.max() - 1.0, level - offset.min() + 1.0
        root = brentq(lambda b: weights @ expit(b + offset) - mean, *ends, xtol=1e-15)
        return np.array([root])

    def loss(self, weights: Array, origins: Array) -> Loss:
        return LogisticLoss(self.y, self.offsets, weights, origins)

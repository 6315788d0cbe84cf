"""The target of a quantile regression."""

from dataclasses import dataclass

import numpy as np

from sklearn_psca._objective.loss import Loss
from sklearn_psca._objective.pinball import PinballLoss, pinball, weighted_quantile
from sklearn_psca._targets.base import Target
from sklearn_psca._typing import Array


@dataclass
class QuantileTarget(Target):
    y: Array
    quantile: float
    may_be_separated = False

    def origins(self, weights: Array, fit_intercept: bool) -> Array:
        if not fit_intercept:
            return np.zeros(1)
        return np.array([weighted_quantile(self.y, weights, self.quantile)])

    def loss(self, weights: Array, origins: Array) -> Loss:
        return PinballLoss(self.y, self.quantile, weights, origins)

    def errors(self, scores: Array, rows: Array) -> tuple[Array, Array]:
        errors = scores[:, 0] - self.y[rows]
        return errors**2, pinball(errors, self.quantile)

    def middles(self, weights: Array) -> Array:
        return np.array([weighted_quantile(self.y, weights, 0.5)])

    def dispersion(self, losses: Array) -> Array:
        return np.full_like(losses, self.quantile * (1.0 - self.quantile))

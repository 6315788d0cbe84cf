"""The log loss of two classes."""

import math

import numpy as np
from scipy.special import expit, xlog1py

from sklearn_psca._objective.loss import LossState
from sklearn_psca._objective.pointwise import PointwiseLoss
from sklearn_psca._typing import Array


class LogisticLoss(PointwiseLoss):
    """The log loss of two classes, both of which must have weight."""

    magnitude = 1.0

    def __init__(self, is_positive: Array, weights: Array, fit_intercept: bool) -> None:
        super().__init__(weights, fit_intercept)
        self._signs = np.where(is_positive, 1.0, -1.0)
        if fit_intercept:
            odds = weights[is_positive].sum() / weights[~is_positive].sum()
            self._first_intercept = math.log(odds)
        self.tolerance_scale = self.evaluate(np.zeros(len(weights))).value

    def _values(self, scores: Array) -> Array:
        margins = self._signs * scores
        return np.log1p(np.exp(-np.abs(margins))) - np.minimum(margins, 0.0)

    def _derivatives(self, scores: Array) -> tuple[Array, Array]:
        errors = expit(-self._signs * scores)
        return self._signs * errors, errors * (1.0 - errors)

    def curvature(self, state: LossState) -> Array:
        errors = expit(-self._signs * (state.scores + state.intercept))
        # A row that is confidently wrong has a pull but next to no curvature.
        return self.weights * (errors * np.maximum(1.0 - errors, 1e-3) + 1e-100)

    def fenchel_gap(self, state: LossState, shrink: float) -> float:
        if shrink == 1.0:
            return 0.0
        scores = state.scores + state.intercept
        return relative_entropy(
            self.weights, expit(-self._signs * scores), self._values(scores), shrink
        )


def relative_entropy(
    weights: Array, errors: Array, losses: Array, shrink: float
) -> float:
    """Return the mean divergence from the model of one whose errors are shrunk.

    ``errors`` is each row's probability of a wrong class, and ``losses`` its log loss.
    """
    shrunk = shrink * errors
    right = xlog1py(1.0 - shrunk, -shrunk) + (1.0 - shrunk) * losses
    return float(weights @ (right + shrunk * math.log(max(shrink, 1e-300))))

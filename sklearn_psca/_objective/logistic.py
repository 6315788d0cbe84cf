"""The log loss of two classes."""

import math

import numpy as np

from sklearn_psca._kernels.logistic import Odds, find_errors
from sklearn_psca._objective.loss import Loss, LossState
from sklearn_psca._objective.pointwise import best_intercept
from sklearn_psca._typing import Array

# Odds are computed for margins within this bound, and then serve intercepts so near
# that their products stay finite. Past it, an error is 0 or 1 in all digits that count.
_LARGEST_MARGIN, _NEAR = 300.0, 30.0


class LogisticLoss(Loss):
    """The log loss of two classes, both of which must have weight."""

    magnitude = 1.0

    def __init__(self, is_positive: Array, weights: Array, fit_intercept: bool) -> None:
        super().__init__(weights, fit_intercept)
        self._signs = np.where(is_positive, 1.0, -1.0)
        self._is_positive = is_positive
        self._signed_weights = self._signs * weights
        self._odds, self._errors = np.empty((2, len(weights)))
        self._factors, self._sums = np.ones(2), np.empty(3)
        self._find_errors = find_errors(
            Odds(
                odds=self._odds,
                signs=self._signs,
                weights=weights,
                factors=self._factors,
                errors=self._errors,
                sums=self._sums,
            )
        )
        shares = np.bincount(is_positive, weights) if fit_intercept else np.ones(2) / 2
        self._first_intercept = math.log(shares[1] / shares[0])
        self.tolerance_scale = -float(shares @ np.log(shares))

    def _terms(self, scores: Array, intercept: float) -> tuple[Array, Array]:
        """Return each row's chance of an error, and its loss."""
        margins = self._signs * (scores + intercept)
        small = np.exp(-np.abs(margins))
        errors = np.where(margins > 0.0, small, 1.0) / (1.0 + small)
        return errors, np.log1p(small) - np.minimum(margins, 0.0)

    def evaluate(self, scores: Array, near: LossState | None = None) -> LossState:
        odds, base, is_clipped = self._odds, math.inf, False

        def sums_at(intercept: float) -> list[float]:
            nonlocal base, is_clipped
            if abs(intercept - base) > _NEAR:
                np.multiply(
                    np.subtract(-intercept, scores, out=odds), self._signs, odds
                )
                if is_clipped := max(odds.max(), -odds.min()) > _LARGEST_MARGIN:
                    np.clip(odds, -_LARGEST_MARGIN, _LARGEST_MARGIN, out=odds)
                base, _ = intercept, np.exp(odds, out=odds)
            self._factors[:] = math.exp(intercept - base), math.exp(base - intercept)
            self._find_errors(0, len(odds))
            return self._sums.tolist()

        intercept = self._first_intercept if near is None else float(near.intercept)
        if self.fit_intercept:
            intercept = best_intercept(sums_at, intercept, 1.0)
        else:
            sums_at(0.0)
        if is_clipped:
            losses = self._terms(scores, intercept)[1]
        else:
            losses = np.log1p(odds * self._factors.take(self._is_positive))
        residual = self._signed_weights * self._errors
        return LossState(scores, intercept, float(self.weights @ losses), residual)

    def curvature(self, state: LossState) -> Array:
        weights, sizes = self.weights, np.abs(state.residual)
        # A row that is confidently wrong has a pull but next to no curvature.
        rest = np.maximum(1.0 - sizes / (weights + 1e-300), 1e-3)
        return sizes * rest + 1e-100 * weights

    def fenchel_gap(self, state: LossState, shrink: float) -> float:
        if shrink == 1.0:
            return 0.0
        terms = self._terms(state.scores, float(state.intercept))
        return relative_entropy(self.weights, *terms, shrink)


def relative_entropy(
    weights: Array, errors: Array, losses: Array, shrink: float
) -> float:
    """Return the mean divergence from the model of one whose errors are shrunk.

    ``errors`` is each row's probability of a wrong class, and ``losses`` its log loss.
    """
    shrunk = shrink * errors
    right = (1.0 - shrunk) * (np.log1p(-shrunk) + losses)
    return float(weights @ (right + shrunk * math.log(max(shrink, 1e-300))))

"""The log loss of several classes. Scores are flat: all rows, class after class."""

import numpy as np

from sklearn_psca._design.stacked import intercept_hessian
from sklearn_psca._objective.logistic import relative_entropy
from sklearn_psca._objective.loss import Loss, LossState
from sklearn_psca._typing import Array

# The intercept of a class without weight: its probability is 0 in float64.
_ABSENT = -1e4


class SoftmaxLoss(Loss):
    """The log loss of rows whose classes are ``codes``."""

    magnitude = 1.0

    def __init__(
        self, codes: Array, n_classes: int, weights: Array, fit_intercept: bool
    ) -> None:
        super().__init__(weights, fit_intercept)
        self._truth, self._n_classes = (codes, np.arange(len(codes))), n_classes
        shares = np.bincount(codes, weights, n_classes)
        self._first_intercept = np.zeros(n_classes)
        if fit_intercept:
            self._first_intercept[:] = _ABSENT
            np.log(shares, out=self._first_intercept, where=shares > 0)
        self.tolerance_scale = self.evaluate(np.zeros(n_classes * len(codes))).value

    def _terms(self, scores: Array, intercept: Array) -> tuple[Array, Array, Array]:
        """Return the probabilities, each row's chance of an error, and its loss."""
        scores = scores.reshape(self._n_classes, -1) + intercept[:, None]
        scores -= scores.max(axis=0)
        odds = np.exp(scores)
        right, margins = odds[self._truth], scores[self._truth]
        # Summed apart, the wrong classes keep their digits however unlikely they are.
        odds[self._truth] = 0.0
        wrong = odds.sum(axis=0)
        odds[self._truth] = right
        losses = np.log1p(wrong + (right - 1.0)) - margins
        return odds / (wrong + right), wrong / (wrong + right), losses

    def _state(self, scores: Array, intercept: Array) -> tuple[LossState, Array]:
        probabilities, errors, losses = self._terms(scores, intercept)
        residual = -probabilities
        residual[self._truth] = errors
        residual *= self.weights
        value = float(self.weights @ losses)
        return LossState(scores, intercept, value, residual.ravel()), probabilities

    def evaluate(self, scores: Array, near: LossState | None = None) -> LossState:
        start = self._first_intercept if near is None else np.asarray(near.intercept)
        state, probabilities = self._state(scores, start)
        radius = 2.0
        for _ in range(200 if self.fit_intercept else 0):
            residual = state.residual.reshape(self._n_classes, -1)
            pulls = residual.sum(axis=1)
            if np.abs(pulls).max() <= 1e-15 * np.abs(residual).sum():
                break
            # Levenberg's damping keeps a Newton step within the radius.
            hessian = intercept_hessian(probabilities, self.weights)
            damping = np.linalg.norm(pulls) / radius + 1e-14 * hessian.trace()
            step = np.linalg.solve(hessian + damping * np.eye(len(pulls)), pulls)
            step -= step.mean()
            size = np.abs(step).max()
            if size <= 1e-15 * (1.0 + np.abs(scores).max()):
                break
            trial = self._state(scores, state.intercept + step)
            if trial[0].value <= state.value or size < 1e-3:
                (state, probabilities), radius = trial, 4 * radius
            else:
                radius = size / 4
        return state

    def curvature(self, state: LossState) -> Array:
        """Return the probabilities, which decide each row's Hessian."""
        probabilities, errors, _ = self._terms(
            state.scores, np.asarray(state.intercept)
        )
        # A row that is confidently wrong has a pull but next to no curvature.
        probabilities[self._truth] = np.maximum(1.0 - errors, 1e-3)
        return (probabilities + 1e-100) / probabilities.sum(axis=0)

    def fenchel_gap(self, state: LossState, shrink: float) -> float:
        if shrink == 1.0:
            return 0.0
        _, errors, losses = self._terms(state.scores, np.asarray(state.intercept))
        return relative_entropy(self.weights, errors, losses, shrink)

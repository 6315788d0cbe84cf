"""The log loss of several classes. Scores are flat: all rows, class after class."""

import numpy as np

from sklearn_psca._design.stacked import intercept_hessian
from sklearn_psca._objective.logistic import relative_entropy
from sklearn_psca._objective.loss import Loss, LossState
from sklearn_psca._typing import Array

# The intercept of a class without weight: its probability is 0 in float64.
_ABSENT = -1e4
# Over a short step of the intercepts their Hessian changes little.
_FIRST_RADIUS, _SHORT_STEP, _N_CORRECTIONS = 2.0, 0.2, 6


class SoftmaxLoss(Loss):
    """The log loss of rows whose classes are ``codes``."""

    magnitude = 1.0

    def __init__(
        self, codes: Array, n_classes: int, weights: Array, fit_intercept: bool
    ) -> None:
        super().__init__(weights, fit_intercept)
        self._truth = codes * len(codes) + np.arange(len(codes))
        self._n_classes = n_classes
        shares = np.bincount(codes, weights, n_classes)
        self._first_intercept = np.zeros(n_classes)
        if fit_intercept:
            self._first_intercept[:] = _ABSENT
            np.log(shares, out=self._first_intercept, where=shares > 0)
        self.tolerance_scale = self.evaluate(np.zeros(n_classes * len(codes))).value

    def _odds(self, scores: Array, intercept: Array) -> tuple[Array, Array]:
        """Return the odds against each row's likeliest class, and its class's log."""
        scores = scores.reshape(self._n_classes, -1) + intercept[:, None]
        scores -= scores.max(axis=0)
        margins = scores.take(self._truth)
        return np.exp(scores, out=scores), margins

    def _terms(self, odds: Array, margins: Array) -> tuple[Array, Array, Array]:
        """Return the probabilities, each row's chance of an error, and its loss."""
        right = odds.take(self._truth)
        # Summed apart, the wrong classes keep their digits however unlikely they are.
        odds.put(self._truth, 0.0)
        wrong = odds.sum(axis=0)
        odds.put(self._truth, right)
        losses = np.log1p(wrong + (right - 1.0)) - margins
        return (
            np.multiply(odds, 1.0 / (wrong + right), odds),
            wrong / (wrong + right),
            losses,
        )

    def _state(self, scores: Array, intercept: Array) -> tuple[LossState, Array]:
        probabilities, errors, losses = self._terms(*self._odds(scores, intercept))
        residual = probabilities * -self.weights
        residual.put(self._truth, errors * self.weights)
        value = float(self.weights @ losses)
        return LossState(scores, intercept, value, residual.ravel()), probabilities

    def _newton_step(self, probabilities: Array, pulls: Array, radius: float) -> Array:
        # Levenberg's damping keeps a Newton step within the radius.
        hessian = intercept_hessian(probabilities, self.weights)
        damping = np.linalg.norm(pulls) / radius + 1e-14 * hessian.trace()
        inverse = np.linalg.inv(hessian + damping * np.eye(len(pulls)))
        step = inverse @ pulls
        # A short step is corrected with the same Hessian, which needs no exponentials.
        for _ in range(_N_CORRECTIONS * (np.abs(step).max() < _SHORT_STEP)):
            gains = np.expm1(step - step.mean())
            growth = gains @ probabilities
            sums = np.array([self.weights, self.weights * growth]) / (1.0 + growth)
            totals, lost = sums @ probabilities.T
            step += inverse @ (pulls - gains * totals + lost)
            step -= step.mean()
        return step - step.mean()

    def evaluate(self, scores: Array, near: LossState | None = None) -> LossState:
        start = self._first_intercept if near is None else np.asarray(near.intercept)
        state, probabilities = self._state(scores, start)
        radius = _FIRST_RADIUS
        for _ in range(200 if self.fit_intercept else 0):
            pulls = state.residual.reshape(self._n_classes, -1).sum(axis=1)
            # A row's residuals add up to twice its own class's.
            if np.abs(pulls).max() <= 2e-15 * state.residual.take(self._truth).sum():
                break
            step = self._newton_step(probabilities, pulls, radius)
            size = np.abs(step).max()
            if size <= 1e-15 * (1.0 + max(scores.max(), -scores.min())):
                break
            trial = self._state(scores, state.intercept + step)
            if trial[0].value <= state.value or size < 1e-3:
                (state, probabilities), radius = trial, 4 * radius
            else:
                radius = size / 4
        return state

    def curvature(self, state: LossState) -> Array:
        """Return the probabilities, which decide each row's Hessian."""
        odds = self._odds(state.scores, np.asarray(state.intercept))
        probabilities, errors, _ = self._terms(*odds)
        # A row that is confidently wrong has a pull but next to no curvature.
        probabilities.put(self._truth, np.maximum(1.0 - errors, 1e-3))
        return (probabilities + 1e-100) / probabilities.sum(axis=0)

    def fenchel_gap(self, state: LossState, shrink: float) -> float:
        if shrink == 1.0:
            return 0.0
        _, errors, losses = self._terms(
            *self._odds(state.scores, np.asarray(state.intercept))
        )
        return relative_entropy(self.weights, errors, losses, shrink)

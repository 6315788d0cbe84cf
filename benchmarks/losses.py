"""The benchmark's own losses and their duals.

Targets, scores and means have the axes (model, output, row). A loss returns one
number for each model.
"""

from typing import Any

import numpy as np
from scipy.special import entr, expit, logsumexp, softmax


def _per_model(terms: Any) -> Any:
    return terms.mean(axis=2).sum(axis=1)


class Squared:
    """Half the squared error. The other losses override what differs."""

    def encode(self, y: Any) -> Any:
        """Return the target with the axes (output, row)."""
        return np.atleast_2d(y.T).astype(float)

    def value(self, y: Any, scores: Any) -> Any:
        return _per_model((y - scores) ** 2) / 2

    def means(self, scores: Any) -> Any:
        """Return the predictions, whose difference from the target is the residual."""
        return scores

    def dual(self, y: Any, means: Any) -> Any:
        """Return minus the conjugate, at the gradient that these predictions give."""
        return _per_model((y - means) * (y + means)) / 2

    def residuals(self, y: Any, scores: Any) -> Any:
        """Return minus the gradient in the scores, times the number of rows."""
        return y - self.means(scores)

    def bound(self, y: Any, scores: Any, residuals: Any, shares: Any) -> Any:
        """Return at most the dual, at a share of each model's residuals."""
        return self.dual(y, y - shares[:, None, None] * residuals)

    def room(self, means: Any) -> Any:
        """Return how far predictions are from the edge of their range."""
        return np.full_like(means, np.inf)


class Logistic(Squared):
    def value(self, y: Any, scores: Any) -> Any:
        return _per_model(np.logaddexp(0, scores) - y * scores)

    def means(self, scores: Any) -> Any:
        return expit(scores)

    def dual(self, y: Any, means: Any) -> Any:
        shares = means.clip(0, 1)  # rounding only
        return _per_model(entr(shares) + entr(1 - shares))

    def room(self, means: Any) -> Any:
        return np.minimum(means, 1 - means)


class Multinomial(Logistic):
    def encode(self, y: Any) -> Any:
        return (np.unique(y)[:, None] == y).astype(float)

    def value(self, y: Any, scores: Any) -> Any:
        return _per_model(logsumexp(scores, axis=1)[:, None]) - _per_model(y * scores)

    def means(self, scores: Any) -> Any:
        return softmax(scores, axis=1)

    def dual(self, y: Any, means: Any) -> Any:
        return _per_model(entr(means.clip(0, 1)))


class Poisson(Squared):
    """Half the deviance, with a log link."""

    def value(self, y: Any, scores: Any) -> Any:
        return _per_model(np.exp(scores) - y * scores - entr(y) - y)

    def means(self, scores: Any) -> Any:
        return np.exp(scores)

    def dual(self, y: Any, means: Any) -> Any:
        rates = means.clip(0)  # rounding only
        return _per_model(entr(rates) + rates - entr(y) - y)

    def room(self, means: Any) -> Any:
        return means


class Cox(Squared):
    """Minus the log partial likelihood, for distinct times and with no intercept."""

    def encode(self, y: Any) -> Any:
        """Turn the columns (time, event) into times that are negative if censored."""
        return np.where(y[:, 1], y[:, 0], -y[:, 0])[None]

    def _log_risk_sums(self, y: Any, scores: Any) -> Any:
        latest_first = np.argsort(-np.abs(y.ravel()))
        sums = np.logaddexp.accumulate(scores[..., latest_first], axis=2)
        return sums[..., np.argsort(latest_first)]

    def value(self, y: Any, scores: Any) -> Any:
        return _per_model((y > 0) * (self._log_risk_sums(y, scores) - scores))

    def residuals(self, y: Any, scores: Any) -> Any:
        earliest_first = np.argsort(np.abs(y.ravel()))
        jumps = (y > 0) * np.exp(-self._log_risk_sums(y, scores))
        hazards = jumps[..., earliest_first].cumsum(axis=2)
        return (y > 0) - np.exp(scores) * hazards[..., np.argsort(earliest_first)]

    def bound(self, y: Any, scores: Any, residuals: Any, shares: Any) -> Any:
        """The dual is concave, known at the gradient, and not negative at zero."""
        return shares * (self.value(y, scores) + _per_model(residuals * scores))


LOSSES = {
    "squared": Squared(),
    "logistic": Logistic(),
    "multinomial": Multinomial(),
    "poisson": Poisson(),
    "cox": Cox(),
}

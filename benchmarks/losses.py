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


LOSSES = {"squared": Squared(), "logistic": Logistic(), "multinomial": Multinomial()}

"""The target of a classifier."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import log_softmax, softmax

from sklearn_psca._objective.logistic import LogisticLoss, SoftmaxLoss
from sklearn_psca._objective.loss import Loss
from sklearn_psca._targets.base import IMPOSSIBLE_LOG, Target
from sklearn_psca._typing import Array

# The score of a class without weight. No row's scores come near it, so the class gets
# probability 0, and yet it is finite in float32.
_IMPOSSIBLE = -1e30
# The intercept of a class that a fold lacks: its probability is 0 in float64.
_ABSENT = -1e4
# As in scikit-learn, a probability counts as at least the machine's epsilon.
_LARGEST_LOG_LOSS = -float(np.log(np.finfo(np.float64).eps))


def scores_by_class(scores: Array) -> Array:
    """Give the first of two classes a column of its own."""
    is_binary = scores.shape[1] == 1
    return np.hstack([np.zeros_like(scores), scores]) if is_binary else scores


@dataclass
class ClassTarget(Target):
    """Row ``i`` is of class ``classes[codes[i]]``. The ``live`` classes have weight.

    ``factors`` weighs each class, and ``None`` balances them. The solver sees the live
    classes only: two as one output, and more as an output each.
    """

    classes: Array
    codes: Array
    live: Array
    factors: Array | None

    def __post_init__(self) -> None:
        self.n_outputs = len(self.live) if len(self.live) > 2 else 1
        self.n_coef_rows = len(self.classes) if len(self.classes) > 2 else 1

    @property
    def y(self) -> Array:  # type: ignore[override]
        return self.classes[self.codes]

    @property
    def _live_codes(self) -> Array:
        is_all = len(self.live) == len(self.classes)
        return self.codes if is_all else self.among_live().codes

    def origins(self, weights: Array, fit_intercept: bool) -> Array:
        if not fit_intercept:
            return np.zeros(self.n_outputs)
        shares = np.bincount(self._live_codes, weights, len(self.live))
        logs = np.log(shares, out=np.full(len(shares), _ABSENT), where=shares > 0)
        return logs if self.n_outputs > 1 else logs[1:] - logs[:1]

    def loss(self, weights: Array, origins: Array) -> Loss:
        if self.n_outputs == 1:
            return LogisticLoss(self._live_codes, 0.0, weights, origins)
        return SoftmaxLoss(self._live_codes, weights, origins)

    def for_rows(self, **values: Array) -> Target:
        return replace(self, codes=np.searchsorted(self.classes, values["y"]))

    @property
    def fold_labels(self) -> Array:
        return self.codes

    def is_impossible(self, scores: Array, rows: Array) -> Array:
        return self.errors(scores[None], rows)[1][0] > IMPOSSIBLE_LOG

    def dispersion(self, losses: Array) -> Array:
        return np.ones_like(losses)

    @property
    def has_known_variance(self) -> bool:
        return True

    def tendencies(self) -> tuple[Array, Array]:
        return self._live_codes == 1, self._live_codes == 0

    def among_live(self) -> Self:
        """Drop the classes without weight; their rows join another class."""
        live, order = self.live, np.arange(len(self.live))
        codes = np.minimum(np.searchsorted(live, self.codes), order[-1])
        factors = None if self.factors is None else self.factors[live]
        return type(self)(self.classes[live], codes, order, factors)

    def weigh(self, weights: Array) -> Array:
        codes, factors = self.codes, self.factors
        if factors is None:
            shares = np.bincount(codes, weights)
            factors = 1.0 / np.where(shares > 0, shares, 1.0)
        weights = weights * factors[codes]
        if np.count_nonzero(np.bincount(codes, weights)) < 2:
            raise ValueError(
                "The training rows of a fold hold only one class. Use a stratified "
                "splitter, or fewer folds."
            )
        return weights / weights.sum()

    def to_outputs(self, coef: Array) -> Array:
        if len(self.classes) == 2:
            return coef
        coef = coef[self.live]
        return coef if len(self.live) > 2 else coef[1:] - coef[:1]

    def _by_class(self, values: Array, filler: float) -> Array:
        if self.n_outputs == 1:
            values = np.concatenate([0.0 - values / 2, values / 2], axis=1)
        if len(self.live) == len(self.classes):
            return values
        shape = len(values), len(self.classes), *values.shape[2:]
        spread = np.full(shape, filler, values.dtype)
        spread[:, self.live] = values
        return spread

    def present(self, coefs: Array, intercepts: Array) -> tuple[Array, Array]:
        if len(self.classes) == 2:
            return coefs, intercepts
        if self.n_outputs > 1:
            intercepts = intercepts - intercepts.mean(axis=1, keepdims=True)
        return self._by_class(coefs, 0.0), self._by_class(intercepts, _IMPOSSIBLE)

    def present_scores(self, scores: Array) -> Array:
        if len(self.classes) > 2:
            scores = self._by_class(scores, _IMPOSSIBLE)
        return scores.swapaxes(1, 2)

    def predictions(self, scores: Array, rows: Array) -> Array:
        return softmax(scores_by_class(scores), axis=1)

    def errors(self, scores: Array, rows: Array) -> tuple[Array, Array]:
        """Return the Brier score and the log loss, by alpha and row."""
        logs = log_softmax(self._by_class(scores, _IMPOSSIBLE), axis=1)
        truth = np.s_[:, self.codes[rows], np.arange(len(rows))]
        misses = np.exp(logs)
        misses[truth] -= 1.0
        squares = (misses**2).sum(axis=1) / (2 if self.n_outputs == 1 else 1)
        return squares, np.minimum(-logs[truth], _LARGEST_LOG_LOSS)

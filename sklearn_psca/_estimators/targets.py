"""A checked target: the shapes of its models, and how to judge their scores.

The solver has a row of coefficients for each *output*. Arrays here have an axis for
alpha, then one for the outputs. A model's other arguments with a value for each row,
such as an offset, belong in its target: they then follow the folds.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.special import log_softmax

from sklearn_psca._design.base import Design
from sklearn_psca._design.stacked import StackedDesign
from sklearn_psca._objective.logistic import LogisticLoss
from sklearn_psca._objective.loss import Loss, SquaredLoss, TaskLoss
from sklearn_psca._objective.robust import HuberLoss, RobustLoss, TukeyLoss
from sklearn_psca._objective.softmax import SoftmaxLoss
from sklearn_psca._smooth.rows import RowSmooth
from sklearn_psca._typing import Array

# The score of a class without weight. No row's scores come near it, so the class gets
# probability 0, and yet it is finite in float32.
_IMPOSSIBLE = -1e30
# As in scikit-learn, a probability counts as at least the machine's epsilon.
_LARGEST_LOG_LOSS = -float(np.log(np.finfo(np.float64).eps))


class Target(ABC):
    """By default one problem with one output, whose ``y`` is what scorers get."""

    y: Any
    # Problems are fitted each on its own, and share the outputs out equally.
    n_problems = n_outputs = n_coef_rows = 1
    n_tasks = 1  # the targets whose losses one problem adds up

    @property
    def width(self) -> int:
        """The number of outputs of a problem."""
        return self.n_outputs // self.n_problems

    @abstractmethod
    def loss(self, weights: Array, fit_intercept: bool, column: int) -> Loss:
        """Return the loss of problem ``column``, for weights that ``weigh`` gave."""

    def errors(self, scores: Array, rows: Array) -> tuple[Array, Array]:
        """Return the squared error and the default loss, by alpha and row."""
        raise NotImplementedError

    def judged_rows(self, train: Array, test: Array) -> Array:
        """Return the sorted rows whose scores a fold's default loss needs."""
        return test

    def judge(self, scores: Array, train: Array, test: Array, weights: Array) -> Array:
        """Return a fold's mean squared error and its default loss, each by alpha.

        ``scores`` are those of the ``judged_rows``, and ``weights`` of all rows.
        """
        shares = weights[test] / (weights[test].sum() or np.nan)
        # BLAS would round equal rows differently, and so break ties between alphas.
        return np.multiply(self.errors(scores, test), shares, order="C").sum(axis=2)

    @property
    def fold_labels(self) -> Array | None:
        """Small integers by which a number of folds is stratified, if it is."""
        return None

    def for_band(self, origins: Array, **values: Array) -> "Target":
        """Return the target of other rows, from their ``y`` and other arguments.

        A worker calls it. A real ``y`` is measured from the ``origins``.
        """
        return replace(self, **values)  # type: ignore[type-var]

    def arrange(self, raw: Design) -> Design:
        """Return the design whose scores the loss takes."""
        return raw

    def smooth(self, design: Design, loss: Loss) -> RowSmooth:
        """Return the smooth part of a loss on rows that are at hand."""
        return RowSmooth(design, loss)

    def weigh(self, weights: Array) -> Array:
        """Return the rows' weights in the loss. Both they and ``weights`` sum to 1."""
        return weights

    def to_outputs(self, coef: Array) -> Array:
        """Convert a two-dimensional ``coef_`` to a row for each output."""
        return coef

    def present(self, coefs: Array, intercepts: Array) -> tuple[Array, Array]:
        """Return each alpha's model in the shapes of ``coef_`` and ``intercept_``."""
        return coefs[:, 0], intercepts[:, 0]

    def present_scores(self, scores: Array, rows: Array) -> Array:
        """Return each alpha's scores of ``rows`` in the shape of ``X @ coef_.T``."""
        return scores[:, 0]


@dataclass
class RealTarget(Target):
    """The ``y`` of a regression. Each column is a problem of its own."""

    y: Array

    def __post_init__(self) -> None:
        self.n_problems = self.n_outputs = self.n_coef_rows = math.prod(
            self.y.shape[1:]
        )

    def loss(self, weights: Array, fit_intercept: bool, column: int) -> Loss:
        y = self.y if self.y.ndim == 1 else self.y[:, column]
        return SquaredLoss(y, weights, fit_intercept)

    def for_band(self, origins: Array, **values: Array) -> Target:
        return replace(self, y=values["y"].reshape(-1, *self.y.shape[1:]) - origins)

    def present(self, coefs: Array, intercepts: Array) -> tuple[Array, Array]:
        return (
            coefs[:, 0] if self.n_outputs == 1 else coefs,
            intercepts[:, 0] if self.y.ndim == 1 else intercepts,
        )

    def errors(self, scores: Array, rows: Array) -> tuple[Array, Array]:
        squares = (self.y[rows] - scores[:, 0]) ** 2
        return squares, squares


@dataclass
class MultiTaskTarget(RealTarget):
    """The columns of ``y`` are one problem."""

    def __post_init__(self) -> None:
        self.n_tasks = self.n_outputs = self.n_coef_rows = self.y.shape[1]

    def loss(self, weights: Array, fit_intercept: bool, column: int) -> Loss:
        return TaskLoss(self.y, weights, fit_intercept)

    def present(self, coefs: Array, intercepts: Array) -> tuple[Array, Array]:
        return coefs, intercepts

    def present_scores(self, scores: Array, rows: Array) -> Array:
        return scores.swapaxes(1, 2)

    def errors(self, scores: Array, rows: Array) -> tuple[Array, Array]:
        squares = ((self.y[rows].T - scores) ** 2).mean(axis=1)
        return squares, squares


@dataclass
class RobustTarget(RealTarget):
    """One column, under Huber's or Tukey's loss. No ``threshold`` means to find one."""

    kind: str
    threshold: float | None

    @property
    def loss_class(self) -> type[RobustLoss]:
        return HuberLoss if self.kind == "huber" else TukeyLoss

    def loss(self, weights: Array, fit_intercept: bool, column: int) -> Loss:
        return self.loss_class(self.y, weights, fit_intercept, self.threshold or 1.0)

    def errors(self, scores: Array, rows: Array) -> tuple[Array, Array]:
        errors = self.y[rows] - scores[:, 0]
        return errors**2, np.abs(errors)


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

    def loss(self, weights: Array, fit_intercept: bool, column: int) -> Loss:
        codes = self.among_live().codes
        if self.n_outputs == 1:
            return LogisticLoss(codes == 1, weights, fit_intercept)
        return SoftmaxLoss(codes, self.n_outputs, weights, fit_intercept)

    def for_band(self, origins: Array, **values: Array) -> Target:
        return replace(self, codes=np.searchsorted(self.classes, values["y"]))

    @property
    def fold_labels(self) -> Array:
        return self.codes

    def arrange(self, raw: Design) -> Design:
        return raw if self.n_outputs == 1 else StackedDesign(raw, self.n_outputs)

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

    def present_scores(self, scores: Array, rows: Array) -> Array:
        if len(self.classes) > 2:
            scores = self._by_class(scores, _IMPOSSIBLE)
        return scores.swapaxes(1, 2)

    def errors(self, scores: Array, rows: Array) -> tuple[Array, Array]:
        """Return the Brier score and the log loss, by alpha and row."""
        logs = log_softmax(self._by_class(scores, _IMPOSSIBLE), axis=1)
        truth = np.s_[:, self.codes[rows], np.arange(len(rows))]
        misses = np.exp(logs)
        misses[truth] -= 1.0
        squares = (misses**2).sum(axis=1) / (2 if self.n_outputs == 1 else 1)
        return squares, np.minimum(-logs[truth], _LARGEST_LOG_LOSS)

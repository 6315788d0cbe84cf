"""A checked target: the shapes of its models, and how to judge their scores.

The solver has a row of coefficients for each *output*. Arrays here have an axis for
alpha, then one for the outputs. A model's other arguments with a value for each row,
such as an offset, belong in its target: they then follow the folds.
"""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np

from sklearn_psca._design.base import Design
from sklearn_psca._objective.loss import Loss
from sklearn_psca._smooth.rows import RowSmooth
from sklearn_psca._typing import Array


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

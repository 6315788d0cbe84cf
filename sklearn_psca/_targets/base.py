"""A checked target: the shapes of its models, and how to rate their scores.

The solver has a row of coefficients for each *output*. Arrays here have an axis for
alpha, then one for the outputs. A model's other arguments with a value for each row,
such as an offset, belong in its target: they then follow the folds.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sklearn_psca._objective.loss import Loss
from sklearn_psca._typing import Array

# Minus the log of a chance that counts as none. Separated rows go far past it.
IMPOSSIBLE_LOG = 14.0


class Target(ABC):
    """By default one problem with one output, whose ``y`` is what scorers get."""

    y: Any
    # Problems are fitted each on its own, and share the outputs out equally.
    n_problems = n_outputs = n_coef_rows = 1
    n_tasks = 1  # the targets whose losses one problem adds up
    outputs = slice(None)  # of the whole target, if this is a batch of its problems
    # Whether the loss ignores a shift of all scores, so that it needs no intercept.
    ignores_shifts = False
    # Whether features can separate rows, so that the loss has no minimiser.
    may_be_separated = True
    is_quadratic = False  # so that a Gram matrix can stand for the rows
    is_convex = True
    has_exact_origins = True  # or else they are only a start

    @property
    def width(self) -> int:
        """The number of outputs of a problem."""
        return self.n_outputs // self.n_problems

    def take(self, problems: slice) -> "Target":
        """Return a batch of its problems."""
        return self

    @abstractmethod
    def origins(self, weights: Array, fit_intercept: bool) -> Array:
        """Return the intercepts of a single problem's model without features."""

    @abstractmethod
    def loss(self, weights: Array, origins: Array) -> Loss:
        """Return its loss, for weights that ``weigh`` gave."""

    def errors(self, scores: Array, rows: Array) -> tuple[Array, Array]:
        """Return the squared error and the default loss, by alpha and row."""
        raise NotImplementedError

    def held_out_loss(
        self, train: Array, test: Array, weights: Array
    ) -> tuple[Array, Callable[[Array], Array]]:
        """Return the sorted rows whose scores a fold needs, and a function of those.

        It gives the mean squared error and the default loss, each by alpha.
        """
        shares = weights[test] / (weights[test].sum() or np.nan)
        return test, lambda scores: np.array(
            [e @ shares for e in self.errors(scores, test)]
        )

    def is_impossible(self, scores: Array, rows: Array) -> Array:
        """Mark the rows whose outcome has next to no chance, given scores by output."""
        return np.zeros(len(rows), dtype=bool)

    def ruled_out(
        self, scores_of: Callable[[Array], Array], train: Array, test: Array
    ) -> Array:
        """Mark the ``test`` rows that the ``train`` rows' null model finds impossible.

        Unpenalised features have then separated the training rows.
        The loss of such a row is endless at every alpha, and so says nothing of alpha.
        """
        return self.is_impossible(scores_of(test), test)

    def dispersion(self, losses: Array) -> Array:
        """Return a derivative's variance over its curvature, given held-out losses."""
        return losses

    @property
    def fold_labels(self) -> Array | None:
        """Small integers by which a number of folds is stratified, if it is."""
        return None

    @property
    def ordered_values(self) -> Array | None:
        """Those of ``y`` that folds are not stratified by, with a column for each."""
        return None if self.fold_labels is not None else self.y.reshape(len(self.y), -1)

    def middles(self, weights: Array) -> Array:
        """Return a typical one of each column of the ``ordered_values``."""
        return weights @ np.asarray(self.ordered_values)

    @property
    def row_arguments(self) -> dict[str, Array]:
        """The other arguments of ``fit`` that were given, each by row."""
        return {}

    def is_constant_at_an_end(self, weights: Array) -> bool:
        """Tell whether the rows that have weight would need an infinite intercept."""
        return False

    def predictions(self, scores: Array, rows: Array) -> Array:
        """Return those of ``rows``, from scores in the shape of ``X @ coef_.T``."""
        return scores

    def for_rows(self, **values: Array) -> "Target":
        """Return the target of a worker's rows, from their ``y`` and other values."""
        return replace(self, **values)  # type: ignore[type-var]

    def expected(self, scores: Array) -> "Target":
        """Return one whose loss has the curvatures that these scores lead to expect."""
        return self

    @property
    def has_known_variance(self) -> bool:
        """Whether a derivative's variance is its curvature, if the model is right."""
        return False

    def tendencies(self) -> tuple[Array, Array] | None:
        """Mark the rows whose loss grows without end as their scores fall, and rise."""
        return None

    def with_rows_of(self, other: "Target") -> "Target":
        """Return another of its kind, with what has been estimated for this one."""
        return other

    def weigh(self, weights: Array) -> Array:
        """Return the rows' weights in the loss. Both they and ``weights`` sum to 1."""
        return weights

    def to_outputs(self, coef: Array) -> Array:
        """Convert a two-dimensional ``coef_`` to a row for each output."""
        return coef

    def present(self, coefs: Array, intercepts: Array) -> tuple[Array, Array]:
        """Return each alpha's model in the shapes of ``coef_`` and ``intercept_``."""
        return coefs[:, 0], intercepts[:, 0]

    def present_scores(self, scores: Array) -> Array:
        """Return each alpha's scores in the shape of ``X @ coef_.T``."""
        return scores[:, 0]

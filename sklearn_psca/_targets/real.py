"""The targets of least squares, and of the robust losses."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from sklearn_psca._objective.loss import Loss, SquaredLoss, weighted_means
from sklearn_psca._objective.robust import (
    HuberLoss,
    RobustLoss,
    TukeyLoss,
    weighted_median,
)
from sklearn_psca._targets.base import Target
from sklearn_psca._typing import Array


@dataclass
class RealTarget(Target):
    """The ``y`` of a regression. Each column is a problem of its own."""

    y: Array
    outputs: slice = field(default_factory=lambda: slice(None), kw_only=True)
    may_be_separated, is_quadratic = False, True

    def __post_init__(self) -> None:
        self.n_problems = self.n_outputs = self.n_coef_rows = len(self._by_output)

    @property
    def _by_output(self) -> Array:
        return self.y.reshape(len(self.y), -1).T[self.outputs]

    def take(self, problems: slice) -> Target:
        if self.n_problems == 1:
            return self
        taken = range(self.y.shape[1])[self.outputs][problems]
        return replace(self, outputs=slice(taken.start, taken.stop))

    def origins(self, weights: Array, fit_intercept: bool) -> Array:
        if not fit_intercept:
            return np.zeros(self.n_tasks)
        return weighted_means(self._by_output, weights)

    def loss(self, weights: Array, origins: Array) -> Loss:
        return SquaredLoss(self._by_output, weights, origins)

    def for_rows(self, **values: Array) -> Target:
        return replace(self, y=values["y"].reshape(-1, *self.y.shape[1:]))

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

    def present(self, coefs: Array, intercepts: Array) -> tuple[Array, Array]:
        return coefs, intercepts

    def present_scores(self, scores: Array) -> Array:
        return scores.swapaxes(1, 2)

    def errors(self, scores: Array, rows: Array) -> tuple[Array, Array]:
        squares = ((self.y[rows].T - scores) ** 2).mean(axis=1)
        return squares, squares


@dataclass
class RobustTarget(RealTarget):
    """One column, under Huber's or Tukey's loss. No ``threshold`` means to find one."""

    kind: str
    threshold: float | None
    has_exact_origins = is_quadratic = False

    @property
    def is_convex(self) -> bool:  # type: ignore[override]
        return self.kind == "huber"

    @property
    def loss_class(self) -> type[RobustLoss]:
        return HuberLoss if self.kind == "huber" else TukeyLoss

    def origins(self, weights: Array, fit_intercept: bool) -> Array:
        return np.array([weighted_median(self.y, weights) if fit_intercept else 0.0])

    def loss(self, weights: Array, origins: Array) -> Loss:
        y, threshold = self.y - origins, self.threshold or 1.0
        return self.loss_class(weights, origins, y=y, threshold=threshold)

    def errors(self, scores: Array, rows: Array) -> tuple[Array, Array]:
        errors = self.y[rows] - scores[:, 0]
        return errors**2, np.abs(errors)

    def middles(self, weights: Array) -> Array:
        return self.origins(weights, True)

    def dispersion(self, losses: Array) -> Array:
        """Return the variance of normal errors of this mean size."""
        return math.pi / 2 * losses**2

"""The target of a model with a log link."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from sklearn_psca._objective.glm import GLMLoss, intercept_from, log_sums
from sklearn_psca._objective.loss import Loss
from sklearn_psca._targets.base import IMPOSSIBLE_LOG, Target
from sklearn_psca._typing import Array


@dataclass
class GLMTarget(Target):
    """``y`` has the mean ``exp(score + offset)``; its variance grows by ``power``."""

    y: Array
    offset: Array | None
    power: float

    mean_of: ClassVar[Any] = staticmethod(np.exp)
    has_closed_origin = True  # which ``log_sums`` then give

    def deviances(self, y: Array, predictors: Array) -> Array:
        """Return each row's deviance, which is infinite where that overflows."""
        a, c, levels = 2.0 - self.power, self.power - 1.0, np.where(y > 0.0, y, 1.0)
        t = predictors - np.log(levels)
        with np.errstate(over="ignore"):
            terms = (np.expm1(a * t) / a if a else t) + (
                np.expm1(-c * t) / c if c else -t
            )
            if a and not y.all():
                terms = np.where(y > 0.0, terms, np.exp(a * t) / a)
            return 2.0 * levels**a * terms

    def is_impossible(self, scores: Array, rows: Array) -> Array:
        with np.errstate(divide="ignore"):
            return (
                np.log(self.y[rows]) - scores[0] - self.offsets[rows] > IMPOSSIBLE_LOG
            )

    def expected(self, scores: Array) -> Target:
        with np.errstate(over="ignore"):
            return replace(self, y=self.mean_of(scores + self.offsets))

    @property
    def has_known_variance(self) -> bool:
        return self.power == 1.0 and not (self.y % 1.0).any()

    def tendencies(self) -> tuple[Array, Array]:
        return self.y > 0.0, np.ones(len(self.y), dtype=bool)

    def is_constant_at_an_end(self, weights: Array) -> bool:
        return not weights @ self.y > 0.0

    @property
    def offsets(self) -> Array:
        return np.zeros(len(self.y)) if self.offset is None else self.offset

    def log_sums(self, weights: Array) -> Array:
        return log_sums(self.y, self.offsets, self.power, weights)

    def origins(self, weights: Array, fit_intercept: bool) -> Array:
        if not fit_intercept:
            return np.zeros(1)
        return np.array([intercept_from(*self.log_sums(weights))])

    def loss(self, weights: Array, origins: Array) -> Loss:
        return GLMLoss(self.y, self.offsets, self.power, weights, origins)

    @property
    def row_arguments(self) -> dict[str, Array]:
        return {} if self.offset is None else {"offset": self.offset}

    def predictions(self, scores: Array, rows: Array) -> Array:
        return self.mean_of(scores + self.offsets[rows])

    def errors(self, scores: Array, rows: Array) -> tuple[Array, Array]:
        y, predictors = self.y[rows], scores[:, 0] + self.offsets[rows]
        with np.errstate(over="ignore"):
            return (y - self.mean_of(predictors)) ** 2, self.deviances(y, predictors)

    def held_out_loss(
        self, train: Array, test: Array, weights: Array
    ) -> tuple[Array, Callable[[Array], Array]]:
        """Leave out a fold that was fitted to zeros alone: it says nothing of alpha."""
        if self.is_constant_at_an_end(
            weights * np.bincount(train, minlength=len(weights))
        ):
            return test, lambda scores: np.full((2, len(scores)), np.nan)
        return super().held_out_loss(train, test, weights)

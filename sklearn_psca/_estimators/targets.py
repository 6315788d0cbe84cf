"""A checked target: how to fit it under any row weights, and how to judge scores."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import log_softmax

from sklearn_psca._design.base import Design
from sklearn_psca._design.stacked import StackedDesign
from sklearn_psca._estimators.fitting import start_solver
from sklearn_psca._objective.family import PenaltyFamily
from sklearn_psca._objective.logistic import LogisticLoss
from sklearn_psca._objective.loss import Loss, SquaredLoss
from sklearn_psca._objective.softmax import SoftmaxLoss
from sklearn_psca._solver.loop import Solver
from sklearn_psca._solver.options import Options
from sklearn_psca._typing import Array


@dataclass(frozen=True)
class RealTarget:
    """The target of a regression."""

    values: Array

    def extend(self, family: PenaltyFamily) -> PenaltyFamily:
        return family

    def start(
        self,
        raw: Design,
        weights: Array,
        family: PenaltyFamily,
        options: Options,
        owner: Any,
    ) -> Solver:
        loss = SquaredLoss(self.values, weights, bool(owner.fit_intercept))
        return start_solver(raw, loss, family, options, owner.standardize)

    def errors(self, scores: Array, rows: Array) -> tuple[Array, Array]:
        """Return the squared errors and the default losses, for a row of ``scores``."""
        squares = (self.values[rows] - scores[0]) ** 2
        return squares, squares


@dataclass(frozen=True)
class ClassTarget:
    """Class indices, and a weight for each class or ``None`` to balance them."""

    values: Array
    n_classes: int
    factors: Array | None

    def extend(self, family: PenaltyFamily) -> PenaltyFamily:
        """Return the family for all rows of coefficients."""
        return family if self.n_classes == 2 else family.repeated(self.n_classes)

    def start(
        self,
        raw: Design,
        weights: Array,
        family: PenaltyFamily,
        options: Options,
        owner: Any,
    ) -> Solver:
        codes, factors = self.values, self.factors
        if factors is None:
            shares = np.bincount(codes, weights)
            factors = 1.0 / np.where(shares > 0, shares, 1.0)
        weights = weights * factors[codes]
        if np.count_nonzero(np.bincount(codes, weights)) < 2:
            raise ValueError(
                "The training rows of a fold hold only one class. Use a stratified "
                "splitter, or fewer folds."
            )
        weights, fit_intercept = weights / weights.sum(), bool(owner.fit_intercept)
        if self.n_classes == 2:
            loss: Loss = LogisticLoss(codes == 1, weights, fit_intercept)
        else:
            raw = StackedDesign(raw, self.n_classes)
            loss = SoftmaxLoss(codes, self.n_classes, weights, fit_intercept)
        return start_solver(raw, loss, family, options, owner.standardize)

    def errors(self, scores: Array, rows: Array) -> tuple[Array, Array]:
        """Return the Brier scores and log losses, for scores like ``coef_ @ X.T``."""
        if self.n_classes == 2:
            scores = np.vstack([np.zeros_like(scores), scores])
        logs, truth = (
            log_softmax(scores, axis=0),
            (self.values[rows], np.arange(len(rows))),
        )
        misses = np.exp(logs)
        misses[truth] -= 1.0
        squares = (misses**2).sum(axis=0) / (2 if self.n_classes == 2 else 1)
        # As in scikit-learn, a probability counts as at least the machine's epsilon.
        return squares, -np.maximum(logs[truth], np.log(np.finfo(np.float64).eps))

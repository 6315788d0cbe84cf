"""The target of a Cox model."""

from dataclasses import dataclass

import numpy as np

from sklearn_psca._design.base import Design
from sklearn_psca._objective.cox import CoxLoss
from sklearn_psca._objective.loss import Loss
from sklearn_psca._objective.risk_sets import Timeline
from sklearn_psca._smooth.cox import CoxSmooth
from sklearn_psca._targets.base import Target
from sklearn_psca._typing import Array


@dataclass
class CoxTarget(Target):
    """``y`` has the fields ``event`` and ``time``. ``strata`` are the sorted labels."""

    y: Array
    timeline: Timeline
    is_efron: bool
    strata: Array | None

    def loss(self, weights: Array, fit_intercept: bool, column: int) -> CoxLoss:
        return CoxLoss(self.timeline, self.is_efron, weights)

    def smooth(self, design: Design, loss: Loss) -> CoxSmooth:
        return CoxSmooth(design, loss)

    @property
    def fold_labels(self) -> Array:
        return self.y["event"].astype(np.intp)

    def judged_rows(self, train: Array, test: Array) -> Array:
        return np.arange(len(self.y))

    def judge(self, scores: Array, train: Array, test: Array, weights: Array) -> Array:
        """Return no squared error, and what the held-out rows add to the loss.

        They join the risk sets of the training rows, as their own would be too small.
        """
        fitted, held_out = (
            weights * np.bincount(rows, minlength=len(weights))
            for rows in (train, test)
        )
        whole, part = (
            self.loss(each, False, 0) for each in (fitted + held_out, fitted)
        )
        added = np.array(
            [whole.value(each) - part.value(each) for each in scores[:, 0]]
        )
        return np.array(
            [np.full(len(added), np.nan), added / (held_out.sum() or np.nan)]
        )

    def present(self, coefs: Array, intercepts: Array) -> tuple[Array, Array]:
        return coefs[:, 0], np.zeros_like(intercepts[:, 0])

"""The target of a Cox model."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_psca._objective.cox import CoxLoss
from sklearn_psca._objective.risk_sets import Timeline
from sklearn_psca._targets.base import IMPOSSIBLE_LOG, Target
from sklearn_psca._typing import Array


@dataclass
class CoxTarget(Target):
    """``y`` has the fields ``event`` and ``time``. ``strata`` are the sorted labels."""

    y: Array
    timeline: Timeline
    is_efron: bool
    strata: Array | None
    codes: Array | None  # of each row's stratum
    entry: Array | None
    strata_names: tuple[Any, ...] | None = None  # of several columns

    offset: Array | None = None
    ignores_shifts = True

    def origins(self, weights: Array, fit_intercept: bool) -> Array:
        return np.zeros(1)

    def loss(self, weights: Array, origins: Array) -> CoxLoss:
        return CoxLoss(self.timeline, self.is_efron, weights, self.offset)

    @property
    def fold_labels(self) -> Array:
        return self.y["event"].astype(np.intp)

    @property
    def ordered_values(self) -> Array:
        return self.y["time"][:, None]

    @property
    def row_arguments(self) -> dict[str, Array]:
        strata = None if self.strata is None else self.strata[self.codes]
        given = {"strata": strata, "entry": self.entry, "offset": self.offset}
        return {name: each for name, each in given.items() if each is not None}

    def held_out_loss(
        self, train: Array, test: Array, weights: Array
    ) -> tuple[Array, Callable[[Array], Array]]:
        """Give no squared error, and what the held-out rows add to the loss.

        They join the risk sets of the training rows, as their own would be too small.
        """
        fitted, held_out = (
            weights * np.bincount(rows, minlength=len(weights))
            for rows in (train, test)
        )
        whole, part = (
            CoxLoss(self.timeline, self.is_efron, each, self.offset)
            for each in (fitted + held_out, fitted)
        )

        def losses(scores: Array) -> Array:
            added = np.array(
                [whole.evaluate(each) - part.evaluate(each) for each in scores]
            )
            return np.array([added * np.nan, added / (held_out.sum() or np.nan)])

        return np.arange(len(self.y)), losses

    def ruled_out(
        self, scores_of: Callable[[Array], Array], train: Array, test: Array
    ) -> Array:
        """Such a risk is endlessly far from those of its stratum's training events."""
        scores = scores_of(np.arange(len(self.y)))[0]
        codes = np.zeros(len(scores), np.intp) if self.codes is None else self.codes
        events, size = train[self.y["event"][train]], codes.max() + 1
        sums, counts = (
            np.bincount(codes[events], values, size)
            for values in (scores[events], None)
        )
        logs = scores[test] - (sums / np.where(counts, counts, np.nan))[codes[test]]
        return (logs > IMPOSSIBLE_LOG) | (
            (logs < -IMPOSSIBLE_LOG) & self.y["event"][test]
        )

    @property
    def has_known_variance(self) -> bool:
        return True

    def tendencies(self) -> tuple[Array, Array]:
        return self.y["event"], np.ones(len(self.y), dtype=bool)

    def predictions(self, scores: Array, rows: Array) -> Array:
        return scores if self.offset is None else scores + self.offset[rows]

    def dispersion(self, losses: Array) -> Array:
        return np.ones_like(losses)

    def present(self, coefs: Array, intercepts: Array) -> tuple[Array, Array]:
        return coefs[:, 0], np.zeros_like(intercepts[:, 0])

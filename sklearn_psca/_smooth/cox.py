"""Quadratic models of the Cox loss, whose Hessian in the scores is not diagonal.

It is the scores' variance within the pools: the variance in all of them together, which
row weights can express, less the variance between their means. Without the second part,
Newton's steps fall short in any direction that predicts the times or the strata.
"""

import math
from typing import Any

import numpy as np

from sklearn_psca._design.base import MAX_GRAM_SIZE, MEGABYTE, Design
from sklearn_psca._design.hessians import GramHessian, Hessian
from sklearn_psca._objective.cox import CoxLoss
from sklearn_psca._smooth.base import Patch
from sklearn_psca._smooth.rows import RowPatch, RowSmooth
from sklearn_psca._typing import Array

# The means of neighbouring pools differ little, so that so many periods of time hold
# nearly all of their variance. Each stratum adds a period.
_N_PERIODS = 12
# Beyond so many strata, the exact Hessian is the cheaper way.
_MOST_STRATA = 20
# It is too where a step by the periods would go less than this share of the way.
_LEAST_EXACT_SHARE = 0.6
# Sweeps over the columns have only the row weights. Where their steps would go less
# than this share of the way, even a bulky Gram matrix is the better buy.
_LEAST_COLUMN_SHARE = 0.2
# These shares of the variance between the means stay in, to keep a model definite
# beside the rounding of a float32 Gram matrix, and of float64.
_ROUGH_MARGIN, _EXACT_MARGIN = 1e-3, 1e-9


class CoxSmooth(RowSmooth):
    loss: CoxLoss

    def patch(self, may_be_rough: bool, may_use_gram: bool, in_place: bool) -> Patch:
        return _CoxPatch(self, may_be_rough, may_use_gram, in_place)

    def between(
        self, design: Design, state: Any, features: Array, moves: Array
    ) -> Array:
        """Return ``moves`` times the covariance of these columns' means by pool."""
        out, expected = np.empty(moves.shape), self.loss.curvature(state)
        count = max(1, 4 * MEGABYTE // (design.n_samples + design.n_features))
        for first in range(0, len(moves), count):
            changes = design.combine(features, moves[first : first + count])
            changes -= (changes @ expected / expected.sum())[:, None]
            pooled = self.loss.pooled(state, changes)
            out[first : first + count] = design.correlate(pooled)[:, features]
        return out

    def hessian(self, state: Any, features: Array) -> Array:
        between = self.between(self.design, state, features, np.eye(len(features)))
        between = (1.0 - _EXACT_MARGIN) / 2 * (between + between.T)
        return super().hessian(state, features) - between

    def times_hessian(self, state: Any, features: Array, moves: Array) -> Array:
        between = (1.0 - _EXACT_MARGIN) * self.between(
            self.design, state, features, moves
        )
        return super().times_hessian(state, features, moves) - between


class _CoxPatch(RowPatch):
    _smooth: CoxSmooth

    def gram_price(self) -> float:
        """Take a Gram matrix wherever one may serve, as it alone saves rounds."""
        return 0.0 if super().gram_price() < math.inf else math.inf

    def _along_scores(self, state: Any) -> tuple[Array, float, float]:
        """Return the centred scores, and the rows' and the exact curvature in them."""
        loss = self._smooth.loss
        expected = loss.curvature(state)
        scores = state.scores - state.scores @ expected / expected.sum()
        total = (expected * scores) @ scores
        return scores, total, total - loss.pooled(state, scores[None])[0] @ scores

    def _contrasts(self, state: Any) -> Array | None:
        """Return the periods' contrasts, if they are close to the exact Hessian.

        They are tried along the scores, in which the pools differ most.
        """
        loss = self._smooth.loss
        if loss.n_strata > _MOST_STRATA:
            return None
        if (contrasts := loss.contrasts(state, _N_PERIODS)) is None:
            return None
        scores, total, exact = self._along_scores(state)
        model = total - np.square(contrasts @ scores).sum()
        return contrasts if exact >= _LEAST_EXACT_SHARE * model else None

    def _between(self, state: Any) -> Array:
        columns, slots = self._columns, self._slots
        if (contrasts := self._contrasts(state)) is None:
            between = self._smooth.between(columns, state, slots, np.eye(len(slots)))
            return (between + between.T) / 2
        contrasts = columns.correlate(contrasts)[:, slots]
        return contrasts.T @ contrasts

    def hessian(self, state: Any, as_gram: bool) -> Hessian:
        if not as_gram and self._may_use_gram and len(self._slots) <= MAX_GRAM_SIZE:
            _, total, exact = self._along_scores(state)
            as_gram = exact < _LEAST_COLUMN_SHARE * total
        was_rough = self._is_rough
        hessian = super().hessian(state, as_gram)
        # A patch that has just given up float32 has been here already.
        if isinstance(hessian, GramHessian) and was_rough == self._is_rough:
            gram = hessian.gram[: len(self._slots), : len(self._slots)]
            margin = _ROUGH_MARGIN if self._is_rough else _EXACT_MARGIN
            gram -= (1.0 - margin) * self._between(state)
            hessian.diagonal[:] = gram.diagonal()
        return hessian

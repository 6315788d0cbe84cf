"""A smooth part that reads the rows of a design, and keeps a number for each."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from sklearn_psca._design.base import MEGABYTE, ROUNDING, Design, Shelf
from sklearn_psca._design.hessians import BYTE_COST, ColumnHessian, GramHessian, Hessian
from sklearn_psca._objective.loss import Loss, LossState
from sklearn_psca._smooth.base import (
    Line,
    Patch,
    Points,
    Smooth,
    damp,
    spread_out,
    suits_float32,
)
from sklearn_psca._typing import Array

# Where the loss is nearly flat, its model can propose an absurdly long move. No score
# moves by more than this multiple of the largest.
_LONGEST_MOVE = 30.0
# Below so many entries, float32 saves too little to pay for its extra iterations.
_LEAST_ROUGH_SIZE = 1 << 18
# A model is expected to serve at least so many sweeps.
_SURE_SWEEPS = 4.0
# So many alphas repay a copy of the columns that they use, even from tall data.
_LONG_PATH = 5
# Sweeps over a Gram matrix must cost at most this share of the others, or so little
# for each coordinate that its support steps make up for it.
_BULKY, _SLIGHT_COST = 0.75, 100.0
# Python's share of a Newton round and of a new model, and a loss's cost for each row.
_ROUND_COST, _MODEL_COST, _ROW_COST = 1e5, 5e5, 25.0


class _RowLine(Line):
    def __init__(self, loss: Loss, state: LossState, change: Array) -> None:
        self._loss, self._state, self._change = loss, state, change
        self.slope = -float(state.residual @ change)
        self._sizes = np.abs(change)
        # The scores are read only for a move that may be too long.
        largest = float(self._sizes.max())
        radius = _LONGEST_MOVE * loss.magnitude
        if largest > radius:
            radius += _LONGEST_MOVE * np.abs(state.scores).max()
        self.longest = radius / max(largest, radius * 1e-300, 1e-300)

    @cached_property
    def slack(self) -> float:  # type: ignore[override]
        state = self._state
        terms = float(np.abs(state.residual) @ (np.abs(state.scores) + self._sizes))
        return 4 * ROUNDING * (abs(state.value) + terms)

    def at(self, step: float) -> tuple[float, LossState]:
        old = self._state
        new = self._loss.evaluate(old.scores + step * self._change, old)
        return new.value - old.value, new


class RowSmooth(Smooth):
    """A state is a ``LossState``."""

    def __init__(self, design: Design, loss: Loss) -> None:
        self.design, self.loss, self.is_quadratic = design, loss, loss.is_quadratic
        self.pass_cost, self.state_size = design.pass_cost, 2 * design.n_samples

    def points(self, coefs: Array, pulls: Array, states: list[LossState]) -> Points:
        loss = self.loss
        columns = [(s.value, loss.tolerance_scale, loss.magnitude) for s in states]
        values, units, magnitudes = np.array(columns).T
        return Points(coefs, pulls, values, units, magnitudes, states)

    def evaluate(self, features: Array, coefs: Array, near: list[Any]) -> Points:
        scores = self.design.combine(features, coefs)
        states = list(map(self.loss.evaluate, scores, near))
        return self.arrive(features, coefs, states)

    def arrive(self, features: Array, coefs: Array, states: list[Any]) -> Points:
        pulls = self.design.correlate(np.array([state.residual for state in states]))
        return self.points(spread_out(features, coefs, pulls.shape[1]), pulls, states)

    def intercepts(self, points: Points) -> Array:
        intercepts = np.array([state.intercept for state in points.states])
        return self.loss.origin + intercepts.reshape(len(intercepts), -1)

    def scores(self, points: Points, rows: Array) -> Array:
        intercepts = self.intercepts(points)
        shape = intercepts.shape[1], -1
        scores = [state.scores.reshape(shape)[:, rows] for state in points.states]
        return np.array(scores) + intercepts[:, :, None]

    def spreads(self, points: Points) -> Array:
        return np.array([self.loss.spread(state) for state in points.states])

    def fenchel_gaps(self, points: Points, shrinks: Array) -> Array:
        return np.array(
            list(map(self.loss.fenchel_gap, points.states, shrinks.tolist()))
        )

    def patch(self, may_be_rough: bool, may_use_gram: bool, in_place: bool) -> Patch:
        return RowPatch(self, may_be_rough, may_use_gram, in_place)

    def line(self, points: Points, features: Array, move: Array) -> Line:
        change = self.design.combine(features, move[None])[0]
        return _RowLine(self.loss, points.states[0], change)

    def curved(self, design: Design, state: LossState) -> Design:
        """Return columns with the row weights of the model at ``state``."""
        return (
            design
            if self.is_quadratic
            else design.reweighted(self.loss.curvature(state))
        )

    def hessian(self, state: Any, features: Array) -> Array:
        return self.curved(self.design, state).gram(features)

    def times_hessian(self, state: Any, features: Array, moves: Array) -> Array:
        design = self.curved(self.design, state)
        out = np.empty(moves.shape)
        count = max(1, 4 * MEGABYTE // (design.n_samples + design.n_features))
        for first in range(0, len(moves), count):
            changes = design.combine(features, moves[first : first + count])
            products = design.correlate(design.weigh(changes))
            out[first : first + count] = products[:, features]
        return out


class RowPatch(Patch):
    """The features are the ``_slots`` of ``_columns``: a copy, or the design."""

    def __init__(
        self, smooth: RowSmooth, may_be_rough: bool, may_use_gram: bool, in_place: bool
    ) -> None:
        self._smooth, design = smooth, smooth.design
        self._may_use_gram = may_use_gram or not design.is_local
        self.streams = self._may_use_gram and design.prefers_gram
        is_small = design.is_local and design.nbytes <= MEGABYTE
        self._copies = not self.streams and (is_small or not in_place)
        self._is_rough = (
            may_be_rough
            and design.has_rough_gram
            and design.size >= _LEAST_ROUGH_SIZE
            and suits_float32(design.sq_norms)
        )
        # What sweeps over the columns have cost, less the Gram matrices.
        self._savings, self._n_sweeps, self._n_foreseen = 0.0, _SURE_SWEEPS, 0.0
        self.features = np.empty(0, np.intp)
        self._empty()

    def _empty(self) -> None:
        self._shelf: Shelf = self._smooth.design.shelf(self._is_rough)
        self._gram = np.empty((0, 0), np.float32 if self._is_rough else np.float64)
        self._n_known = 0
        self._hessian: GramHessian | None = None

    def load(self, features: Array, kept: Array | None = None) -> None:
        self.features = features
        self._columns, self._slots = self._smooth.design, features
        if self._copies:
            self._columns, self._slots = self._shelf.load(features, kept)
        if kept is not None:
            known = kept[kept < self._n_known]
            self._n_known = size = len(known)
            self._gram[:size, :size] = self._gram[known].take(known, axis=1)

    def sharpen(self) -> bool:
        was_rough, self._is_rough = self._is_rough, False
        if was_rough:
            self._empty()
            self.load(self.features)
        return was_rough

    def _gram_cost(self) -> float:
        return self._columns.gram_cost(self._slots, self._is_rough, self._n_known)

    def gram_price(self) -> float:
        columns, size = self._columns, len(self.features)
        if not columns.is_local:
            return 0.0
        n_entries = columns.n_entries(self._slots)
        if size > self._smooth.design.most_gram_size or not self._may_use_gram:
            return math.inf
        if self.streams:
            return 0.0
        on_columns = 2 * columns.entry_cost * n_entries
        on_gram = BYTE_COST * self._gram.itemsize * size**2
        if on_gram > _BULKY * on_columns + _SLIGHT_COST * size:
            return math.inf
        cost = self._gram_cost()
        n_sweeps = max(self._n_sweeps, self._n_foreseen)
        if cost <= n_sweeps * (on_columns - on_gram) + _MODEL_COST:
            return 0.0
        return max(0.0, cost - self._savings)

    def expect(self, n_sweeps: float) -> None:
        self._n_sweeps = max(_SURE_SWEEPS, (self._n_sweeps + n_sweeps) / 2)

    def foresee(self, n_solves: float) -> None:
        self._n_foreseen = _SURE_SWEEPS * n_solves * self._smooth.is_quadratic
        # Each Newton round would stream all the columns twice.
        has_rounds = not self._smooth.is_quadratic and n_solves >= _LONG_PATH
        if self.streams and has_rounds and self._smooth.design.is_local:
            self.streams, self._copies = False, True

    def spend(self, cost: float) -> None:
        if self._smooth.is_quadratic:  # or else no Gram matrix is used twice
            self._savings += cost

    def hessian(self, state: Any, as_gram: bool) -> Hessian:
        columns = self._smooth.curved(self._columns, state)
        size = len(self._slots)
        if self._is_rough and not suits_float32(columns.sq_norms):
            self.sharpen()
            return self.hessian(state, as_gram)
        if not as_gram:
            return columns.hessian(self._slots)
        known = self._n_known
        self._savings = max(0.0, self._savings - self._gram_cost())
        if size > len(self._gram):
            design = self._smooth.design
            most = max(size, min(design.n_features, design.most_gram_size))
            # An odd multiple of 16: rows start on cache lines, but not all in one set.
            capacity = (min(3 * size // 2 + 64, most) + 15) // 16 * 16 | 16
            old = self._gram
            self._gram = np.empty((capacity,) * 2, self._gram.dtype)
            self._gram[:known, :known] = old[:known, :known]
        if known < size:
            gram, known = self._gram, known * columns.is_local
            columns.fill_gram(self._slots, gram[:size, :size], known)
            damp(gram, known, size, columns.damping(self._slots))
        self._n_known = size if self._smooth.is_quadratic else 0
        last = self._hessian
        if last is None or last.gram is not self._gram or len(last.diagonal) != size:
            self._hessian = last = GramHessian(self._gram, size)
        last.diagonal[:] = self._gram.diagonal()[:size]
        return last

    def states(self, coefs: Array, near: list[Any]) -> list[Any] | None:
        if (exact := self._shelf.exact) is None:
            return None
        scores = exact.combine(np.arange(coefs.shape[1]), coefs)
        return list(map(self._smooth.loss.evaluate, scores, near))

    def line(self, state: Any, move: Array) -> Line:
        change = self._columns.combine(self._slots, move[None])[0]
        return _RowLine(self._smooth.loss, state, change)

    def pull_change(self, old: Any, new: Any) -> Array:
        return self._columns.correlate((new.residual - old.residual)[None])[
            0, self._slots
        ]

    def aim(self, hessian: Hessian, state: Any) -> None:
        if isinstance(hessian, ColumnHessian):
            hessian.aim(state.residual)
        else:
            hessian.rebase(
                self._columns.correlate(state.residual[None])[0, self._slots]
            )

    def round_cost(self) -> float:
        columns = self._columns
        return _ROUND_COST + 2 * columns.pass_cost + _ROW_COST * columns.n_samples

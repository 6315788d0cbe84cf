"""An accelerated iteration: choose a working set, and solve the problems on it."""

import numpy as np

from sklearn_psca._kernels import board as at
from sklearn_psca._objective.group_penalty import concatenated_ranges
from sklearn_psca._objective.penalty import Penalty
from sklearn_psca._smooth.base import Points, Smooth
from sklearn_psca._solver import costs
from sklearn_psca._solver.acceleration.working_set import WorkingSet
from sklearn_psca._solver.bundle import TALLY, Bundle, Descent, Trend
from sklearn_psca._solver.newton import Newton, Point
from sklearn_psca._solver.options import Options
from sklearn_psca._solver.sweeps import Goals
from sklearn_psca._typing import Array

# Beyond the goal for an incomplete working set, work as long as a pass would take.
_ALLOWED_PASSES, _LEAST_ALLOWANCE = 1.5, 1e5


class AcceleratedDescent(Descent):
    """Iterations that keep their working set, Gram matrix and factor."""

    def __init__(self, smooth: Smooth, penalty: Penalty, options: Options) -> None:
        self._smooth, self._penalty, devices = smooth, penalty, options.devices
        self._patch = patch = smooth.patch(
            devices.rough_gram, devices.gram, in_place=False
        )
        self._working_set = WorkingSet(smooth, penalty, patch.streams)
        self._newton = Newton(smooth, patch, options)
        design = smooth.design
        is_small = design.is_local and design.size <= costs.SMALL_PROBLEM
        self._polishes = devices.polish and is_small
        self._wants_all = patch.is_whole or self._polishes or not devices.working_sets

    @property
    def has_all_features(self) -> bool:
        return (
            self._wants_all or len(self._working_set.blocks) == self._penalty.n_blocks
        )

    def encloses(self, excess: Array) -> Array:
        return np.count_nonzero((excess > 0.0) & self._working_set.is_outside, 1) == 0

    def sharpen(self) -> bool:
        if not (len(self._working_set.blocks) and self._patch.sharpen()):
            return False
        self._newton.support_step.forget()
        self._newton.follow(self._local)
        return True

    def _revise(self, excess: Array) -> bool:
        """Admit violators, and tell whether the working set is now about complete."""
        working_set, penalty = self._working_set, self._penalty
        outsiders = np.flatnonzero((excess > 0.0) & working_set.is_outside)
        n_before = len(working_set.blocks)
        if len(outsiders) == 0:
            return True
        everything = np.arange(penalty.n_blocks * self._wants_all)
        chosen = (
            everything if self._wants_all else working_set.choose(excess, outsiders)
        )
        if (kept := working_set.admit(chosen)) is not None:
            starts = self._local.starts
            kept = concatenated_ranges(starts[kept], np.diff(starts)[kept])
            self._newton.support_step.renumber(kept)
        self._patch.load(penalty.features(working_set.blocks), kept)
        self._local: Penalty = penalty.restricted(working_set.blocks)
        self._newton.follow(self._local)
        return self.has_all_features or len(outsiders) <= costs.FEW_OUTSIDERS * n_before

    def advance(self, bundle: Bundle, excess: Array, goals: Array) -> Points:
        points, alphas, trend = bundle.points, bundle.alphas.tolist(), bundle.trend
        is_complete = self._revise(excess.max(axis=0) if len(excess) > 1 else excess[0])
        if len(self._working_set.blocks) == 0:
            return bundle.starts()
        newton, features, board = self._newton, self._patch.features, self._newton.board
        if self._polishes:
            goals[:, 1:4] = 0.0
        forcing = 0.0 if is_complete or trend is not None else costs.FORCING
        allowance = _ALLOWED_PASSES * self._smooth.pass_cost + _LEAST_ALLOWANCE
        starts = list(
            map(
                Point,
                points.coefs[:, features],
                points.pulls[:, features],
                points.states,
            )
        )
        trend = trend and trend._replace(older=trend.older[features])
        ends: list[Point] = []
        for k, (alpha, row) in enumerate(zip(alphas, goals.tolist(), strict=True)):
            point, own = (
                starts[k] if k < len(starts) else ends[-1],
                Goals._make([*row, forcing, allowance]),
            )
            board[TALLY] = bundle.tallies[k]
            if trend is None and k:
                newton.support_step.forget()
            if trend is not None:
                move = trend.move(alpha, point.coef, self._local)
                trend = (
                    Trend(trend.alpha, alpha, point.coef) if trend.is_used else trend
                )
                point = point if move is None else newton.lead(alpha, point, move, own)
            ends.append(newton.minimise(alpha, point, own))
            bundle.tallies[k], bundle.moves[k] = board[TALLY], board[at.LARGEST_MOVE]
        coefs = np.array([end.coef for end in ends])
        if len(starts) == len(ends) and np.array_equal(
            coefs, points.coefs[:, features]
        ):
            return bundle.starts()
        return self._smooth.evaluate(features, coefs, [end.state for end in ends])

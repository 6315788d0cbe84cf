"""An accelerated iteration: choose a working set, and solve the problems on it."""

import numpy as np

from sklearn_psca._kernels import board as at
from sklearn_psca._objective.group_penalty import concatenated_ranges
from sklearn_psca._objective.penalty import Penalty
from sklearn_psca._smooth.base import Points, Smooth
from sklearn_psca._solver import costs
from sklearn_psca._solver.acceleration.working_set import WorkingSet
from sklearn_psca._solver.bundle import TALLY, Bundle, Descent, predicted_move
from sklearn_psca._solver.newton import Newton, Point
from sklearn_psca._solver.options import Options
from sklearn_psca._solver.sweeps import Goals
from sklearn_psca._typing import Array

# Beyond the goal for an incomplete working set, work as long as a pass would take.
_ALLOWED_PASSES, _LEAST_ALLOWANCE = 1.5, 4e5
# So many problems are worth a kernel that goes through them.
_LEAST_QUEUE = 3


class AcceleratedDescent(Descent):
    """Iterations that keep their working set, Gram matrix and factor."""

    def __init__(self, smooth: Smooth, penalty: Penalty, options: Options) -> None:
        self._smooth, self._penalty, devices = smooth, penalty, options.devices
        self._patch = patch = smooth.patch(
            devices.rough_gram, devices.gram, in_place=False
        )
        self._working_set = WorkingSet(smooth, penalty, patch)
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
        self.admit(chosen)
        return self.has_all_features or len(outsiders) <= costs.FEW_OUTSIDERS * n_before

    def admit(self, chosen: Array, keeps_all: bool = False) -> None:
        """Work on these blocks from now on, and perhaps on those that are there."""
        working_set, penalty = self._working_set, self._penalty
        chosen = np.append(working_set.blocks, chosen) if keeps_all else chosen
        if (kept := working_set.admit(chosen)) is not None:
            starts = self._local.starts
            kept = concatenated_ranges(starts[kept], np.diff(starts)[kept])
            self._newton.support_step.renumber(kept)
        self._patch.load(penalty.features(working_set.blocks), kept)
        self._local: Penalty = penalty.restricted(working_set.blocks)
        self._newton.follow(self._local, has_only_grown=kept is None)

    def advance(self, bundle: Bundle, excess: Array, goals: Array) -> Points:
        if bundle.trend is not None:
            self._patch.foresee(bundle.trend.n_left)
        is_complete = self._revise(excess.max(axis=0) if len(excess) > 1 else excess[0])
        if len(self._working_set.blocks) == 0:
            return bundle.starts()
        return self.solve_on_working_set(bundle, goals, is_complete)

    def solve_on_working_set(
        self, bundle: Bundle, goals: Array, is_complete: bool
    ) -> Points:
        points = bundle.points
        count = len(bundle.alphas)
        features = self._patch.features
        if (trend := bundle.trend) is not None:
            bundle.trend = trend._replace(older=trend.older[features])
        forcing = 0.0 if is_complete or trend is not None else costs.FORCING
        allowance = _ALLOWED_PASSES * self._smooth.pass_cost + _LEAST_ALLOWANCE
        goals = np.column_stack([goals, np.full((count, 2), (forcing, allowance))])
        if self._polishes:
            goals[:, 1:4] = 0.0
        coefs = None
        states = points.states * (count // len(points.states))
        starts = Point(
            points.coefs[:, features], points.pulls[:, features], points.states
        )
        if count >= _LEAST_QUEUE:
            coefs = self._newton.minimise_each(bundle, starts, goals)
        if coefs is None:
            ends = self._in_turn(bundle, list(map(Point, *starts)), goals)
            coefs = np.array([end.coef for end in ends])
            states = [end.state for end in ends]
        if np.array_equal(coefs, starts.coef):
            return bundle.starts()
        if np.count_nonzero(points.coefs) > np.count_nonzero(starts.coef):
            # The rest of the support is in other working sets.
            own, coefs = coefs, bundle.starts().coefs
            coefs[:, features], features = own, np.arange(coefs.shape[1])
        elif exact := self._patch.states(coefs, states):
            return self._smooth.arrive(features, coefs, exact)
        return self._smooth.evaluate(features, coefs, states)

    def _in_turn(
        self, bundle: Bundle, starts: list[Point], goals: Array
    ) -> list[Point]:
        newton, board, trend = self._newton, self._newton.board, bundle.trend
        older = starts[0].coef if trend is None else trend.older
        leads = np.zeros(len(goals)) if trend is None else trend.leads(bundle.alphas)
        ends: list[Point] = []
        for k, (alpha, row) in enumerate(
            zip(bundle.alphas, goals.tolist(), strict=True)
        ):
            point = starts[k] if k < len(starts) else ends[-1]
            board[TALLY] = bundle.tallies[k]
            move = predicted_move(leads[k], older, point.coef, self._local)
            older = point.coef
            ends.append(newton.minimise(alpha, point, Goals._make(row), move))
            bundle.tallies[k], bundle.moves[k] = board[TALLY], board[at.LARGEST_MOVE]
        return ends

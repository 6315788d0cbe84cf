"""An accelerated iteration: choose a working set, and solve the problem on it."""

import math

import numpy as np

from sklearn_psca._objective.group_penalty import concatenated_ranges
from sklearn_psca._objective.penalty import Penalty
from sklearn_psca._solver.certificate import Certificate, certify
from sklearn_psca._solver.inner import Accuracy, InnerSolver
from sklearn_psca._solver.options import Devices
from sklearn_psca._solver.problem import Point, Problem
from sklearn_psca._solver.rounds import Rounds
from sklearn_psca._solver.stepper import Stepper
from sklearn_psca._solver.subproblem import Subproblem
from sklearn_psca._solver.working_set import WorkingSet
from sklearn_psca._solver.workspace import Workspace
from sklearn_psca._typing import Array

# While violators wait outside, a subproblem's error need only fall by this factor.
_ROUGH_REDUCTION = 0.1
# Up to this many entries, a converged fit is solved on to rounding error.
_SMALL_PROBLEM = 5000
# About as many sweeps lead from one alpha of a path to the next.
_SWEEPS_PER_ALPHA = 10
# Up to this size, factorising a support is cheaper than those sweeps.
_SMALL_SUPPORT = 100


class AcceleratedDescent:
    """Iterations that keep their working set, Gram matrix and factor."""

    def __init__(self, problem: Problem, penalty: Penalty, devices: Devices) -> None:
        self._problem, self._devices = problem, devices
        self._working_set = WorkingSet(problem, penalty)
        self._workspace = Workspace(problem, devices)
        self._inner = InnerSolver(devices, problem.design.n_rows_used)
        self._subproblem: Subproblem | None = None
        self._last_estimate = math.inf
        design = problem.design
        self._polishes = (
            devices.polish and design.is_local and design.size <= _SMALL_PROBLEM
        )

    def restart(self) -> None:
        """Prepare for another penalty with the same blocks."""
        self._subproblem, self._last_estimate = None, math.inf

    def _follow_working_set(
        self, penalty: Penalty, old: Array, kept: Array | None
    ) -> None:
        blocks = self._working_set.blocks
        if kept is None and len(blocks) == len(old):
            return
        if kept is not None:
            starts = penalty.restricted(old).starts
            kept = concatenated_ranges(starts[kept], np.diff(starts)[kept])
            self._inner.active_set.renumber(kept)
        self._workspace.load(penalty.features(blocks), kept)

    def _revise(self, penalty: Penalty, point: Point, certificate: Certificate) -> None:
        old, at_least, n_features = self._working_set.blocks, 0, len(point.coef)
        if not self._devices.working_sets:
            at_least = penalty.n_blocks
        elif self._workspace.streams:
            # Each new Gram matrix reads all the data, so let it cost a few passes.
            factor = 7 if len(old) else 14
            size = max(3 * len(point.support), factor * math.sqrt(n_features))
            at_least = math.ceil(size * penalty.n_blocks / n_features)
        kept = self._working_set.revise(penalty, point, certificate, at_least)
        self._follow_working_set(penalty, old, kept)

    def demand_precision(self) -> None:
        if self._workspace.is_rough:
            self._workspace.demand_precision()
            self._inner.active_set.forget()

    def hold(self, penalty: Penalty, blocks: Array) -> None:
        """Work on these blocks."""
        old = self._working_set.blocks
        self._follow_working_set(penalty, old, self._working_set.admit(blocks))

    def advance(
        self,
        penalty: Penalty,
        point: Point,
        certificate: Certificate,
        stepper: Stepper,
        reduction: float,
    ) -> Point:
        """Return a better point. The error must still fall by ``reduction``."""
        working_set, workspace = self._working_set, self._workspace
        old, n_outside = (
            working_set.blocks,
            working_set.count_outside(certificate.violators),
        )
        self._revise(penalty, point, certificate)
        if len(working_set.blocks) == 0:
            return point

        if (
            workspace.is_rough
            and n_outside == 0
            and certificate.estimate > 0.3 * self._last_estimate
        ):
            self.demand_precision()
        self._last_estimate = certificate.estimate
        is_complete = len(
            working_set.blocks
        ) == penalty.n_blocks or n_outside <= 0.1 * len(old)
        wanted = min(reduction, _ROUGH_REDUCTION)
        if self._polishes and self._problem.loss.is_quadratic and is_complete:
            wanted = 0.0  # which spares ``finish`` a second solve
        return self.descend(
            penalty, point, stepper, wanted if is_complete else _ROUGH_REDUCTION, wanted
        )

    def descend(
        self,
        penalty: Penalty,
        point: Point,
        stepper: Stepper,
        required: float,
        wanted: float,
    ) -> Point:
        """Lower the error on the working set by the factor ``required`` or more."""
        problem, local = self._problem, penalty.restricted(self._working_set.blocks)
        allowance = 1.5 * problem.design.pass_cost + 1e5
        floor = 0.01 * problem.noise(point) ** 2
        rounds = Rounds(problem, self._workspace, self._inner, local, point)
        rounds.run(stepper, Accuracy(required**2, wanted**2, allowance, floor))
        self._subproblem = rounds.subproblem

        coef = point.coef.copy()
        coef[self._workspace.features] = rounds.coef
        is_all = not self._working_set.count_outside(penalty.blocks_of(point.support))
        if is_all and self._workspace.is_gathered:
            new = problem.points([coef], [rounds.state()])[0]
        else:
            new = problem.point(coef, near=point.state)
        # Far from a good model, rounding errors grow until they pass for optimality.
        before, after = point.objective(penalty), new.objective(penalty)
        slack = 1e-9 * before + 1e-11 * problem.loss.tolerance_scale
        return new if after <= before + slack else point

    def look_ahead(self, penalties: list[Penalty], point: Point) -> list[Point]:
        """Solve on one working set for the penalties in turn, as long as that is cheap.

        All the solutions share one pass.
        """
        problem, workspace = self._problem, self._workspace
        active_set, old = self._inner.active_set, self._working_set.blocks
        can_pivot = problem.loss.is_quadratic and penalties[0].is_piecewise_quadratic
        is_worthwhile = active_set.is_warm or (
            len(old) > 0 and (workspace.streams or len(point.support) <= _SMALL_SUPPORT)
        )
        if not (can_pivot and is_worthwhile and self._devices.support_step):
            return []
        self._revise(penalties[-1], point, certify(problem, penalties[-1], point))
        if workspace.gram_price() > 0:
            return []
        features, floor = workspace.features, problem.noise(point) ** 2
        model = workspace.model(
            point.state, point.correlations[features], use_gram=True
        )
        local, coefs, states = point.coef[features], [], []
        for penalty in penalties:
            subproblem = Subproblem(model, penalty.restricted(features), local)
            error = active_set.solve(subproblem, floor, floor)
            workspace.count_sweeps(_SWEEPS_PER_ALPHA)
            coefs.append(np.bincount(features, local, len(point.coef)))
            if workspace.is_gathered:
                states.append(problem.loss.evaluate(workspace.scores(local)))
            sweep_cost = subproblem.sweep_cost(len(point.support))
            if (
                active_set.last_cost > 3 * _SWEEPS_PER_ALPHA * sweep_cost
                or error == math.inf
            ):
                active_set.forget()
                break
        return problem.points(coefs, states or None)

    def largest_move(self, certificate: Certificate) -> float:
        """Return the largest move to a best response, or infinity if it is unknown."""
        if self._subproblem is None or self._working_set.count_outside(
            certificate.violators
        ):
            return math.inf
        return self._subproblem.largest_move()

    def finish(
        self, penalty: Penalty, point: Point, certificate: Certificate, stepper: Stepper
    ) -> Point:
        """Return the point that a converged fit ends with."""
        if not self._polishes:
            return point
        is_null = len(point.support) == len(certificate.violators) == 0
        # Where the penalty is curved, the gap is of second order in the error.
        is_flat = penalty.is_piecewise_quadratic and not penalty.ridge.any()
        if is_null or (is_flat and certificate.gap <= certificate.floor):
            return point
        self.hold(penalty, np.arange(penalty.n_blocks))
        return self.descend(penalty, point, stepper, 0.0, 0.0)

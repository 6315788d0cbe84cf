"""Solve a working set's subproblem by sweeps, support steps and extrapolation."""

import math
from typing import NamedTuple

import numpy as np

from sklearn_psca._solver.active_set import ActiveSet
from sklearn_psca._solver.extrapolation import Extrapolation
from sklearn_psca._solver.options import Devices
from sklearn_psca._solver.stepper import Stepper
from sklearn_psca._solver.subproblem import Subproblem
from sklearn_psca._solver.support_step import step_cost, take_support_step

_MAX_SWEEPS = 300
_PATIENCE = 10


class Accuracy(NamedTuple):
    """When to stop, by a sweep's progress; if relative, to the first sweep's."""

    required: float
    wanted: float  # pursued for as long as ``allowance`` lasts
    allowance: float
    floor: float  # the absolute progress that rounding error alone would show
    is_relative: bool = True

    def absolute(self, first: float) -> "Accuracy":
        if not self.is_relative:
            return self
        required = max(self.required * first, self.floor)
        wanted = max(self.wanted * first, self.floor)
        return Accuracy(required, wanted, self.allowance, self.floor, False)

    def after(self, spent: float) -> float:
        return self.wanted if spent < self.allowance else self.required


def _n_sweeps_to(goal: float, progress: float, rate: float) -> float:
    return math.log(max(goal / progress, 1e-40)) / math.log(
        min(max(rate, 1e-40), 0.999)
    )


class InnerSolver:
    """Sweep, and take support steps whenever that looks cheaper than sweeping on."""

    def __init__(self, devices: Devices, rank: int) -> None:
        self._devices = devices
        self.active_set = ActiveSet(rank)
        self.spent = self._credit = 0.0

    def _step_is_due(
        self, subproblem: Subproblem, n_changes: int, cost_of_sweeping_on: float
    ) -> bool:
        if not self._devices.support_step:
            return False
        estimate = self.active_set.cost if ActiveSet.suits(subproblem) else step_cost
        cost = estimate(subproblem, np.flatnonzero(subproblem.coef), 3 * n_changes)
        # Sweeps must have earned part of the cost, which bounds a bad guess's loss.
        return cost < min(cost_of_sweeping_on, 3 * self._credit)

    def solve(
        self,
        subproblem: Subproblem,
        stepper: Stepper,
        accuracy: Accuracy,
        budget: float = math.inf,
    ) -> Accuracy | None:
        """Reach the accuracy, or return it once that seems dearer than ``budget``."""
        extrapolation, coef = Extrapolation(subproblem), subproblem.coef
        lowest = previous = goal = math.inf
        spent, highest, lowest_at, signs = 0.0, 0.0, 0, np.sign(coef)
        # The signs have not settled while a fit is leaving 0.
        may_step = bool(signs.any())
        for sweep in range(_MAX_SWEEPS):
            n_before = subproblem.n_sweeps
            progress = stepper.sweep(subproblem, goal)
            sweep_cost = subproblem.sweep_cost(
                int(np.count_nonzero(coef)), subproblem.n_sweeps - n_before
            )
            spent += sweep_cost
            self.spent += sweep_cost
            self._credit += sweep_cost
            accuracy = accuracy.absolute(progress)
            highest = max(highest, progress) if sweep < _PATIENCE else highest
            if progress < lowest:
                lowest, lowest_at = progress, sweep
            goal = accuracy.after(spent)
            is_stuck = sweep - lowest_at > _PATIENCE and lowest < 1e12 * accuracy.floor
            # Rounding can leave a singular model slightly concave.
            is_diverging = not progress <= 1e6 * highest
            if progress <= goal or is_stuck or is_diverging:
                break

            rate = progress / previous if previous < math.inf else 0.1
            # A Gram matrix would serve the later iterations too.
            outlook = _n_sweeps_to(accuracy.wanted, progress, rate) * sweep_cost
            if spent + min(outlook, 4 * spent) > budget:
                return accuracy
            previous, old_signs, signs = progress, signs, np.sign(coef)
            n_changes = int(np.count_nonzero(signs != old_signs))
            cost_ahead = _n_sweeps_to(goal, progress, rate) * sweep_cost
            if (may_step or sweep > 3) and self._step_is_due(
                subproblem, n_changes, cost_ahead
            ):
                self._credit, previous = 0.0, math.inf
                if self._step_on_support(subproblem, accuracy):
                    return None
                extrapolation.restart()
                signs = np.sign(coef)
            elif self._devices.extrapolation:
                extrapolation.observe()
        if stepper.leaves_remnants:
            subproblem.respond_serially(only_zeros=True)
        return None

    def _step_on_support(self, subproblem: Subproblem, accuracy: Accuracy) -> bool:
        """Return whether the accuracy is known to be reached."""
        if ActiveSet.suits(subproblem):
            goals = accuracy.required, accuracy.wanted, accuracy.allowance
            return self.active_set.solve(subproblem, *goals) <= accuracy.required
        subproblem.respond_serially(only_zeros=True)
        take_support_step(subproblem)
        return False

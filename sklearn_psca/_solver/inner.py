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
    """When to stop, in terms of a sweep's progress relative to the first sweep's."""

    required: float
    wanted: float  # pursued for as long as ``allowance`` lasts
    allowance: float
    floor: float  # the absolute progress that rounding error alone would show


class InnerSolver:
    """Sweep, and take support steps whenever that looks cheaper than sweeping on."""

    def __init__(self, devices: Devices, rank: int) -> None:
        self._devices = devices
        self.active_set = ActiveSet(rank)
        self._credit = 0.0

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
    ) -> float:
        """Return the first sweep's progress. Stop early once ``budget`` is spent."""
        extrapolation, coef = Extrapolation(subproblem), subproblem.coef
        lowest = previous = math.inf
        spent, lowest_at, signs = 0.0, 0, np.sign(coef)
        # The signs have not settled while a fit is leaving 0.
        may_step = bool(signs.any())
        for sweep in range(_MAX_SWEEPS):
            progress = stepper.sweep(subproblem)
            sweep_cost = subproblem.sweep_cost(int(np.count_nonzero(coef)))
            spent += sweep_cost
            self._credit += sweep_cost
            if sweep == 0:
                first = progress
                required = max(accuracy.required * first, accuracy.floor)
                wanted = max(accuracy.wanted * first, accuracy.floor)
            if progress < lowest:
                lowest, lowest_at = progress, sweep
            goal = wanted if spent < accuracy.allowance else required
            is_stuck = sweep - lowest_at > _PATIENCE and lowest < 1e12 * accuracy.floor
            if progress <= goal or is_stuck or spent > budget:
                break

            rate = min(progress / previous if previous < math.inf else 0.3, 0.999)
            n_left = math.log(max(goal / progress, 1e-40)) / math.log(max(rate, 1e-40))
            previous, old_signs, signs = progress, signs, np.sign(coef)
            n_changes = int(np.count_nonzero(signs != old_signs))
            if may_step and self._step_is_due(subproblem, n_changes, n_left * sweep_cost):
                self._credit, previous = 0.0, math.inf
                if ActiveSet.suits(subproblem):
                    limits = required, wanted, accuracy.allowance
                    if self.active_set.solve(subproblem, *limits) <= required:
                        return first
                else:
                    subproblem.respond_serially(only_zeros=True)
                    take_support_step(subproblem)
                extrapolation.restart()
                signs = np.sign(coef)
            elif self._devices.extrapolation:
                extrapolation.observe()
        if stepper.leaves_remnants:
            subproblem.respond_serially(only_zeros=True)
        return first

"""Solve a working set's subproblem by sweeps, support steps and extrapolation."""

import math
from typing import NamedTuple

import numpy as np

from sklearn_psca._solver.extrapolation import Extrapolation
from sklearn_psca._solver.options import Devices
from sklearn_psca._solver.stepper import Stepper
from sklearn_psca._solver.subproblem import Subproblem
from sklearn_psca._solver.support_step import SupportStep

_MAX_SWEEPS = 300
_PATIENCE = 10


class Accuracy(NamedTuple):
    """When to stop, in terms of a sweep's progress relative to the first sweep's."""

    required: float
    wanted: float  # pursued for as long as ``allowance`` lasts
    allowance: float
    floor: float  # the absolute progress that rounding error alone would show


class InnerSolver:
    """Sweep, and take a support step whenever that looks cheaper than sweeping on."""

    def __init__(self, devices: Devices) -> None:
        self._devices = devices
        self.support_step = SupportStep()
        self.spent = 0.0
        self._credit = 0.0

    def _step_is_due(
        self, subproblem: Subproblem, n_changes: int, cost_of_sweeping_on: float
    ) -> bool:
        if not self._devices.support_step:
            return False
        support = np.flatnonzero(subproblem.coef)
        cost = self.support_step.cost(subproblem, support, 2 * n_changes)
        # Sweeps must have earned part of the cost, which bounds a bad guess's loss.
        return cost < min(cost_of_sweeping_on, 3 * self._credit)

    def solve(
        self,
        subproblem: Subproblem,
        stepper: Stepper,
        accuracy: Accuracy,
        budget: float,
    ) -> float:
        """Return the first sweep's progress. Stop early once ``budget`` is spent."""
        extrapolation, coef = Extrapolation(subproblem), subproblem.coef
        first = lowest = previous = math.inf
        spent, lowest_at, signs = 0.0, 0, np.sign(coef)
        for sweep in range(_MAX_SWEEPS):
            progress = stepper.sweep(subproblem)
            sweep_cost = subproblem.sweep_cost(int(np.count_nonzero(coef)))
            spent += sweep_cost
            self._credit += sweep_cost
            if sweep == 0:
                first = progress
            if progress < lowest:
                lowest, lowest_at = progress, sweep
            ratio = accuracy.wanted if spent < accuracy.allowance else accuracy.required
            goal = max(ratio * first, accuracy.floor)
            is_stuck = sweep - lowest_at > _PATIENCE and lowest < 1e12 * accuracy.floor
            if progress <= goal or is_stuck or spent > budget:
                break

            rate = min(progress / previous if previous < math.inf else 0.1, 0.999)
            n_left = math.log(max(goal / progress, 1e-40)) / math.log(max(rate, 1e-40))
            previous, old_signs, signs = progress, signs, np.sign(coef)
            n_changes = int(np.count_nonzero(signs != old_signs))
            if self._step_is_due(subproblem, n_changes, n_left * sweep_cost):
                subproblem.respond_serially(only_zeros=True)
                self.support_step.take(subproblem)
                extrapolation.restart()
                self._credit, previous, signs = 0.0, math.inf, np.sign(coef)
            elif self._devices.extrapolation:
                extrapolation.observe()
        # A step size below 1 only shrinks a coefficient whose best response is 0.
        subproblem.respond_serially(only_zeros=True)
        self.spent += spent
        return first

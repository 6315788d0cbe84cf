"""The inner loop: minimise the quadratic model by sweeps, and by support steps."""

import math

from sklearn_psca._kernels.compile import kernel
from sklearn_psca._kernels.records import Record
from sklearn_psca._kernels.vectors import larger, smaller
from sklearn_psca._rules import WORK_PER_CALL
from sklearn_psca._solver.extrapolation import Extrapolation
from sklearn_psca._solver.models import Model
from sklearn_psca._solver.support_step import SupportStep
from sklearn_psca._solver.sweeps import Sweeps, lacks_gamma
from sklearn_psca._solver.working_set import WorkingSet

# A model is given up after so many sweeps, and never for its work before so many.
_MOST_SWEEPS, _LEAST_SWEEPS = 300, 10
# A factor may take so many times the work of the sweeps since the last one. That
# bounds the loss if their rate of convergence misleads.
_FACTOR_SHARE = 3.0
# With groups, a step is never exact and its factor is always new. It follows so many
# sweeps, if so many more are expected.
_SWEEPS_BEFORE_STEP, _SWEEPS_WORTH_A_STEP = 4, 10.0
# Its conjugate gradients stop at this share of the residual, as the support may change.
_STEP_REDUCTION = 0.1
# Without a factor, it follows so many sweeps: of coordinates, and of groups, beside
# whose exact responses a diagonal preconditioner is weak.
_SCALAR_SWEEPS, _GROUP_SWEEPS = 4, 30
_SLOWEST_RATE = 0.999


class ModelSolver(Record):
    ws: WorkingSet
    sweeps: Sweeps
    support: SupportStep
    extrapolation: Extrapolation
    has_matrix: bool  # with the rows of all that moves
    # Whether rounding has stalled the fit. A step's products then read the columns.
    is_precise: bool
    rate: float  # by which a sweep cuts the progress
    unspent: float  # the work of sweeps since a factor took any

    @kernel
    def _step_if_due(
        self, model: Model, n_left: float, sweep_work: float, n_since: int, goal: float
    ) -> bool:
        """Step on the support, if that beats the ``n_left`` sweeps to come."""
        ws = self.ws
        support = self.support
        start = self.ws.work
        expected = n_left * sweep_work
        is_slow = n_since >= _SWEEPS_BEFORE_STEP and n_left > _SWEEPS_WORTH_A_STEP
        has_factor = False
        if self.has_matrix and (is_slow or self.is_precise or not ws.has_groups):
            support.list_members()
            work = support.update_work() + 3.0 * sweep_work
            has_factor = work <= smaller(
                expected, _FACTOR_SHARE * (self.unspent + sweep_work)
            )
            has_factor |= self.is_precise and work < math.inf
        is_slow &= n_since >= (_GROUP_SWEEPS if ws.has_groups else _SCALAR_SWEEPS)
        if not (has_factor or self.is_precise or is_slow):
            return False
        if self.sweeps.has_short_steps:
            self.sweeps.finish(model, True)
        if self.is_precise:
            support.take(model, has_factor, 0.0, WORK_PER_CALL)
        else:
            reduction = larger(
                0.5 * goal, _STEP_REDUCTION ** (2.0 if has_factor else 1.0)
            )
            support.take(model, has_factor, reduction, smaller(expected, WORK_PER_CALL))
        if has_factor:
            self.unspent = larger(self.unspent - (ws.work - start) / _FACTOR_SHARE, 0.0)
        return True

    @kernel
    def minimise(
        self, model: Model, reduction: float, floor: float, most_work: float
    ) -> None:
        """Cut the violations to this share, or the progress to the ``floor``.

        It is also enough that no block has more than the sweeps allow it.
        """
        ws, sweeps, begun = self.ws, self.sweeps, self.ws.work
        last, n_since, sweeps.negligible = 0.0, 0, 0.0
        self.extrapolation.count = 0
        for count in range(_MOST_SWEEPS):
            start = ws.work
            progress = sweeps.sweep(model)
            sweep_work = ws.work - start
            self.unspent += sweep_work
            if count == 0:
                floor = larger(reduction * reduction * progress, floor)
            goal = larger(progress / sweeps.excess if sweeps.excess else 0.0, floor)
            sweeps.negligible = goal / (4 * ws.n_active)
            if n_since and last:
                self.rate = smaller(progress / last, _SLOWEST_RATE)
            is_late = count >= _LEAST_SWEEPS and ws.work - begun > most_work
            is_solved = not progress > goal and (count > 0 or not self.is_precise)
            if is_solved or is_late or lacks_gamma(sweeps):
                break
            last, n_since = progress, n_since + 1
            n_left = math.log(goal / progress) / math.log(self.rate)
            if self._step_if_due(
                model, n_left, sweep_work, n_since, math.sqrt(goal / progress)
            ):
                n_since = self.extrapolation.count = 0
                if self.is_precise:
                    break
            elif n_left > 1.0 and self.extrapolation.follow(model):
                last = 0.0  # as the next sweep tells nothing of their rate
        # Greedy and random sweeps can pass over a tiny move to a zero or a bound.
        if sweeps.has_short_steps or self.is_precise:
            sweeps.finish(model, True)

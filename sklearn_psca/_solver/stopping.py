"""When to stop: at a small gap, and violations that are small beside the penalty."""

import math

from sklearn_psca._kernels.compile import helper, kernel
from sklearn_psca._kernels.fields import Vector
from sklearn_psca._kernels.records import Record
from sklearn_psca._kernels.vectors import larger, smaller
from sklearn_psca._rules import ROUNDING
from sklearn_psca._solver.certificate import NO_GAIN, Certificate
from sklearn_psca._solver.optimality import Optimality
from sklearn_psca._solver.subproblem import Subproblem
from sklearn_psca._solver.working_set import WorkingSet

# How an iteration ends for an alpha. With the last three, a kernel returns to Python,
# and goes on where it was when it is called again.
SOLVED, UNFINISHED, STALLED, PAUSED, NEEDS_ROOM, NEEDS_GAMMAS = range(6)
# No tolerance asks for more than the arithmetic gives, unless that is above this share
# of the unit. The same for a move, relative to the largest coefficient.
HIGHEST_FLOOR, _LEAST_MOVE = 1e-11, 1e-13
# For a smoothed loss, ``tol`` is relative to at most so many typical losses, and no gap
# need be below so many rounding errors.
_TYPICAL_LOSSES, _VALUE_NOISES = 3.0, 30.0
# Its stages go on while the slack is this share of the tolerance. Each ends when a
# sweep would gain this share of the slack.
_SLACK_SHARE, _STAGE_GAIN = 0.5, 0.002
# A fit stalls after so many steps in a row that lower neither the objective, nor the
# progress to this share of its lowest.
PATIENCE, _LOWER_PROGRESS = 3, 0.95


class Patience(Record):
    """It counts the steps in a row that lower neither objective nor progress."""

    n_idle: int
    last_objective: float
    lowest_progress: float

    @kernel
    def restart(self) -> None:
        self.n_idle, self.last_objective, self.lowest_progress = 0, math.inf, math.inf

    @kernel
    def count(self, objective: float, noise: float, progress: float) -> None:
        has_gained = objective < self.last_objective - noise
        has_gained |= progress < _LOWER_PROGRESS * self.lowest_progress
        self.n_idle = 0 if has_gained else self.n_idle + 1
        self.last_objective = objective
        self.lowest_progress = smaller(self.lowest_progress, progress)


class StopRule(Record):
    """A point must pass two tests. Its *shortfall* is the factor by which it misses.

    As in scikit-learn, the gap and the largest move must be small, beside the null loss
    and the largest coefficient. But those can dwarf all that the penalty decides. So
    each block's violation must be small beside its penalty too, which has no units.
    """

    ws: WorkingSet
    subproblem: Subproblem
    optimality: Optimality
    certificate: Certificate
    tol: float
    penalty_tol: float
    strictness: float  # which divides that
    is_fold: bool  # so that the second test is enough
    has_gap: bool
    has_floor: bool
    largest_norm: float  # of all columns
    most_rows: int  # of the certificate's factor
    wanted_rows: int
    distance: float  # of a Newton step on the unpenalised blocks, in the Hessian's norm
    gap: float  # or else the largest violation
    tolerance: float

    @kernel
    def _penalty_shortfall(self) -> float:
        """Unpenalised blocks must not disturb even the most weakly penalised one."""
        found, subproblem = self.optimality, self.subproblem
        weakest = smaller(found.weakest_penalty, subproblem.spread)
        tol = self.penalty_tol / self.strictness + 1e-300
        allowed = tol * weakest + 1e-300
        # Separated rows have no minimiser, so a step that gains nothing must do.
        gainless = math.sqrt(NO_GAIN * self.ws.unit * subproblem.curvature)
        if not subproblem.is_quadratic:
            allowed = larger(allowed, gainless)
        # If they are nearly collinear, their Newton step changes gradients by far more.
        change = self.distance * math.sqrt(subproblem.curvature)
        noise = larger(gainless, gradient_resolution(subproblem))
        of_unpenalised = larger(
            found.largest_unpenalised / allowed, change / larger(allowed, noise)
        )
        return larger(found.largest_share / tol, of_unpenalised)

    @kernel
    def write_allowed(self, share: float, out: Vector) -> None:
        """Write this share of the violation that each active block may have."""
        ws, found = self.ws, self.optimality
        weakest = smaller(found.weakest_penalty, self.subproblem.spread)
        for b in ws.active[: ws.n_active]:
            slope = found.slope[b] or weakest * math.sqrt(ws.square[ws.starts[b]])
            out[b] = share * self.penalty_tol / self.strictness * slope

    @kernel
    def shortfall(self, gap: float) -> float:
        if self.subproblem.is_smoothed:
            return self._smoothed_shortfall(gap)
        of_gap = self._gap_shortfall(gap)
        if self.ws.alpha == 0.0 or self.penalty_tol == math.inf:
            return of_gap
        of_penalty = self._penalty_shortfall()
        return of_penalty if self.is_fold else larger(of_gap, of_penalty)

    @kernel
    def _smoothed_shortfall(self, gap: float) -> float:
        """A stand-in's violations say little, so outliers must not loosen the gap."""
        ws, subproblem = self.ws, self.subproblem
        penalty = self.certificate.objective - subproblem.value - subproblem.excess
        unit = smaller(ws.unit, _TYPICAL_LOSSES * (subproblem.typical + penalty))
        floor = larger(HIGHEST_FLOOR * ws.unit, _VALUE_NOISES * subproblem.value_noise)
        self.gap, self.tolerance = gap, larger(self.tol * unit, floor)
        return gap / self.tolerance

    @kernel
    def sharpen_if_due(self, is_exact: bool) -> bool:
        """End a stage once the stand-in's minimum is near, beside what it hides."""
        subproblem = self.subproblem
        least = _VALUE_NOISES * subproblem.value_noise if is_exact else self.tolerance
        gain = self.optimality.progress / subproblem.curvature
        is_due = subproblem.slack > larger(_SLACK_SHARE * least, gain / _STAGE_GAIN)
        if is_due:
            subproblem.sharpen()
        return is_due

    @kernel
    def _gap_shortfall(self, gap: float) -> float:
        ws, found, subproblem = self.ws, self.optimality, self.subproblem
        allowed = self.tol * math.sqrt(ws.unit)
        of_zeros, of_move = 2.0 if found.has_inexact_zero else 0.0, 0.0
        of_violation = found.largest_relative / allowed
        if found.largest_move > 0.0:
            tol = larger(self.tol, _LEAST_MOVE)
            of_move = found.largest_move / (tol * found.largest_coef)
        if found.largest_coef == 0.0:
            of_move = smaller(of_move, of_violation)
        if not self.has_gap:
            self.gap = found.largest_violation
            self.tolerance = allowed * self.largest_norm
            return larger(larger(of_zeros, of_move), of_violation)
        floor = 4.0 * ROUNDING * (ws.magnitude + subproblem.score_size) ** 2.0
        floor *= larger(subproblem.curvature, 1.0)
        floor = smaller(floor, HIGHEST_FLOOR * ws.unit) if self.has_floor else 0.0
        self.gap, self.tolerance = gap, larger(self.tol * ws.unit, floor)
        # With a ridge term the gap is of second order, and hides small errors.
        if (self.certificate.objective if ws.has_ridge else gap) <= floor:
            of_move = 0.0
        return larger(larger(of_zeros, of_move), gap / self.tolerance)

    @kernel
    def estimate(self, nearness: float) -> float:
        """Measure the last point that was evaluated, and guess its shortfall."""
        self.subproblem.differentiate()
        self.distance = 0.0
        self.optimality.measure(gradient_resolution(self.subproblem), nearness)
        return self.shortfall(self.certificate.gap_at(self.ws.gradient, 0.0, True))

    @kernel
    def certify(self, is_precise: bool) -> int:
        """Tell whether that point is solved, by its true gap.

        The gap goes with the last dual point, which Python checks on other blocks.
        """
        certificate, gap = self.certificate, math.inf
        has_unpenalised = self.optimality.n_unpenalised > self.ws.n_intercepts
        needs_projection = has_unpenalised or self.ws.alpha == 0.0 or not self.is_fold
        if not needs_projection and self.shortfall(self.gap) <= 1.0:
            return SOLVED
        if not self.has_gap:
            return SOLVED if self.shortfall(gap) <= 1.0 else UNFINISHED
        for attempt in range(2 if is_precise else 1):
            n_rows = certificate.list_members(attempt > 0)
            if len(certificate.factor.upper) < n_rows <= self.most_rows and n_rows > 1:
                self.wanted_rows = n_rows
                return NEEDS_ROOM
            if attempt:
                self.subproblem.differentiate()
            gap = certificate.gap(n_rows)
            if attempt == 0:
                self.distance = self.subproblem.dual_distance
            if self.shortfall(gap) <= 1.0:
                return SOLVED
        return UNFINISHED


@helper
def gradient_resolution(subproblem: Subproblem) -> float:
    """Return how finely a gradient can be set, for each unit of its column's size."""
    scores = subproblem.score_size + subproblem.ws.magnitude
    return subproblem.noise + ROUNDING * scores * subproblem.curvature

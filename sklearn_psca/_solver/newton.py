"""The middle loop: Newton steps on the working set, for a run of alphas in one call."""

import math

from sklearn_psca._kernels.compile import kernel
from sklearn_psca._kernels.fields import Buffer, Indices, Matrix, Vector
from sklearn_psca._kernels.records import Record
from sklearn_psca._kernels.vectors import copy_to, fill, larger, smaller
from sklearn_psca._rules import WORK_PER_CALL
from sklearn_psca._solver.model_choice import ModelChoice
from sklearn_psca._solver.model_solver import ModelSolver
from sklearn_psca._solver.optimality import Optimality
from sklearn_psca._solver.options import MAX_CUTBACKS
from sklearn_psca._solver.stopping import (
    NEEDS_GAMMAS,
    NEEDS_ROOM,
    PATIENCE,
    PAUSED,
    SOLVED,
    STALLED,
    UNFINISHED,
    Patience,
    StopRule,
    gradient_resolution,
)
from sklearn_psca._solver.subproblem import Subproblem
from sklearn_psca._solver.sweeps import Sweeps, lacks_gamma
from sklearn_psca._solver.working_set import WorkingSet, is_kinked

_MOST_STEPS = 60  # in one iteration
# A Hessian is renewed after a step that leaves more than this share of the violations.
_SLOW_STEP = 0.25
# A model's violations are cut to this share of what the tolerance needs, but at most
# to these shares of what they were: if more steps will follow anyway, and if not.
_AIM, _FORCING, _EXACT_FORCING = 0.4, 0.03, 1e-4
# Sweeps that were wrong so often to think themselves done are no longer asked. Among
# many correlated columns, their small moves add up behind them.
_TRUSTED_STEPS = 4
# A block is active if it would violate at this share of alpha. While the gradient is
# still that of the last alpha, the share is their ratio, but at least the second.
_NEARNESS, _LEAST_NEARNESS = 0.98, 0.85
# Nearly collinear columns turn small violations into large moves. They also slow the
# sweeps until a Hessian is stored, with which least squares gets more digits cheaply.
STRICTNESS = 10.0

# A prediction goes at most so many times as far as the last two solutions are apart.
LONGEST_PREDICTION = 2.0
# A step under a concave penalty is tried so often, before its tangent takes over.
CONCAVE_TRIES = 3
# A start from other data can be so far off, beside 0, that it drowns every digit.
FARTHEST_LOSS, _LARGEST_SCORE_SIZE = 1e6, 1e9


class Run(Record):
    """Some fits, and their last iterations. ``duals`` has a row for each output."""

    alphas: Vector
    problems: Indices
    most_work: float  # after which no further fit is begun
    n_done: int
    coefs: Matrix
    duals: Matrix
    status: Buffer
    objective: Buffer
    loss: Buffer
    stationarity: Buffer
    gap: Buffer  # or else the distance from stationarity
    tolerance: Buffer
    unit: Buffer  # these two as in ``WorkingSet``
    magnitude: Buffer
    noise: Buffer  # these four as in ``Subproblem``
    score_size: Buffer
    spread: Buffer
    curvature: Buffer
    # As in ``Optimality``. Only ``tracks_held_back`` makes sure that it has all blocks.
    held_back: Buffer
    n_nonzero: Buffer
    n_sweeps: Buffer
    n_steps: Buffer
    n_cutbacks: Buffer
    n_iter: Buffer  # these two are left to ``History``
    seconds: Buffer


class Newton(Record):
    ws: WorkingSet
    subproblem: Subproblem
    optimality: Optimality
    rule: StopRule
    choice: ModelChoice
    model_solver: ModelSolver
    sweeps: Sweeps
    dual: Matrix
    is_exact: bool  # whether to go on to rounding error
    # Above 0, an iteration ends once the violations have fallen to this share.
    looseness: float
    problem: int  # of the batch
    starts: Matrix  # by problem and coordinate, unless they are 0
    trusts_starts: bool
    left_out: Indices  # as in ``Problem``; the others then have no bounds
    latest_alpha: float
    previous_alpha: float
    deadline: float  # in work
    # Of the alpha that is being solved.
    is_begun: bool
    has_prediction: bool  # in ``trial``
    n_steps: int
    patience: Patience
    first_progress: float
    last_progress: float

    @kernel
    def solve(self, run: Run) -> int:
        """Solve the fits in turn, up to one that needs another iteration."""
        ws, subproblem, start = self.ws, self.subproblem, self.ws.work
        self.deadline = start + WORK_PER_CALL
        every = ws.every[: ws.n_coordinates]
        subproblem.value = subproblem.evaluate(every, ws.coef)
        while run.n_done < len(run.alphas):
            if not self.is_begun:
                problem = run.problems[run.n_done]
                if problem != self.problem:
                    subproblem.select(problem)
                    self.start(problem)
                    subproblem.value = subproblem.evaluate(every, ws.coef)
                self._begin(run.alphas[run.n_done])
            status = self._sweep_once() if self.sweeps.is_plain else self._minimise()
            if status >= PAUSED:
                if status != PAUSED:  # so that the same point will be measured again
                    self.patience.n_idle -= 1
                return status
            self._record(run, status)
            if status != SOLVED or ws.work > start + run.most_work:
                break
        return SOLVED

    @kernel
    def start(self, problem: int) -> bool:
        """Go to its start, and tell so, or to 0 if that is absurdly much better."""
        ws, subproblem = self.ws, self.subproblem
        every, coef = ws.every[: ws.n_coordinates], ws.coef[: ws.n_coordinates]
        if len(self.left_out):
            self._bound_left_out(math.inf)
            self.problem = problem
            self._bound_left_out(0.0)
        self.problem, self.latest_alpha, score_size = problem, 0.0, 0.0
        fill(coef, 0.0)
        if len(self.starts):
            copy_to(coef, self.starts[problem])
        is_near = self.trusts_starts or len(self.starts) == 0
        if not is_near:
            for c in every:
                score_size += abs(coef[c]) * ws.size[c]
            value = subproblem.evaluate(every, coef)
            fill(ws.trial[: len(coef)], 0.0)
            is_near = value <= FARTHEST_LOSS * subproblem.evaluate(every, ws.trial)
            is_near &= score_size <= _LARGEST_SCORE_SIZE * ws.magnitude
        if not is_near:
            fill(coef, 0.0)
        return is_near

    @kernel
    def _bound_left_out(self, limit: float) -> None:
        ws, ends = self.ws, self.left_out[2 * self.problem :]
        for c in range(ends[0], ends[1]):
            if ws.square[c] > 0.0:  # as an empty column keeps the bounds 0
                ws.lower[c], ws.upper[c] = -limit, limit

    @kernel
    def _minimise(self) -> int:
        rule, found, model_solver = self.rule, self.optimality, self.model_solver
        while True:
            ratio = larger(self.ws.alpha / self.latest_alpha, _LEAST_NEARNESS)
            shortfall = rule.estimate(ratio if self.has_prediction else _NEARNESS)
            shortfall = math.inf if self.is_exact else shortfall
            if shortfall > 1.0 and self._begins_stage():
                shortfall = larger(rule.estimate(_NEARNESS), shortfall)
            is_idle, is_precise = self._is_idle(), model_solver.is_precise
            is_last = self.n_steps >= _MOST_STEPS or (
                found.progress < self.looseness * self.looseness * self.first_progress
            )
            if shortfall <= 1.0 or is_last or is_idle or is_precise:
                status = rule.certify(is_precise)
                if status != UNFINISHED or is_last:
                    return status
                if is_idle and is_precise:
                    return STALLED
                shortfall = larger(shortfall, rule.shortfall(rule.gap))
            if is_idle:
                model_solver.is_precise, self.patience.n_idle = True, 0
            if lacks_gamma(self.sweeps):
                return NEEDS_GAMMAS
            is_complete = found.choose_active(False)
            is_stale = found.progress > _SLOW_STEP * _SLOW_STEP * self.last_progress
            # Only new Hessians double the digits, or know the rows of a band.
            is_stale |= self.is_exact or self.subproblem.is_smoothed
            if not self.choice.choose(is_stale, model_solver.is_precise, self.is_exact):
                return NEEDS_ROOM
            # The way to another valley of a concave penalty may begin uphill. After a
            # step that was cut, its tangent makes sure of a descent.
            is_cautious = self.ws.is_concave and self.last_progress == 0.0
            if is_cautious:
                self.ws.linearise(self.ws.coef, self.ws.saved)
            self._minimise_model(_AIM / shortfall if is_complete else _AIM)
            self._search()
            if is_cautious:
                self.ws.restore(self.ws.saved)
            # Only after a step, as measuring a point can take all the work of a call.
            if self.ws.work > self.deadline:
                return PAUSED

    @kernel
    def _sweep_once(self) -> int:
        """Make an iteration of the paper's method and nothing else."""
        rule, found, sweeps = self.rule, self.optimality, self.sweeps
        while True:
            if rule.estimate(1.0) > 1.0 and self.n_steps == 0 and self._begins_stage():
                rule.estimate(1.0)
            if self.n_steps:
                is_idle = found.largest_move == 0.0 and rule.has_floor
                status = rule.certify(is_idle)
                may_finish = found.has_inexact_zero and rule.gap <= rule.tolerance
                if status != UNFINISHED or self.n_steps > 1 or not may_finish:
                    return STALLED if status == UNFINISHED and is_idle else status
            elif lacks_gamma(sweeps):
                return NEEDS_GAMMAS
            found.choose_active(True)
            if not self.choice.choose(True, False, False):
                return NEEDS_ROOM
            self._start_model()
            if self.n_steps:
                sweeps.finish(self.choice.model, False)
                sweeps.finish(self.choice.model, True)
            else:
                sweeps.sweep(self.choice.model)
            self._search()

    @kernel
    def _begin(self, alpha: float) -> None:
        if self.subproblem.is_smoothed and alpha != self.ws.alpha:
            self.subproblem.soften(self.ws.alpha == 0.0)
        self.ws.alpha, self.is_begun, self.n_steps = alpha, True, 0
        self.last_progress = math.inf
        self.patience.restart()
        self.has_prediction = self.model_solver.is_precise = False
        if not self.sweeps.is_plain:
            self._predict(alpha)

    @kernel
    def _begins_stage(self) -> bool:
        if self.subproblem.is_smoothed and self.rule.sharpen_if_due(self.is_exact):
            self.patience.restart()
            self.model_solver.is_precise = False
            return True
        return False

    @kernel
    def _predict(self, alpha: float) -> None:
        """Start on the line through the last two solutions, if that is lower."""
        ws, latest, previous = self.ws, self.latest_alpha, self.previous_alpha
        if not 0.0 < alpha < latest < previous < math.inf or ws.is_concave:
            return
        share = (latest - alpha) / (previous - latest)
        if not self.subproblem.is_quadratic:
            share = math.log(latest / alpha) / math.log(previous / latest)
        share = smaller(share, LONGEST_PREDICTION)
        for c in range(ws.n_coordinates):
            w = ws.latest[c]
            new = w + share * (w - ws.previous[c]) if w != 0.0 else 0.0
            new = 0.0 if new * w < 0.0 and is_kinked(ws, c) else new
            ws.trial[c] = smaller(larger(new, ws.lower[c]), ws.upper[c])
        # A quadratic loss is its own model, so the prediction needs no new gradient.
        self.has_prediction = self.subproblem.is_quadratic
        if not self.has_prediction:
            every = ws.every[: ws.n_coordinates]
            self.subproblem.search(every[: ws.n_blocks], every, 0.0, 1)

    @kernel
    def _is_idle(self) -> bool:
        """Count a step that has gained nothing, and tell whether to give up on more."""
        found = self.optimality
        objective = self.rule.certificate.objective - self.subproblem.excess
        self.patience.count(objective, self.subproblem.value_noise, found.progress)
        self.first_progress = self.first_progress if self.n_steps else found.progress
        is_noise = found.largest_move == 0.0 and not self.model_solver.is_precise
        return is_noise or self.patience.n_idle >= PATIENCE

    @kernel
    def _start_model(self) -> None:
        ws, model = self.ws, self.choice.model
        if not self.has_prediction:
            copy_to(ws.trial[: ws.n_coordinates], ws.coef)
        model.restart()
        self.sweeps.prepare(model)
        self.sweeps.arrange()

    @kernel
    def _minimise_model(self, reduction: float) -> None:
        choice, subproblem, start = self.choice, self.subproblem, self.ws.work
        is_final = subproblem.is_quadratic and (
            choice.has_matrix or self.has_prediction
        )
        is_cheap = self.rule.is_fold and subproblem.is_quadratic and choice.has_matrix
        self.rule.strictness = STRICTNESS if is_cheap else 1.0
        if self.rule.is_fold and reduction < _AIM:
            # The sweeps can tell when they are done, if less surely for a group.
            is_trusted = self.n_steps < _TRUSTED_STEPS
            share = 1.0 / (1 + self.n_steps) if is_trusted else 0.0
            self.rule.write_allowed(share, self.sweeps.allowed)
            reduction = 0.0
        reduction = larger(reduction, _EXACT_FORCING if is_final else _FORCING)
        reduction = larger(reduction, 0.5 * self.looseness)
        noise = 0.1 * gradient_resolution(subproblem)
        floor = noise * noise / larger(subproblem.curvature, 1e-300)
        if self.has_prediction:  # from which the first sweep gains less
            floor = larger(floor, reduction * reduction * self.optimality.progress)
        n_before = self.sweeps.n_sweeps
        self._start_model()
        self.model_solver.has_matrix = choice.has_matrix
        self.model_solver.minimise(choice.model, reduction, floor, choice.most_work)
        choice.note_work(
            self.ws.work - start, self.sweeps.n_sweeps - n_before, n_before
        )

    @kernel
    def _search(self) -> None:
        ws, active, slope = self.ws, self.ws.active[: self.ws.n_active], 0.0
        for c in ws.moving[: ws.n_moving]:
            ws.move[c] = ws.trial[c] - ws.coef[c]
            slope += ws.gradient[c] * ws.move[c]
        slope = smaller(slope + ws.change(active, ws.coef, ws.move), 0.0)
        every = ws.every[: ws.n_coordinates]
        n_tries = CONCAVE_TRIES if ws.is_concave else MAX_CUTBACKS
        is_whole = self.subproblem.search(active, every, slope, n_tries) == 1.0
        if self.subproblem.is_smoothed:
            self.subproblem.adapt_damping(is_whole)
        self.last_progress = self.optimality.progress if is_whole else 0.0
        self.n_steps, self.has_prediction = self.n_steps + 1, False

    @kernel
    def _record(self, run: Run, status: int) -> None:
        ws, sweeps, k, count = self.ws, self.sweeps, run.n_done, self.ws.n_coordinates
        copy_to(run.coefs[k], ws.coef)
        if len(run.duals):
            for output in range(len(self.dual)):
                copy_to(run.duals[k * len(self.dual) + output], self.dual[output])
        run.status[k], run.objective[k] = status, self.rule.certificate.objective
        run.gap[k], run.tolerance[k] = self.rule.gap, self.rule.tolerance
        run.loss[k] = self.subproblem.value + self.subproblem.excess
        run.stationarity[k] = self.optimality.largest_violation
        run.unit[k], run.magnitude[k] = ws.unit, ws.magnitude
        run.noise[k] = self.subproblem.noise
        run.score_size[k] = self.subproblem.score_size
        run.held_back[k] = self.optimality.held_back()
        run.spread[k] = self.subproblem.spread
        run.curvature[k] = self.subproblem.curvature
        run.n_nonzero[k], run.n_sweeps[k] = self.optimality.n_nonzero, sweeps.n_sweeps
        run.n_steps[k] = sweeps.n_steps
        run.n_cutbacks[k] = sweeps.n_cutbacks + self.subproblem.n_cutbacks
        run.n_done, self.is_begun = k + 1, False
        copy_to(ws.previous[:count], ws.latest)
        copy_to(ws.latest[:count], ws.coef)
        self.previous_alpha, self.latest_alpha = self.latest_alpha, ws.alpha
        sweeps.n_sweeps = sweeps.n_steps = sweeps.n_cutbacks = 0
        self.subproblem.n_cutbacks = 0

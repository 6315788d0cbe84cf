"""The third loop: sweeps of select, respond and step, until a model is solved."""

import weakref
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sklearn_psca._design.hessians import Hessian
from sklearn_psca._kernels import board as at
from sklearn_psca._kernels import extrapolation
from sklearn_psca._kernels import sweeps as kernels
from sklearn_psca._kernels.compile import callback
from sklearn_psca._kernels.measure import N_MEASURES, Measures, measure
from sklearn_psca._kernels.records import NOTHING, Call
from sklearn_psca._objective.penalty import Penalty
from sklearn_psca._solver.acceleration.support_step import SupportStep
from sklearn_psca._solver.blocks import GroupHessians
from sklearn_psca._solver.costs import MAX_CALL_COST, VISIT_COST
from sklearn_psca._solver.options import Options
from sklearn_psca._solver.selection import Batches, select_sweep
from sklearn_psca._solver.step_size import requested_step
from sklearn_psca._solver.subproblem import Subproblem
from sklearn_psca._typing import Array

# After so many sweeps over one model, the outer loop has a look.
MOST_SWEEPS = 1000
# A float32 Hessian resolves about this share of the first progress.
_ROUGH_PRECISION = 1e-11
# The sweeps that are still needed are believed up to this multiple of those so far.
_TRUSTED_OUTLOOK = 4


class Goals(NamedTuple):
    """When a model is solved. The fields are those of the board, from ``LOSS`` on."""

    loss: float
    gap: float
    move: float
    progress: float
    floor: float
    forcing: float
    allowance: float


def sweep(
    subproblem: Subproblem,
    options: Options,
    blocks: Array,
    take: Callable[[Batches], float],
) -> float:
    """Select batches of ``blocks`` by the user's rules; return their progress."""
    board = subproblem.board
    board[at.GAMMA] = requested_step(options.gamma, int(board[at.N_SWEEPS]))
    runs = select_sweep(
        options.selection,
        len(blocks),
        subproblem.batch_size,
        options.rng,
        lambda: subproblem.decreases(blocks),
    )
    return sum(take(Batches(blocks[order], cuts)) for order, cuts in runs)


class Sweeps(Subproblem):
    """A subproblem whose sweeps skip the blocks at rest, and are extrapolated."""

    def __init__(
        self,
        hessian: Hessian,
        penalty: Penalty,
        options: Options,
        board: Array,
        groups: GroupHessians | None = None,
    ) -> None:
        super().__init__(hessian, penalty, options, board, groups)
        self.n_sweeps = 0.0
        self._options, self.is_gram = options, hessian.is_gram
        self._excess = np.empty(penalty.n_blocks)
        self._errors: list[BaseException] = []
        self._loops: dict[int, Call] = {}
        self.survey = self._bind_survey()
        self._extrapolate = NOTHING
        if options.devices.extrapolation:
            self._extrapolate = self._bind_extrapolation()

    def solve(self, support_step: SupportStep, gram_price: float) -> bool:
        """Reach the goals, unless a Gram matrix at this price is the better buy."""
        board = self.board
        start = board[at.SPENT]
        board[at.MOST_SWEEPS] = board[at.N_SWEEPS] + MOST_SWEEPS
        stride = min(MAX_CALL_COST, gram_price / (1 + _TRUSTED_OUTLOOK))
        while True:
            board[at.CEILING] = board[at.SPENT] + stride
            board[at.N_ITERATES] = 0
            support_step.quote(self)
            if self._sweep_on() != kernels.HANDED_BACK:
                break
            spent = board[at.SPENT] - start
            if spent + min(board[at.OUTLOOK], _TRUSTED_OUTLOOK * spent) >= gram_price:
                return False
            support_step.take_if_due(self)
        if board[at.HAS_REMNANTS]:
            self.drop_remnants()
            self.pulls()
        return True

    def set_goals(self, goals: Goals) -> None:
        self.board[at.LOSS : at.ALLOWANCE + 1] = goals
        self.board[at.FIRST] = -1.0

    def loop(self, take: Call) -> Call:
        if take.data not in self._loops:
            self._loops[take.data] = self._bind_loop(take)
        return self._loops[take.data]

    def _sweep_on(self) -> float:
        self.n_sweeps -= self.board[at.N_SWEEPS]
        with self.stepping() as take:
            outcome = self.loop(take)()
        self.n_sweeps += self.board[at.N_SWEEPS]
        if self._errors:
            raise self._errors.pop()
        return outcome

    def _bind_loop(self, take: Call) -> Call:
        # The kernels must not hold this object, or its arrays would outlive the fit.
        this = weakref.proxy(self)

        def sweep_live_blocks() -> float:
            live = np.flatnonzero(this._excess > 0.0)
            progress = sweep(
                this, this._options, live, lambda run: this.take_steps(run, take)
            )
            this.order[: len(live)] = live
            return progress

        hessian, is_compiled = self.hessian, self._options.sweeps_alike
        record = kernels.Sweeps(
            board=self.board,
            batch_size=self.batch_size,
            precision=_ROUGH_PRECISION * hessian.is_rough,
            survey_cost=len(self.coef) * (hessian.pull_cost + VISIT_COST),
            survey=self.survey,
            sweep=take if is_compiled else callback(sweep_live_blocks, self._errors),
            extrapolate=self._extrapolate,
        )
        return kernels.sweep_on(record)

    def _bind_survey(self) -> Call:
        hessian, found = self.hessian, np.empty((1, N_MEASURES))
        measures = Measures(
            coefs=self.coef[None],
            pulls=hessian.pulls[None],
            alphas=self.board[at.ALPHA : at.ALPHA + 1],
            noise=np.zeros(1),
            sizes=hessian.diagonal,
            diagonal=hessian.diagonal,
            members=self.penalty.members,
            excess=self._excess[None],
            out=found,
            **self.penalty.fields(),
        )
        record = kernels.Survey(
            **self.arrays,
            cuts=self.cuts,
            starts=self.penalty.starts,
            move=hessian.move,
            slope=self.slope,
            **self.penalty.bounds._asdict(),
            excess=self._excess,
            measures=found[0],
            batch_size=self.batch_size,
            visit_cost=float(hessian.pull_cost + self.blocks.cost),
            shift_cost=float(hessian.shift_cost),
            pull=hessian.pull,
            measure=measure(measures),
            respond=self.blocks.respond_known,
        )
        return kernels.survey(record)

    def _bind_extrapolation(self) -> Call:
        depth = extrapolation.DEPTH
        record = extrapolation.Extrapolation(
            **self.arrays,
            starts=self.penalty.starts,
            diagonal=self.hessian.diagonal,
            move=self.hessian.move,
            has_kink=self.penalty.has_kink(),
            iterates=np.empty((len(self.coef), depth + 1)),
            system=np.empty((depth, depth + 1)),
            jump=self.jump_call,
        )
        return extrapolation.extrapolate(record)

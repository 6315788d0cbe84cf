"""A quadratic model plus a penalty: what the block steps work on."""

import math

import numpy as np

from sklearn_psca._design.tiles import count_tiles, power_of_two
from sklearn_psca._kernels.compile import MIN_THREADED_WORK
from sklearn_psca._kernels.responses import Response
from sklearn_psca._kernels.steps import fill_block_hessians, respond_all, take_steps
from sklearn_psca._objective.penalty import Penalty
from sklearn_psca._solver.models import Model
from sklearn_psca._solver.selection import Batches, consecutive
from sklearn_psca._typing import Array

CALL_COST = 2e4  # Python's share of a sweep, in nanoseconds
# Added when a move is tested: along a null direction, rounding could favour a huge one.
NULL_CURVATURE = 1e-13


class Subproblem:
    """Minimise ``model + penalty`` by changing ``coef`` in place."""

    def __init__(self, model: Model, penalty: Penalty, coef: Array) -> None:
        self.model, self.penalty, self.coef = model, penalty, coef
        self.n_blocks = penalty.n_blocks
        self._width = len(coef) / self.n_blocks
        # A group's response factorises its Hessian about three times.
        self._solve_work = (
            0.0 if self._width == 1 else 2000 + min(self._width, 256) ** 3
        )
        self.n_sweeps = 0
        self.block_work = self._width * model.response_work
        self.blocks = penalty.kernel_blocks(model.diagonal, self._block_hessians)
        self._response = Response(np.zeros(len(coef)), *np.zeros((3, self.n_blocks)))
        self._moved = np.empty((2, len(coef)), np.intp)
        self._parts = np.empty(64)

    def _all_blocks(self) -> Batches:
        return consecutive(np.arange(self.n_blocks), 1)

    def _block_hessians(self, starts: Array, offsets: Array) -> Array:
        hessians = np.empty(offsets[-1])
        for form, run in self.model.forms(self._all_blocks(), self.penalty, 1):
            # Sparse columns meet in one scratch vector, which threads cannot share.
            work = (
                len(hessians) * self.model.response_work * self.model.moves_in_parallel
            )
            fill_block_hessians(form, run.order, starts, offsets, hessians, work=work)
        return hessians

    def _batch_work(self, size: float) -> float:
        """Return the work that threads would share in one loop over a batch."""
        active = np.count_nonzero(self.coef) / len(self.coef)
        responding = self.block_work + active * self._solve_work
        return size * max(responding, active * self._width * self.model.move_work)

    def _kernel_cost(self, n_nonzero: int) -> float:
        model = self.model
        n_entries = len(self.coef) * model.response_work + n_nonzero * model.move_work
        solving = 0.5 * self._solve_work * n_nonzero / self._width
        return 40.0 * len(self.coef) + model.entry_cost * n_entries + solving

    def sweep_cost(self, n_nonzero: int, n_sweeps: int = 1) -> float:
        return CALL_COST + n_sweeps * self._kernel_cost(n_nonzero)

    def take_steps(
        self,
        batches: Batches,
        gamma: float,
        proximal: float,
        only_zeros: bool = False,
        goal: float = math.inf,
    ) -> tuple[float, int, int]:
        """Step once for each batch; return the sum of ``|D|``, the cutbacks and sweeps.

        A sweep that is cheap beside a call is repeated, until that sum is ``goal``.
        """
        progress, n_cutbacks, most_sweeps = 0.0, 0, 1
        if goal < math.inf and self.model.can_repeat_sweeps:
            most_sweeps = max(1, int(4 * CALL_COST / self._kernel_cost(len(self.coef))))
        # A loop inside a kernel starts its threads faster than a call from Python.
        size = int(batches.cuts[1])
        work = 2 * self._batch_work(size) if size > 1 else 0
        # Each lane has a vector to add up, so give it several columns.
        n_lanes = power_of_two(
            min(size, max(2, size * self._width / 16)), count_tiles(work)
        )
        for form, run in self.model.forms(batches, self.penalty, n_lanes):
            run_progress, run_cutbacks, n_sweeps = take_steps(
                form,
                self.blocks,
                self.coef,
                *run,
                gamma,
                proximal,
                only_zeros,
                most_sweeps,
                goal,
                n_lanes,
                self._response,
                self._moved,
                self._parts,
                work=work,
            )
            progress, n_cutbacks = progress + run_progress, n_cutbacks + run_cutbacks
        return progress, n_cutbacks, n_sweeps

    def threaded_batch_size(self) -> float:
        """Return the batch size from which threads gain."""
        if not self.model.moves_in_parallel:
            return np.inf
        return max(MIN_THREADED_WORK / 2 / max(self.block_work, 1.0), 16 / self._width)

    def respond_serially(self, only_zeros: bool) -> None:
        """Move each non-zero block in turn all the way to its best response."""
        blocks = self.penalty.blocks_of(np.flatnonzero(self.coef))
        if len(blocks):
            self.take_steps(consecutive(blocks, 1), 1.0, 0.0, only_zeros)

    def _respond_all(self, proximal: float) -> Response:
        work = self._batch_work(self.n_blocks) if self.block_work else 0
        for form, run in self.model.forms(self._all_blocks(), self.penalty, 1):
            arguments = self.blocks, self.coef, run.order, proximal, self._response
            respond_all(form, *arguments, work=work)
        return self._response

    def decreases(self, proximal: float) -> Array:
        """Return how far each block's best response lowers its surrogate."""
        response = self._respond_all(proximal)
        decreases = -response.slope - 0.5 * response.curvature
        if proximal:
            squares = np.add.reduceat(response.move**2, self.blocks.starts[:-1])
            decreases -= 0.5 * proximal * squares
        return decreases

    def largest_move(self) -> float:
        return float(np.abs(self._respond_all(0.0).move).max())

    def try_move(self, support: Array, move: Array, n_trials: int = 1) -> bool:
        """Take the first of ``move``, ``move / 2``, ... that lowers the objective."""
        gain, curvature, effect = self.model.probe(support, move)
        curvature += NULL_CURVATURE * float(self.model.diagonal[support] @ move**2)
        step = 1.0
        for _ in range(n_trials):
            change = self.penalty.change(support, self.coef, step * move)
            if change + step * (0.5 * step * curvature - gain) < 0.0:
                self.coef[support] += step * move
                self.model.shift(effect, step)
                return True
            step /= 2
        return False

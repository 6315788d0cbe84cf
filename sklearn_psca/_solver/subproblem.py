"""A quadratic model plus a penalty, and the paper's steps on it."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cached_property

import numpy as np

from sklearn_psca._design.hessians import Hessian
from sklearn_psca._kernels import board as at
from sklearn_psca._kernels import steps
from sklearn_psca._kernels.records import Call
from sklearn_psca._kernels.threads import in_parallel, numba_pool
from sklearn_psca._objective.penalty import Penalty
from sklearn_psca._solver.blocks import GroupHessians, bind_blocks
from sklearn_psca._solver.costs import (
    MAX_CALL_COST,
    MIN_THREADED_BATCH_COST,
    auto_batch_size,
)
from sklearn_psca._solver.options import Options
from sklearn_psca._solver.selection import Batches, consecutive
from sklearn_psca._typing import Array


class Subproblem:
    """Minimise ``model + alpha * penalty`` by changing ``coef`` in place."""

    def __init__(
        self,
        hessian: Hessian,
        penalty: Penalty,
        options: Options,
        board: Array,
        groups: GroupHessians | None = None,
    ) -> None:
        self.hessian, self.penalty, self.board = hessian, penalty, board
        n_blocks = penalty.n_blocks
        self.coef = np.zeros(len(hessian.pulls))
        self.width = len(self.coef) / n_blocks
        self.has_ridge = bool(penalty.ridge.any())
        pull_cost = self.width * hessian.pull_cost
        size = options.batch_size or auto_batch_size(
            options.selection, n_blocks, pull_cost, options.accelerate
        )
        self.batch_size = min(size, n_blocks)
        # Random batches are all full, so the last may reach past the number of blocks.
        self.order = np.empty(n_blocks + self.batch_size, np.intp)
        self.cuts = np.zeros(n_blocks + 1, np.intp)
        self.slope, self.decrease = np.zeros((2, n_blocks))
        self.arrays = {"board": board, "order": self.order, "coef": self.coef}
        self.blocks = bind_blocks(
            hessian,
            penalty,
            groups or GroupHessians(),
            slope=self.slope,
            decrease=self.decrease,
            **self.arrays,
        )
        self._block_cost = pull_cost + self.width * self.blocks.cost
        self._is_threaded = (
            self.batch_size > 1
            and self.batch_size * self._block_cost >= MIN_THREADED_BATCH_COST
        )
        self._record = self._steps(self.blocks.respond)
        self.serial_steps = steps.take_steps(self._record)

    def _steps(self, respond: Call) -> steps.Steps:
        hessian = self.hessian
        return steps.Steps(
            **self.arrays,
            cuts=self.cuts,
            starts=self.penalty.starts,
            pulls=hessian.pulls,
            diagonal=hessian.diagonal,
            move=hessian.move,
            moved=hessian.moved,
            slope=self.slope,
            **self.penalty.bounds._asdict(),
            is_exact=self.blocks.is_exact,
            respond=respond,
            change=self.blocks.change,
            pull=hessian.pull,
            bend=hessian.bend,
            shift=hessian.shift,
        )

    @cached_property
    def jump_call(self) -> Call:
        return steps.jump(self._record)

    @cached_property
    def _parallel_steps(self) -> Call:
        return steps.take_steps(self._steps(in_parallel(self.blocks.respond)))

    @contextmanager
    def _threaded_steps(self) -> Iterator[Call]:
        with numba_pool() as is_mine:
            yield self._parallel_steps if is_mine else self.serial_steps

    def stepping(self) -> AbstractContextManager[Call]:
        """Give the kernel that takes steps: on threads, if a batch is large enough."""
        return (
            self._threaded_steps()
            if self._is_threaded
            else nullcontext(self.serial_steps)
        )

    def start(self, alpha: float, coef: Array, pulls: Array) -> None:
        self.board[at.ALPHA], self.coef[:] = alpha, coef
        self.hessian.rebase(pulls)

    def pulls(self) -> Array:
        self.hessian.pull(0, len(self.coef))
        return self.hessian.pulls

    def take_steps(self, batches: Batches, take: Call) -> float:
        """Step once for each batch, and return the sum of the steps' ``|D|``."""
        order, cuts = batches
        self.order[: len(order)], self.cuts[: len(cuts)] = order, cuts
        n_batches, cost = len(cuts) - 1, 2 * self._block_cost * cuts[1]
        length = max(1, int(MAX_CALL_COST / cost))
        firsts = range(0, n_batches, length)
        return sum(take(first, min(first + length, n_batches)) for first in firsts)

    @contextmanager
    def full_steps(self, only_zeros: bool = False) -> Iterator[None]:
        """Go all the way to the best responses, and do not count these steps."""
        board, saved = self.board, self.board.copy()
        board[at.GAMMA], board[at.PROXIMAL], board[at.ONLY_ZEROS] = 1.0, 0.0, only_zeros
        yield
        board[:] = saved

    def drop_remnants(self) -> None:
        """Finish the ways to 0 and to bounds, which a step size below 1 never does."""
        blocks = self.penalty.blocks_of(self.coef.nonzero()[0])
        if len(blocks):
            with self.full_steps(only_zeros=True):
                self.take_steps(consecutive(blocks, 1), self.serial_steps)

    def responses(self, blocks: Array) -> Array:
        """Return the moves to these blocks' best responses."""
        self.order[: len(blocks)] = blocks
        self.blocks.respond(0, len(blocks))
        move, self.hessian.move[:] = self.hessian.move.copy(), 0.0
        return move

    def decreases(self, blocks: Array) -> Array:
        """Return how far each block's best response lowers its surrogate."""
        self.responses(blocks)
        return self.decrease[blocks]

    def jump(self, move: Array, n_trials: int = 1) -> bool:
        """Take the first of ``move``, ``move / 2``, ... that lowers the objective."""
        blocks = self.penalty.blocks_of(move.nonzero()[0])
        self.order[: len(blocks)], self.hessian.move[:] = blocks, move
        return self.jump_call(n_trials, len(blocks)) > 0.0

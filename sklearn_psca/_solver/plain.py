"""An iteration of the paper's algorithm and nothing else: one sweep over all blocks."""

import numpy as np

from sklearn_psca._kernels import board as at
from sklearn_psca._kernels.records import Call
from sklearn_psca._objective.penalty import Penalty
from sklearn_psca._smooth.base import Points, Smooth
from sklearn_psca._solver.bundle import TALLY, Bundle, Descent
from sklearn_psca._solver.line_search import backtrack
from sklearn_psca._solver.options import Options
from sklearn_psca._solver.selection import Batches, consecutive
from sklearn_psca._solver.subproblem import Subproblem
from sklearn_psca._solver.sweeps import sweep
from sklearn_psca._typing import Array


class PlainDescent(Descent):
    """Sweeps that read the columns where they lie. Bundles are of one problem."""

    def __init__(self, smooth: Smooth, penalty: Penalty, options: Options) -> None:
        self._smooth = smooth
        self._options = options
        self._board = options.new_board()
        self._blocks = np.arange(penalty.n_blocks)
        self._penalty = penalty.restricted(self._blocks)
        self._patch = smooth.patch(
            may_be_rough=False, may_use_gram=False, in_place=True
        )
        self._patch.load(penalty.features(self._blocks))
        self._subproblem: Subproblem | None = None

    def _pose(self, bundle: Bundle) -> Subproblem:
        points, patch, features = bundle.points, self._patch, self._patch.features
        self._state = points.states[0]
        if self._subproblem is None or not self._smooth.is_quadratic:
            hessian = patch.hessian(self._state, as_gram=patch.gram_price() == 0.0)
            self._subproblem = Subproblem(
                hessian, self._penalty, self._options, self._board
            )
        coef, pulls = points.coefs[0, features], points.pulls[0, features]
        self._subproblem.start(bundle.alphas[0], coef, pulls)
        return self._subproblem

    def _take_steps(
        self, subproblem: Subproblem, batches: Batches, take: Call
    ) -> float:
        """Take steps that have the loss's own gradient, and are tested on the loss."""
        if self._smooth.is_quadratic:
            return subproblem.take_steps(batches, take)
        coef, board, progress = subproblem.coef, self._board, 0.0
        penalty, old = self._penalty.scaled(board[at.ALPHA]), coef.copy()
        for batch in batches.split():
            gain = subproblem.take_steps(consecutive(batch, len(batch)), take)
            if gain == 0.0 and not board[at.ONLY_ZEROS]:
                continue
            move = coef - old
            line = self._patch.line(self._state, move)
            step = backtrack(line, penalty.majorised(old), old, move)
            board[at.N_CUTBACKS] += step.n_cutbacks
            coef[:] = old = penalty.bounds.land(old, step.size * move)
            self._state, progress = step.state, progress + gain
            self._patch.aim(subproblem.hessian, self._state)
        return progress

    def _evaluate(self, subproblem: Subproblem) -> Points:
        support = subproblem.coef.nonzero()[0]
        features, coefs = self._patch.features[support], subproblem.coef[None, support]
        return self._smooth.evaluate(features, coefs, [self._state])

    def advance(self, bundle: Bundle, excess: Array, goals: Array) -> Points:
        subproblem, board = self._pose(bundle), self._board
        board[TALLY] = bundle.tallies[0]
        with subproblem.stepping() as take:
            sweep(
                subproblem,
                self._options,
                self._blocks,
                lambda batches: self._take_steps(subproblem, batches, take),
            )
        board[at.N_SWEEPS] += 1
        bundle.tallies[0] = board[TALLY]
        return self._evaluate(subproblem)

    def largest_moves(self, bundle: Bundle) -> Array:
        subproblem = self._pose(bundle)
        with subproblem.full_steps():
            return np.abs(subproblem.responses(self._blocks)).max(keepdims=True)

    def finish(self, bundle: Bundle) -> Points | None:
        """End with best responses, as a step size below 1 never reaches a zero."""
        subproblem = self._pose(bundle)
        for only_zeros in False, True:
            blocks = self._penalty.blocks_of(subproblem.coef.nonzero()[0])
            with subproblem.full_steps(only_zeros):
                if len(blocks):
                    batches = consecutive(blocks, 1)
                    self._take_steps(subproblem, batches, subproblem.serial_steps)
        return self._evaluate(subproblem)

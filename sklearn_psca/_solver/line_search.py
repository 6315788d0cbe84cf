"""Check a step that a quadratic model proposed against the loss itself."""

from typing import NamedTuple

import numpy as np

from sklearn_psca._kernels.steps import MAX_CUTBACKS, SUFFICIENT_DECREASE
from sklearn_psca._objective.loss import Loss, LossState
from sklearn_psca._objective.penalty import Penalty
from sklearn_psca._solver.problem import ROUNDING
from sklearn_psca._typing import Array


class Step(NamedTuple):
    size: float
    state: LossState
    n_cutbacks: int


def backtrack(
    loss: Loss,
    penalty: Penalty,
    state: LossState,
    coef: Array,
    move: Array,
    score_change: Array,
) -> Step:
    """Halve ``move`` until the objective falls by a share of its promise."""
    moved = move.nonzero()[0]
    move = move[moved]
    slope = penalty.change(moved, coef, move) - float(state.residual @ score_change)
    # The terms of the change are known only to this rounding error.
    scores = np.abs(state.scores) + np.abs(score_change)
    slack = 4 * ROUNDING * (state.value + float(np.abs(state.residual) @ scores))
    # Where the loss is nearly flat, its model can propose an absurdly long move.
    radius = 30 * (loss.magnitude + np.abs(state.scores).max())
    size = radius / max(radius, np.abs(score_change).max(), 1e-300)
    for n_cutbacks in range(MAX_CUTBACKS):
        trial = loss.evaluate(state.scores + size * score_change, state)
        change = trial.value - state.value + penalty.change(moved, coef, size * move)
        if change <= SUFFICIENT_DECREASE * size * min(slope, 0.0) + slack:
            return Step(size, trial, n_cutbacks)
        size /= 2
    return Step(0.0, state, MAX_CUTBACKS)

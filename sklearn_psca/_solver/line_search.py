"""Check a step that a quadratic model proposed against the loss itself."""

from typing import NamedTuple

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
    """Halve ``move`` until the objective falls by a share of what its slope promises."""
    moved = move.nonzero()[0]
    move = move[moved]
    slope = penalty.change(moved, coef, move) - float(state.residual @ score_change)
    slack, size = ROUNDING * state.value, 1.0
    for n_cutbacks in range(MAX_CUTBACKS):
        trial = loss.evaluate(state.scores + size * score_change, state)
        change = trial.value - state.value + penalty.change(moved, coef, size * move)
        # A slope that is not negative is rounding error in a tiny step.
        if change <= max(SUFFICIENT_DECREASE * size * slope, size * slope) + slack:
            return Step(size, trial, n_cutbacks)
        size /= 2
    return Step(0.0, state, MAX_CUTBACKS)

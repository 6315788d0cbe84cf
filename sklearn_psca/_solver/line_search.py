"""Check a step that a quadratic model proposed against the smooth part itself."""

from typing import Any, NamedTuple

from sklearn_psca._kernels.steps import MAX_CUTBACKS, SUFFICIENT_DECREASE
from sklearn_psca._objective.penalty import Penalty
from sklearn_psca._smooth.base import Line
from sklearn_psca._typing import Array


class Step(NamedTuple):
    size: float  # 0 if none gains
    state: Any
    change: float  # of the objective
    n_cutbacks: int


def backtrack(
    line: Line, penalty: Penalty, coef: Array, move: Array, size: float = 1.0
) -> Step:
    """Halve ``size * move`` until the objective falls by a share of its promise."""
    everything, size = slice(None), min(size, line.longest)
    whole = penalty.change(everything, coef, move)
    slope = min(whole + line.slope, 0.0)
    for n_cutbacks in range(MAX_CUTBACKS):
        change, state = line.at(size)
        change += (
            whole if size == 1.0 else penalty.change(everything, coef, size * move)
        )
        if line.is_within(change, SUFFICIENT_DECREASE * size * slope):
            return Step(size, state, change, n_cutbacks)
        size /= 2
    return Step(0.0, line.at(0.0)[1], 0.0, MAX_CUTBACKS)

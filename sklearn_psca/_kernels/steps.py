"""PSCA steps: respond in parallel, choose a step size, move."""

from sklearn_psca._kernels.board import (
    GAMMA,
    LINE_SEARCH,
    N_CUTBACKS,
    N_STEPS,
    ONLY_ZEROS,
)
from sklearn_psca._kernels.compile import helper, kernel
from sklearn_psca._kernels.records import Call, Record, call
from sklearn_psca._typing import Array

SUFFICIENT_DECREASE = 0.1
MAX_CUTBACKS = 60
# Added when a jump is tested: along a null direction, rounding could favour a huge one.
NULL_CURVATURE = 1e-13


class Steps(Record):
    """Batch ``k`` is the blocks ``order[cuts[k]:cuts[k + 1]]``."""

    board: Array
    order: Array
    cuts: Array
    starts: Array
    coef: Array
    pulls: Array
    diagonal: Array
    move: Array
    moved: Array
    slope: Array
    lower: Array
    upper: Array
    is_exact: bool  # whether each block's surrogate has the model's own Hessian
    respond: Call
    change: Call
    pull: Call
    bend: Call
    shift: Call


@helper
def lands(w: float, d: float, lower: float, upper: float) -> bool:
    """Tell whether a move ends at 0 or on a bound."""
    return d != 0.0 and (d == -w or d == lower - w or d == upper - w)


@helper
def _list_moved(s: Steps, first: int, last: int) -> int:
    count = 0
    for b in s.order[first:last]:
        for j in range(s.starts[b], s.starts[b + 1]):
            if s.move[j] != 0.0:
                s.moved[count] = j
                count += 1
    return count


@helper
def _scale(s: Steps, count: int, factor: float) -> float:
    """Scale the move, and return ``-grad f . move``."""
    gain = 0.0
    for j in s.moved[:count]:
        s.move[j] *= factor
        gain += s.pulls[j] * s.move[j]
    return gain


@helper
def _take(s: Steps, count: int, is_taken: bool) -> None:
    if is_taken:
        call(s.shift, 0, count)
    for j in s.moved[:count]:
        w, d, s.move[j] = s.coef[j], s.move[j] if is_taken else 0.0, 0.0
        # The way to a bound ends exactly on it.
        if d >= s.upper[j] - w:
            s.coef[j] = s.upper[j]
        else:
            s.coef[j] = s.lower[j] if d <= s.lower[j] - w else w + d


@helper
def _size_step(s: Steps, first: int, last: int, count: int, slope: float) -> None:
    """Shorten the move by line search, or to the first halving of gamma that gains."""
    gamma, curvature = s.board[GAMMA], 0.0
    # One exact block never overshoots.
    if last - first > 1 or not s.is_exact:
        curvature = call(s.bend, 0, count)
    if gamma == LINE_SEARCH:
        if curvature > -slope:
            _scale(s, count, -slope / curvature)
        return
    gain = _scale(s, count, gamma)
    for _ in range(MAX_CUTBACKS):
        # By convexity the first test implies the second, and rounding cannot fail it.
        if 0.5 * gamma * curvature <= (SUFFICIENT_DECREASE - 1.0) * slope:
            return
        change = 0.5 * gamma * gamma * curvature + call(s.change, first, last) - gain
        if change <= SUFFICIENT_DECREASE * gamma * slope:
            return
        gamma, gain = 0.5 * gamma, _scale(s, count, 0.5)
        s.board[N_CUTBACKS] += 1


@kernel
def take_steps(s: Steps, first_batch: int, last_batch: int) -> float:
    """Take a step for each batch, and return their progress: the sum of ``|D|``."""
    progress = 0.0
    for k in range(first_batch, last_batch):
        first, last = s.cuts[k], s.cuts[k + 1]
        call(s.respond, first, last)
        count = _list_moved(s, first, last)
        if count == 0:
            continue
        slope = 0.0
        for b in s.order[first:last]:
            slope += s.slope[b]
        is_taken = slope < 0.0
        if s.board[ONLY_ZEROS]:
            is_taken = False
            for j in s.moved[:count]:
                is_taken |= lands(s.coef[j], s.move[j], s.lower[j], s.upper[j])
        if is_taken and slope < 0.0:
            _size_step(s, first, last, count, slope)
            progress -= slope
        _take(s, count, is_taken)
    s.board[N_STEPS] += last_batch - first_batch
    return progress


@kernel
def jump(s: Steps, n_trials: int, last: int) -> float:
    """Take the first of ``move``, ``move / 2``, ... that lowers the objective.

    The move is within the blocks ``order[:last]``, and is first cut to the bounds.
    Returns the share that is taken.
    """
    for b in s.order[:last]:
        for j in range(s.starts[b], s.starts[b + 1]):
            w, d = s.coef[j], s.move[j]
            d = s.upper[j] - w if w + d > s.upper[j] else d
            s.move[j] = s.lower[j] - w if w + d < s.lower[j] else d
    count = _list_moved(s, 0, last)
    curvature, step = call(s.bend, 0, count), 1.0
    first = 0
    for a in range(count):  # a run of coordinates is pulled in one call
        j = s.moved[a]
        if a + 1 == count or s.moved[a + 1] != j + 1:
            call(s.pull, s.moved[first], j + 1)
            first = a + 1
        curvature += NULL_CURVATURE * s.diagonal[j] * s.move[j] * s.move[j]
    gain = _scale(s, count, 1.0)
    while not call(s.change, 0, last) + 0.5 * step * step * curvature < gain:
        n_trials -= 1
        if n_trials == 0:
            step = 0.0
            break
        step, gain = 0.5 * step, _scale(s, count, 0.5)
    _take(s, count, step > 0.0)
    return step

"""The innermost loop: survey all blocks, then sweep over the live ones."""

import math

from sklearn_psca._kernels import board as at
from sklearn_psca._kernels import measure as of
from sklearn_psca._kernels.compile import helper, kernel
from sklearn_psca._kernels.records import Call, Record, call
from sklearn_psca._kernels.steps import lands
from sklearn_psca._typing import Array

# How ``sweep_on`` ends.
SOLVED, STUCK, HANDED_BACK = 1.0, 2.0, 3.0
# Sweeps between two surveys: few at first, while blocks come and go.
_FIRST_RUN, _LONGEST_RUN = 2, 12
# The gap falls about as the root of the progress. Aim a little below it.
_AIM = 0.4
# No rate of convergence is believed to be slower, and none is known at first.
_SLOWEST_RATE = 0.999
# Sweeps must have earned this share of a price, which bounds a bad guess's loss.
_DOWN_PAYMENT = 1 / 3
# Rates fall as sweeps go on, so this share of their cost so far is expected on top.
_SLOWDOWN = 0.5
# Rounding can leave a singular model concave. Progress then grows, past this factor.
_DIVERGENCE = 1e6
# Within this factor of the floor, progress that stops falling is taken for rounding.
_NEAR_FLOOR = 1e12
_PATIENCE = 3


class Survey(Record):
    """A *live* block is in the support, or would enter it."""

    board: Array
    order: Array
    cuts: Array
    starts: Array
    coef: Array
    move: Array
    slope: Array
    lower: Array
    upper: Array
    excess: Array
    measures: Array
    batch_size: int
    visit_cost: float  # of responding in a coordinate
    shift_cost: float  # of moving it
    pull: Call
    measure: Call
    respond: Call  # to pulls that are up to date


@helper
def _deal_batches(s: Survey) -> int:
    """Batch ``k`` is live blocks ``k``, ``k + n``, ...: neighbours often correlate."""
    n_live = 0
    for excess in s.excess:
        n_live += excess > 0.0
    n_batches = (n_live + s.batch_size - 1) // s.batch_size
    batch = turn = s.cuts[0] = 0
    for k in range(n_batches):
        s.cuts[k + 1] = s.cuts[k] + (n_live - k + n_batches - 1) // n_batches
    for b in range(len(s.excess)):
        if s.excess[b] > 0.0:
            s.order[s.cuts[batch] + turn] = b
            batch, turn = (batch + 1, turn) if batch + 1 < n_batches else (0, turn + 1)
    return n_live


@helper
def _larger(a: float, b: float) -> float:
    return b if b > a else a


@kernel
def survey(s: Survey, _: int, __: int) -> float:
    """List the live blocks, report the shortfall, and foresee a sweep's progress."""
    board, found = s.board, s.measures
    call(s.pull, 0, len(s.coef))
    call(s.measure, 0, 1)
    n_live = _deal_batches(s)
    proximal, board[at.PROXIMAL] = board[at.PROXIMAL], 0.0
    call(s.respond, 0, n_live)
    progress, largest, n_visited, has_remnants = 0.0, 0.0, 0, False
    for b in s.order[:n_live]:
        progress -= s.slope[b]
        for j in range(s.starts[b], s.starts[b + 1]):
            largest = _larger(largest, abs(s.move[j]))
            has_remnants |= lands(s.coef[j], s.move[j], s.lower[j], s.upper[j])
            s.move[j], n_visited = 0.0, n_visited + 1

    # The gap is exact for least squares, and near enough for another loss.
    shrink, alignment = found[of.SHRINK], found[of.ALIGNMENT]
    gap = (1.0 - shrink) ** 2 * board[at.LOSS] + (1.0 - shrink) * alignment
    gap = found[of.PENALTY] - alignment - _larger(-gap, -found[of.CONJUGATE])
    shortfall = _larger(0.0, abs(gap) / board[at.GAP_GOAL])
    shortfall = _larger(shortfall, largest / (board[at.MOVE_GOAL] * found[of.LARGEST]))
    shortfall = _larger(shortfall, math.sqrt(abs(progress) / board[at.PROGRESS_GOAL]))
    board[at.SHORTFALL], board[at.LARGEST_MOVE] = shortfall, largest
    board[at.PROXIMAL], board[at.HAS_REMNANTS] = proximal, has_remnants
    board[at.N_LIVE], board[at.N_NONZERO] = n_live, found[of.N_NONZERO]
    board[at.SWEEP_COST] = n_visited * s.visit_cost + found[of.N_NONZERO] * s.shift_cost
    if board[at.FIRST] < 0.0:
        board[at.FIRST], board[at.BEGUN] = _larger(0.0, progress), board[at.SPENT]
    return progress


class Sweeps(Record):
    board: Array
    batch_size: int
    precision: float  # the share of the first progress that the Hessian can resolve
    survey_cost: float
    survey: Call
    sweep: Call
    extrapolate: Call


@helper
def _enough(s: Sweeps) -> float:
    """Return the progress at which to stop, whatever the shortfall."""
    board = s.board
    share = board[at.FORCING] if board[at.SPENT] >= board[at.ALLOWANCE] else 0.0
    return _larger(board[at.FLOOR], _larger(share, s.precision) * board[at.FIRST])


@helper
def _outlook(board: Array, progress: float, goal: float, rate: float) -> float:
    """Return the cost of the sweeps that are still to come."""
    each = board[at.SWEEP_COST] / math.log(rate)
    forced = each * math.log(
        _larger(goal, board[at.FORCING] * board[at.FIRST]) / progress
    )
    allowed = -_larger(
        -each * math.log(goal / progress), board[at.SPENT] - board[at.ALLOWANCE]
    )
    return _larger(forced, allowed) + _SLOWDOWN * (board[at.SPENT] - board[at.BEGUN])


@helper
def _is_step_due(board: Array) -> bool:
    size = board[at.N_NONZERO]
    price = board[at.PRICE_2] + size * board[at.PRICE_3]
    price = board[at.PRICE_0] + size * (board[at.PRICE_1] + size * price)
    return price < board[at.OUTLOOK] and _DOWN_PAYMENT * price < board[at.CREDIT]


@kernel
def sweep_on(s: Sweeps, _: int, __: int) -> float:
    """Sweep until the goals are met, or until Python may know a cheaper way."""
    board, length, lowest, n_idle = s.board, _FIRST_RUN, math.inf, 0
    opening = rate = 0.0
    while True:
        progress = call(s.survey, 0, 0)
        board[at.SPENT] += s.survey_cost
        if board[at.SHORTFALL] <= 1.0 or progress <= _enough(s):
            return SOLVED
        lowest, n_idle = (progress, 0) if progress < lowest else (lowest, n_idle + 1)
        is_flat = n_idle >= _PATIENCE and lowest < _NEAR_FLOOR * board[at.FLOOR]
        is_late = board[at.N_SWEEPS] >= board[at.MOST_SWEEPS]
        if is_flat or is_late or not progress <= _DIVERGENCE * lowest:
            return STUCK
        goal = _larger(progress * _AIM / board[at.SHORTFALL] ** 2, _enough(s))
        if rate > 0.0:
            board[at.GOAL] = goal
            board[at.OUTLOOK] = _outlook(board, progress, goal, rate)
            board[at.IS_STEP_DUE] = _is_step_due(board)
            if board[at.IS_STEP_DUE] or board[at.SPENT] >= board[at.CEILING]:
                return HANDED_BACK

        n_live = int(board[at.N_LIVE])
        for count in range(length):
            progress = call(s.sweep, 0, (n_live + s.batch_size - 1) // s.batch_size)
            board[at.N_SWEEPS] += 1
            board[at.SPENT] += board[at.SWEEP_COST]
            board[at.CREDIT] += board[at.SWEEP_COST]
            if math.isnan(progress):
                return STUCK
            opening = opening if count else progress
            rate = (progress / opening) ** (1.0 / count) if count else _AIM
            rate = rate if 0.0 < rate < _SLOWEST_RATE else _SLOWEST_RATE
            if progress <= goal or board[at.SPENT] >= board[at.CEILING]:
                break
            call(s.extrapolate, 0, n_live)
        length = 2 * length if 2 * length < _LONGEST_RUN else _LONGEST_RUN

"""Best responses: each block's minimiser of its surrogate plus its penalty.

A block's penalty is ``alpha * (l1 * |w|_1 + l2 * |w|_2 + ridge / 2 * |w|^2)``, within
bounds. Those of a group are 0 or infinite. Each kind of block has two kernels, which
take the blocks ``order[first:last]``:

- ``respond`` writes the ``move`` to the best response, its ``slope``, which is
  ``D = grad f . move + g(w + move) - g(w)``, and the surrogate's ``decrease``.
- ``change`` returns ``g(w + move) - g(w)``, free of cancellation.
"""

import math

from sklearn_psca._kernels.board import ALPHA, IS_RANKING, PROXIMAL
from sklearn_psca._kernels.compile import helper, kernel
from sklearn_psca._kernels.records import Call, Record, call
from sklearn_psca._kernels.vectors import dot
from sklearn_psca._typing import Array


class Blocks(Record):
    board: Array
    order: Array
    coef: Array
    pulls: Array
    move: Array
    slope: Array  # by block
    decrease: Array
    diagonal: Array
    pull: Call
    l1: Array
    ridge: Array
    lower: Array
    upper: Array


class Scalars(Blocks):
    """Blocks of one coordinate.

    If ``end`` is above 0, the penalty's slope falls from ``l1`` at ``start * l1`` to 0
    at ``end * l1``. The surrogate has the tangent of that concave part.
    """

    start: float
    end: float


@helper
def concave_slope(l1: float, start: float, end: float, w: float) -> float:
    if end == 0.0 or abs(w) <= start * l1:
        return l1
    falling = (end * l1 - abs(w)) / (end - start)
    return falling if falling > 0.0 else 0.0


@helper
def strength(pull: float, lower: float, upper: float) -> float:
    """Return the size of a pull at 0, or minus that if a bound takes it."""
    if lower == upper:
        return -math.inf
    return abs(pull) if (upper if pull > 0.0 else lower) != 0.0 else -abs(pull)


@helper
def _abs_change(w: float, d: float) -> float:
    if w > 0.0 and w + d > 0.0:
        return d
    if w < 0.0 and w + d < 0.0:
        return -d
    return abs(w + d) - abs(w)


@helper
def _concave_change(s: Scalars, l1: float, size: float, growth: float) -> float:
    """Return the area under the slope, which is linear between its corners."""
    total, new = 0.0, size + growth
    for corner in (s.start, s.end) if growth > 0.0 else (s.end, s.start):
        if (corner * l1 - size) * (new - corner * l1) > 0.0:
            slopes = concave_slope(l1, s.start, s.end, size) + l1 * (corner == s.start)
            total += 0.5 * slopes * (corner * l1 - size)
            size, growth = corner * l1, new - corner * l1
    slopes = concave_slope(l1, s.start, s.end, size)
    return total + 0.5 * (slopes + concave_slope(l1, s.start, s.end, new)) * growth


@kernel
def change_scalars(s: Scalars, first: int, last: int) -> float:
    total, alpha = 0.0, s.board[ALPHA]
    for j in s.order[first:last]:
        w, d = s.coef[j], s.move[j]
        l1, growth = alpha * s.l1[j], _abs_change(w, d)
        total += _concave_change(s, l1, abs(w), growth) if s.end else l1 * growth
        total += alpha * s.ridge[j] * d * (w + 0.5 * d)
    return total


@kernel
def respond_scalars(s: Scalars, first: int, last: int) -> float:
    alpha = s.board[ALPHA]
    for j in s.order[first:last]:
        call(s.pull, j, j + 1)
        w, force, ridge = s.coef[j], s.pulls[j], alpha * s.ridge[j]
        l1 = concave_slope(alpha * s.l1[j], s.start, s.end, w)
        stiffness = s.diagonal[j] + s.board[PROXIMAL]
        reach, d = force + stiffness * w, -w
        if stiffness > 0.0 and abs(reach) > l1:
            # Soft thresholding, as a move, so that small moves keep their digits.
            force_left = force - (l1 if reach > 0.0 else -l1) - ridge * w
            d = force_left / (stiffness + ridge)
            if w + d >= s.upper[j]:
                d = s.upper[j] - w
            elif w + d <= s.lower[j]:
                d = s.lower[j] - w
        s.move[j] = d
        s.slope[j] = l1 * _abs_change(w, d) + d * (ridge * (w + 0.5 * d) - force)
        s.decrease[j] = -s.slope[j] - 0.5 * stiffness * d * d
    return 0.0


class Groups(Blocks):
    """Block ``b`` is coordinates ``starts[b]:starts[b + 1]``.

    Its Hessian is ``hessians[offsets[b]:offsets[b + 1]]``. Where that is empty, the
    block is too large for it, and the surrogate keeps the diagonal alone. The two
    solvers take a block whose ``move`` holds its soft-thresholded ``reach``, and leave
    the best response there.
    """

    l2: Array
    starts: Array
    hessians: Array
    offsets: Array
    reach: Array
    solve_exact: Call
    solve_diagonal: Call


@helper
def _group_change(s: Groups, b: int) -> float:
    absolute = square = before = after = 0.0
    for j in range(s.starts[b], s.starts[b + 1]):
        w, d = s.coef[j], s.move[j]
        absolute += _abs_change(w, d)
        square += d * (2.0 * w + d)
        before += w * w
        after += (w + d) * (w + d)
    norms = math.sqrt(before) + math.sqrt(after)
    norm = square / norms if norms > 0.0 else 0.0
    unit = s.l1[b] * absolute + s.l2[b] * norm + 0.5 * s.ridge[b] * square
    return s.board[ALPHA] * unit


@kernel
def change_groups(s: Groups, first: int, last: int) -> float:
    total = 0.0
    for b in s.order[first:last]:
        total += _group_change(s, b)
    return total


@helper
def _times_surrogate(s: Groups, b: int, k: int, x: Array) -> float:
    """Return entry ``k`` of the surrogate's Hessian times ``x``."""
    if s.offsets[b + 1] == s.offsets[b]:
        return (s.diagonal[s.starts[b] + k] + s.board[PROXIMAL]) * x[k]
    return dot(x, s.hessians[s.offsets[b] + k * len(x) :]) + s.board[PROXIMAL] * x[k]


@helper
def _is_free(s: Groups, b: int) -> bool:
    """Tell whether a block has neither a norm in its penalty nor a bound."""
    if s.board[ALPHA] * (s.l1[b] + s.l2[b]) > 0.0:
        return False
    for j in range(s.starts[b], s.starts[b + 1]):
        if s.lower[j] == 0.0 or s.upper[j] == 0.0:
            return False
    return True


@kernel
def respond_groups(s: Groups, first: int, last: int) -> float:
    alpha = s.board[ALPHA]
    for b in s.order[first:last]:
        start, end = s.starts[b], s.starts[b + 1]
        w, x, excess = s.coef[start:end], s.move[start:end], 0.0
        is_exact = s.offsets[b + 1] > s.offsets[b]
        # A free block is solved for its move. In ``H w``, the rounding error would grow
        # from step to step along a null direction, which nothing holds back.
        is_free = _is_free(s, b)
        call(s.pull, start, end)
        for k in range(len(w)):
            reach = s.pulls[start + k] + (
                -alpha * s.ridge[b] * w[k] if is_free else _times_surrogate(s, b, k, w)
            )
            over = (
                strength(reach, s.lower[start + k], s.upper[start + k])
                - alpha * s.l1[b]
            )
            s.reach[start + k] = reach
            x[k] = math.copysign(over, reach) if over > 0.0 else 0.0
            excess += x[k] * x[k]
        is_zero = math.sqrt(excess) <= alpha * s.l2[b]
        if not is_zero:
            call(s.solve_exact if is_exact else s.solve_diagonal, b, b + 1)
        for k in range(len(w)):
            if not is_free:
                x[k] = -w[k] if is_zero else x[k] - w[k]
            elif s.diagonal[start + k] == 0.0:
                x[k] = -w[k]
        s.slope[b] = _group_change(s, b) - dot(x, s.pulls[start:])
        s.decrease[b] = -s.slope[b]
        for k in range(len(w) if s.board[IS_RANKING] else 0):
            s.decrease[b] -= 0.5 * x[k] * _times_surrogate(s, b, k, x)
    return 0.0

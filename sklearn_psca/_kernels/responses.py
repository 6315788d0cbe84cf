"""Best responses: each block's minimiser of its surrogate plus its penalty.

A block's penalty is ``l1 * |w|_1 + l2 * |w|_2 + ridge / 2 * |w|^2``.
"""

from typing import Any, NamedTuple

import numpy as np

from sklearn_psca._kernels.compile import helper, implements
from sklearn_psca._kernels.group_solve import solve_diagonal, solve_exact
from sklearn_psca._kernels.models import pull
from sklearn_psca._kernels.vectors import dot
from sklearn_psca._typing import Array


class Scalars(NamedTuple):
    """Blocks of one coordinate.

    If ``end`` is above 0, the smooth part holds a concave term, so that the penalty's
    slope falls from ``l1`` at ``start * l1`` to 0 at ``end * l1``. The surrogate has
    that term's tangent.
    """

    starts: Array
    diagonal: Array
    l1: Array
    ridge: Array
    positive: bool
    start: float = 0.0
    end: float = 0.0


class Groups(NamedTuple):
    """Block ``b`` is coordinates ``starts[b]:starts[b + 1]``.

    Its Hessian is ``hessians[offsets[b]:offsets[b + 1]]``. Where that is empty, the
    block is too large for it, and the surrogate keeps the diagonal alone.
    """

    starts: Array
    diagonal: Array
    hessians: Array
    offsets: Array
    l1: Array
    l2: Array
    ridge: Array
    positive: bool


class Response(NamedTuple):
    """What ``respond`` writes, with ``d`` the move to the best response."""

    move: Array  # d, by coordinate
    gain: Array  # -grad f . d, by block
    slope: Array  # D = grad f . d + g(w + d) - g(w), by block
    curvature: Array  # d H d under the surrogate's H, by block


def respond(
    blocks: Any, model: Any, b: int, coef: Array, proximal: float, out: Response
) -> None:
    """Find the best response of block ``b``."""
    raise NotImplementedError


def penalty_change(blocks: Any, b: int, coef: Array, move: Array, step: float) -> float:
    """Return ``g(w + step * d) - g(w)`` for block ``b``, free of cancellation."""
    raise NotImplementedError


def is_exact(blocks: Any, b: int) -> bool:
    """Tell whether the surrogate of block ``b`` has the model's own Hessian."""
    raise NotImplementedError


@helper()
def _abs_change(w: float, d: float) -> float:
    if w > 0.0 and w + d > 0.0:
        return d
    if w < 0.0 and w + d < 0.0:
        return -d
    return abs(w + d) - abs(w)


@helper(inline=True)
def _slope(blocks: Scalars, b: int, w: float) -> float:
    l1 = blocks.l1[b]
    if blocks.end == 0.0 or abs(w) <= blocks.start * l1:
        return l1
    falling = (blocks.end * l1 - abs(w)) / (blocks.end - blocks.start)
    return falling if falling > 0.0 else 0.0


@implements(penalty_change, Scalars)
def _scalar_change(
    blocks: Scalars, b: int, coef: Array, move: Array, step: float
) -> float:
    w, d = coef[b], step * move[b]
    return _slope(blocks, b, w) * _abs_change(w, d) + blocks.ridge[b] * d * (
        w + 0.5 * d
    )


@implements(is_exact, Scalars)
def _scalar_is_exact(blocks: Scalars, b: int) -> bool:
    return True


@implements(respond, Scalars)
def _scalar_response(
    blocks: Scalars, model: Any, b: int, coef: Array, proximal: float, out: Response
) -> None:
    w, force, l1 = coef[b], pull(model, b), _slope(blocks, b, coef[b])
    stiffness = blocks.diagonal[b] + proximal
    reach = force + stiffness * w
    d = -w
    if stiffness > 0.0 and (reach > l1 or (reach < -l1 and not blocks.positive)):
        # Soft thresholding, written as a move so that small moves keep their digits.
        force_left = force - (l1 if reach > 0.0 else -l1) - blocks.ridge[b] * w
        d = force_left / (stiffness + blocks.ridge[b])
        if blocks.positive and w + d < 0.0:
            d = -w
    out.move[b] = d
    out.gain[b] = force * d
    out.slope[b] = penalty_change(blocks, b, coef, out.move, 1.0) - force * d
    out.curvature[b] = blocks.diagonal[b] * d * d


@implements(penalty_change, Groups)
def _group_change(
    blocks: Groups, b: int, coef: Array, move: Array, step: float
) -> float:
    absolute = square = before = after = 0.0
    for j in range(blocks.starts[b], blocks.starts[b + 1]):
        w, d = coef[j], step * move[j]
        absolute += _abs_change(w, d)
        square += d * (2.0 * w + d)
        before += w * w
        after += (w + d) ** 2
    norms = np.sqrt(before) + np.sqrt(after)
    norm = square / norms if norms > 0.0 else 0.0
    return (
        blocks.l1[b] * absolute + blocks.l2[b] * norm + 0.5 * blocks.ridge[b] * square
    )


@implements(is_exact, Groups)
def _group_is_exact(blocks: Groups, b: int) -> bool:
    return blocks.offsets[b + 1] > blocks.offsets[b]


@helper()
def _times_hessian(blocks: Groups, b: int, k: int, x: Array) -> float:
    """Return entry ``k`` of the surrogate's Hessian times ``x``."""
    if not is_exact(blocks, b):
        return blocks.diagonal[blocks.starts[b] + k] * x[k]
    row = blocks.offsets[b] + k * len(x)
    return dot(blocks.hessians[row : row + len(x)], x)


@implements(respond, Groups, allocate=True)
def _group_response(
    blocks: Groups, model: Any, b: int, coef: Array, proximal: float, out: Response
) -> None:
    first, last = blocks.starts[b], blocks.starts[b + 1]
    w, d, size = coef[first:last], out.move[first:last], last - first
    space = np.empty((3, size))
    force, reach, x = space[0], space[1], space[2]
    l1, l2, shift = blocks.l1[b], blocks.l2[b], proximal + blocks.ridge[b]
    excess = 0.0
    for k in range(size):
        force[k] = pull(model, first + k)
        reach[k] = force[k] + _times_hessian(blocks, b, k, w) + proximal * w[k]
        over = max((reach[k] if blocks.positive else abs(reach[k])) - l1, 0.0)
        x[k] = over if reach[k] > 0.0 else -over
        excess += over * over
    if np.sqrt(excess) <= l2:
        for k in range(size):
            x[k] = 0.0
    elif is_exact(blocks, b):
        hessian = blocks.hessians[blocks.offsets[b] : blocks.offsets[b + 1]]
        solve_exact(hessian, shift, reach, l1, l2, blocks.positive, w, x)
    else:
        solve_diagonal(blocks.diagonal[first:last], shift, l2, x)
    for k in range(size):
        d[k] = x[k] - w[k]
    curvature = 0.0
    for k in range(size):
        curvature += d[k] * _times_hessian(blocks, b, k, d)
    out.gain[b] = dot(force, d)
    out.slope[b] = penalty_change(blocks, b, coef, out.move, 1.0) - out.gain[b]
    out.curvature[b] = curvature

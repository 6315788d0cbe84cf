"""The blocks that the kernels work on, and the points that they move."""

import math

from sklearn_psca._kernels.compile import helper, kernel
from sklearn_psca._kernels.fields import Buffer, IndexBuffer, Indices, Vector
from sklearn_psca._kernels.lanes import Lanes
from sklearn_psca._objective.penalty import Penalty, copy_terms, has_kink
from sklearn_psca._rules import EPSILON, ROUNDING


class WorkingSet(Penalty):
    """The penalty of some blocks, numbered in the order in which they came.

    The intercepts come first, as blocks without a penalty. The *active* blocks are
    those that a Newton step may move: the support, and the worst violators.
    """

    lanes: Lanes
    n_intercepts: int
    # So many neighbouring coordinates are one column's, and share a row of the Hessian.
    width: int
    unit: float  # of the objective: what ``tol`` is relative to
    magnitude: float  # of a typical score
    work: float  # done so far
    n_active: int
    n_moving: int
    active: IndexBuffer
    moving: IndexBuffer  # the coordinates of the active blocks
    every: IndexBuffer  # 0, 1, 2 and so on
    block: IndexBuffer  # by coordinate
    number: IndexBuffer  # in the whole penalty
    square: Buffer  # the column's weighted sum of squares
    size: Buffer  # the norm of its terms, which rounding errors are relative to
    grain: Buffer  # the same, with the rounding of its stored values
    coef: Buffer
    gradient: Buffer  # of the loss at ``coef``
    trial: Buffer  # the point that the quadratic model has led to
    model_gradient: Buffer  # at ``trial``
    move: Buffer
    latest: Buffer  # the solutions for the last two alphas
    previous: Buffer
    saved: Buffer  # for ``linearise``


@kernel
def append_blocks(
    ws: WorkingSet,
    whole: Penalty,
    blocks: Indices,
    squares: Vector,
    sizes: Vector,
    raw_sizes: Vector,
    scale: Vector,
) -> None:
    """Add blocks of the whole penalty, after the intercepts. Vectors are by column."""
    for c in range(ws.n_coordinates, ws.n_intercepts):
        ws.every[c] = ws.block[c] = ws.output[c] = c
        ws.lower[c], ws.upper[c], ws.square[c], ws.size[c] = -math.inf, math.inf, 1, 1
        ws.grain[c] = 1.0
        ws.n_blocks = ws.n_coordinates = ws.starts[c + 1] = c + 1
    for old in blocks:
        b, c = ws.n_blocks, ws.n_coordinates
        copy_terms(ws, b, whole, old)
        for k in range(whole.starts[old], whole.starts[old + 1]):
            j = whole.column[k]
            ws.every[c], ws.block[c], ws.number[c] = c, b, k
            ws.column[c], ws.output[c] = j, whole.output[k]
            ws.square[c], ws.size[c] = squares[j], sizes[j]
            ws.grain[c] = sizes[j] + raw_sizes[j] * (EPSILON / ROUNDING)
            # An empty column keeps the bounds 0.
            if scale[j] > 0.0:
                ws.lower[c] = whole.lower[k] / scale[j]
                ws.upper[c] = whole.upper[k] / scale[j]
            c += 1
        ws.n_blocks, ws.n_coordinates, ws.starts[b + 1] = b + 1, c, c


@helper
def landed(ws: WorkingSet, c: int, w: float, d: float) -> float:
    """Return ``w + d`` within the bounds. The way to a bound ends exactly on it."""
    if d >= ws.upper[c] - w:
        return ws.upper[c]
    return ws.lower[c] if d <= ws.lower[c] - w else w + d


@helper
def is_kinked(ws: WorkingSet, c: int) -> bool:
    return has_kink(ws, ws.block[c], c)


@helper
def is_smooth_at(ws: WorkingSet, c: int, w: float) -> bool:
    """Tell whether a coordinate is on no bound or kink, leaving aside its group's."""
    return ws.lower[c] < w < ws.upper[c] and (w != 0.0 or not is_kinked(ws, c))

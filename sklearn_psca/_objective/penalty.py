"""The penalty, on blocks of coordinates. A coordinate is a column of one output."""

import math

import numpy as np

from sklearn_psca._kernels.compile import helper, kernel, vector_kernel
from sklearn_psca._kernels.fields import Buffer, IndexBuffer, Matrix, Vector
from sklearn_psca._kernels.records import Record
from sklearn_psca._kernels.vectors import larger, smaller
from sklearn_psca._objective.blocks import Bounds, Partition, concatenated_ranges
from sklearn_psca._typing import Array


class Penalty(Record):
    """By block, ``alpha * (l1 * |w|_1 + l2 * |w|_2 + ridge / 2 * |w|^2)`` in bounds.

    Block ``b`` is the coordinates ``starts[b]:starts[b + 1]``. A block of one has no
    ``l2``, and a larger one's bounds are 0 or infinite. With a ``last_knot``, which is
    for MCP and SCAD, the slope falls evenly from ``alpha * l1`` to 0 between those
    multiples of it.
    """

    n_blocks: int
    n_coordinates: int
    first_knot: float
    last_knot: float
    has_groups: bool
    has_ridge: bool
    is_separable = False  # whether each column of each output is one block
    starts: IndexBuffer
    l1: Buffer  # by block
    l2: Buffer
    ridge: Buffer
    column: IndexBuffer  # by coordinate
    output: IndexBuffer
    lower: Buffer
    upper: Buffer

    def blocks_of(self, coordinates: Array) -> Array:
        return self.starts[: self.n_blocks].searchsorted(coordinates, side="right") - 1

    def coordinates_of(self, blocks: Array) -> Array:
        if not self.has_groups:
            return blocks
        firsts = self.starts[blocks]
        return concatenated_ranges(firsts, self.starts[blocks + 1] - firsts)

    def take(self, coordinates: Array, columns: Array) -> "Penalty":
        """Return that of some rising coordinates, which get other ``columns``."""
        blocks, firsts = np.unique(self.blocks_of(coordinates), return_index=True)
        fields = {name: getattr(self, name) for name in Penalty.fields}
        fields |= {name: fields[name][blocks] for name in ("l1", "l2", "ridge")}
        fields |= {
            name: fields[name][coordinates] for name in ("output", "lower", "upper")
        }
        fields |= {"n_blocks": len(blocks), "n_coordinates": len(coordinates)}
        fields |= {"starts": np.append(firsts, len(coordinates)), "column": columns}
        return Penalty(**fields, is_separable=self.is_separable)

    def marks_free(self, is_all: bool) -> Array:
        """Mark the coordinates that have no penalty: all of them, if alpha is 0."""
        is_free = (self.l1 + self.l2 + self.ridge == 0.0) | is_all
        return is_free.repeat(np.diff(self.starts))

    @property
    def free_blocks(self) -> Array:
        """The blocks that nothing keeps at 0."""
        return (self.l1 + self.l2 + self.ridge == 0.0).nonzero()[0]


def build_penalty(
    weights: Array,
    bounds: Bounds,
    *,
    l1_ratio: float = 1.0,
    sparse_ratio: float = 0.0,
    partition: Partition | None = None,
    columns: Array | None = None,
    n_outputs: int = 1,
    is_tied: bool = False,
    knots: tuple[float, float] = (0.0, 0.0),
) -> Penalty:
    """Return the penalty with a weight for each group, or else for each column.

    The partition is of ``columns``, if groups overlap. If the outputs are tied, a block
    spans them all, and those of a column are neighbours.
    """
    if partition is None:
        members, sizes = np.arange(len(weights)), np.ones(len(weights), np.intp)
    else:
        members, sizes = partition.members, partition.sizes
    members = members if columns is None else columns[members]
    outputs = np.zeros(len(members), np.intp)
    if is_tied:
        outputs = np.tile(np.arange(n_outputs), len(members))
        members, sizes = members.repeat(n_outputs), sizes * n_outputs
    elif n_outputs > 1:
        outputs = np.arange(n_outputs).repeat(len(members))
        members, sizes, weights = (
            np.tile(each, n_outputs) for each in (members, sizes, weights)
        )
    lower, upper = bounds.take(members)
    if (is_excluded := np.isinf(weights)).any():
        weights = np.where(is_excluded, 1.0, weights)
        lower[is_excluded.repeat(sizes)] = upper[is_excluded.repeat(sizes)] = 0.0
    l1, l2 = l1_ratio * weights, np.zeros(len(weights))
    if has_groups := len(members) > len(weights):
        l2 = (1.0 - sparse_ratio) * l1 * (sizes > 1)
        l1 = (l1 - l2) / np.sqrt(sizes)
    starts = np.zeros(len(sizes) + 1, np.intp)
    sizes.cumsum(out=starts[1:])
    return Penalty(
        n_blocks=len(weights),
        n_coordinates=len(members),
        first_knot=knots[0],
        last_knot=knots[1],
        has_groups=has_groups,
        is_separable=not has_groups and columns is None,
        has_ridge=l1_ratio < 1.0,
        starts=starts,
        l1=l1,
        l2=l2,
        ridge=(1.0 - l1_ratio) * weights,
        column=members,
        output=outputs,
        lower=lower,
        upper=upper,
    )


@helper
def slope_at(p: Penalty, l1: float, w: float) -> float:
    """Return the slope in ``|w|`` of a penalty that starts with the slope ``l1``."""
    if p.last_knot == 0.0 or abs(w) <= p.first_knot * l1:
        return l1
    return larger((p.last_knot * l1 - abs(w)) / (p.last_knot - p.first_knot), 0.0)


@helper
def strength(descent: float, lower: float, upper: float) -> float:
    """Return the size of minus the gradient at 0, or 0 if a bound resists it."""
    return abs(descent) if (upper if descent > 0.0 else lower) != 0.0 else 0.0


@helper
def abs_change(w: float, d: float) -> float:
    """Return ``|w + d| - |w|``, without cancellation."""
    if w > 0.0 and w + d > 0.0:
        return d
    if w < 0.0 and w + d < 0.0:
        return -d
    return abs(w + d) - abs(w)


@helper
def concave_change(p: Penalty, l1: float, size: float, growth: float) -> float:
    """Return the area under the slope, which is linear between the knots."""
    total, new, first, last = 0.0, size + growth, p.first_knot, p.last_knot
    for knot in (first, last) if growth > 0.0 else (last, first):
        if (knot * l1 - size) * (new - knot * l1) > 0.0:
            slopes = slope_at(p, l1, size) + l1 * (knot == first)
            total += 0.5 * slopes * (knot * l1 - size)
            size, growth = knot * l1, new - knot * l1
    return total + 0.5 * (slope_at(p, l1, size) + slope_at(p, l1, new)) * growth


@vector_kernel
def count_clear(
    p: Penalty,
    alphas: Vector,
    noise: Vector,
    gradients: Matrix,
    sizes: Vector,
    limits: Matrix,
) -> int:
    """Return for how many of the first alphas every gradient is within its limit.

    That is enough for ``check_zeros`` to pass, and much faster to tell.
    """
    for k in range(len(alphas)):
        alpha, error, n_over = alphas[k], noise[k], 0
        for output in range(len(limits)):
            gradient, limit = gradients[k * len(limits) + output], limits[output]
            for j in range(len(limit)):
                n_over += abs(gradient[j]) + error * sizes[j] > alpha * limit[j]
        if n_over:
            return k
    return len(alphas)


@vector_kernel
def largest_gradients(
    p: Penalty, gradients: Matrix, of_rises: Matrix, of_falls: Matrix, out: Vector
) -> None:
    """Write each alpha's largest gradient times its sign's factor into zeros."""
    for k in range(len(out)):
        for output in range(len(of_rises)):
            gradient = gradients[k * len(of_rises) + output]
            rises, falls, n_over = of_rises[output], of_falls[output], 0
            # Counting is vectorised, and mostly finds none.
            for j in range(len(rises)):
                n_over += (
                    larger(-gradient[j] * rises[j], gradient[j] * falls[j]) > out[k]
                )
            if n_over:
                for j in range(len(rises)):
                    size = larger(-gradient[j] * rises[j], gradient[j] * falls[j])
                    out[k] = larger(out[k], size)


@kernel
def check_zeros(
    p: Penalty, alpha: float, gradients: Matrix, noise: Vector, out: Vector
) -> float:
    """Check that blocks are optimal at 0, unless their ``out`` is infinite.

    ``gradients`` is by output and column, and counts as ``noise`` stronger. ``out``
    gets each block's violation if that is larger than it has; it is negative if there
    is none. Returns the largest share of the gradients that every block resists.
    """
    share = 1.0
    for b in range(p.n_blocks):
        if out[b] == math.inf:
            continue
        l1, square, violation = alpha * p.l1[b], 0.0, -math.inf
        for c in range(p.starts[b], p.starts[b + 1]):
            j = p.column[c]
            size = strength(-gradients[p.output[c], j], p.lower[c], p.upper[c])
            if noise[j] > 0.0 and p.lower[c] < p.upper[c]:
                over = size + noise[j] * (size > 0.0) - l1
                violation = larger(violation, over)
                square += over * over if over > 0.0 else 0.0
        radius = l1
        if p.has_groups:
            violation = math.sqrt(square) if square > 0.0 else violation
            violation, radius = violation - alpha * p.l2[b], l1 + alpha * p.l2[b]
        out[b] = larger(out[b], violation)
        if violation > 0.0:
            share = smaller(share, radius / (radius + violation))
    return share

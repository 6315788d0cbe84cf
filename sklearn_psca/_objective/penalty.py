"""The penalty, on blocks of coordinates. A coordinate is a column of one output.

Only this file reads its terms. It gives the solver their value, tangent, response,
violation and conjugate.
"""

import math
from typing import Any

import numpy as np

from sklearn_psca._kernels.compile import helper, kernel
from sklearn_psca._kernels.fields import Buffer, IndexBuffer, Indices, Matrix, Vector
from sklearn_psca._kernels.records import Record
from sklearn_psca._kernels.vectors import larger, smaller
from sklearn_psca._objective.blocks import concatenated_ranges
from sklearn_psca._objective.shapes import Shape
from sklearn_psca._typing import Array


class Penalty(Record):
    """By block, ``alpha * (l1 * |w|_1 + l2 * |w|_2 + ridge / 2 * |w|^2)`` in bounds.

    Block ``b`` is the coordinates ``starts[b]:starts[b + 1]``. A block of one has no
    ``l2``, and a larger one's bounds are 0 or infinite. If it ``is_concave``, its
    ``shape`` bends the term in the block's norm, and a group has no ``l1``.
    """

    alpha: float
    n_blocks: int
    n_coordinates: int
    shape: Shape
    is_concave: bool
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

    def traits(self) -> dict[str, Any]:
        """Return the fields that any part of it has too."""
        names = "shape", "is_concave", "has_groups", "has_ridge"
        return {name: getattr(self, name) for name in names}

    @property
    def radii(self) -> Array:
        """By block: the gradient that one of its coordinates resists at 0."""
        return self.l1 + self.l2

    @property
    def kinks(self) -> Array:
        """By block: the same for a gradient that is spread evenly."""
        return self.l1 * np.sqrt(np.diff(self.starts)) + self.l2

    @property
    def entry_limits(self) -> Array:
        """By block: no gradient violates while all its entries are within this."""
        return self.l1

    @property
    def mixes_norms(self) -> bool:
        return bool((self.l1 * np.diff(self.starts) > self.l1).any())

    @property
    def weights(self) -> Array:
        return self.l1 + self.l2 + self.ridge

    def hessian(self, alpha: float, coordinates: Array, values: Array) -> Array:
        """Return that of its convex terms, on a support that has these values."""
        blocks = self.blocks_of(coordinates)
        norms = np.sqrt(np.bincount(blocks, values**2))[blocks]
        tensions = 0.0 * norms if self.is_concave else alpha * self.l2[blocks] / norms
        hessian = np.diag(tensions + alpha * self.ridge[blocks])
        if self.has_groups:
            radial = values / norms
            hessian -= np.outer(tensions * radial, radial) * (blocks == blocks[:, None])
        return hessian

    def marks_free(self, is_all: bool) -> Array:
        """Mark the coordinates that have no penalty: all of them, if alpha is 0."""
        return ((self.weights == 0.0) | is_all).repeat(np.diff(self.starts))

    @property
    def free_blocks(self) -> Array:
        """The blocks that nothing keeps at 0."""
        return (self.weights == 0.0).nonzero()[0]

    @kernel
    def change(self, blocks: Indices, point: Vector, move: Vector) -> float:
        """Return how a move changes the penalty, without cancellation."""
        total = 0.0
        for b in blocks:
            l1, l2, ridge = terms(self, b)
            absolute, size, growth, square = _growths(self, b, point, move)
            total += 0.5 * ridge * square
            if not self.is_concave or l1 + l2 == 0.0:
                total += l1 * absolute + l2 * growth
            else:
                total += self.shape.change(l1 + l2, size, growth)
        return total

    @kernel
    def linearise(self, point: Vector, saved: Vector) -> None:
        """Become the tangent at a point, until ``restore`` gets what is ``saved``."""
        for b in range(self.n_blocks):
            saved[b] = self.l1[b] + self.l2[b]
            if self.alpha > 0.0:
                l1, l2, _ = tangent(self, b, block_norm(self, b, point))
                self.l1[b], self.l2[b] = l1 / self.alpha, l2 / self.alpha
        self.is_concave = False

    @kernel
    def restore(self, saved: Vector) -> None:
        for b in range(self.n_blocks):
            is_group = self.starts[b + 1] - self.starts[b] > 1
            self.l1[b], self.l2[b] = (0.0, saved[b]) if is_group else (saved[b], 0.0)
        self.is_concave = True


@helper
def copy_terms(p: Penalty, b: int, source: Penalty, old: int) -> None:
    p.l1[b], p.l2[b], p.ridge[b] = source.l1[old], source.l2[old], source.ridge[old]


@helper
def terms(p: Penalty, b: int) -> tuple[float, float, float]:
    """Return a block's ``l1``, ``l2`` and ``ridge`` at 0, times alpha."""
    return p.alpha * p.l1[b], p.alpha * p.l2[b], p.alpha * p.ridge[b]


@helper
def tangent(p: Penalty, b: int, norm: float) -> tuple[float, float, float]:
    """Return those of the convex penalty that touches it from above at this norm."""
    l1, l2, ridge = terms(p, b)
    if p.is_concave and norm > 0.0 and l2 > 0.0:
        l2 = p.shape.slope(l2, norm)
    elif p.is_concave and norm > 0.0 and l1 > 0.0:
        l1 = p.shape.slope(l1, norm)
    return l1, l2, ridge


@helper
def concave_curvature(p: Penalty, b: int, norm: float) -> float:
    """Return that along the block, which its tangent lacks."""
    l1, l2, _ = terms(p, b)
    return p.shape.curvature(l1 + l2, norm) if p.is_concave and l1 + l2 > 0.0 else 0.0


@helper
def is_unpenalised(p: Penalty, b: int) -> bool:
    return p.l1[b] + p.l2[b] + p.ridge[b] == 0.0


@helper
def has_ridge_term(p: Penalty, b: int) -> bool:
    return p.ridge[b] > 0.0


@helper
def has_group_kink(p: Penalty, b: int) -> bool:
    return p.alpha * p.l2[b] > 0.0


@helper
def has_kink(p: Penalty, b: int, c: int) -> bool:
    """Tell whether a coordinate cannot pass smoothly through 0."""
    return p.alpha * p.l1[b] > 0.0 or p.lower[c] == 0.0 or p.upper[c] == 0.0


@helper
def block_norm(p: Penalty, b: int, point: Vector) -> float:
    square = 0.0
    for c in range(p.starts[b], p.starts[b + 1]):
        square += point[c] * point[c]
    return math.sqrt(square)


@helper
def strength(descent: float, lower: float, upper: float) -> float:
    """Return the size of minus the gradient at 0, or 0 if a bound resists it."""
    return abs(descent) if (upper if descent > 0.0 else lower) != 0.0 else 0.0


@helper
def _abs_change(w: float, d: float) -> float:
    """Return ``|w + d| - |w|``, without cancellation."""
    if w > 0.0 and w + d > 0.0:
        return d
    if w < 0.0 and w + d < 0.0:
        return -d
    return abs(w + d) - abs(w)


@helper
def _growths(
    p: Penalty, b: int, point: Vector, move: Vector
) -> tuple[float, float, float, float]:
    """Return the growth of a block's L1 norm, its norm, and two growths of that."""
    absolute = square = before = after = 0.0
    for c in range(p.starts[b], p.starts[b + 1]):
        w, d = point[c], move[c]
        absolute += _abs_change(w, d)
        square += d * (2.0 * w + d)
        before, after = before + w * w, after + (w + d) * (w + d)
    if p.l2[b] == 0.0:
        return absolute, abs(point[p.starts[b]]), absolute, square
    norm = math.sqrt(before)
    growth = square / (norm + math.sqrt(after)) if square != 0.0 else 0.0
    return absolute, norm, growth, square


@helper
def tangent_change(p: Penalty, b: int, point: Vector, move: Vector) -> float:
    absolute, size, growth, square = _growths(p, b, point, move)
    l1, l2, ridge = tangent(p, b, size)
    return l1 * absolute + l2 * growth + 0.5 * ridge * square


@helper
def scalar_response(
    p: Penalty, b: int, w: float, gradient: float, curvature: float
) -> tuple[float, float]:
    """Threshold softly, under the tangent. Return the move, and its slope."""
    c, (l1, _, ridge) = p.starts[b], tangent(p, b, abs(w))
    linear, d = curvature * w - gradient, -w
    if abs(linear) > l1 and p.lower[c] < p.upper[c]:
        # As a move, so that small ones keep their digits.
        d = -(gradient + math.copysign(l1, linear) + ridge * w) / (curvature + ridge)
        d = p.upper[c] - w if w + d >= p.upper[c] else d
        d = p.lower[c] - w if w + d <= p.lower[c] else d
    return d, l1 * _abs_change(w, d) + d * (gradient + ridge * (w + 0.5 * d))


@helper
def derivative(local: tuple[float, float, float], w: float, norm: float) -> float:
    """Return that of a ``tangent``, at a coefficient that is on no kink."""
    l1, l2, ridge = local
    return math.copysign(l1, w) + (l2 / norm + ridge if l2 else ridge) * w


@helper
def violation_of(
    p: Penalty,
    c: int,
    local: tuple[float, float, float],
    w: float,
    norm: float,
    gradient: float,
) -> float:
    """Return a gradient's distance from what the penalty and the bounds can balance.

    A group at 0 balances some more of it.
    """
    if w == 0.0:
        over = strength(-gradient, p.lower[c], p.upper[c]) - local[0]
        return math.copysign(larger(over, 0.0), gradient)
    violation = gradient + derivative(local, w, norm)
    return 0.0 if w == (p.lower[c] if violation > 0.0 else p.upper[c]) else violation


@helper
def value_of(p: Penalty, b: int, point: Vector) -> float:
    (l1, l2, ridge), norm, absolute = terms(p, b), block_norm(p, b, point), 0.0
    if p.is_concave and l1 + l2 > 0.0:
        return p.shape.change(l1 + l2, 0.0, norm) + 0.5 * ridge * norm * norm
    for c in range(p.starts[b], p.starts[b + 1]):
        absolute += abs(point[c])
    return l1 * absolute + (l2 + 0.5 * ridge * norm) * norm


@helper
def conjugate_of(p: Penalty, b: int, over: float) -> tuple[float, float]:
    """Return that of a gradient so far ``over`` the kink, and the share within it."""
    l1, l2, ridge = terms(p, b)
    return 0.5 * over * (over / ridge), (l1 + l2) / (l1 + l2 + over)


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

"""A Cholesky factor ``R`` (upper triangular, ``R.T @ R = H``) that can be updated.

``R`` is the top left corner of a C-ordered buffer, and every loop runs along rows.
"""

import math

from sklearn_psca._kernels.compile import Kernel, helper
from sklearn_psca._kernels.vectors import add_multiple, dot
from sklearn_psca._typing import Array

# The proximal weight, relative to the diagonal, that makes a singular Hessian
# definite: well above its rounding error, and well below what slows a solve.
DAMPING = 1e-11


@helper()
def factorise(factor: Array, size: int) -> None:
    """Overwrite the upper triangle of a small matrix with its factor."""
    for k in range(size):
        # Only an empty column has no pivot, and its right-hand side is 0.
        pivot = math.sqrt(factor[k, k]) if factor[k, k] > 0.0 else 1e150
        factor[k, k], inverse = pivot, 1.0 / pivot
        for j in range(k + 1, size):
            factor[k, j] *= inverse
        for i in range(k + 1, size):
            add_multiple(factor[i, i:size], -factor[k, i], factor[k, i:size])


@helper()
def solve_lower(factor: Array, x: Array) -> None:
    """Overwrite ``x`` with ``R^-T x``."""
    size = len(x)
    for k in range(size):
        x[k] /= factor[k, k]
        add_multiple(x[k + 1 :], -x[k], factor[k, k + 1 : size])


@helper()
def solve_upper(factor: Array, x: Array) -> None:
    """Overwrite ``x`` with ``R^-1 x``."""
    size = len(x)
    for k in range(size - 1, -1, -1):
        x[k] = (x[k] - dot(factor[k, k + 1 : size], x[k + 1 :])) / factor[k, k]


@helper(vectorize=True)
def delete(
    factor: Array,
    members: Array,
    size: int,
    position: int,
    carried: Array,
    spare: Array,
) -> None:
    """Remove a member's row and column of ``H``, keeping ``carried = R^-T g`` true."""
    for i in range(position):
        row = factor[i, position:size]
        for j in range(len(row) - 1):
            row[j] = row[j + 1]
    for j in range(position + 1, size):
        spare[j] = factor[position, j]
    # Givens rotations fold the deleted row into those below, which move up by one.
    for i in range(position + 1, size):
        source, rest = factor[i, i:size], spare[i:size]
        target = factor[i - 1, i - 1 : size - 1]
        radius = math.sqrt(source[0] * source[0] + rest[0] * rest[0])
        cos, sin = source[0] / radius, rest[0] / radius
        for j in range(len(source)):
            a, b = source[j], rest[j]
            target[j], rest[j] = cos * a + sin * b, cos * b - sin * a
        a, b = carried[i], carried[i - 1]
        carried[i - 1], carried[i] = cos * a + sin * b, cos * b - sin * a
        members[i - 1] = members[i]


@helper()
def append(factor: Array, size: int, columns: Array, count: int) -> None:
    """Grow ``H`` by its next ``count`` columns, given down to the diagonal."""
    # Each row of the factor is read once for all the new columns.
    for k in range(size):
        row, inverse = factor[k, k + 1 : size], 1.0 / factor[k, k]
        for a in range(count):
            columns[a, k] *= inverse
            add_multiple(columns[a, k + 1 : size], -columns[a, k], row)
    for a in range(count):
        column, last = columns[a], size + a
        for k in range(size, last):
            earlier = columns[k - size]
            column[k] = (column[k] - dot(earlier[:k], column)) / earlier[k]
        # Raising a pivot that rounding has spoilt only adds to the proximal term.
        pivot, least = column[last] - dot(column[:last], column), DAMPING * column[last]
        column[last] = math.sqrt(pivot if pivot > 0.5 * least else least - pivot)
        for k in range(last + 1):
            factor[k, last] = column[k]


@helper()
def descend(
    factor: Array,
    members: Array,
    size: int,
    force: Array,
    coef: Array,
    signs: Array,
    most_work: float,
    spare: Array,
) -> tuple[int, float]:
    """Take Newton steps on the members' ``coef``, keeping the non-zero ``signs``.

    A step stops at the first sign change; that coordinate becomes 0 and leaves the
    factor, and the rest are solved again. Returns the new size, and the work.
    """
    direction, work = spare[0], 0.5 * size * size
    solve_lower(factor, force[:size])
    while True:
        for k in range(size):
            direction[k] = force[k]
        solve_upper(factor, direction[:size])
        work += (0.5 * size + 100.0) * size
        step, blocking = 1.0, -1
        for k in range(size):
            w, d, sign = coef[members[k]], direction[k], signs[members[k]]
            if sign * d < 0.0 and sign * (w + step * d) <= 0.0:
                step, blocking = -w / d, k
        n_before = size
        for k in range(size):
            force[k] *= 1.0 - step
        for k in range(size - 1, -1, -1):
            j, d = members[k], direction[k]
            coef[j] += step * d
            if k == blocking or (signs[j] * d < 0.0 and signs[j] * coef[j] <= 0.0):
                coef[j] = 0.0
                delete(factor, members, size, k, force, spare[1])
                work += (size - k) * size
                size -= 1
        if size == n_before or work > most_work:
            return size, work


@Kernel
def descend_within_signs(
    factor: Array,
    force: Array,
    coef: Array,
    signs: Array,
    most_work: float,
    spare: Array,
    members: Array,
) -> None:
    descend(factor, members, len(members), force, coef, signs, most_work, spare)

"""A Cholesky factor ``R`` (upper triangular, ``R.T @ R = H``) that can be updated.

``R`` is the top left corner of a C-ordered buffer, and every loop runs along rows.
"""

import numpy as np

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
        pivot = np.sqrt(factor[k, k]) if factor[k, k] > 0.0 else 1e150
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
def _delete(
    factor: Array, size: int, position: int, carried: Array, spare: Array
) -> None:
    """Remove a row and column of ``H``, keeping ``carried = R^-T g`` true."""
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
        radius = np.sqrt(source[0] ** 2 + rest[0] ** 2)
        cos, sin = source[0] / radius, rest[0] / radius
        for j in range(len(source)):
            a, b = source[j], rest[j]
            target[j], rest[j] = cos * a + sin * b, cos * b - sin * a
        a, b = carried[i], carried[i - 1]
        carried[i - 1], carried[i] = cos * a + sin * b, cos * b - sin * a


@Kernel
def delete_positions(factor: Array, size: int, positions: Array, spare: Array) -> None:
    """Remove the rows and columns at the increasing ``positions``."""
    for done in range(len(positions)):
        _delete(factor, size - done, positions[-1 - done], spare[0], spare[1])


@Kernel
def append_rows(factor: Array, size: int, rows: Array) -> bool:
    """Grow ``H`` by its next ``rows``; return whether it stayed definite."""
    for row in rows:
        column = row[:size]
        solve_lower(factor, column)
        pivot = row[size] - dot(column, column)
        if not pivot > 0.0:
            return False
        for k in range(size):
            factor[k, size] = column[k]
        factor[size, size] = np.sqrt(pivot)
        size += 1
    return True


@Kernel
def descend_within_signs(
    factor: Array,
    members: Array,
    force: Array,
    coef: Array,
    signed: Array,
    max_drops: int,
    spare: Array,
) -> int:
    """Take Newton steps on ``coef[members]`` that keep the signs of ``signed`` ones.

    A step stops at the first sign change; that coordinate becomes 0 and leaves the
    factor, and the rest are solved again. Returns how many ``members`` remain.
    """
    size, direction = len(members), spare[0]
    solve_lower(factor, force)
    for _ in range(max_drops + 1):
        for k in range(size):
            direction[k] = force[k]
        solve_upper(factor, direction[:size])
        step, blocking = 1.0, -1
        for k in range(size):
            w, d = coef[members[k]], direction[k]
            crosses = w == 0.0 or (w > 0.0) != (w + step * d > 0.0)
            if crosses and signed[members[k]]:
                step, blocking = (0.0 if w == 0.0 else min(step, -w / d)), k
        for k in range(size):
            j = members[k]
            new = coef[j] + step * direction[k]
            coef[j] = 0.0 if signed[j] and (new > 0.0) != (coef[j] > 0.0) else new
            force[k] *= 1.0 - step
        if blocking < 0:
            break
        coef[members[blocking]] = 0.0
        _delete(factor, size, blocking, force, spare[1])
        size -= 1
        for k in range(blocking, size):
            members[k] = members[k + 1]
    return size

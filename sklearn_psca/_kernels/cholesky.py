"""A Cholesky factor ``R`` (upper triangular, ``R.T @ R = H``) that can be updated.

``R`` is the top left corner of a buffer, and every loop runs along its rows.
"""

import math

from sklearn_psca._kernels.compile import kernel, vector_kernel
from sklearn_psca._kernels.records import Call, Record, call
from sklearn_psca._kernels.vectors import add_multiple, dot
from sklearn_psca._typing import Array

# The proximal weight, relative to the diagonal, that makes a singular Hessian
# definite: well above its rounding error, and well below what slows a solve.
DAMPING = 1e-11


class Factor(Record):
    """Row ``k`` of the factor belongs to coordinate ``members[k]``."""

    factor: Array
    members: Array
    force: Array  # by member
    spare: Array
    work: Array  # one number: how many more entries may be read


@vector_kernel
def delete(s: Factor, position: int, size: int) -> float:
    """Remove a member's row and column of ``H``, keeping ``force = R^-T g`` true."""
    factor, force = s.factor, s.force
    for i in range(position):
        row = factor[i, position:size]
        for j in range(len(row) - 1):
            row[j] = row[j + 1]
    for j in range(position + 1, size):
        s.spare[j] = factor[position, j]
    # Givens rotations fold the deleted row into those below, which move up by one.
    for i in range(position + 1, size):
        source, rest = factor[i, i:size], s.spare[i:size]
        target = factor[i - 1, i - 1 : size - 1]
        radius = math.sqrt(source[0] * source[0] + rest[0] * rest[0])
        cos, sin = source[0] / radius, rest[0] / radius
        for j in range(len(source)):
            a, b = source[j], rest[j]
            target[j], rest[j] = cos * a + sin * b, cos * b - sin * a
        a, b = force[i], force[i - 1]
        force[i - 1], force[i] = cos * a + sin * b, cos * b - sin * a
        s.members[i - 1] = s.members[i]
    s.work[0] -= (size - position) * size
    return 0.0


class Descent(Factor):
    """The members' ``target`` moves, from ``low`` to ``high``."""

    target: Array
    low: Array
    high: Array
    direction: Array
    delete: Call


@kernel
def descend(s: Descent, _: int, size: int) -> float:
    """Take Newton steps along the ``force``, and return the new size.

    A step stops where the first coordinate reaches its limit; that one leaves the
    factor, and the rest are solved again.
    """
    factor, force, way, w = s.factor, s.force, s.direction, s.target
    for k in range(size):
        force[k] /= factor[k, k]
        add_multiple(force[k + 1 : size], -force[k], factor[k, k + 1 :])
    s.work[0] -= 0.5 * size * size
    while True:
        step, blocking, n_before = 1.0, -1, size
        for k in range(size - 1, -1, -1):
            d = (force[k] - dot(factor[k, k + 1 : size], way[k + 1 :])) / factor[k, k]
            j, way[k] = s.members[k], d
            room = (s.high[j] if d > 0.0 else s.low[j]) - w[j]
            if d != 0.0 and room / d <= step:
                step, blocking = room / d, k
        s.work[0] -= (0.5 * size + 100.0) * size
        for k in range(size):
            force[k] *= 1.0 - step
        for k in range(size - 1, -1, -1):
            j = s.members[k]
            w[j] += step * way[k]
            limit = s.high[j] if way[k] > 0.0 else s.low[j]
            if k == blocking or (way[k] != 0.0 and (limit - w[j]) * way[k] <= 0.0):
                w[j] = limit
                call(s.delete, k, size)
                size -= 1
        if size == n_before or s.work[0] < 0.0:
            return float(size)


class Growth(Factor):
    """``H`` is ``gram`` with ``ridge`` on its diagonal."""

    gram: Array
    ridge: Array
    columns: Array  # room for the new ones


@vector_kernel
def join(s: Growth, size: int, count: int) -> float:
    """Extend the factor by the ``count`` members after the first ``size``."""
    factor, columns = s.factor, s.columns
    for a in range(count):
        j = s.members[size + a]
        for k in range(size + a):
            columns[a, k] = s.gram[j, s.members[k]]
        columns[a, size + a] = (s.gram[j, j] + s.ridge[j]) * (1.0 + DAMPING)
    # Each row of the factor is read once for all the new columns.
    for k in range(size):
        row, inverse = factor[k, k + 1 : size], 1.0 / factor[k, k]
        for a in range(count):
            columns[a, k] *= inverse
            add_multiple(columns[a, k + 1 : size], -columns[a, k], row)
    for a in range(count):
        column, last = columns[a], size + a
        for k in range(size, last + 1):
            entry = column[k] - dot(columns[k - size, :k], column)
            if k < last:
                column[k] = entry / columns[k - size, k]
            else:
                # Raising a pivot that rounding has spoilt adds to the proximal term.
                least = DAMPING * column[k]
                column[k] = math.sqrt(entry if entry > 0.5 * least else least - entry)
        for k in range(last + 1):
            factor[k, last] = column[k]
    s.work[0] -= 0.25 * (count + 1) * size * size
    return 0.0

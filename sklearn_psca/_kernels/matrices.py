"""Operations on parts of a matrix, which NumPy would copy first."""

import math

from numba import prange

from sklearn_psca._kernels.compile import Kernel, helper
from sklearn_psca._kernels.vectors import add_multiple
from sklearn_psca._typing import Array


@Kernel
def copy_submatrix(matrix: Array, rows: Array, columns: Array, out: Array) -> None:
    for a in range(len(rows)):
        source, target = matrix[rows[a]], out[a]
        for b in range(len(columns)):
            target[b] = source[columns[b]]


@Kernel
def keep_rows(matrix: Array, rows: Array) -> None:
    """Move the increasing ``rows`` to the top."""
    for a in range(len(rows)):
        source, target = matrix[rows[a]], matrix[a]
        for b in range(len(target) if rows[a] != a else 0):
            target[b] = source[b]


@helper()
def _multiply(x: Array, y: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] = x[i] * y[i]


@Kernel
def scale_columns(matrix: Array, factors: Array, out: Array) -> None:
    for a in prange(len(matrix)):
        _multiply(matrix[a], factors, out[a])


@Kernel
def finish_gram(lanes: Array, first: int, means: Array, scale: Array) -> None:
    """Sum, centre, scale and mirror lower triangles from row ``first``, into lane 0."""
    out = lanes[0]
    for i in range(first, len(scale)):
        row = out[i, : i + 1]
        for lane in range(1, len(lanes)):
            add_multiple(row, 1.0, lanes[lane, i])
        # A proximal term above what centring cancels keeps the matrix definite.
        row[i] += 1e-15 * math.sqrt(len(scale)) * means[i] * means[i]
        for j in range(len(row)):
            row[j] = (row[j] - means[i] * means[j]) * scale[i] * scale[j]
    # Eight rows fill one cache line of the mirror image.
    for top in range(first, len(scale), 8):
        for j in range(min(top + 8, len(scale))):
            for i in range(max(top, j + 1), min(top + 8, len(scale))):
                out[j, i] = out[i, j]


@Kernel
def add_rows(matrix: Array, rows: Array, factors: Array, out: Array) -> None:
    for a in range(len(rows)):
        add_multiple(out, factors[a], matrix[rows[a]])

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
def write_gram_rows(lanes: Array, means: Array, scale: Array, out: Array) -> None:
    """Sum, centre and scale the last rows of a lower triangle, and mirror them."""
    first = len(scale) - lanes.shape[1]
    for i in range(first, len(scale)):
        row = out[i, : i + 1]
        for j in range(len(row)):
            row[j] = -means[i] * means[j]
        for lane in range(len(lanes)):
            add_multiple(row, 1.0, lanes[lane, i - first])
        # A proximal term above what centring has cancelled keeps the matrix definite.
        row[i] += 1e-15 * math.sqrt(len(scale)) * means[i] * means[i]
        for j in range(len(row)):
            row[j] *= scale[i] * scale[j]
        for j in range(i):
            out[j, i] = row[j]


@Kernel
def add_rows(matrix: Array, rows: Array, factors: Array, out: Array) -> None:
    for a in range(len(rows)):
        add_multiple(out, factors[a], matrix[rows[a]])

"""Operations on parts of a matrix, which NumPy would copy first."""

from sklearn_psca._kernels.compile import Kernel
from sklearn_psca._kernels.vectors import add_multiple
from sklearn_psca._typing import Array


@Kernel
def copy_submatrix(matrix: Array, rows: Array, columns: Array, out: Array) -> None:
    for a in range(len(rows)):
        source, target = matrix[rows[a]], out[a]
        for b in range(len(columns)):
            target[b] = source[columns[b]]


@Kernel
def add_rows(matrix: Array, rows: Array, factors: Array, out: Array) -> None:
    for a in range(len(rows)):
        add_multiple(out, factors[a], matrix[rows[a]])

"""Gram matrices of dense columns: single-threaded BLAS on tiles, tiles on threads."""

from typing import Any

from numba import prange

from sklearn_psca._kernels.blas import PLAIN, TRANSPOSED, UPPER, gemm, syrk
from sklearn_psca._kernels.compile import Kernel, helper, implements
from sklearn_psca._kernels.dense import ColumnMajor, RowMajor
from sklearn_psca._typing import Array


@helper()
def _fill_tile(left: Array, right: Array, tile: Array, gram: Array) -> None:
    top, bottom, first, last = tile[0], tile[1], tile[2], tile[3]
    n = left.shape[1]
    a, b = right[first:last], left[top - tile[4] : bottom - tile[4]]
    out, stride = gram[top:bottom, first:last], gram.shape[1]
    gemm((TRANSPOSED, PLAIN, len(a), len(b), n, 1.0, a, n, b, n, 0.0, out, stride))
    for j in range(first, last):
        for i in range(max(top, j + 1), bottom):
            gram[j, i] = gram[i, j]


@Kernel
def extend_gram(left: Array, right: Array, tiles: Array, gram: Array) -> None:
    """Fill tiles on or below the diagonal of a Gram matrix, and mirror them.

    ``right`` holds all columns and ``left`` the new ones; their products are weighted.
    A tile is ``(top, bottom, first, last, index of the first new column)``.
    """
    for t in prange(len(tiles)):
        _fill_tile(left, right, tiles[t], gram)


def pack(
    matrix: Any, top: int, columns: Array, scale: Array, roots: Array, out: Array
) -> tuple[int, int]:
    """Copy centred rows from ``top`` on to ``out``, scaled by column and by row.

    Returns how BLAS must read the copy: its transposition flag and its stride.
    """
    raise NotImplementedError


@implements(pack, RowMajor)
def _pack_rows(
    matrix: RowMajor, top: int, columns: Array, scale: Array, roots: Array, out: Array
) -> tuple[int, int]:
    m, centre = len(columns), matrix.centre
    is_whole = m == len(centre)
    for k in range(m):
        is_whole = is_whole and columns[k] == k
    for i in range(len(roots)):
        row, root, target = matrix.rows[top + i], roots[i], out[i * m : (i + 1) * m]
        if is_whole:  # vectorises, unlike the indexed loop
            for k in range(m):
                target[k] = (row[k] - centre[k]) * scale[k] * root
        else:
            for k in range(m):
                target[k] = (row[columns[k]] - centre[columns[k]]) * scale[k] * root
    return PLAIN, m


@implements(pack, ColumnMajor)
def _pack_columns(
    matrix: ColumnMajor,
    top: int,
    columns: Array,
    scale: Array,
    roots: Array,
    out: Array,
) -> tuple[int, int]:
    n = len(roots)
    for k in range(len(columns)):
        x, centre = matrix.columns[columns[k], top : top + n], matrix.centre[columns[k]]
        factor, target = scale[k], out[k * n : (k + 1) * n]
        for i in range(n):
            target[i] = (x[i] - centre) * factor * roots[i]
    return TRANSPOSED, n


@helper()
def _add_rows(
    matrix: Any,
    top: int,
    bottom: int,
    columns: Array,
    scale: Array,
    roots: Array,
    buffer: Array,
    out: Array,
) -> None:
    m = len(columns)
    height = len(buffer) // m
    for start in range(top, bottom, height):
        part = roots[start : min(start + height, bottom)]
        flag, stride = pack(matrix, start, columns, scale, part, buffer)
        syrk((UPPER, flag, m, len(part), 1.0, buffer, stride, 1.0, out, m))


@Kernel
def stream_gram(
    matrix: Any,
    bands: Array,
    columns: Array,
    scale: Array,
    roots: Array,
    buffers: Array,
    out: Array,
) -> None:
    """Add the lower triangle of each band of rows' Gram matrix to its lane."""
    for t in prange(len(bands)):
        _add_rows(
            matrix, bands[t, 0], bands[t, 1], columns, scale, roots, buffers[t], out[t]
        )

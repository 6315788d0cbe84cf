"""Tile operations on compressed sparse matrices, which are never centred here.

``indices`` is unsigned, which spares a test for negative values on every access.
"""

from typing import NamedTuple

import numpy as np
from numba import prange

from sklearn_psca._kernels.compile import Kernel, helper, implements
from sklearn_psca._kernels.passes import combine_tile, correlate_tile, scan_tile
from sklearn_psca._kernels.vectors import add_sparse_multiple, sparse_dot
from sklearn_psca._typing import Array


class Csc(NamedTuple):
    data: Array
    indices: Array
    indptr: Array


class Csr(NamedTuple):
    data: Array
    indices: Array
    indptr: Array


@implements(scan_tile, Csc)
def _scan_columns(
    matrix: Csc, tile: Array, weights: Array, v: Array, out: Array
) -> None:
    for j in range(tile[2], tile[3]):
        a, b = matrix.indptr[j], matrix.indptr[j + 1]
        data, rows = matrix.data[a:b], matrix.indices[a:b]
        total = square = product = 0.0
        for k in range(len(data)):
            weighted = weights[rows[k]] * data[k]
            total += weighted
            square += weighted * data[k]
            product += v[rows[k]] * data[k]
        out[j, 0], out[j, 1], out[j, 2] = total, square, product


@implements(scan_tile, Csr)
def _scan_rows(matrix: Csr, tile: Array, weights: Array, v: Array, out: Array) -> None:
    for i in range(tile[0], tile[1]):
        a, b = matrix.indptr[i], matrix.indptr[i + 1]
        data, columns = matrix.data[a:b], matrix.indices[a:b]
        weight, value = weights[i], v[i]
        for k in range(len(data)):
            j, x = columns[k], data[k]
            out[j, 0] += weight * x
            out[j, 1] += weight * x * x
            out[j, 2] += value * x


@implements(correlate_tile, Csc)
def _correlate_columns(matrix: Csc, tile: Array, vectors: Array, out: Array) -> None:
    for k in range(len(vectors)):
        v, sums = vectors[k], out[k]
        for j in range(tile[2], tile[3]):
            a, b = matrix.indptr[j], matrix.indptr[j + 1]
            sums[j] = sparse_dot(matrix.data[a:b], matrix.indices[a:b], v)


@implements(correlate_tile, Csr)
def _correlate_rows(matrix: Csr, tile: Array, vectors: Array, out: Array) -> None:
    for k in range(len(vectors)):
        v, sums = vectors[k], out[k]
        for i in range(tile[0], tile[1]):
            a, b = matrix.indptr[i], matrix.indptr[i + 1]
            add_sparse_multiple(sums, v[i], matrix.data[a:b], matrix.indices[a:b])


@implements(combine_tile, Csc)
def _combine_columns(
    matrix: Csc, top: int, bottom: int, columns: Array, coef: Array, out: Array
) -> None:
    """Take all rows, whatever the tile: their indices need not be sorted."""
    for k in range(len(columns)):
        a, b = matrix.indptr[columns[k]], matrix.indptr[columns[k] + 1]
        add_sparse_multiple(out, coef[k], matrix.data[a:b], matrix.indices[a:b])


@implements(combine_tile, Csr)
def _combine_rows(
    matrix: Csr, top: int, bottom: int, columns: Array, coef: Array, out: Array
) -> None:
    """Take a coefficient for every column, whatever ``columns`` lists."""
    for i in range(top, bottom):
        a, b = matrix.indptr[i], matrix.indptr[i + 1]
        out[i] += sparse_dot(matrix.data[a:b], matrix.indices[a:b], coef)


@helper()
def _place_rows(
    matrix: Csr, top: int, bottom: int, slots: Array, cursor: Array, out: Csc
) -> None:
    for i in range(top, bottom):
        a, b = matrix.indptr[i], matrix.indptr[i + 1]
        data, columns = matrix.data[a:b], matrix.indices[a:b]
        for k in range(len(data)):
            slot = slots[columns[k]]
            if slot >= 0:
                out.data[cursor[slot]] = data[k]
                out.indices[cursor[slot]] = i
                cursor[slot] += 1


@Kernel
def gather_columns(
    matrix: Csr, cuts: Array, slots: Array, cursors: Array, out: Csc
) -> None:
    """Copy column ``j`` to column ``slots[j]`` of ``out``, unless that is negative.

    ``cursors[t]`` gives where band ``t`` of the rows starts in each output column.
    """
    for t in prange(len(cuts) - 1):
        _place_rows(matrix, cuts[t], cuts[t + 1], slots, cursors[t], out)


@helper()
def _count(indices: Array, counts: Array) -> None:
    for k in range(len(indices)):
        counts[indices[k]] += 1


@Kernel
def count_entries(indices: Array, cuts: Array, out: Array) -> None:
    """Count how often each index occurs between each two cuts."""
    for t in prange(len(cuts) - 1):
        _count(indices[cuts[t] : cuts[t + 1]], out[t])


@helper()
def _add_row_products(
    matrix: Csr, top: int, bottom: int, weights: Array, first: int, out: Array
) -> None:
    for i in range(top, bottom):
        a, b = matrix.indptr[i], matrix.indptr[i + 1]
        data, columns = matrix.data[a:b], matrix.indices[a:b]
        for k in range(len(data) - 1, -1, -1):
            row = np.intp(columns[k])
            if row < first:
                break
            factor = weights[i] * data[k]
            add_sparse_multiple(out[row], factor, data[: k + 1], columns[: k + 1])


@Kernel
def add_row_products(
    matrix: Csr, bands: Array, weights: Array, first: int, out: Array
) -> None:
    """Add the lower triangle of a Gram matrix, from row ``first`` on, band by band.

    The indices must be sorted.
    """
    for t in prange(len(bands)):
        _add_row_products(matrix, bands[t, 0], bands[t, 1], weights, first, out[t])


@Kernel
def has_duplicates(indices: Array, indptr: Array, last_seen: Array) -> bool:
    for line in range(len(indptr) - 1):
        for index in indices[indptr[line] : indptr[line + 1]]:
            if last_seen[index] == line:
                return True
            last_seen[index] = line
    return False

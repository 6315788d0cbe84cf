"""Tile operations on dense matrices. Each reads a column as ``x - centre``."""

from typing import Any, NamedTuple

from numba import prange

from sklearn_psca._kernels.compile import Kernel, helper, implements
from sklearn_psca._kernels.passes import (
    combine_tile,
    correlate_tile,
    correlate_tile_by_fours,
    scan_tile,
)
from sklearn_psca._kernels.vectors import add_centred_multiple, centred_dot
from sklearn_psca._typing import Array


class RowMajor(NamedTuple):
    rows: Array
    centre: Array


class ColumnMajor(NamedTuple):
    columns: Array
    centre: Array


@helper()
def _four_rows(rows: Array, i: int, tile: Array) -> tuple[Array, Array, Array, Array]:
    """Return rows ``i`` to ``i + 3`` of a tile; past its end, the last row again."""
    last, left, right = tile[1] - 1, tile[2], tile[3]
    return (
        rows[i, left:right],
        rows[min(i + 1, last), left:right],
        rows[min(i + 2, last), left:right],
        rows[min(i + 3, last), left:right],
    )


@helper()
def _four_values(v: Array, i: int, end: int) -> tuple[float, float, float, float]:
    return (
        v[i],
        v[i + 1] if i + 1 < end else 0.0,
        v[i + 2] if i + 2 < end else 0.0,
        v[i + 3] if i + 3 < end else 0.0,
    )


@implements(scan_tile, RowMajor, vectorize=True)
def _scan_rows(
    matrix: RowMajor, tile: Array, weights: Array, v: Array, out: Array
) -> None:
    left, right = tile[2], tile[3]
    centre = matrix.centre[left:right]
    sums, squares = out[0, left:right], out[1, left:right]
    products = out[2, left:right]
    # Four rows at a time, so that the sums are loaded and stored a quarter as often.
    for i in range(tile[0], tile[1], 4):
        x0, x1, x2, x3 = _four_rows(matrix.rows, i, tile)
        s0, s1, s2, s3 = _four_values(weights, i, tile[1])
        v0, v1, v2, v3 = _four_values(v, i, tile[1])
        for j in range(len(centre)):
            c = centre[j]
            d0, d1, d2, d3 = x0[j] - c, x1[j] - c, x2[j] - c, x3[j] - c
            e0, e1, e2, e3 = s0 * d0, s1 * d1, s2 * d2, s3 * d3
            sums[j] += e0 + e1 + e2 + e3
            squares[j] += e0 * d0 + e1 * d1 + e2 * d2 + e3 * d3
            products[j] += v0 * d0 + v1 * d1 + v2 * d2 + v3 * d3


@implements(scan_tile, ColumnMajor, vectorize=True)
def _scan_columns(
    matrix: ColumnMajor, tile: Array, weights: Array, v: Array, out: Array
) -> None:
    top, bottom = tile[0], tile[1]
    weights, v = weights[top:bottom], v[top:bottom]
    for j in range(tile[2], tile[3]):
        x, centre = matrix.columns[j, top:bottom], matrix.centre[j]
        total = square = product = 0.0
        for i in range(len(x)):
            d = x[i] - centre
            weighted = weights[i] * d
            total += weighted
            square += weighted * d
            product += v[i] * d
        out[0, j], out[1, j], out[2, j] = total, square, product


@implements(correlate_tile, RowMajor, vectorize=True)
def _correlate_rows(matrix: RowMajor, tile: Array, vectors: Array, out: Array) -> None:
    centre = matrix.centre[tile[2] : tile[3]]
    for i in range(tile[0], tile[1], 4):
        x0, x1, x2, x3 = _four_rows(matrix.rows, i, tile)
        for k in range(len(vectors)):
            v0, v1, v2, v3 = _four_values(vectors[k], i, tile[1])
            sums = out[k, tile[2] : tile[3]]
            for j in range(len(sums)):
                c = centre[j]
                sums[j] += (
                    v0 * (x0[j] - c)
                    + v1 * (x1[j] - c)
                    + v2 * (x2[j] - c)
                    + v3 * (x3[j] - c)
                )


@implements(correlate_tile, ColumnMajor)
def _correlate_columns(
    matrix: ColumnMajor, tile: Array, vectors: Array, out: Array
) -> None:
    top, bottom = tile[0], tile[1]
    for j in range(tile[2], tile[3]):
        x = matrix.columns[j, top:bottom]
        for k in range(len(vectors)):
            out[k, j] = centred_dot(x, matrix.centre[j], vectors[k, top:bottom])


@implements(correlate_tile_by_fours, RowMajor, vectorize=True)
def _correlate_rows_by_fours(
    matrix: RowMajor, tile: Array, vectors: Array, out: Array
) -> None:
    left, right = tile[2], tile[3]
    centre = matrix.centre[left:right]
    for i in range(tile[0], tile[1], 4):
        x0, x1, x2, x3 = _four_rows(matrix.rows, i, tile)
        for k in range(0, len(vectors), 4):
            a0, a1, a2, a3 = _four_values(vectors[k], i, tile[1])
            b0, b1, b2, b3 = _four_values(vectors[k + 1], i, tile[1])
            c0, c1, c2, c3 = _four_values(vectors[k + 2], i, tile[1])
            e0, e1, e2, e3 = _four_values(vectors[k + 3], i, tile[1])
            a, b = out[k, left:right], out[k + 1, left:right]
            c, e = out[k + 2, left:right], out[k + 3, left:right]
            for j in range(len(centre)):
                m = centre[j]
                d0, d1, d2, d3 = x0[j] - m, x1[j] - m, x2[j] - m, x3[j] - m
                a[j] += a0 * d0 + a1 * d1 + a2 * d2 + a3 * d3
                b[j] += b0 * d0 + b1 * d1 + b2 * d2 + b3 * d3
                c[j] += c0 * d0 + c1 * d1 + c2 * d2 + c3 * d3
                e[j] += e0 * d0 + e1 * d1 + e2 * d2 + e3 * d3


@implements(correlate_tile_by_fours, ColumnMajor, vectorize=True)
def _correlate_columns_by_fours(
    matrix: ColumnMajor, tile: Array, vectors: Array, out: Array
) -> None:
    top, bottom = tile[0], tile[1]
    for j in range(tile[2], tile[3], 2):
        twin = min(j + 1, tile[3] - 1)
        x, x_centre = matrix.columns[j, top:bottom], matrix.centre[j]
        z, z_centre = matrix.columns[twin, top:bottom], matrix.centre[twin]
        for k in range(0, len(vectors), 4):
            a, b = vectors[k, top:bottom], vectors[k + 1, top:bottom]
            c, e = vectors[k + 2, top:bottom], vectors[k + 3, top:bottom]
            xa = xb = xc = xe = za = zb = zc = ze = 0.0
            for i in range(len(x)):
                u, v = x[i] - x_centre, z[i] - z_centre
                xa, xb, xc, xe = (
                    xa + u * a[i],
                    xb + u * b[i],
                    xc + u * c[i],
                    xe + u * e[i],
                )
                za, zb, zc, ze = (
                    za + v * a[i],
                    zb + v * b[i],
                    zc + v * c[i],
                    ze + v * e[i],
                )
            out[k, j], out[k + 1, j], out[k + 2, j], out[k + 3, j] = xa, xb, xc, xe
            out[k, twin], out[k + 1, twin] = za, zb
            out[k + 2, twin], out[k + 3, twin] = zc, ze


@implements(combine_tile, RowMajor, vectorize=True)
def _combine_rows(
    matrix: RowMajor, top: int, bottom: int, columns: Array, coef: Array, out: Array
) -> None:
    """If ``coef`` is longer than ``columns``, it has an entry for every column."""
    for i in range(top, bottom):
        row, total = matrix.rows[i], 0.0
        if len(coef) > len(columns):
            for j in range(len(coef)):
                total += coef[j] * (row[j] - matrix.centre[j])
        else:
            for k in range(len(columns)):
                total += coef[k] * (row[columns[k]] - matrix.centre[columns[k]])
        out[i] += total


@implements(combine_tile, ColumnMajor)
def _combine_columns(
    matrix: ColumnMajor, top: int, bottom: int, columns: Array, coef: Array, out: Array
) -> None:
    for k in range(len(columns)):
        j = columns[k]
        x = matrix.columns[j, top:bottom]
        add_centred_multiple(out[top:bottom], coef[k], x, matrix.centre[j])


def gather_tile(matrix: Any, columns: Array, scale: Array, out: Array) -> None:
    """Write the centred ``columns``, times ``scale``, to the rows of ``out``."""
    raise NotImplementedError


@implements(gather_tile, RowMajor)
def _gather_rows(matrix: RowMajor, columns: Array, scale: Array, out: Array) -> None:
    n_rows = out.shape[1]
    # Eight rows fill one cache line of the output.
    for top in range(0, n_rows, 8):
        for k in range(len(columns)):
            j = columns[k]
            centre, factor = matrix.centre[j], scale[k]
            for i in range(top, min(top + 8, n_rows)):
                out[k, i] = (matrix.rows[i, j] - centre) * factor


@implements(gather_tile, ColumnMajor)
def _gather_columns(
    matrix: ColumnMajor, columns: Array, scale: Array, out: Array
) -> None:
    for k in range(len(columns)):
        x, centre, target = (
            matrix.columns[columns[k]],
            matrix.centre[columns[k]],
            out[k],
        )
        for i in range(len(target)):
            target[i] = (x[i] - centre) * scale[k]


@Kernel
def gather(matrix: Any, cuts: Array, columns: Array, scale: Array, out: Array) -> None:
    for t in prange(len(cuts) - 1):
        a, b = cuts[t], cuts[t + 1]
        gather_tile(matrix, columns[a:b], scale[a:b], out[a:b])

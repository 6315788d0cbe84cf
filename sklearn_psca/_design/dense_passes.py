"""Passes over a dense matrix, which read a column as ``x - centre``.

Each has a version for the matrix stored by row, and one for it stored by column.
"""

from sklearn_psca._kernels.compile import helper, vector_kernel
from sklearn_psca._kernels.fields import AnyArray, Indices, Matrix, Vector
from sklearn_psca._kernels.records import Record
from sklearn_psca._typing import Array

# So many rows of a tile stay in the cache while several vectors use them.
_CACHED_ROWS = 16


class Pass(Record):
    """A tile is its top, bottom, left and right, and the lane of ``out`` to add to."""

    lines: AnyArray  # the rows or the columns, whichever are contiguous
    centre: Vector
    tiles: AnyArray
    vectors: Matrix
    out: AnyArray


@helper
def _four_rows(s: Pass, i: int, tile: Array) -> tuple[Array, Array, Array, Array]:
    """Return rows ``i`` to ``i + 3`` of a tile; past its end, the first again."""
    bottom, left, right = tile[1], tile[2], tile[3]
    return (
        s.lines[i, left:right],
        s.lines[i + 1 if i + 1 < bottom else i, left:right],
        s.lines[i + 2 if i + 2 < bottom else i, left:right],
        s.lines[i + 3 if i + 3 < bottom else i, left:right],
    )


@helper
def _four_values(v: Array, i: int, end: int) -> tuple[float, float, float, float]:
    return (
        v[i],
        v[i + 1] if i + 1 < end else 0.0,
        v[i + 2] if i + 2 < end else 0.0,
        v[i + 3] if i + 3 < end else 0.0,
    )


@vector_kernel
def scan_rows(s: Pass, t: int) -> None:
    """Sum ``weights * x``, ``weights * x**2`` and ``v * x``, for those two vectors."""
    tile = s.tiles[t]
    left, right, out = tile[2], tile[3], s.out[tile[4]]
    centre, sums = s.centre[left:right], out[0, left:right]
    squares, products = out[1, left:right], out[2, left:right]
    # Four rows at a time, so that the sums are loaded and stored a quarter as often.
    for i in range(tile[0], tile[1], 4):
        x0, x1, x2, x3 = _four_rows(s, i, tile)
        s0, s1, s2, s3 = _four_values(s.vectors[0], i, tile[1])
        v0, v1, v2, v3 = _four_values(s.vectors[1], i, tile[1])
        for j in range(len(centre)):
            c = centre[j]
            d0, d1, d2, d3 = x0[j] - c, x1[j] - c, x2[j] - c, x3[j] - c
            e0, e1, e2, e3 = s0 * d0, s1 * d1, s2 * d2, s3 * d3
            sums[j] += e0 + e1 + e2 + e3
            squares[j] += e0 * d0 + e1 * d1 + e2 * d2 + e3 * d3
            products[j] += v0 * d0 + v1 * d1 + v2 * d2 + v3 * d3


@vector_kernel
def scan_columns(s: Pass, t: int) -> None:
    top, bottom, out = s.tiles[t, 0], s.tiles[t, 1], s.out[s.tiles[t, 4]]
    weights, v = s.vectors[0, top:bottom], s.vectors[1, top:bottom]
    for j in range(s.tiles[t, 2], s.tiles[t, 3]):
        x, centre = s.lines[j, top:bottom], s.centre[j]
        total = square = product = 0.0
        for i in range(len(x)):
            d = x[i] - centre
            weighted = weights[i] * d
            total += weighted
            square += weighted * d
            product += v[i] * d
        out[0, j], out[1, j], out[2, j] = total, square, product


@vector_kernel
def rmatvec_rows(s: Pass, t: int) -> None:
    """Sum ``v * x`` for each of the vectors."""
    tile = s.tiles[t]
    centre = s.centre[tile[2] : tile[3]]
    for i in range(tile[0], tile[1], 4):
        x0, x1, x2, x3 = _four_rows(s, i, tile)
        for k in range(len(s.vectors)):
            v0, v1, v2, v3 = _four_values(s.vectors[k], i, tile[1])
            sums = s.out[tile[4], k, tile[2] : tile[3]]
            for j in range(len(sums)):
                c = centre[j]
                first_two = v0 * (x0[j] - c) + v1 * (x1[j] - c)
                sums[j] += first_two + v2 * (x2[j] - c) + v3 * (x3[j] - c)


@vector_kernel
def rmatvec_columns(s: Pass, t: int) -> None:
    top, bottom, out = s.tiles[t, 0], s.tiles[t, 1], s.out[s.tiles[t, 4]]
    for j in range(s.tiles[t, 2], s.tiles[t, 3]):
        x, centre = s.lines[j, top:bottom], s.centre[j]
        for k in range(len(s.vectors)):
            v, total = s.vectors[k, top:bottom], 0.0
            for i in range(len(x)):
                total += (x[i] - centre) * v[i]
            out[k, j] = total


@vector_kernel
def rmatvec_rows_by_fours(s: Pass, t: int) -> None:
    """Do the same for a multiple of four vectors, with fewer loads."""
    tile, vectors = s.tiles[t], s.vectors
    left, right, out = tile[2], tile[3], s.out[tile[4]]
    centre = s.centre[left:right]
    n_blocks, n_fours = -((tile[0] - tile[1]) // _CACHED_ROWS), len(vectors) // 4
    for turn in range(n_blocks * n_fours):
        top, k = tile[0] + turn // n_fours * _CACHED_ROWS, turn % n_fours * 4
        bottom = top + _CACHED_ROWS if top + _CACHED_ROWS < tile[1] else tile[1]
        # With ``k`` in this loop, LLVM could not prove that the sums are apart.
        for i in range(top, bottom, 4):
            x0, x1, x2, x3 = _four_rows(s, i, tile)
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


@vector_kernel
def rmatvec_columns_by_fours(s: Pass, t: int) -> None:
    top, bottom, out = s.tiles[t, 0], s.tiles[t, 1], s.out[s.tiles[t, 4]]
    for j in range(s.tiles[t, 2], s.tiles[t, 3], 2):
        other = j + 1 if j + 1 < s.tiles[t, 3] else j
        x, x_centre = s.lines[j, top:bottom], s.centre[j]
        z, z_centre = s.lines[other, top:bottom], s.centre[other]
        for k in range(0, len(s.vectors), 4):
            a, b = s.vectors[k, top:bottom], s.vectors[k + 1, top:bottom]
            c, e = s.vectors[k + 2, top:bottom], s.vectors[k + 3, top:bottom]
            xa = xb = xc = xe = za = zb = zc = ze = 0.0
            for i in range(len(x)):
                u, v = x[i] - x_centre, z[i] - z_centre
                xa, xb = xa + u * a[i], xb + u * b[i]
                xc, xe = xc + u * c[i], xe + u * e[i]
                za, zb = za + v * a[i], zb + v * b[i]
                zc, ze = zc + v * c[i], ze + v * e[i]
            out[k, j], out[k + 1, j], out[k + 2, j], out[k + 3, j] = xa, xb, xc, xe
            out[k, other], out[k + 1, other] = za, zb
            out[k + 2, other], out[k + 3, other] = zc, ze


class Packing(Record):
    """``out`` gets ``(x - centre) * scale * roots``, in the order of the matrix.

    The call names a range of the listed ``rows``.
    """

    lines: AnyArray
    rows: Indices  # rising
    roots: Vector  # of the listed rows
    columns: Indices
    centre: Vector  # of the listed columns
    scale: Vector
    is_whole: bool  # whether the list is all the columns, in order
    out: Vector  # flat


@vector_kernel
def pack_rows(s: Packing, first: int, last: int) -> None:
    width = len(s.columns)
    for r in range(first, last):
        row, root, out = s.lines[s.rows[r]], s.roots[r], s.out[(r - first) * width :]
        if s.is_whole:
            for k in range(width):
                out[k] = (row[k] - s.centre[k]) * (s.scale[k] * root)
        else:
            for k in range(width):
                out[k] = (row[s.columns[k]] - s.centre[k]) * (s.scale[k] * root)


@vector_kernel
def pack_columns(s: Packing, first: int, last: int) -> None:
    rows, roots, height = s.rows[first:last], s.roots[first:last], last - first
    for k in range(len(s.columns)):
        x, out = s.lines[s.columns[k]], s.out[k * height :]
        centre, scale = s.centre[k], s.scale[k]
        if rows[height - 1] - rows[0] == height - 1:
            run = x[rows[0] :]
            for i in range(height):
                out[i] = (run[i] - centre) * (scale * roots[i])
        else:
            for i in range(height):
                out[i] = (x[rows[i]] - centre) * (scale * roots[i])


class Gathering(Record):
    """``out`` gets the listed ``columns`` of a matrix that is stored by row."""

    lines: AnyArray
    columns: Indices
    out: AnyArray  # a row for each


@vector_kernel
def gather_rows(s: Gathering, top: int, bottom: int) -> None:
    # So few rows at a time that their cache lines serve neighbouring columns too.
    for first in range(top, bottom, 32):
        last = first + 32 if first + 32 < bottom else bottom
        for k in range(len(s.columns)):
            x, out = s.lines[first:last, s.columns[k]], s.out[k, first:last]
            for i in range(len(out)):
                out[i] = x[i]

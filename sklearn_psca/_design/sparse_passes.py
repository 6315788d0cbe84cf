"""Passes over a compressed sparse matrix, which is never centred here.

A *line* is a row of a CSR matrix or a column of a CSC one.
"""

from sklearn_psca._kernels.compile import vector_kernel
from sklearn_psca._kernels.fields import AnyArray, Indices, Matrix
from sklearn_psca._kernels.records import Record
from sklearn_psca._kernels.vectors import add_sparse_multiple, sparse_dot


class Pass(Record):
    """Tile ``t`` is the lines ``cuts[t]:cuts[t + 1]``.

    Vectors are interleaved, so that one index reaches an entry of them all. Where
    lines add to the same entries of ``out``, it has a lane for each tile.
    """

    data: AnyArray
    indices: AnyArray
    indptr: AnyArray
    cuts: Indices
    vectors: Matrix
    out: AnyArray


@vector_kernel
def scan_columns(s: Pass, t: int) -> None:
    """Sum ``weights * x``, ``weights * x**2`` and ``v * x``, for those two vectors."""
    for j in range(s.cuts[t], s.cuts[t + 1]):
        a, b = s.indptr[j], s.indptr[j + 1]
        data, rows = s.data[a:b], s.indices[a:b]
        total = square = product = 0.0
        for k in range(len(data)):
            weighted = s.vectors[rows[k], 0] * data[k]
            total += weighted
            square += weighted * data[k]
            product += s.vectors[rows[k], 1] * data[k]
        s.out[0, j, 0], s.out[0, j, 1], s.out[0, j, 2] = total, square, product


@vector_kernel
def scan_rows(s: Pass, t: int) -> None:
    out = s.out[t]
    for i in range(s.cuts[t], s.cuts[t + 1]):
        a, b = s.indptr[i], s.indptr[i + 1]
        data, columns = s.data[a:b], s.indices[a:b]
        weight, value = s.vectors[i, 0], s.vectors[i, 1]
        for k in range(len(data)):
            j, x = columns[k], data[k]
            out[j, 0] += weight * x
            out[j, 1] += weight * x * x
            out[j, 2] += value * x


@vector_kernel
def dot_lines(s: Pass, t: int) -> None:
    """Write each line's products with one vector, or with four."""
    v, out = s.vectors, s.out[0]
    for j in range(s.cuts[t], s.cuts[t + 1]):
        a, b = s.indptr[j], s.indptr[j + 1]
        data, indices = s.data[a:b], s.indices[a:b]
        if len(v[0]) == 1:
            out[j, 0] = sparse_dot(data, indices, v[:, 0])
            continue
        t0 = t1 = t2 = t3 = 0.0
        for k in range(len(data)):
            i, x = indices[k], data[k]
            t0, t1 = t0 + x * v[i, 0], t1 + x * v[i, 1]
            t2, t3 = t2 + x * v[i, 2], t3 + x * v[i, 3]
        out[j, 0], out[j, 1], out[j, 2], out[j, 3] = t0, t1, t2, t3


@vector_kernel
def add_lines(s: Pass, t: int) -> None:
    """Add up the lines, times their entries of one vector, or of four."""
    v, out = s.vectors, s.out[t]
    for i in range(s.cuts[t], s.cuts[t + 1]):
        a, b = s.indptr[i], s.indptr[i + 1]
        data, indices = s.data[a:b], s.indices[a:b]
        if len(v[0]) == 1:
            if v[i, 0] != 0.0:
                add_sparse_multiple(out[:, 0], v[i, 0], data, indices)
            continue
        v0, v1, v2, v3 = v[i, 0], v[i, 1], v[i, 2], v[i, 3]
        if v0 or v1 or v2 or v3:
            for k in range(len(data)):
                j, x = indices[k], data[k]
                out[j, 0], out[j, 1] = out[j, 0] + x * v0, out[j, 1] + x * v1
                out[j, 2], out[j, 3] = out[j, 2] + x * v2, out[j, 3] + x * v3


@vector_kernel
def has_duplicates(s: Pass, t: int) -> bool:
    """Look for an index twice in one line. ``out`` comes in negative."""
    for line in range(s.cuts[t], s.cuts[t + 1]):
        for index in s.indices[s.indptr[line] : s.indptr[line + 1]]:
            if s.out[index] == line:
                return True
            s.out[index] = line
    return False

"""The columns of a working set, as kernels read them.

Coordinate ``c`` adds ``scale * (x - centre) + bias`` to the scores of its output, where
``x`` is a stored column. A dense column is centred as it is read. A sparse one has a
bias instead, and an intercept has nothing else.
"""

import numpy as np

from sklearn_psca._kernels.calls import bind
from sklearn_psca._kernels.compile import helper, kernel, vector_kernel
from sklearn_psca._kernels.fields import (
    AnyArray,
    Buffer,
    IndexBuffer,
    Indices,
    Matrix,
    Vector,
)
from sklearn_psca._kernels.lanes import Lanes, run_parts
from sklearn_psca._kernels.records import Record
from sklearn_psca._kernels.vectors import fill, sparse_dot, total_of
from sklearn_psca._typing import Array

# Threads share so many parts of the coordinates.
_N_PARTS = 16


class Columns(Record):
    """A storage implements the four methods on one column, which leave out the bias."""

    lanes: Lanes
    height: int  # of a row block, whose part of a vector stays in the cache
    is_sparse: bool
    totals: Vector  # by output
    slot: IndexBuffer  # which stored column
    output: IndexBuffer
    centre: Buffer
    scale: Buffer
    bias: Buffer
    work: Buffer  # of reading the column

    @kernel
    def dot(self, c: int, top: int, vector: Vector) -> float:
        """Return the product with a vector whose first row is ``top``."""
        raise NotImplementedError

    @kernel
    def add(
        self, c: int, factor: float, top: int, weights: Vector, out: Vector
    ) -> None:
        """Add a multiple of the column, times any ``weights``, which span all rows."""
        raise NotImplementedError

    @kernel
    def square(self, c: int, weights: Vector) -> float:
        raise NotImplementedError

    @kernel
    def clear(self, c: int, out: Vector) -> None:
        """Zero at least the entries that ``add`` changes."""
        raise NotImplementedError

    @kernel
    def add_many(
        self, coordinates: Indices, coef: Vector, top: int, out: Matrix
    ) -> None:
        """Add these columns' multiples to their outputs' row block from ``top`` on."""
        for c in coordinates:
            if coef[c] != 0.0:
                scores = out[self.output[c], top : top + self.height]
                self.add(c, coef[c], top, scores[:0], scores)

    @kernel
    def dot_many(
        self, coordinates: Indices, top: int, vectors: Matrix, out: Vector
    ) -> None:
        """Add their products with their outputs' vectors, in that row block."""
        for c in coordinates:
            out[c] += self.dot(c, top, vectors[self.output[c], top : top + self.height])

    @kernel
    def _add_rows(
        self, part: int, coordinates: Indices, coef: Vector, out: Matrix
    ) -> None:
        self.add_many(coordinates, coef, part * self.height, out)

    @vector_kernel
    def matvec(self, coordinates: Indices, coef: Vector, out: Matrix) -> float:
        """Add these coordinates' scores to ``out``, and return the work."""
        work = 0.0
        fill(self.totals, 0.0)
        for c in coordinates:
            self.totals[self.output[c]] += coef[c] * self.bias[c]
            if coef[c] != 0.0:
                work += self.work[c]
        n_parts = (len(out[0]) + self.height - 1) // self.height
        job = bind(self._add_rows, (coordinates, coef, out))
        run_parts(self.lanes, job, n_parts, work)
        for k in range(len(out)):
            scores, shift = out[k], self.totals[k]
            if shift != 0.0:
                for i in range(len(scores)):
                    scores[i] += shift
        return work

    @kernel
    def _dot_part(
        self, part: int, coordinates: Indices, vectors: Matrix, out: Vector
    ) -> None:
        length = 4 * -(-len(coordinates) // (4 * _N_PARTS))
        if part * length < len(coordinates):
            part_coordinates = coordinates[part * length : (part + 1) * length]
            for top in range(0, len(vectors[0]), self.height):
                self.dot_many(part_coordinates, top, vectors, out)

    @vector_kernel
    def rmatvec(self, coordinates: Indices, vectors: Matrix, out: Vector) -> float:
        """Write their products with their outputs' vectors, and return the work."""
        work = 0.0
        for k in range(len(vectors)):
            self.totals[k] = total_of(vectors[k])
        for c in coordinates:
            out[c] = self.bias[c] * self.totals[self.output[c]]
            work += self.work[c]
        job = bind(self._dot_part, (coordinates, vectors, out))
        run_parts(self.lanes, job, _N_PARTS, work)
        return work


class DenseColumns(Columns):
    lines: AnyArray  # a row for each stored column

    @vector_kernel
    def dot(self, c: int, top: int, vector: Vector) -> float:
        if self.scale[c] == 0.0:
            return 0.0
        x, centre, total = self.lines[self.slot[c], top:], self.centre[c], 0.0
        for i in range(len(vector)):
            total += (x[i] - centre) * vector[i]
        return self.scale[c] * total

    @vector_kernel
    def add(
        self, c: int, factor: float, top: int, weights: Vector, out: Vector
    ) -> None:
        if self.scale[c] == 0.0:
            return
        x, centre = self.lines[self.slot[c], top:], self.centre[c]
        factor *= self.scale[c]
        if len(weights):
            for i in range(len(out)):
                out[i] += factor * weights[i] * (x[i] - centre)
        else:
            for i in range(len(out)):
                out[i] += factor * (x[i] - centre)

    @vector_kernel
    def add_many(
        self, coordinates: Indices, coef: Vector, top: int, out: Matrix
    ) -> None:
        """Four at a time, so that the scores are loaded and stored less often."""
        a = b = d = -1
        for c in coordinates:
            if coef[c] == 0.0 or self.scale[c] == 0.0:
                continue
            scores = out[self.output[c], top : top + self.height]
            if a >= 0 and self.output[a] != self.output[c]:
                self.add(c, coef[c], top, scores[:0], scores)
            elif d < 0:
                a, b, d = c, a, b
            else:
                x0, m0, f0 = _term(self, a, top, coef[a])
                x1, m1, f1 = _term(self, b, top, coef[b])
                x2, m2, f2 = _term(self, d, top, coef[d])
                x3, m3, f3 = _term(self, c, top, coef[c])
                for i in range(len(scores)):
                    first_two = f0 * (x0[i] - m0) + f1 * (x1[i] - m1)
                    scores[i] += first_two + f2 * (x2[i] - m2) + f3 * (x3[i] - m3)
                a = b = d = -1
        while a >= 0:
            scores = out[self.output[a], top : top + self.height]
            self.add(a, coef[a], top, scores[:0], scores)
            a, b, d = b, d, -1

    @vector_kernel
    def dot_many(
        self, coordinates: Indices, top: int, vectors: Matrix, out: Vector
    ) -> None:
        """Four at a time, so that a vector is loaded less often."""
        for first in range(0, len(coordinates), 4):
            four = coordinates[first : first + 4]
            is_alike = len(four) == 4
            for c in four:
                is_alike &= (
                    self.output[c] == self.output[four[0]] and self.scale[c] != 0.0
                )
            if not is_alike:
                for c in four:
                    v = vectors[self.output[c], top : top + self.height]
                    out[c] += self.dot(c, top, v)
                continue
            v = vectors[self.output[four[0]], top : top + self.height]
            x0, m0, f0 = _term(self, four[0], top, 1.0)
            x1, m1, f1 = _term(self, four[1], top, 1.0)
            x2, m2, f2 = _term(self, four[2], top, 1.0)
            x3, m3, f3 = _term(self, four[3], top, 1.0)
            t0 = t1 = t2 = t3 = 0.0
            for i in range(len(v)):
                t0, t1 = t0 + (x0[i] - m0) * v[i], t1 + (x1[i] - m1) * v[i]
                t2, t3 = t2 + (x2[i] - m2) * v[i], t3 + (x3[i] - m3) * v[i]
            out[four[0]] += f0 * t0
            out[four[1]] += f1 * t1
            out[four[2]] += f2 * t2
            out[four[3]] += f3 * t3

    @vector_kernel
    def square(self, c: int, weights: Vector) -> float:
        if self.scale[c] == 0.0:
            return 0.0
        x, centre, total = self.lines[self.slot[c]], self.centre[c], 0.0
        for i in range(len(weights)):
            total += weights[i] * (x[i] - centre) * (x[i] - centre)
        return self.scale[c] * self.scale[c] * total

    @vector_kernel
    def clear(self, c: int, out: Vector) -> None:
        fill(out, 0.0)


@helper
def _term(
    s: DenseColumns, c: int, top: int, factor: float
) -> tuple[Array, float, float]:
    """Return a column's stored values from ``top`` on, its centre and its factor."""
    return s.lines[s.slot[c], top:], s.centre[c], factor * s.scale[c]


@helper
def _count_below(rows: Array, row: int) -> int:
    low, high = 0, len(rows)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if rows[middle] < row else (low, middle)
    return low


class SparseColumns(Columns):
    """The arrays of a CSC matrix with sorted indices. There is one row block."""

    data: AnyArray
    indices: AnyArray
    first: IndexBuffer  # of a coordinate's entries
    last: IndexBuffer

    @vector_kernel
    def dot(self, c: int, top: int, vector: Vector) -> float:
        a, b = self.first[c], self.last[c]
        return self.scale[c] * sparse_dot(self.data[a:b], self.indices[a:b], vector)

    @vector_kernel
    def add(
        self, c: int, factor: float, top: int, weights: Vector, out: Vector
    ) -> None:
        a, b = self.first[c], self.last[c]
        if len(out) < self.height:
            rows = self.indices[a:b]
            a, b = a + _count_below(rows, top), a + _count_below(rows, top + len(out))
        data, rows, factor = self.data[a:b], self.indices[a:b], factor * self.scale[c]
        if len(weights):
            for k in range(len(data)):
                out[rows[k]] += factor * data[k] * weights[rows[k]]
        else:
            for k in range(len(data)):
                out[np.int64(rows[k]) - top] += factor * data[k]

    @vector_kernel
    def square(self, c: int, weights: Vector) -> float:
        total, k = 0.0, self.first[c]
        while k < self.last[c] and self.indices[k] < len(
            weights
        ):  # as in ``sparse_dot``
            total = total + weights[self.indices[k]] * self.data[k] * self.data[k]
            k = k + 1
        return self.scale[c] * self.scale[c] * total

    @vector_kernel
    def clear(self, c: int, out: Vector) -> None:
        for i in self.indices[self.first[c] : self.last[c]]:
            out[i] = 0.0

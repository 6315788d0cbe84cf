"""A sparse matrix in CSC or CSR format, and the choice of a design in memory."""

from copy import copy
from functools import partial
from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn.utils import assert_all_finite

from sklearn_psca._design import sparse_passes as passes
from sklearn_psca._design.base import Design, Moments, arrays_of, moments_from_sums
from sklearn_psca._design.dense import DenseDesign
from sklearn_psca._design.tiles import count_tiles, power_of_two, sum_lanes
from sklearn_psca._kernels.threads import share
from sklearn_psca._rules import SHARED_COPY_BYTES, SPARSE_WORK
from sklearn_psca._typing import Array, MatrixLike

# A line's own overhead is worth so many entries.
_LINE_ENTRIES = 8


def has_large_offset(moments: Moments) -> Array:
    """Mark the columns whose mean dwarfs their spread, so that sums about 0 cancel."""
    return moments.variance < 1e-6 * moments.mean**2


def shifted(X: MatrixLike, removed: Array) -> MatrixLike:
    """Return ``X - removed``, in which the columns that lose nothing stay sparse."""
    ones = sparse.csc_array(np.ones((X.shape[0], 1)))
    return (X - ones @ sparse.csr_array(removed[None, :])).asformat(X.format)


class SparseDesign(Design):
    """A compressed matrix without duplicate entries, centred after each product."""

    def __init__(self, X: MatrixLike) -> None:
        super().__init__(X.shape, X.dtype, X.nnz)
        self._X, self._is_by_row = X, X.format == "csr"
        self._removed = np.zeros(self.n_features)
        if self._is_by_row or not X.has_sorted_indices:
            self.most_copied_columns = self.n_features
        else:
            self.in_place = X
        loads = X.indptr + _LINE_ENTRIES * np.arange(len(X.indptr))
        self._work = SPARSE_WORK * int(loads[-1])
        n_tiles = count_tiles(self._work)
        self._cuts = np.searchsorted(
            loads, np.arange(n_tiles + 1) * loads[-1] // n_tiles
        )
        self._cuts[-1] = len(loads) - 1
        # Where lines are added up, each tile needs a lane as long as a line.
        n_lanes = power_of_two(n_tiles, max(2, X.nnz // (8 * X.shape[self._is_by_row])))
        self._lane_cuts = self._cuts[:: n_tiles // n_lanes].copy()

    def _pass(self, kernel: Any, vectors: Array, count: int, adds: bool) -> Array:
        """Run a kernel that ``adds`` lines up, or else writes a result for each."""
        cuts = self._lane_cuts if adds else self._cuts
        length = self._X.shape[self._is_by_row == adds]
        out = np.zeros((len(cuts) - 1 if adds else 1, length, count))
        vectors = np.ascontiguousarray(vectors.T)
        record = passes.Pass(**arrays_of(self._X), cuts=cuts, vectors=vectors, out=out)
        share(partial(kernel, record), len(cuts) - 1, self._work)
        return sum_lanes(out).T

    def offset(self, features: Array, coefs: Array) -> Array:
        return super().offset(features, coefs) + coefs @ self._removed[features]

    @property
    def sizes(self) -> Array:
        return super().raw_sizes

    @property
    def raw_sizes(self) -> Array:
        return self.sizes + np.abs(self._removed) * self.scale

    def moments(self, weights: Array, v: Array) -> Moments:
        scan = passes.scan_rows if self._is_by_row else passes.scan_columns
        sums = self._pass(scan, np.array([weights, v]), 3, self._is_by_row)
        return moments_from_sums(sums, 0.0, weights.sum(), v)

    def _with_precise_moments(
        self, moments: Moments, weights: Array, v: Array, centred: bool
    ) -> tuple[Self, Moments]:
        """Redo the columns with a large offset.

        Such a column is stored in full anyway. If it must be centred and is not
        constant, that is done explicitly, on a copy of the matrix.
        """
        features = np.flatnonzero(has_large_offset(moments))
        if len(features) == 0:
            return copy(self), moments
        columns = self._X[:, features].toarray(order="F")
        precise = DenseDesign(columns).moments(weights, v)
        for whole, part in zip(moments, precise, strict=True):
            whole[features] = part
        if not centred or not precise.variance.any():
            return copy(self), moments
        removed = np.zeros(self.n_features)
        removed[features] = precise.mean
        design = type(self)(shifted(self._X, removed))
        design._removed = removed
        return design, design.moments(weights, v)

    def check_finite(self) -> None:
        assert_all_finite(self._X.data, input_name="X")

    def rmatvec(self, vectors: Array) -> Array:
        kernel = passes.add_lines if self._is_by_row else passes.dot_lines
        out = np.empty((len(vectors), self.n_features))
        for first in range(0, len(vectors), 4):
            part = vectors[first : first + 4]
            padded = part if len(part) in (1, 4) else part[np.arange(4) % len(part)]
            sums = self._pass(kernel, padded, len(padded), self._is_by_row)
            out[first : first + 4] = sums[: len(part)]
        if self.centred:
            out -= self.centre * vectors.sum(axis=1, keepdims=True)
        out *= self.scale
        return out

    def matvec(self, features: Array, coefs: Array, rows: Array | None = None) -> Array:
        X, coefs = self._X, coefs * self.scale[features]
        if rows is None:
            X = X[:, features]
        else:
            X = X[rows][:, features] if self._is_by_row else X[:, features][rows]
        scores = X @ np.ascontiguousarray(coefs.T) - coefs @ self.centre[features]
        return np.ascontiguousarray(scores.T)

    def products(self, weights: Array, vectors: Array) -> tuple[Array, Array]:
        rows = weights.nonzero()[0]
        roots = sparse.diags_array(np.sqrt(weights[rows]))
        X = roots @ self._X[rows]
        gram, sums = (X.T @ X).toarray(), roots.diagonal() @ X
        half = np.outer(self.centre, sums - 0.5 * weights.sum() * self.centre)
        gram -= half + half.T
        gram *= np.outer(self.scale, self.scale)
        return np.ascontiguousarray(gram), self.rmatvec(weights * vectors)

    def gather(self, features: Array | slice) -> MatrixLike:
        columns = self._X[:, features].tocsc()
        return columns if columns.has_sorted_indices else columns.sorted_indices()

    def for_many_fits(self) -> Design:
        nbytes = self._X.data.nbytes + self._X.indices.nbytes
        if self.in_place is None and nbytes <= SHARED_COPY_BYTES:
            return SparseDesign(self.gather(slice(None)))
        return self


def local_design(X: MatrixLike) -> Design:
    return DenseDesign(X) if isinstance(X, np.ndarray) else SparseDesign(X)

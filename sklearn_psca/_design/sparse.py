"""Sparse matrices in CSC or CSR format."""

from abc import abstractmethod
from copy import copy
from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn.utils import assert_all_finite

from sklearn_psca._design.base import (
    MEGABYTE,
    Design,
    Moments,
    moments_from_sums,
    read_only,
)
from sklearn_psca._design.dense import DenseDesign
from sklearn_psca._design.tiles import (
    count_tiles,
    grid,
    power_of_two,
    short_cuts,
    sum_lanes,
)
from sklearn_psca._kernels import passes
from sklearn_psca._kernels.matrices import finish_gram
from sklearn_psca._kernels.models import SparseForm
from sklearn_psca._kernels.sparse import (
    Csc,
    Csr,
    add_row_products,
    count_entries,
    gather_columns,
)
from sklearn_psca._typing import Array, MatrixLike


def _unsigned(indices: Array) -> Array:
    return indices.view(f"u{indices.itemsize}")


def _arrays(X: MatrixLike) -> tuple[Array, Array, Array]:
    return read_only(X.data), read_only(_unsigned(X.indices)), read_only(X.indptr)


def _balanced_cuts(indptr: Array, n_parts: int) -> Array:
    """Cut the rows or columns into runs with about equally many entries."""
    shares = np.arange(n_parts + 1) * int(indptr[-1]) // n_parts
    cuts = np.searchsorted(indptr, shares.astype(indptr.dtype))
    cuts[-1] = len(indptr) - 1
    return cuts


def has_large_offset(moments: Moments) -> Array:
    """Mark the columns whose mean dwarfs their spread, so that sums about 0 cancel."""
    return moments.variance < 1e-6 * moments.mean**2


def shifted(X: MatrixLike, removed: Array) -> MatrixLike:
    """Return ``X - removed``, in which the columns that lose nothing stay sparse."""
    ones = sparse.csc_array(np.ones((X.shape[0], 1)))
    return (X - ones @ sparse.csr_array(removed[None, :])).asformat(X.format)


class _SparseDesign(Design):
    """A compressed matrix without duplicate entries, centred after each product."""

    entry_cost = 1.0
    _matrix: Any
    _tiles: Array
    _counts: Array

    def __init__(self, X: MatrixLike) -> None:
        super().__init__(X.shape, X.dtype, X.data.nbytes + X.indices.nbytes)
        self._X = X
        self._removed: Array | None = None
        self._work = 4 * X.nnz

    @property
    def _n_lanes(self) -> int:
        return int(self._tiles[-1, 4]) + 1

    def offset(self, features: Array, coef: Array) -> Any:
        removed = 0.0 if self._removed is None else self._removed[features] @ coef
        return super().offset(features, coef) + removed

    def moments(self, weights: Array, v: Array) -> Moments:
        sums = np.zeros((self._n_lanes, self.n_features, 3))
        passes.scan(self._matrix, self._tiles, weights, v, sums, work=self._work)
        return moments_from_sums(sum_lanes(sums).T, 0.0, weights.sum(), v)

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

    def correlate_all(self, vectors: Array) -> Array:
        lanes = np.zeros((self._n_lanes, len(vectors), self.n_features))
        passes.correlate(self._matrix, self._tiles, vectors, lanes, work=self._work)
        out = sum_lanes(lanes)
        if self.centred:
            out -= self.centre * vectors.sum(axis=1, keepdims=True)
        out *= self.scale
        return out

    def gram(self, features: Array, rough: bool = False) -> Array:
        return self.take(features).extended_gram(np.empty((0, 0)))

    def n_entries(self, features: Array) -> int:
        return int(self._counts[features].sum())

    @property
    def pass_cost(self) -> float:
        return 0.7 * self._X.nnz + 5.0 * self.n_features

    def gram_cost(self, features: Array, rough: bool = False) -> float:
        n_entries = self.n_entries(features)
        n_products = n_entries**2 / self.n_samples
        return 1e5 + 8.0 * n_entries + 0.4 * n_products + 2.0 * len(features) ** 2

    @abstractmethod
    def take(self, features: Array) -> "CscDesign": ...

    def can_take(self, features: Array) -> bool:
        share = self.n_entries(features) / max(1, self._X.nnz)
        return share <= 0.75 or share * self.nbytes <= 8 * MEGABYTE

    def _wrap(self, X: MatrixLike, features: Array) -> "CscDesign":
        part = CscDesign(X)
        part.centre, part.scale = self.centre[features], self.scale[features]
        self._hand_down(part, features)
        return part


class CscDesign(_SparseDesign):
    """A matrix stored by column."""

    def __init__(self, X: MatrixLike) -> None:
        super().__init__(X)
        self._matrix = Csc(*_arrays(X))
        self._counts = np.diff(X.indptr)
        # A column's own overhead is worth several entries.
        load = X.indptr + 8 * np.arange(self.n_features + 1)
        column_cuts = _balanced_cuts(load, count_tiles(self._work))
        self._tiles = grid(np.array([0, self.n_samples]), column_cuts)

    def combine(self, features: Array, coef: Array) -> Array:
        coef = coef * self.scale[features]
        out = np.full(self.n_samples, -(self.centre[features] @ coef))
        passes.combine(self._matrix, np.array([0, self.n_samples]), features, coef, out)
        return out

    def as_csc(self) -> MatrixLike:
        data = self._X.data * np.repeat(self.scale, self._counts)
        return sparse.csc_array((data, self._X.indices, self._X.indptr), self._X.shape)

    def extended_gram(self, known: Array) -> Array:
        """Return the Gram matrix of all columns, whose top left corner is ``known``."""
        rows, first, size = self._X.tocsr(), len(known), self.n_features
        n_products = self.n_entries(np.arange(first, size)) * rows.nnz / self.n_samples
        n_lanes = 2 if n_products > 10 * (size - first) * size + 1e5 else 1
        lanes = np.empty((n_lanes, size, size))
        lanes[0, :first, :first], lanes[:, first:] = known, 0.0
        cuts, work = _balanced_cuts(rows.indptr, n_lanes), (n_lanes - 1) * n_products
        for bands in short_cuts(cuts, n_products):
            add_row_products(
                Csr(*_arrays(rows)), bands, self.weights, first, lanes, work=work
            )
        finish_gram(lanes, first, self.centre * np.sqrt(self.weights.sum()), self.scale)
        return lanes[0]

    def take(self, features: Array) -> "CscDesign":
        return self._wrap(self._X[:, features], features)

    def column_form(self, slots: Array, residual: Array, n_lanes: int) -> SparseForm:
        return SparseForm(
            *_arrays(self._X),
            slots,
            self.centre,
            self.scale,
            self.weights,
            float(self.weights.sum()),
            residual,
            np.zeros(1),
            np.zeros(self.n_samples),
            1,
        )

    def settle(self, form: SparseForm) -> None:
        form.residual[:] += form.drift[0] * self.weights


class CsrDesign(_SparseDesign):
    """A matrix stored by row, whose columns must be gathered to be read."""

    has_columns = False

    def __init__(self, X: MatrixLike) -> None:
        super().__init__(X)
        self._matrix = Csr(*_arrays(X))
        # Each band of rows needs a lane as long as a row.
        most_lanes = max(2, X.nnz // (8 * self.n_features))
        n_lanes = power_of_two(count_tiles(self._work), most_lanes)
        self._cuts = _balanced_cuts(X.indptr, n_lanes)
        self._tiles = grid(self._cuts, np.array([0, self.n_features]))
        self._lane_counts = np.zeros((n_lanes, self.n_features), X.indptr.dtype)
        ends = X.indptr[self._cuts]
        count_entries(self._matrix.indices, ends, self._lane_counts, work=self._work)
        self._counts = sum_lanes(self._lane_counts)

    def combine(self, features: Array, coef: Array) -> Array:
        full = np.zeros(self.n_features)
        full[features] = coef = coef * self.scale[features]
        out = np.full(self.n_samples, -(self.centre[features] @ coef))
        passes.combine(self._matrix, self._cuts, features, full, out, work=self._work)
        return out

    def take(self, features: Array) -> CscDesign:
        X, size = self._X, len(features)
        index_type = np.int64 if self.n_samples >= 2**31 else X.indptr.dtype
        slots = np.full(self.n_features, -1, np.int32)
        slots[features] = np.arange(size)
        counts = self._lane_counts[:, features]
        indptr = np.zeros(size + 1, index_type)
        np.cumsum(self._counts[features], out=indptr[1:])
        cursors = np.ascontiguousarray(indptr[:-1] + np.cumsum(counts, axis=0) - counts)
        data, rows = np.empty(indptr[-1], X.dtype), np.empty(indptr[-1], index_type)
        out = Csc(data, rows, indptr)
        gather_columns(self._matrix, self._cuts, slots, cursors, out, work=self._work)
        return self._wrap(
            sparse.csc_array(tuple(out), (self.n_samples, size)), features
        )

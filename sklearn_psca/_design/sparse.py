"""Sparse matrices in CSC or CSR format."""

from abc import abstractmethod
from collections.abc import Iterator
from copy import copy
from itertools import pairwise
from typing import Self

import numpy as np
from scipy import sparse
from sklearn.utils import assert_all_finite

from sklearn_psca._design.base import (
    MEGABYTE,
    ROUNDING,
    Design,
    Moments,
    Shelf,
    moments_from_sums,
)
from sklearn_psca._design.dense import DenseDesign
from sklearn_psca._design.hessians import ColumnHessian, SparseHessian
from sklearn_psca._design.tiles import (
    count_tiles,
    even_cuts,
    mirror,
    power_of_two,
    sum_lanes,
)
from sklearn_psca._kernels import sparse as kernels
from sklearn_psca._kernels.compile import Kernel
from sklearn_psca._kernels.threads import share_tiles
from sklearn_psca._typing import Array, MatrixLike

# A line's own overhead is worth so many entries.
_LINE_ENTRIES = 8
# A whole CSC matrix is turned into rows in so many bands, to keep the copy small.
_N_BANDS = 8
# Below this share of the columns, copying them beats visiting all.
_FEW_COLUMNS = 0.1
# A tile of a Gram matrix should cost so many visits of all entries.
_VISITS_PER_TILE = 20


def arrays_of(X: MatrixLike) -> dict[str, Array]:
    """Return the arrays of a compressed matrix, as kernels take them."""
    indices = X.indices.view(f"u{X.indices.itemsize}")
    return {"data": X.data, "indices": indices, "indptr": X.indptr}


def _balanced_cuts(loads: Array, n_parts: int) -> Array:
    """Cut lines, whose loads add up to ``loads``, into runs of about equal load."""
    cuts = np.searchsorted(loads, np.arange(n_parts + 1) * int(loads[-1]) // n_parts)
    cuts[-1] = len(loads) - 1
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

    entry_cost, _is_copy = 1.0, False
    _scan: Kernel
    _counts: Array

    def __init__(self, X: MatrixLike) -> None:
        super().__init__(X.shape, X.dtype, X.data.nbytes + X.indices.nbytes)
        self._X, self._arrays = X, arrays_of(X)
        self._removed = np.zeros(self.n_features)
        self._is_by_row = X.format == "csr"
        loads = X.indptr + _LINE_ENTRIES * np.arange(len(X.indptr))
        self._cuts = _balanced_cuts(loads, count_tiles(loads[-1]))
        # Where lines are added up, each tile needs a lane as long as a line.
        length = X.shape[self._is_by_row]
        n_lanes = power_of_two(len(self._cuts) - 1, max(2, X.nnz // (8 * length)))
        self._lane_cuts = self._cuts[:: (len(self._cuts) - 1) // n_lanes].copy()

    def _pass(self, kernel: Kernel, vectors: Array, count: int, adds: bool) -> Array:
        """Run a kernel that ``adds`` lines up, or else writes a result for each."""
        cuts = self._lane_cuts if adds else self._cuts
        length = self._X.shape[self._is_by_row == adds]
        out = np.zeros((len(cuts) - 1 if adds else 1, length, count))
        vectors = np.ascontiguousarray(vectors.T)
        record = kernels.Pass(**self._arrays, cuts=cuts, vectors=vectors, out=out)
        share_tiles(kernel(record), len(cuts) - 1, self.pass_cost)
        return sum_lanes(out).T

    def _multiply(self, vectors: Array, adds: bool) -> Array:
        kernel = kernels.add_lines if adds else kernels.dot_lines
        parts = []
        for first in range(0, len(vectors), 4):
            part = vectors[first : first + 4]
            padded = part if len(part) in (1, 4) else part[np.arange(4) % len(part)]
            parts.append(self._pass(kernel, padded, len(padded), adds)[: len(part)])
        out = np.empty((len(vectors), parts[0].shape[1]))
        return np.concatenate(parts, out=out)

    def offset(self, features: Array, coefs: Array) -> Array:
        return super().offset(features, coefs) + coefs @ self._removed[features, None]

    @property
    def sizes(self) -> Array:
        return super().raw_sizes

    @property
    def raw_sizes(self) -> Array:
        return self.sizes + np.abs(self._removed) * self.scale

    def moments(self, weights: Array, v: Array) -> Moments:
        sums = self._pass(self._scan, np.array([weights, v]), 3, self._is_by_row)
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

    def correlate(self, vectors: Array) -> Array:
        out = self._multiply(vectors, adds=self._is_by_row)
        if self.centred:
            out -= self.centre * vectors.sum(axis=1, keepdims=True)
        out *= self.scale
        return out

    def combine(self, features: Array, coefs: Array) -> Array:
        spread = np.zeros((len(coefs), self.n_features))
        spread[:, features] = coefs = coefs * self.scale[features]
        out = self._multiply(spread, adds=not self._is_by_row)
        out -= coefs @ self.centre[features, None]
        return out

    def _row_bands(self, count: int) -> Iterator[tuple[MatrixLike, Array]]:
        """Yield bands of rows in CSR format, and their weights, if they have any."""
        for top, bottom in pairwise(even_cuts(self.n_samples, count)):
            if (weights := self.weights[top:bottom]).any():
                rows = (self._X[top:bottom] if count > 1 else self._X).tocsr()
                yield (
                    rows if rows.has_sorted_indices else rows.sorted_indices(),
                    weights,
                )

    def fill_gram(self, features: Array, out: Array, first: int = 0) -> None:
        size = len(features)
        is_whole = np.array_equal(features, np.arange(self.n_features))
        part = self if is_whole else self.take(features)
        new = np.zeros((size - first, size))
        cost = part.gram_cost(np.arange(size), first=first)
        counts = part._counts
        loads = np.append(
            0.0, (counts * np.cumsum(counts, dtype=float))[first:]
        ).cumsum()
        # Each tile visits every row, so there are few.
        n_tiles = power_of_two(cost / (_VISITS_PER_TILE * counts.sum() + 1), 64)
        cuts = first + _balanced_cuts(loads, n_tiles)
        n_bands = 1 if part._is_copy or part._is_by_row else _N_BANDS
        for rows, weights in part._row_bands(n_bands):
            record = kernels.RowProducts(
                **arrays_of(rows), cuts=cuts, vectors=weights, first=first, out=new
            )
            share_tiles(kernels.add_row_products(record), n_tiles, cost / n_bands)
        means = part.centre * np.sqrt(self.weights.sum())
        new -= means[first:, None] * means
        new *= part.scale
        np.multiply(new, part.scale[first:, None], out=out[first:])
        mirror(out, first)

    def damping(self, features: Array) -> Array:
        # Centring leaves each entry with the rounding of a product of two means.
        means = self.centre[features] * self.scale[features]
        return ROUNDING * np.sqrt(len(features)) * self.weights.sum() * means**2

    def n_entries(self, features: Array) -> int:
        return int(self._counts[features].sum())

    @property
    def pass_cost(self) -> float:
        return 1.0 * self._X.nnz + 5.0 * self.n_features

    def gram_price(self, length: float, rough: bool) -> tuple[float, float, float]:
        return 5e5, 12.0 * length, 0.4 * length**2 / self.n_samples + 4.0

    @abstractmethod
    def take(self, features: Array) -> "CscDesign": ...

    def _wrap(self, X: MatrixLike, features: Array) -> "CscDesign":
        part = CscDesign(X)
        part.centre, part.scale = self.centre[features], self.scale[features]
        self._hand_down(part, features)
        part._is_copy = True
        return part


class CscDesign(_SparseDesign):
    """A matrix stored by column."""

    _scan = kernels.scan_columns

    def __init__(self, X: MatrixLike) -> None:
        super().__init__(X)
        self._counts = np.diff(X.indptr)

    def as_csc(self) -> MatrixLike:
        data = self._X.data * np.repeat(self.scale, self._counts)
        return sparse.csc_array((data, self._X.indices, self._X.indptr), self._X.shape)

    def take(self, features: Array) -> "CscDesign":
        return self._wrap(self._X[:, features], features)

    def combine(self, features: Array, coefs: Array) -> Array:
        if len(features) < _FEW_COLUMNS * self.n_features and len(coefs) > 1:
            return self.take(features).combine(np.arange(len(features)), coefs)
        return super().combine(features, coefs)

    def shelf(self, rough: bool) -> Shelf:
        return _CscShelf(self)

    def hessian(self, features: Array) -> ColumnHessian:
        scale = self.scale[features]
        means = self.centre[features] * scale * np.sqrt(self.weights.sum())
        columns = {"slots": features, "scale": scale, "means": means[:, None].copy()}
        return SparseHessian(self, features, self.weights, **self._arrays, **columns)


class _CscShelf(Shelf):
    """Most of a large matrix is read where it lies."""

    def load(self, features: Array, kept: Array | None) -> tuple[Design, Array]:
        design = self._design
        share = design.n_entries(features) / max(
            1, design.n_entries(np.arange(design.n_features))
        )
        if share > 0.75 and share * design.nbytes > 8 * MEGABYTE:
            self.exact = None
            return design, features
        return super().load(features, kept)


class CsrDesign(_SparseDesign):
    """A matrix stored by row, whose columns must be gathered to be read."""

    _scan = kernels.scan_rows

    def __init__(self, X: MatrixLike) -> None:
        super().__init__(X)
        cuts = self._lane_cuts
        self._lane_counts = np.zeros((len(cuts) - 1, self.n_features), X.indptr.dtype)
        record = kernels.Pass(**self._arrays, cuts=cuts, out=self._lane_counts)
        share_tiles(kernels.count_entries(record), len(cuts) - 1, X.nnz)
        self._counts = sum_lanes(self._lane_counts)

    def hessian(self, features: Array) -> ColumnHessian:
        return self.take(features).hessian(np.arange(len(features)))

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
        record = kernels.Gathering(
            **self._arrays,
            cuts=self._lane_cuts,
            slots=slots,
            cursors=cursors,
            rows=rows,
            out=data,
        )
        share_tiles(kernels.gather_columns(record), len(cursors), self.pass_cost)
        taken = sparse.csc_array((data, rows, indptr), (self.n_samples, size))
        return self._wrap(taken, features)

"""Passes over a dense matrix in C or Fortran order, where it lies."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from sklearn.utils import assert_all_finite

from sklearn_psca._design.base import (
    MEGABYTE,
    Design,
    Moments,
    moments_from_sums,
)
from sklearn_psca._design.hessians import BYTE_COST, ColumnHessian, DenseHessian
from sklearn_psca._design.tiles import (
    count_tiles,
    even_cuts,
    grid,
    power_of_two,
    sum_lanes,
)
from sklearn_psca._kernels import dense
from sklearn_psca._kernels.compile import Kernel
from sklearn_psca._kernels.threads import share, share_tiles
from sklearn_psca._typing import Array

_PASS_COST = 0.3  # of an entry, on one thread
_PACK_COST, _STRIDED_COST = 0.6, 3.0
# A larger matrix comes from memory in each sweep, at half the speed.
_CACHE_BYTES = 12 * MEGABYTE
# From this many vectors on, it pays to pack tiles for a matrix product.
_MANY_VECTORS = 20
# A packed tile of so many entries stays in the cache.
TILE_ENTRIES = 1 << 16
# BLAS needs about so many rows in a tile to reach its speed, and gains little from
# more than so many entries.
_LEAST_HEIGHT, _LARGEST_TILE = 256, 1 << 19
# Whole rows stream faster than this share of them can be picked.
_PICKED_SHARE = 0.05


def product_cost(rough: bool) -> float:
    """Return the cost of one multiplication and addition inside a matrix product."""
    return 0.02 if rough else 0.04


@lru_cache(maxsize=256)
def _pass_tiles(n_samples: int, n_features: int, row_major: bool, count: int) -> Array:
    n_tiles = count_tiles(_PASS_COST * n_samples * n_features * max(1, count / 4))
    # Long runs of memory keep the prefetcher busy.
    n_strips = power_of_two(n_features / (2048 if row_major else 4), n_tiles)
    n_lanes = power_of_two(n_samples / 16, n_tiles // n_strips)
    return grid(even_cuts(n_samples, n_lanes), even_cuts(n_features, n_strips))


class DenseReader(Design):
    """A contiguous array, centred as it is read."""

    has_rough_gram = True

    def __init__(self, X: Array) -> None:
        super().__init__(
            X.shape, X.dtype if X.dtype.kind == "f" else np.dtype(float), X.nbytes
        )
        self._X, self._row_major = X, not X.flags.f_contiguous
        self._lines = X if self._row_major else X.T
        byte_cost = BYTE_COST * (2 if X.nbytes > _CACHE_BYTES else 1)
        self.entry_cost = (
            _STRIDED_COST if self._row_major else byte_cost * max(4, X.itemsize)
        )

    def _pass(self, kernel: Kernel, centre: Array, vectors: Array, count: int) -> Array:
        tiles = _pass_tiles(self.n_samples, self.n_features, self._row_major, count)
        out = np.zeros((tiles[-1, 4] + 1, count, self.n_features))
        vectors = np.ascontiguousarray(vectors)
        record = dense.Pass(
            lines=self._lines, centre=centre, tiles=tiles, vectors=vectors, out=out
        )
        share_tiles(kernel(record), len(tiles), self.pass_cost * count)
        return sum_lanes(out)

    def moments(self, weights: Array, v: Array) -> Moments:
        # Sums about a row of the data do not cancel, however large the mean.
        origin = self._X[weights.argmax()].astype(np.float64)
        kernel = dense.scan_rows if self._row_major else dense.scan_columns
        sums = self._pass(kernel, origin, np.array([weights, v]), 3)
        return moments_from_sums(sums, origin, weights.sum(), v)

    def check_finite(self) -> None:
        height = max(1, MEGABYTE // self.n_features)
        for top in range(0, self.n_samples, height):
            assert_all_finite(self._X[top : top + height], input_name="X")

    def correlate(self, vectors: Array) -> Array:
        count = len(vectors)
        if count >= _MANY_VECTORS:
            return self._correlate_many(vectors)
        kernels = dense.correlate_columns, dense.correlate_rows
        if count > 2:
            kernels = dense.correlate_columns_by_fours, dense.correlate_rows_by_fours
            vectors = vectors[np.arange(count + -count % 4) % count]
        sums = self._pass(kernels[self._row_major], self.centre, vectors, len(vectors))
        return np.multiply(sums[:count], self.scale, out=sums[:count])

    def _correlate_many(self, vectors: Array) -> Array:
        out = np.zeros((len(vectors), self.n_features))
        rows = np.arange(self.n_samples)
        cuts = even_cuts(self.n_features, -(-self.n_features // _LEAST_HEIGHT))

        def correlate_strip(strip: int) -> None:
            left, right = cuts[strip : strip + 2]
            pack = self._packer(rows, np.arange(left, right), _LEAST_HEIGHT)
            for top in range(0, len(rows), _LEAST_HEIGHT):
                part = vectors[:, top : top + _LEAST_HEIGHT]
                out[:, left:right] += part @ pack(top).T

        share(correlate_strip, len(cuts) - 1, self.pass_cost * len(vectors))
        return out

    def _packer(
        self,
        rows: Array,
        features: Array,
        height: int,
        roots: Array | None = None,
        dtype: Any = np.float64,
    ) -> Callable[[int], Array]:
        """Return a function from ``top`` to ``(roots * Z).T`` on a band of ``rows``."""
        width = len(features)
        out = np.empty(len(features) * height, dtype)
        record = dense.Packing(
            lines=self._lines,
            rows=rows,
            roots=np.ones(len(rows)) if roots is None else roots,
            columns=features,
            centre=self.centre[features],
            scale=self.scale[features],
            is_whole=self._is_whole(features),
            out=out,
        )
        kernel = (dense.pack_rows if self._row_major else dense.pack_columns)(record)

        def pack(top: int) -> Array:
            count = min(height, len(rows) - top)
            kernel(top, top + count)
            order: Any = "F" if self._row_major else "C"
            return out[: width * count].reshape((width, count), order=order)

        return pack

    def _is_whole(self, features: Array) -> bool:
        size = self.n_features
        return len(features) == size and bool((features == np.arange(size)).all())

    def _stream(
        self,
        rows: Array,
        features: Array,
        job: Callable[[int, slice, Array], None],
        cost: float,
        most_lanes: float = np.inf,
        **packing: Any,
    ) -> None:
        """Call ``job(lane, band, tile)`` for bands of ``rows``, on threads by lane."""
        size = len(features)
        height = max(_LEAST_HEIGHT, min(2 * size, _LARGEST_TILE // size))
        height = min(max(height, TILE_ENTRIES // size), len(rows))
        n_lanes = self._count_lanes(len(rows), cost, most_lanes)
        cuts = even_cuts(len(rows), n_lanes)

        def run(lane: int) -> None:
            first, last = cuts[lane : lane + 2]
            pack = self._packer(rows[:last], features, height, **packing)
            for top in range(first, last, height):
                job(lane, slice(top, min(top + height, last)), pack(top))

        share(run, n_lanes, cost)

    @staticmethod
    def _count_lanes(n_rows: int, cost: float, most: float) -> int:
        return power_of_two(n_rows / _LEAST_HEIGHT, min(count_tiles(cost), most))

    def combine(self, features: Array, coefs: Array) -> Array:
        if len(coefs) > 2:
            return self.combine_at(np.arange(self.n_samples), features, coefs)
        out = np.zeros((len(coefs), self.n_samples))
        for coef, scores in zip(coefs, out, strict=True):
            used = coef.nonzero()[0]
            self._add_columns(features[used], coef[used], scores)
        return out

    def _add_columns(self, features: Array, coef: Array, out: Array) -> None:
        coef, size = coef * self.scale[features], self.n_features
        if is_whole := self._row_major and len(features) > _PICKED_SHARE * size:
            coef = np.bincount(features, coef, size)
            features = np.arange(size)
        record = dense.Combination(
            lines=self._lines,
            columns=features,
            centre=self.centre[features],
            coef=coef,
            is_whole=is_whole,
            out=out,
        )
        add = (dense.combine_rows if self._row_major else dense.combine_columns)(record)
        cost = self.n_entries(features) * (_PASS_COST if is_whole else self.entry_cost)
        cuts = even_cuts(len(out), self._count_lanes(len(out), cost, np.inf))
        share(lambda tile: add(cuts[tile], cuts[tile + 1]), len(cuts) - 1, cost)

    def combine_at(self, rows: Array, features: Array, coefs: Array) -> Array:
        used = np.flatnonzero(coefs.any(axis=0))
        out, coefs = np.zeros((len(coefs), len(rows))), coefs[:, used]

        def combine_band(lane: int, band: slice, tile: Array) -> None:
            np.matmul(coefs, tile, out=out[:, band])

        if len(used):
            cost = len(rows) * (
                len(used) * _PACK_COST + coefs.size * product_cost(False)
            )
            self._stream(rows, features[used], combine_band, cost)
        return out

    def weights_in(self, dtype: Any) -> Array:
        """Return the weights, without those that would be slow subnormal numbers."""
        if dtype == np.float64:
            return self.weights
        is_felt = self.weights > np.finfo(dtype).eps ** 2 * self.weights.max()
        return (self.weights * is_felt).astype(dtype)

    def _products(
        self, features: Array, weights: Array, vectors: Array, first: int, dtype: Any
    ) -> tuple[Array, Array]:
        """Return the Gram matrix from row ``first`` on, and the correlations."""
        rows, size = weights.nonzero()[0], len(features)
        roots = np.sqrt(weights[rows], dtype=np.float64)
        each = (size - first) / 2 + len(vectors)
        cost = (
            len(rows) * size * (_PACK_COST + each * product_cost(dtype != np.float64))
        )
        most = max(2, MEGABYTE // (size * (size + len(vectors))))
        n_lanes = self._count_lanes(len(rows), cost, most)
        grams = np.zeros((n_lanes, size - first, size), dtype)
        sums = np.zeros((n_lanes, len(vectors), size))

        def add_band(lane: int, band: slice, tile: Array) -> None:
            new = tile[first:]
            grams[lane, :, first:] += new @ new.T
            if first:
                grams[lane, :, :first] += new @ tile[:first].T
            if len(vectors):
                first_row, last_row = rows[band][[0, -1]]
                is_run = last_row - first_row == tile.shape[1] - 1
                part = vectors[
                    :, slice(first_row, last_row + 1) if is_run else rows[band]
                ]
                sums[lane] += (part * roots[band]) @ tile.T

        if len(rows):
            self._stream(rows, features, add_band, cost, most, roots=roots, dtype=dtype)
        return sum_lanes(grams), sum_lanes(sums)

    def fill_gram(self, features: Array, out: Array, first: int = 0) -> None:
        weights, vectors = self.weights_in(out.dtype), np.empty((0, 0))
        out[first:] = self._products(features, weights, vectors, first, out.dtype)[0]
        out[:first, first:] = out[first:, :first].T

    def products(
        self, weights: Array, vectors: Array, features: Array
    ) -> tuple[Array, Array]:
        return self._products(features, weights, vectors, 0, np.float64)

    def hessian(self, features: Array) -> ColumnHessian:
        return DenseHessian(self, features, self._X.T, np.float64)

    def n_entries(self, features: Array) -> int:
        return self.n_samples * len(features)

    @property
    def pass_cost(self) -> float:
        return _PASS_COST * self.size

    def gram_price(self, length: float, rough: bool) -> tuple[float, float, float]:
        return 3e4, _PACK_COST * length, product_cost(rough) * length / 2 + 2.0

    @property
    def prefers_gram(self) -> bool:
        # Gathering from tall data would copy much of it for little gain.
        return self.n_samples >= 10 * self.n_features and self.nbytes > 4 * MEGABYTE

"""A dense matrix in C or Fortran order, read where it lies."""

import mmap
import threading
from collections.abc import Iterator
from copy import copy
from functools import lru_cache, partial
from typing import Any

import numpy as np
from sklearn.utils import assert_all_finite

from sklearn_psca._design import dense_passes as passes
from sklearn_psca._design.base import Design, Moments, moments_from_sums
from sklearn_psca._design.tiles import (
    count_tiles,
    even_cuts,
    grid,
    power_of_two,
    sum_lanes,
)
from sklearn_psca._kernels.threads import share
from sklearn_psca._rules import MEGABYTE, PRODUCT_WORK, SHARED_COPY_BYTES, copy_limit
from sklearn_psca._typing import Array

# The work of an entry that comes from memory: to read it, to pack it, and to pick it.
_READ_WORK, _PACK_WORK, _PICK_WORK = 1.2, 2.5, 10.0
# From this many vectors on, it pays to pack tiles for a matrix product.
_MANY_VECTORS = 40
# A packed tile of so many entries stays in the cache.
_TILE_ENTRIES = 1 << 16
# BLAS needs about so many rows in a tile to reach its speed, and gains little from
# more than so many entries.
_LEAST_HEIGHT, _LARGEST_TILE = 256, 1 << 20


@lru_cache(maxsize=256)
def _pass_tiles(n_samples: int, n_features: int, row_major: bool, count: int) -> Array:
    n_tiles = count_tiles(_READ_WORK * n_samples * n_features * max(1, count / 4))
    # Long runs of memory keep the prefetcher busy.
    n_blocks = power_of_two(n_features / (1024 if row_major else 4), n_tiles)
    n_lanes = power_of_two(n_samples / 16, n_tiles // n_blocks)
    return grid(even_cuts(n_samples, n_lanes), even_cuts(n_features, n_blocks))


def _is_mapped(array: object) -> bool:
    while isinstance(array, np.ndarray):
        array = array.base
    return isinstance(array, mmap.mmap)


def _row_cuts(n_rows: int, work: float, most: float = np.inf) -> list[int]:
    n_lanes = power_of_two(n_rows / _LEAST_HEIGHT, min(count_tiles(work), most))
    return even_cuts(n_rows, n_lanes)


class DenseDesign(Design):
    """A contiguous array, centred as it is read."""

    def __init__(self, X: Array) -> None:
        dtype = X.dtype if X.dtype.kind == "f" else np.dtype(float)
        super().__init__(X.shape, dtype, X.size)
        self.in_place, self._row_major = X, not X.flags.f_contiguous
        self._lines = X if self._row_major else X.T
        if self._row_major:
            self._limit = copy_limit(X.nbytes, X.itemsize, _is_mapped(X))
            self.most_copied_columns = self._limit // (len(X) * X.itemsize)

    def _pass(self, kernel: Any, centre: Array, vectors: Array, count: int) -> Array:
        tiles = _pass_tiles(self.n_samples, self.n_features, self._row_major, count)
        out = np.zeros((tiles[-1, 4] + 1, count, self.n_features))
        vectors = np.ascontiguousarray(vectors)
        record = passes.Pass(
            lines=self._lines, centre=centre, tiles=tiles, vectors=vectors, out=out
        )
        share(partial(kernel, record), len(tiles), _READ_WORK * self.n_entries * count)
        return sum_lanes(out)

    def moments(self, weights: Array, v: Array) -> Moments:
        # Sums about a row of the data do not cancel, however large the mean.
        reference = self.in_place[weights.argmax()].astype(np.float64)
        kernel = passes.scan_rows if self._row_major else passes.scan_columns
        sums = self._pass(kernel, reference, np.array([weights, v]), 3)
        return moments_from_sums(sums, reference, weights.sum(), v)

    def check_finite(self) -> None:
        height = max(1, MEGABYTE // self.n_features)
        for top in range(0, self.n_samples, height):
            assert_all_finite(self.in_place[top : top + height], input_name="X")

    def _tiles(
        self, rows: Array, features: Array, roots: Array | None = None
    ) -> Iterator[tuple[slice, Array]]:
        """Yield row blocks of ``rows``, each with ``(roots * Z[:, features]).T``."""
        width = len(features)
        height = max(_LEAST_HEIGHT, min(2 * width, _LARGEST_TILE // width))
        height = max(1, min(max(height, _TILE_ENTRIES // width), len(rows)))
        out = np.empty(width * height)
        record = passes.Packing(
            lines=self._lines,
            rows=rows,
            roots=np.ones(len(rows)) if roots is None else roots,
            columns=features,
            centre=self.centre[features],
            scale=self.scale[features],
            is_whole=width == self.n_features and (np.diff(features) == 1).all(),
            out=out,
        )
        pack = passes.pack_rows if self._row_major else passes.pack_columns
        order: Any = "F" if self._row_major else "C"
        for top in range(0, len(rows), height):
            count = min(height, len(rows) - top)
            pack(record, top, top + count)
            tile = out[: width * count].reshape((width, count), order=order)
            yield slice(top, top + count), tile

    def rmatvec(self, vectors: Array) -> Array:
        count = len(vectors)
        if count >= _MANY_VECTORS:
            return self._rmatvec_many(vectors)
        kernels = passes.rmatvec_columns, passes.rmatvec_rows
        if count > 2:
            kernels = passes.rmatvec_columns_by_fours, passes.rmatvec_rows_by_fours
            vectors = vectors[np.arange(count + -count % 4) % count]
        sums = self._pass(kernels[self._row_major], self.centre, vectors, len(vectors))
        return np.multiply(sums[:count], self.scale, out=sums[:count])

    def _rmatvec_many(self, vectors: Array) -> Array:
        out, rows = np.zeros((len(vectors), self.n_features)), np.arange(self.n_samples)
        cuts = even_cuts(self.n_features, -(-self.n_features // _LEAST_HEIGHT))

        def multiply(block: int) -> None:
            left, right = cuts[block : block + 2]
            for part, tile in self._tiles(rows, np.arange(left, right)):
                out[:, left:right] += vectors[:, part] @ tile.T

        share(multiply, len(cuts) - 1, _READ_WORK * self.n_entries * len(vectors))
        return out

    def matvec(self, features: Array, coefs: Array, rows: Array | None = None) -> Array:
        listed = np.arange(self.n_samples) if rows is None else rows
        out = np.zeros((len(coefs), len(listed)))
        work = len(listed) * (len(features) * _PACK_WORK + coefs.size * PRODUCT_WORK)
        cuts = _row_cuts(len(listed), work)

        def multiply(lane: int) -> None:
            lane_rows = slice(*cuts[lane : lane + 2])
            for part, tile in self._tiles(listed[lane_rows], features):
                np.matmul(coefs, tile, out=out[:, lane_rows][:, part])

        share(multiply, len(cuts) - 1 if len(features) else 0, work)
        return out

    def products(self, weights: Array, vectors: Array) -> tuple[Array, Array]:
        rows, size = weights.nonzero()[0], self.n_features
        work = (
            len(rows) * size * (_PACK_WORK + (size / 2 + len(vectors)) * PRODUCT_WORK)
        )
        most = max(2, MEGABYTE // (size * (size + len(vectors))))
        cuts = _row_cuts(len(rows), work, most)
        grams = np.zeros((len(cuts) - 1, size, size))
        sums = np.zeros((len(cuts) - 1, len(vectors), size))

        def multiply(lane: int) -> None:
            lane_rows = rows[cuts[lane] : cuts[lane + 1]]
            roots = np.sqrt(weights[lane_rows])
            for part, tile in self._tiles(lane_rows, np.arange(size), roots):
                grams[lane] += tile @ tile.T
                sums[lane] += (
                    vectors.take(lane_rows[part], axis=1) * roots[part]
                ) @ tile.T

        share(multiply, len(cuts) - 1, work)
        return sum_lanes(grams), sum_lanes(sums)

    def _as_bytes(self) -> Array | None:
        """Return the matrix as ``int8``, if that changes no value."""
        lines = self._lines
        out, height = (
            np.empty(lines.shape, np.int8),
            -(-_TILE_ENTRIES // lines.shape[1]),
        )
        cuts, differs = (
            _row_cuts(len(lines), _READ_WORK * lines.size),
            threading.Event(),
        )

        def convert(lane: int) -> None:
            for top in range(cuts[lane], cuts[lane + 1], height):
                part_rows = slice(top, min(top + height, cuts[lane + 1]))
                with np.errstate(invalid="ignore"):
                    out[part_rows] = lines[part_rows]
                if differs.is_set() or not np.array_equal(
                    out[part_rows], lines[part_rows]
                ):
                    differs.set()
                    return

        share(convert, len(cuts) - 1, _READ_WORK * lines.size)
        return None if differs.is_set() else out if self._row_major else out.T

    def for_many_fits(self) -> Design:
        """Small whole numbers, such as genotypes, get a copy in bytes."""
        X = self.in_place
        if (
            X.dtype.kind == "f"
            and X.nbytes > SHARED_COPY_BYTES
            and not _is_mapped(X)
            and (small := self._as_bytes()) is not None
        ):
            design = DenseDesign(DenseDesign(small).gather(np.arange(self.n_features)))
            design.dtype = self.dtype
            return design
        if not self._row_major or self.in_place.nbytes > min(
            SHARED_COPY_BYTES, self._limit
        ):
            return self
        design = copy(self)
        design.in_place = self.gather(np.arange(self.n_features))
        design.most_copied_columns = 0
        return design

    def gather(self, features: Array) -> Array:
        if not self._row_major or self.n_entries <= _TILE_ENTRIES:
            return self.in_place.T[features].T
        out = np.empty((len(features), self.n_samples), self.in_place.dtype)
        record = passes.Gathering(lines=self._lines, columns=features, out=out)
        cuts = _row_cuts(self.n_samples, work := _PICK_WORK * out.size)
        share(
            lambda k: passes.gather_rows(record, *cuts[k : k + 2]), len(cuts) - 1, work
        )
        return out.T

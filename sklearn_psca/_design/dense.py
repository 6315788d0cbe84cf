"""Dense matrices in C or Fortran order."""

import mmap
from functools import lru_cache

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
from sklearn_psca._design.tiles import (
    count_tiles,
    even_cuts,
    grid,
    power_of_two,
    short_cuts,
    short_runs,
    sum_lanes,
)
from sklearn_psca._kernels import passes
from sklearn_psca._kernels.dense import ColumnMajor, RowMajor, gather
from sklearn_psca._kernels.gram import stream_gram
from sklearn_psca._kernels.matrices import finish_gram
from sklearn_psca._kernels.models import DenseForm
from sklearn_psca._typing import Array, MatrixLike


def product_cost(rough: bool) -> float:
    """Return the cost of one multiplication and addition inside a matrix product."""
    return 0.013 if rough else 0.026


@lru_cache(maxsize=256)
def _pass_tiles(n_samples: int, n_features: int, row_major: bool) -> Array:
    n_tiles = count_tiles(n_samples * n_features)
    # Long runs of memory keep the prefetcher busy.
    n_strips = power_of_two(n_features / (2048 if row_major else 4), n_tiles)
    n_lanes = power_of_two(n_samples / 16, n_tiles // n_strips)
    return grid(even_cuts(n_samples, n_lanes), even_cuts(n_features, n_strips))


def _is_mapped(array: object) -> bool:
    while isinstance(array, np.ndarray):
        array = array.base
    return isinstance(array, mmap.mmap)


class DenseDesign(Design):
    """A contiguous array, centred as it is read."""

    has_rough_gram = True

    def __init__(self, X: Array) -> None:
        super().__init__(X.shape, X.dtype, X.nbytes)
        self._X = read_only(X)
        self._row_major = not X.flags.f_contiguous
        tiles = _pass_tiles(*X.shape, self._row_major)
        self._n_lanes = int(tiles[-1, 4]) + 1
        self._runs = short_runs(tiles, self.pass_cost * (30 if _is_mapped(X) else 1))
        if self._row_major:
            self.entry_cost = 3.0

    def _matrix(self, centre: Array) -> RowMajor | ColumnMajor:
        if self._row_major:
            return RowMajor(self._X, centre)
        return ColumnMajor(self._X.T, centre)

    def moments(self, weights: Array, v: Array) -> Moments:
        # Sums about a row of the data do not cancel, however large the mean.
        origin = self._X[weights.argmax()].astype(np.float64)
        sums = np.zeros((self._n_lanes, 3, self.n_features))
        matrix = self._matrix(origin)
        for tiles in self._runs:
            passes.scan(matrix, tiles, weights, v, sums, work=self._X.size)
        return moments_from_sums(sum_lanes(sums), origin, weights.sum(), v)

    def check_finite(self) -> None:
        height = max(1, MEGABYTE // self.n_features)
        for top in range(0, self.n_samples, height):
            assert_all_finite(self._X[top : top + height], input_name="X")

    def correlate_all(self, vectors: Array) -> Array:
        kernel, count = passes.correlate, len(vectors)
        if count > 2:
            kernel, vectors = (
                passes.correlate_by_fours,
                vectors[np.arange(count + -count % 4) % count],
            )
        out = np.zeros((self._n_lanes, len(vectors), self.n_features))
        for tiles in self._runs:
            kernel(self._matrix(self.centre), tiles, vectors, out, work=self._X.size)
        return sum_lanes(out)[:count] * self.scale

    def combine(self, features: Array, coef: Array) -> Array:
        coef = coef * self.scale[features]
        if self._row_major and 20 * len(features) > self.n_features:
            # Whole rows stream faster than a twentieth of them can be picked.
            coef, features = np.bincount(features, coef, self.n_features), features[:0]
        out, work = np.zeros(self.n_samples), self.n_samples * len(coef)
        n_tiles = power_of_two(self.n_samples / 256, count_tiles(work))
        passes.combine(
            self._matrix(self.centre),
            even_cuts(self.n_samples, n_tiles),
            features.view(np.uintp),
            coef,
            out,
            work=work if n_tiles > 1 else 0,
        )
        return out

    def gram(self, features: Array, rough: bool = False) -> Array:
        size, dtype = len(features), np.float32 if rough else np.float64
        work = self.n_entries(features) * (1 + size // 16)
        most_lanes = max(2, min(count_tiles(work), 8 * MEGABYTE // (8 * size * size)))
        n_lanes = power_of_two(min(self.n_samples / 256, count_tiles(work)), most_lanes)
        height = min(-(-self.n_samples // n_lanes), max(256, (1 << 16) // size))
        # Columns of unit norm neither overflow nor underflow in float32.
        norms = np.sqrt(self.sq_norms[features])
        norms[norms == 0.0] = 1.0
        lanes = np.zeros((n_lanes, size, size), dtype)
        reading = (
            features.view(np.uintp),
            self.scale[features] / norms,
            np.sqrt(self.weights),
        )
        buffers, matrix = (
            np.empty((n_lanes, height * size), dtype),
            self._matrix(self.centre),
        )
        cuts, work = even_cuts(self.n_samples, n_lanes), work if n_lanes > 1 else 0
        for bands in short_cuts(cuts, self.gram_cost(features, rough)):
            stream_gram(matrix, bands, *reading, buffers, lanes, work=work)
        finish_gram(lanes, 0, np.zeros(size), norms)
        return lanes[0]

    def n_entries(self, features: Array) -> int:
        return self.n_samples * len(features)

    @property
    def pass_cost(self) -> float:
        return 0.025 * self.nbytes

    def gram_cost(self, features: Array, rough: bool = False) -> float:
        products = product_cost(rough) * len(features) / 2
        return self.n_entries(features) * (0.5 + products)

    def can_take(self, features: Array) -> bool:
        # A mapped file may be far larger than the memory.
        share = 0 if _is_mapped(self._X) else min(self.nbytes // 2, 2048 * MEGABYTE)
        # Only columns that are strided are slow to read where they lie.
        bound = max(128 * MEGABYTE, share) if self._row_major else 64 * MEGABYTE
        return 8 * self.n_entries(features) <= bound

    def gather(self, features: Array, out: Array) -> None:
        """Write these columns of ``Z`` to the rows of ``out``."""
        work = out.size * (4 if self._row_major else 1)
        cuts = even_cuts(
            len(features), power_of_two(len(features) / 32, count_tiles(work))
        )
        matrix, scale = self._matrix(self.centre), self.scale[features]
        work = work if len(cuts) > 2 else 0
        gather(matrix, cuts, features.view(np.uintp), scale, out, work=work)

    def wrap(self, features: Array, gathered: Array) -> "DenseDesign":
        """Return the design of the columns that ``gather`` wrote."""
        part = type(self)(gathered.T)
        self._hand_down(part, features)
        return part

    def take(self, features: Array) -> "DenseDesign":
        gathered = np.empty((len(features), self.n_samples))
        self.gather(features, gathered)
        return self.wrap(features, gathered)

    def as_csc(self) -> MatrixLike:
        n, p = self._X.shape
        rows, indptr = np.tile(np.arange(n, dtype=np.int32), p), np.arange(p + 1) * n
        return sparse.csc_array((self._X.ravel(order="F"), rows, indptr), (n, p))

    def column_form(self, slots: Array, residual: Array, n_lanes: int) -> DenseForm:
        return DenseForm(
            self._X.T,
            slots,
            self.centre,
            self.scale,
            self.weights,
            residual,
            np.zeros((n_lanes, self.n_samples)),
            power_of_two(self.n_samples / 8192, n_lanes),
        )

"""Dense matrices, and copies of some of their columns for a working set."""

import math
import mmap
from collections.abc import Callable
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np
from scipy import sparse

from sklearn_psca._design.base import (
    MAX_GRAM_SIZE,
    MEGABYTE,
    Design,
    Moments,
    Shelf,
    moments_from_sums,
)
from sklearn_psca._design.dense_reader import TILE_ENTRIES, DenseReader
from sklearn_psca._design.dense_shelf import DenseShelf
from sklearn_psca._design.hessians import ROUGH_DAMPING, ColumnHessian, DenseHessian
from sklearn_psca._design.tiles import count_tiles, even_cuts, mirror
from sklearn_psca._kernels.dense import scan_columns
from sklearn_psca._kernels.threads import share
from sklearn_psca._typing import Array, MatrixLike

# The sides of the tiles in which threads fill a Gram matrix.
_BAND, _STRIP = 128, 512
# A matrix of bytes is chosen to save memory, so copies take at most this share of it.
_BYTE_SHARE = 0.2
# Lesser shares of the largest weight would give slow subnormal numbers in float32.
_FELT = 1e-14


def _is_mapped(array: object) -> bool:
    while isinstance(array, np.ndarray):
        array = array.base
    return isinstance(array, mmap.mmap)


class DenseDesign(DenseReader):
    """A dense matrix whose columns can be gathered."""

    @property
    def room(self) -> int:
        """The bytes that copies of columns may take."""
        if self._X.itemsize == 1:
            return max(int(_BYTE_SHARE * self.nbytes), 4 * MEGABYTE)
        # A mapped file may be far larger than the memory.
        share = 0 if _is_mapped(self._X) else min(self.nbytes // 2, 2048 * MEGABYTE)
        # Only columns that are strided are slow to read where they lie.
        return max(128 * MEGABYTE, share) if self._row_major else 64 * MEGABYTE

    @property
    def most_gram_size(self) -> int:  # type: ignore[override]
        return (
            min(MAX_GRAM_SIZE, math.isqrt(self.room // 8))
            if self._X.itemsize == 1
            else MAX_GRAM_SIZE
        )

    def in_place(self, features: Array) -> tuple[Design, Array]:
        """Return these columns, and where they are. Strided ones may be copied."""
        if not (
            self._row_major and self._X.itemsize * self.n_entries(features) <= self.room
        ):
            return self, features
        columns = np.empty((len(features), self.n_samples), self._X.dtype)
        cuts = range(0, self.n_samples, _BAND)
        for top in cuts:
            columns[:, top : top + _BAND] = (
                self._X[top : top + _BAND].take(features, axis=1).T
            )
        part = DenseDesign(columns.T)
        part.centre, part.scale = self.centre[features], self.scale[features]
        self._hand_down(part, features)
        return part, np.arange(len(features))

    def gather(self, features: Array, out: Array) -> None:
        """Write these columns of ``Z`` to the rows of ``out``."""
        rows = np.arange(self.n_samples)
        cost = out.size * max(1.0, self.entry_cost)
        width = max(16, TILE_ENTRIES // len(rows))

        def copy_band(lane: int, band: slice, tile: Array) -> None:
            out[:, band] = tile

        def copy_strip(strip: int) -> None:
            part = slice(strip * width, (strip + 1) * width)
            out[part] = self._packer(rows, features[part], len(rows), None, out.dtype)(
                0
            )

        if self._row_major:
            self._stream(rows, features, copy_band, cost, dtype=out.dtype)
        else:
            share(copy_strip, -(-len(features) // width), cost)

    def wrap(self, features: Array, gathered: Array) -> "DenseDesign":
        """Return the design of the columns that ``gather`` wrote."""
        part = Gathered(gathered.T)
        self._hand_down(part, features)
        return part

    def take(self, features: Array) -> Design:
        gathered = np.empty((len(features), self.n_samples))
        self.gather(features, gathered)
        return self.wrap(features, gathered)

    def shelf(self, rough: bool) -> Shelf:
        return DenseShelf(self, rough, self._row_major)

    def as_csc(self) -> MatrixLike:
        n, p = self._X.shape
        rows = np.tile(np.arange(n, dtype=np.int32), p)
        indptr = np.arange(p + 1) * n
        return sparse.csc_array((self._X.ravel(order="F"), rows, indptr), (n, p))


class Gathered(DenseDesign):
    """Centred and scaled columns, which BLAS can read in their own type."""

    prefers_gram = False
    _is_recentred = False  # for other weights than those that they were gathered with

    def reweighted(self, weights: Array) -> Self:
        design = super().reweighted(weights)
        design._is_recentred = self.centred
        return design

    def moments(self, weights: Array, v: Array) -> Moments:
        if self.dtype == np.float64:
            return super().moments(weights, v)
        # These serve a rough model only, and the columns are about centred.
        largest = weights.max()
        origin = np.zeros(self.n_features, self.dtype)
        shares = np.where(weights > _FELT * largest, weights / largest, 0.0)
        vectors = np.array([shares, shares], self.dtype)
        sums = largest * self._pass(scan_columns, origin, vectors, 3)
        sums[1] *= 1.0 + ROUGH_DAMPING
        return moments_from_sums(sums, 0.0, weights.sum(), weights)

    @cached_property
    def _strips(self) -> list[slice]:
        cuts = even_cuts(self.n_features, count_tiles(self.entry_cost * self.size / 2))
        return [slice(*ends) for ends in pairwise(cuts)]

    def _in_strips(self, job: Callable[[slice], Array]) -> list[Array]:
        if len(strips := self._strips) == 1:
            return [job(strips[0])]
        results: list[Any] = [None] * len(strips)

        def run(strip: int) -> None:
            results[strip] = job(strips[strip])

        share(run, len(results), self.entry_cost * self.size / 2)
        return results

    def correlate(self, vectors: Array) -> Array:
        rough = vectors.astype(self.dtype, copy=False)
        parts = self._in_strips(lambda part: rough @ self._lines[part].T)
        products = np.concatenate(parts, axis=1, dtype=np.float64)
        if self._is_recentred:
            products -= vectors.sum(axis=1, keepdims=True) * self.centre
        return products

    def combine(self, features: Array, coefs: Array) -> Array:
        spread = np.zeros((len(coefs), self.n_features), self.dtype)
        spread[:, features] = coefs
        first, *rest = self._in_strips(lambda part: spread[:, part] @ self._lines[part])
        scores = sum(rest, first.astype(np.float64, copy=False))
        if self._is_recentred:
            scores -= (coefs @ self.centre[features])[:, None]
        return scores

    def fill_gram(self, features: Array, out: Array, first: int = 0) -> None:
        is_whole = out.dtype == self.dtype and self._is_whole(features)
        if not is_whole or (first and self._is_recentred):
            return super().fill_gram(features, out, first)
        columns, size = self._lines, len(features)
        if self._is_recentred:
            columns = new = columns - self.centre.astype(self.dtype)[:, None]
            new *= np.sqrt(self.weights_in(self.dtype))
        else:
            new = columns[first:] * self.weights_in(self.dtype)
        cuts = even_cuts(len(new), -(-len(new) // _BAND))
        tiles = [
            (top, bottom, left, min(left + _STRIP, first + bottom))
            for top, bottom in pairwise(cuts)
            for left in range(0, first + bottom, _STRIP)
        ]

        def fill(tile: int) -> None:
            top, bottom, left, right = tiles[tile]
            part = out[first + top : first + bottom, left:right]
            np.matmul(new[top:bottom], columns[left:right].T, out=part)

        share(fill, len(tiles), self.gram_cost(features[:size], False, first))
        mirror(out, first)

    def hessian(self, features: Array) -> ColumnHessian:
        return DenseHessian(self, features, self._lines, self.dtype)

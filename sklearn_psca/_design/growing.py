"""Gathered dense columns and their Gram matrix, extended instead of rebuilt."""

import numpy as np

from sklearn_psca._design.base import MAX_GRAM_SIZE, rough_damping
from sklearn_psca._design.dense import DenseDesign, product_cost
from sklearn_psca._design.tiles import short_runs
from sklearn_psca._kernels.gram import extend_gram
from sklearn_psca._kernels.matrices import copy_submatrix, keep_rows, scale_columns
from sklearn_psca._typing import Array


def _lower_tiles(start: int, end: int) -> Array:
    """Cover rows ``start:end`` of a lower triangle."""
    side = 64 if end <= 256 else 128 if end <= 1024 else 256
    n_bands = -(-(end - start) // side)
    cuts = [start + (end - start) * band // n_bands for band in range(n_bands + 1)]
    n_strips = -(-start // (2 * side)) * 2
    lefts = [start * strip // n_strips for strip in range(n_strips)] + cuts
    tiles = [
        (cuts[band], cuts[band + 1], lefts[strip], lefts[strip + 1], start)
        for band in range(n_bands)
        for strip in range(n_strips + band + 1)
    ]
    # Each thread takes a run of the list, so deal wide and narrow tiles out evenly.
    return np.array(tiles[::2] + tiles[1::2])


def _with_room(buffer: Array, n_kept: int, shape: tuple[int, int]) -> Array:
    """Return a larger buffer that has the first ``n_kept`` rows of ``buffer``."""
    larger = np.empty(shape, buffer.dtype)
    width = n_kept if shape[1] != buffer.shape[1] else shape[1]
    larger[:n_kept, :width] = buffer[:n_kept, :width]
    return larger


class GrowingColumns:
    """Columns of a dense design in the order of their arrival."""

    def __init__(self, design: DenseDesign, rough: bool) -> None:
        self._design = design
        self._size = 0
        self._values = np.empty((0, design.n_samples))
        self.set_precision(rough)

    def set_precision(self, rough: bool) -> None:
        """Start the Gram matrix anew; if ``rough``, in float32."""
        self.is_rough, self._n_in_gram = rough, 0
        dtype = np.float32 if rough else np.float64
        self._gram = np.empty((0, 0), dtype)
        # The columns times the roots of the weights, for a rough Gram matrix.
        self._rounded = np.empty((0, self._design.n_samples), dtype)

    def _capacity(self, size: int) -> int:
        # An odd multiple of 16: rows start on cache lines, but not all in one set.
        return (min(2 * size + 256, self._design.n_features) + 15) // 16 * 16 | 16

    def keep(self, positions: Array) -> None:
        """Drop all columns but those at the increasing ``positions``."""
        known = positions[positions < self._n_in_gram]
        self._size, self._n_in_gram = len(positions), len(known)
        # In place: no entry is overwritten before it is read.
        keep_rows(self._values, positions)
        copy_submatrix(self._gram, known, known, self._gram)
        if self.is_rough:
            keep_rows(self._rounded, known)

    def extend(self, features: Array) -> DenseDesign:
        """Gather those ``features`` that are new, and return the design of all."""
        old, size = self._size, len(features)
        if size > len(self._values):
            shape = self._capacity(size), self._design.n_samples
            self._values = _with_room(self._values, old, shape)
        if size > old:
            self._design.gather(features[old:], self._values[old:size])
        self._size = size
        return self._design.wrap(features, self._values[:size])

    def gram_cost(self) -> float:
        n_products = (self._size**2 - self._n_in_gram**2) / 2
        return product_cost(self.is_rough) * n_products * self._design.n_samples

    def _factors(self) -> tuple[Array, Array]:
        """Return the new columns and all columns, whose products are weighted."""
        known, size, weights = self._n_in_gram, self._size, self._design.weights
        if not self.is_rough:
            return self._values[known:size] * weights, self._values[:size]
        if size > len(self._rounded):
            self._rounded = _with_room(self._rounded, known, self._values.shape)
        new = self._rounded[known:size]
        scale_columns(self._values[known:size], np.sqrt(weights), new, work=new.size)
        return new, self._rounded[:size]

    def gram(self) -> Array:
        """Return a buffer whose top left corner is the Gram matrix."""
        known, size = self._n_in_gram, self._size
        if size == known:
            return self._gram
        if size > len(self._gram):
            capacity = min(self._capacity(size), max(size, MAX_GRAM_SIZE + 16))
            self._gram = _with_room(self._gram, known, (capacity, capacity))
        gram, (new, columns) = self._gram, self._factors()
        if size <= 128 and self.gram_cost() < 1e5:
            gram[known:size, :size] = new @ columns.T
            gram[:known, known:size] = gram[known:size, :known].T
        else:
            tiles, work = _lower_tiles(known, size), columns.size + self.gram_cost()
            for run in short_runs(tiles, self.gram_cost()):
                extend_gram(new, columns, run, gram, work=work)
        if self.is_rough:
            diagonal = np.arange(known, size)
            gram[diagonal, diagonal] *= 1.0 + rough_damping(size)
        self._n_in_gram = size
        return gram

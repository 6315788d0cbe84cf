"""Gathered dense columns and their Gram matrix, extended instead of rebuilt."""

import numpy as np

from sklearn_psca._design.dense import MULTIPLY_ADD_COST, DenseDesign
from sklearn_psca._kernels.gram import extend_gram
from sklearn_psca._kernels.matrices import copy_submatrix
from sklearn_psca._typing import Array


def _lower_tiles(start: int, end: int) -> Array:
    """Cover rows ``start:end`` of a lower triangle."""
    side = 64 if end <= 512 else 128 if end <= 1024 else 256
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


class GrowingColumns:
    """Columns of a dense design in the order of their arrival."""

    def __init__(self, design: DenseDesign) -> None:
        self._design = design
        self._size = 0
        self._values = np.empty((0, design.n_samples))
        self._gram = np.empty((0, 0))
        self._n_in_gram = 0

    def _capacity(self, size: int) -> int:
        # An odd multiple of 8: rows start on cache lines, but not all in one set.
        return (
            min(size + max(size // 2, 64), self._design.n_features) + 7
        ) // 8 * 8 | 8

    def keep(self, positions: Array) -> None:
        """Drop all columns but those at the increasing ``positions``."""
        self._size = len(positions)
        self._values[: self._size] = self._values[positions]
        known = positions[positions < self._n_in_gram]
        # In place: no entry is overwritten before it is read.
        copy_submatrix(self._gram, known, known, self._gram)
        self._n_in_gram = len(known)

    def extend(self, features: Array) -> DenseDesign:
        """Gather those ``features`` that are new, and return the design of all."""
        old, size = self._size, len(features)
        if size > len(self._values):
            values = np.empty((self._capacity(size), self._design.n_samples))
            values[:old] = self._values[:old]
            self._values = values
        if size > old:
            self._design.gather(features[old:], self._values[old:size])
        self._size = size
        return self._design.wrap(features, self._values[:size])

    def gram_cost(self) -> float:
        n_products = (self._size**2 - self._n_in_gram**2) / 2
        return MULTIPLY_ADD_COST * n_products * self._design.n_samples

    def gram(self) -> Array:
        """Return a buffer whose top left corner is the Gram matrix."""
        known, size = self._n_in_gram, self._size
        if size > len(self._gram):
            gram = np.empty((self._capacity(size),) * 2)
            gram[:known, :known] = self._gram[:known, :known]
            self._gram = gram
        if size > known:
            values = self._values[:size]
            weighted = values[known:] * self._design.weights
            if size <= 64:
                self._gram[known:size, :size] = weighted @ values.T
                self._gram[:known, known:size] = self._gram[known:size, :known].T
            else:
                tiles, work = (
                    _lower_tiles(known, size),
                    values.size + 4 * self.gram_cost(),
                )
                extend_gram(weighted, values, tiles, self._gram, work=work)
        self._n_in_gram = size
        return self._gram

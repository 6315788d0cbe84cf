"""Copies of a dense matrix's columns, which follow a working set."""

from typing import TYPE_CHECKING, Any

import numpy as np

from sklearn_psca._design.base import MEGABYTE, Design, Shelf
from sklearn_psca._typing import Array

if TYPE_CHECKING:
    from sklearn_psca._design.dense import DenseDesign

# An exact copy beside a rough one takes at most this, and an eighth of the matrix.
_EXACT_BYTES = 16 * MEGABYTE
# A working set is expected to double, and to grow by so many columns more.
_SPARE_COLUMNS = 256
# Columns are moved so many at a time, which stay in the cache.
_PIECE = 128


class _Store:
    """Room for at most ``most`` columns, a row each, in the order of their arrival."""

    def __init__(self, length: int, dtype: Any, most: int) -> None:
        self._columns = np.empty((0, length), dtype)
        self._size = 0
        self.most = most

    def arrange(self, size: int, kept: Array | None) -> tuple[Array, int]:
        """Return room for ``size`` columns, and how many of them are there already."""
        columns = self._columns
        old = self._size if kept is None else int(np.searchsorted(kept, self._size))
        if size > len(columns):
            shape = min(2 * size + _SPARE_COLUMNS, self.most), columns.shape[1]
            self._columns = np.empty(shape, columns.dtype)
        if kept is not None:
            for first in range(0, old, _PIECE):
                part = slice(first, min(first + _PIECE, old))
                self._columns[part] = columns[kept[part]]
        elif self._columns is not columns:
            self._columns[:old] = columns[:old]
        self._size = size
        return self._columns[:size], old

    def clear(self) -> None:
        self._columns, self._size = self._columns[:0].copy(), 0


class DenseShelf(Shelf):
    """Only new columns are gathered.

    Scores from strided columns cost about a pass. So beside a rough copy of those, an
    exact one is kept for as long as it is small.
    """

    _design: "DenseDesign"

    def __init__(self, design: "DenseDesign", rough: bool, is_strided: bool) -> None:
        super().__init__(design)

        def store(dtype: Any, room: int) -> _Store:
            most = room // (design.n_samples * np.dtype(dtype).itemsize)
            return _Store(design.n_samples, dtype, min(most, design.n_features))

        self._store = store(np.float32 if rough else np.float64, design.room)
        self._twin: _Store | None = None
        if rough and is_strided and design.room >= 2 * _EXACT_BYTES:
            self._twin = store(np.float64, min(_EXACT_BYTES, design.nbytes // 8))

    def load(self, features: Array, kept: Array | None) -> tuple[Design, Array]:
        design, size, self.exact = self._design, len(features), None
        if self._twin is not None and size > self._twin.most:
            self._twin = None
        if size > self._store.most:
            self._store.clear()
            return design.in_place(features)
        columns, old = self._store.arrange(size, kept)
        source = columns if self._twin is None else self._twin.arrange(size, kept)[0]
        if size > old:
            design.gather(features[old:], source[old:])
            if source is not columns:
                columns[old:] = source[old:]
        if source.dtype == np.float64:
            self.exact = design.wrap(features, source)
        return design.wrap(features, columns), np.arange(size)

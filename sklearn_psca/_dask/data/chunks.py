"""A Dask collection as a grid of chunks, each of which is checked as it arrives."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from sklearn_psca._dask.data.scheduling import blocks_of, compute, delayed_call, shared
from sklearn_psca._typing import Array, MatrixLike

Check = Callable[[Any], MatrixLike]
# The most entries of a row block that is joined from several chunks: 512 MB.
LARGEST_ROW_BLOCK = 1 << 26


def side_by_side(*parts: MatrixLike) -> MatrixLike:
    if len(parts) == 1:
        return parts[0]
    if any(map(sparse.issparse, parts)):
        blocks = [
            sparse.csc_array(part, dtype=np.result_type(part.dtype, "f4"))
            for part in parts
        ]
        return sparse.hstack(blocks, format="csc")
    return np.hstack(parts)


def by_name(partition: Any, columns: list[Any] | None) -> Any:
    """Return a partition's columns in the order that its frame declares."""
    if columns is None or list(partition.columns) == columns:
        return partition
    if len(partition.columns) != len(columns) or set(partition.columns) != set(columns):
        raise ValueError(
            f"A partition has the columns {list(partition.columns)}, but its Dask "
            f"frame declares {columns}."
        )
    return partition[columns]


def _read(
    check: Check, columns: list[Any] | None, shape: Any, chunk: Any
) -> MatrixLike:
    arrived = np.shape(chunk)
    if len(arrived) != 2 or any(
        a != b for a, b in zip(arrived, shape, strict=True) if b == b
    ):
        by_name(chunk, columns)
        raise ValueError(
            f"A chunk of X has the shape {arrived}, but is declared as {shape}."
        )
    return check(by_name(chunk, columns)) if arrived[0] else np.zeros(arrived)


def measured(blocks: Any, sizes: Sequence[float], axis: int = 0) -> list[int]:
    """Return the sizes of delayed blocks. Unknown ones take a pass."""
    if np.isnan(sizes).any():
        sizes = compute(*(block.shape[axis] for block in blocks))
    return [int(size) for size in sizes]


class Chunks:
    """Row blocks, each cut into column blocks. Heights may be NaN."""

    def __init__(self, X: Any, check: Check, n_features: int | None = None) -> None:
        """``n_features`` is the width of a checked row, if ``check`` changes that."""
        self.collection, self._check, self._columns = X, check, None
        if hasattr(X, "columns"):
            partitions, self._columns = blocks_of(X), list(X.columns)
            self._raw = np.empty((len(partitions), 1), dtype=object)
            for i, partition in enumerate(partitions):
                self._raw[i, 0] = partition
            dtypes = X.dtypes
            heights = [math.nan] * len(partitions)
            widths = [X.shape[1]]
        else:
            self._raw = blocks_of(X)
            dtypes = [X.dtype]
            heights, widths = X.chunks
        is_single = all(dtype == np.float32 for dtype in dtypes)
        self.dtype = np.dtype(np.float32 if is_single else np.float64)
        self.heights: list[Any] = list(heights)
        sizes = np.array(measured(self._raw[0], widths, axis=1))
        self._raw = self._raw[:, sizes > 0]
        self.widths = sizes[sizes > 0].tolist()
        self._n_features = n_features or sum(self.widths)
        if len(self.widths) > 1 and np.max(heights) * sizes.sum() > LARGEST_ROW_BLOCK:
            self._cut_rows(max(1, LARGEST_ROW_BLOCK // int(sizes.sum())))

    def read_from(self, X: Any) -> "Chunks":
        """Return these rows as ``X`` cuts them, which is ``collection`` optimised."""
        if X is self.collection:
            return self
        chunks = Chunks(X, self._check, self._n_features)
        chunks.collection = self.collection
        return chunks

    def _cut_rows(self, most: int) -> None:
        """A worker needs all the columns of its rows, so those must fit in a task."""
        cuts = [
            (row, top, min(top + most, height))
            for row, height in zip(self._raw, self.heights, strict=True)
            for top in range(0, height, most)
        ]
        self._raw = np.empty((len(cuts), len(self.widths)), dtype=object)
        for k, (row, top, bottom) in enumerate(cuts):
            for j, chunk in enumerate(row):
                self._raw[k, j] = delayed_call(_slice_rows, chunk, top, bottom)
        self.heights = [bottom - top for _, top, bottom in cuts]

    def measure(self) -> None:
        self.heights = measured(self._raw[:, 0], self.heights)

    @property
    def shape(self) -> tuple[Any, int]:
        return sum(self.heights), self._n_features

    def grid(self) -> Array:
        """Return the delayed, checked chunks, by row block and column block."""
        grid = np.empty_like(self._raw)
        common = (shared(self._check), shared(self._columns))
        for (i, j), chunk in np.ndenumerate(self._raw):
            shape = self.heights[i], self.widths[j]
            grid[i, j] = delayed_call(_read, *common, shape, chunk)
        return grid

    def row_blocks(self) -> list[Any]:
        return [
            block[0] if len(block) == 1 else delayed_call(side_by_side, *block)
            for block in self.grid()
        ]


def _slice_rows(chunk: MatrixLike, top: int, bottom: int) -> MatrixLike:
    return (chunk.tocsr() if sparse.issparse(chunk) else chunk)[top:bottom]

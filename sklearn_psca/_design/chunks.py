"""A Dask collection as a grid of chunks. Dask is imported only once there is one."""

import math
import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from sklearn_psca._kernels.threads import requested_threads
from sklearn_psca._typing import Array, MatrixLike

_FAN_IN = 4


def is_dask(value: object) -> bool:
    dask = sys.modules.get("dask")
    return dask is not None and dask.is_dask_collection(value)


def task(function: Callable[..., Any], *arguments: Any) -> Any:
    return sys.modules["dask"].delayed(function)(*arguments)


def shared(value: Any) -> Any:
    """Put ``value`` into the graph once, for many tasks to use."""
    return sys.modules["dask"].delayed(value, traverse=False)


def fold(merge: Callable[..., Any], parts: Sequence[Any]) -> Any:
    """Merge results on the workers, in an order that the chunks alone decide."""
    while len(parts) > 1:
        starts = range(0, len(parts), _FAN_IN)
        parts = [task(merge, *parts[start : start + _FAN_IN]) for start in starts]
    return parts[0]


def compute(*lazy: Any) -> tuple[Any, ...]:
    """Run one round on the active scheduler."""
    dask, n_threads = sys.modules["dask"], requested_threads()
    limits = {} if n_threads is None else {"num_workers": n_threads}
    # Vectors travel in the graph: scattered ones would be lost with a worker.
    quiet = {"distributed.admin.large-graph-warning-threshold": "1TB"}
    # Set before ``distributed`` is imported, that would wipe its defaults on exit.
    with dask.config.set(quiet if "distributed" in sys.modules else {}):
        return dask.compute(*lazy, **limits)


def materialised(values: Any) -> Any:
    return compute(values)[0] if is_dask(values) else values


def side_by_side(parts: Sequence[MatrixLike]) -> MatrixLike:
    if len(parts) == 1:
        return parts[0]
    if any(map(sparse.issparse, parts)):
        return sparse.hstack([sparse.csc_array(part) for part in parts], format="csc")
    return np.hstack(parts)


def _apply_to_band(
    function: Callable[..., Array], check: Any, empty: Array, extra: Any, *chunks: Any
) -> Array:
    if chunks[0].shape[0] == 0:
        return empty
    return function(side_by_side([check(chunk) for chunk in chunks]), *extra)


class Chunks:
    """``grid[band, strip]`` is a delayed chunk, which ``check`` makes readable."""

    def __init__(self, X: Any, check: Callable[[Any], MatrixLike]) -> None:
        self.check = check
        if hasattr(X, "columns"):
            self.grid = np.empty((X.npartitions, 1), dtype=object)
            for band, partition in enumerate(X.to_delayed()):
                self.grid[band, 0] = partition
            dtypes, heights, widths = (
                X.dtypes,
                [math.nan] * len(self.grid),
                [X.shape[1]],
            )
        else:
            self.grid, dtypes, (heights, widths) = X.to_delayed(), [X.dtype], X.chunks
        is_single = all(dtype == np.float32 for dtype in dtypes)
        self.dtype = np.dtype(np.float32 if is_single else np.float64)
        self.heights = list(heights)
        sizes = np.array(self._measured(self.grid[0], widths, axis=1))
        self.grid, self.widths = self.grid[:, sizes > 0], sizes[sizes > 0].tolist()

    @staticmethod
    def _measured(chunks: Any, sizes: Sequence[float], axis: int) -> list[int]:
        if np.isnan(sizes).any():
            sizes = compute(*(chunk.shape[axis] for chunk in chunks))
        return [int(size) for size in sizes]

    def measure(self) -> None:
        """Find unknown heights, which takes a pass, and drop the empty bands."""
        heights = np.array(self._measured(self.grid[:, 0], self.heights, axis=0))
        self.grid, self.heights = self.grid[heights > 0], heights[heights > 0].tolist()

    @property
    def shape(self) -> tuple[Any, int]:
        return sum(self.heights), sum(self.widths)

    def map_bands(
        self,
        function: Callable[..., Any],
        empty: Array,
        extras: Sequence[tuple[Any, ...]] | None = None,
        heights: Sequence[int] | None = None,
    ) -> Any:
        """Stack each ``function(band, *extra)`` lazily, shaped like ``empty``."""
        import dask.array

        bands = zip(
            self.grid,
            extras or [()] * len(self.grid),
            heights or self.heights,
            strict=True,
        )
        parts = [
            dask.array.from_delayed(
                task(_apply_to_band, function, self.check, empty, extra, *band),
                (height, *empty.shape[1:]),
                meta=empty,
            )
            for band, extra, height in bands
        ]
        return dask.array.concatenate(parts)

    def rows(self, indices: Array) -> Any:
        """Return these sorted rows as a lazy array."""
        starts = np.cumsum([0, *self.heights])
        parts = np.split(indices, np.searchsorted(indices, starts[1:-1]))
        extras = [(part - start,) for part, start in zip(parts, starts, strict=False)]
        empty = np.empty((0, self.shape[1]), self.dtype)
        return self.map_bands(_take_rows, empty, extras, [len(part) for part in parts])


def _take_rows(band: MatrixLike, rows: Array) -> MatrixLike:
    return band[rows]

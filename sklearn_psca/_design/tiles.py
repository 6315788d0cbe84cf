"""Cut work into tiles that depend on the data alone, never on the thread count."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from sklearn_psca._design.base import MAX_CALL_COST
from sklearn_psca._kernels.compile import MIN_THREADED_WORK
from sklearn_psca._typing import Array


def power_of_two(number: float, at_most: int) -> int:
    """Return the largest power of two within both bounds, and at least 1."""
    return 1 << (max(1, int(min(number, at_most))).bit_length() - 1)


def count_tiles(work: float) -> int:
    """Return how many tiles this many elements deserve."""
    if work < MIN_THREADED_WORK:
        return 1
    return max(
        power_of_two(2 * work / MIN_THREADED_WORK, 16), power_of_two(work / 1e7, 1024)
    )


@lru_cache(maxsize=256)
def even_cuts(length: int, n_parts: int) -> Array:
    """Return the ``n_parts + 1`` ends of nearly equal parts."""
    return np.arange(n_parts + 1) * length // n_parts


def grid(row_cuts: Array, column_cuts: Array) -> Array:
    """Return the tiles of a pass, with a lane for each band of rows."""
    rows, columns = row_cuts.tolist(), column_cuts.tolist()
    return np.array(
        [
            (rows[lane], rows[lane + 1], columns[strip], columns[strip + 1], lane)
            for lane in range(len(rows) - 1)
            for strip in range(len(columns) - 1)
        ]
    )


def short_runs(tiles: Array, cost: float) -> list[Array]:
    """Split tiles of this total cost into calls that Ctrl-C need not wait long for."""
    n_runs = min(int(cost / MAX_CALL_COST), len(tiles) // 2)
    return (
        [tiles] if n_runs <= 1 else np.array_split(tiles, power_of_two(n_runs, n_runs))
    )


def short_cuts(cuts: Array, cost: float) -> Iterator[Array]:
    """Yield, for one short call after another, each lane's first and last row."""
    n_runs = max(1, int(cost / MAX_CALL_COST))
    ends = cuts[:-1, None] + np.diff(cuts)[:, None] * np.arange(n_runs + 1) // n_runs
    for run in range(n_runs):
        yield ends[:, run : run + 2].copy()


def sum_lanes(lanes: Array) -> Array:
    """Add the lanes in order."""
    return lanes[0] if len(lanes) == 1 else lanes.sum(axis=0)

"""Cut work into tiles that depend on the data alone, never on the thread count."""

from functools import lru_cache

import numpy as np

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
        power_of_two(2 * work / MIN_THREADED_WORK, 16), power_of_two(work / 1e7, 64)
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


def sum_lanes(lanes: Array) -> Array:
    """Add the lanes in order."""
    return lanes[0] if len(lanes) == 1 else lanes.sum(axis=0)

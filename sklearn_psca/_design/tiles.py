"""Cut work into tiles that depend on the data alone, never on the thread count."""

from functools import lru_cache

import numpy as np

from sklearn_psca._rules import POOL_JOB_WORK
from sklearn_psca._typing import Array

# More tiles than this gain nothing on a few cores, unless each is still long.
_SOME_TILES, _LONG_TILE_WORK, _MOST_TILES = 16, 8e6, 1024


def power_of_two(number: float, at_most: float) -> int:
    """Return the largest power of two within both bounds, and at least 1."""
    return 1 << (max(1, int(min(number, at_most))).bit_length() - 1)


def count_tiles(work: float) -> int:
    """Return how many tiles so much work deserves."""
    few = power_of_two(2 * work / POOL_JOB_WORK, 2)
    more = power_of_two(work / (2 * POOL_JOB_WORK), _SOME_TILES)
    return max(few, more, power_of_two(work / _LONG_TILE_WORK, _MOST_TILES))


@lru_cache(maxsize=256)
def even_cuts(length: int, n_parts: int) -> list[int]:
    """Return the ``n_parts + 1`` ends of nearly equal parts."""
    return [length * part // n_parts for part in range(n_parts + 1)]


def grid(rows: list[int], columns: list[int]) -> Array:
    """Return the tiles of a pass, with a lane for each row block."""
    return np.array(
        [
            (rows[lane], rows[lane + 1], columns[block], columns[block + 1], lane)
            for lane in range(len(rows) - 1)
            for block in range(len(columns) - 1)
        ]
    )


def sum_lanes(lanes: Array) -> Array:
    """Add the lanes in order."""
    return lanes[0] if len(lanes) == 1 else lanes.sum(axis=0)

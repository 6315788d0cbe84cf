"""Cut work into tiles that depend on the data alone, never on the thread count."""

from functools import lru_cache

import numpy as np

from sklearn_psca._kernels.threads import MIN_SHARED_COST
from sklearn_psca._typing import Array

# More tiles than this gain nothing on a few cores, unless each is still long.
_SOME_TILES, _LONG_TILE_COST, _MOST_TILES = 16, 2e6, 1024


def power_of_two(number: float, at_most: float) -> int:
    """Return the largest power of two within both bounds, and at least 1."""
    return 1 << (max(1, int(min(number, at_most))).bit_length() - 1)


def count_tiles(cost: float) -> int:
    """Return how many tiles work of this cost deserves."""
    few = power_of_two(2 * cost / MIN_SHARED_COST, 2)
    more = power_of_two(cost / (2 * MIN_SHARED_COST), _SOME_TILES)
    return max(few, more, power_of_two(cost / _LONG_TILE_COST, _MOST_TILES))


@lru_cache(maxsize=256)
def even_cuts(length: int, n_parts: int) -> list[int]:
    """Return the ``n_parts + 1`` ends of nearly equal parts."""
    return [length * part // n_parts for part in range(n_parts + 1)]


def grid(rows: list[int], columns: list[int]) -> Array:
    """Return the tiles of a pass, with a lane for each band of rows."""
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


def mirror(matrix: Array, first: int) -> None:
    """Copy the lower triangle's rows from ``first`` on to the upper triangle."""
    side = 128  # a square of it stays in the cache while it is turned
    for top in range(first, len(matrix), side):
        rows = slice(top, top + side)
        matrix[:top, rows] = matrix[rows, :top].T
        corner = matrix[rows, rows]
        np.copyto(corner, corner.T, where=_above_diagonal(len(corner)))


@lru_cache(maxsize=128)
def _above_diagonal(size: int) -> Array:
    return ~np.tri(size, dtype=bool)

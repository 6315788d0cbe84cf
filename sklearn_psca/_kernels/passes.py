"""Passes over a matrix, tile by tile, whatever its storage.

A row of ``tiles`` is ``(top, bottom, left, right, lane)``. Tiles that share
columns add into different lanes of the output, which the caller sums in order.
Each storage implements the ``*_tile`` operations.
"""

from typing import Any

from numba import prange

from sklearn_psca._kernels.compile import Kernel
from sklearn_psca._typing import Array


def scan_tile(matrix: Any, tile: Array, weights: Array, v: Array, out: Array) -> None:
    """Add each column's sums of ``weights * x``, ``weights * x**2`` and ``v * x``."""
    raise NotImplementedError


def correlate_tile(matrix: Any, tile: Array, vectors: Array, out: Array) -> None:
    """Add each column's sum of ``vectors[k] * x`` to ``out[k]``."""
    raise NotImplementedError


def correlate_tile_by_fours(
    matrix: Any, tile: Array, vectors: Array, out: Array
) -> None:
    """Do the same for a multiple of four vectors, with fewer loads."""
    raise NotImplementedError


def combine_tile(
    matrix: Any, top: int, bottom: int, columns: Array, coef: Array, out: Array
) -> None:
    """Add ``X[top:bottom, columns] @ coef`` to ``out[top:bottom]``."""
    raise NotImplementedError


@Kernel
def scan(matrix: Any, tiles: Array, weights: Array, v: Array, out: Array) -> None:
    for t in prange(len(tiles)):
        scan_tile(matrix, tiles[t], weights, v, out[tiles[t, 4]])


@Kernel
def correlate(matrix: Any, tiles: Array, vectors: Array, out: Array) -> None:
    for t in prange(len(tiles)):
        correlate_tile(matrix, tiles[t], vectors, out[tiles[t, 4]])


@Kernel
def correlate_by_fours(matrix: Any, tiles: Array, vectors: Array, out: Array) -> None:
    for t in prange(len(tiles)):
        correlate_tile_by_fours(matrix, tiles[t], vectors, out[tiles[t, 4]])


@Kernel
def combine(matrix: Any, cuts: Array, columns: Array, coef: Array, out: Array) -> None:
    for t in prange(len(cuts) - 1):
        combine_tile(matrix, cuts[t], cuts[t + 1], columns, coef, out)

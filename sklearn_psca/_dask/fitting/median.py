"""The exact weighted median of values that stay with the workers."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sklearn_psca._dask.data.table import RowBlock
from sklearn_psca._objective.robust import MIDDLE
from sklearn_psca._typing import Array

# A sketch keeps so many values. Each pass narrows the search by about this factor.
_SKETCH_SIZE = 4096
# From a block to its values and their weights, if it has any.
Values = Callable[[RowBlock], tuple[Array, Array] | None]


class _Sketch(NamedTuple):
    """Sorted ``values``, each with the weight of those since the one before."""

    values: Array
    weights: Array
    error: float  # bounds the weight that is counted too late
    below: float  # the weight under the range that is searched


def _merge(*parts: _Sketch) -> _Sketch:
    values, back = np.unique(
        np.concatenate([p.values for p in parts]), return_inverse=True
    )
    ranks = np.bincount(back, np.concatenate([p.weights for p in parts])).cumsum()
    error, kept = sum(p.error for p in parts), np.arange(len(values))
    if len(values) > _SKETCH_SIZE:
        marks = np.linspace(0.0, ranks[-1], _SKETCH_SIZE + 1)[1:-1]
        kept = np.unique(np.append(np.searchsorted(ranks, marks), len(values) - 1))
        error += ranks[-1] / _SKETCH_SIZE
    return _Sketch(
        values[kept],
        np.diff(ranks[kept], prepend=0.0),
        error,
        sum(p.below for p in parts),
    )


def _sketch(read: Values, low: float, high: float, block: RowBlock) -> _Sketch:
    values, weights = read(block) or np.empty((2, 0))
    is_inside = (low < values) & (values < high) & (weights > 0)
    return _merge(
        _Sketch(
            values[is_inside], weights[is_inside], 0.0, weights[values <= low].sum()
        )
    )


def remote_median(reduce: Callable[..., Any], read: Values) -> float:
    """Return what ``weighted_median`` would, for weights that sum to 1."""
    passes: dict[tuple[float, float], _Sketch] = {}

    def quantile(share: float) -> float:
        # It is above ``low``, and at most ``high``.
        low, high = -np.inf, np.inf
        while True:
            if (low, high) not in passes:
                passes[low, high] = reduce(partial(_sketch, read, low, high), _merge)
            values, weights, error, below = passes[low, high]
            ends, ranks = np.r_[low, values, high], below + weights.cumsum()
            low = ends[np.searchsorted(ranks, share - error)]
            high = ends[1 + np.searchsorted(ranks, share)]
            if error == 0.0:
                return high

    return float(np.mean([quantile(share) for share in MIDDLE]))

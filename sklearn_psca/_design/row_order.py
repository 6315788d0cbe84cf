"""Keep the rows of Dask collections together, and in an order that does not change.

After a shuffle, such as a merge's, a partition's rows come in a new order each time.
"""

import re
import sys
import warnings
from operator import getitem
from typing import Any

import numpy as np

from sklearn_psca._design.scheduling import blocks_of, compute, is_dask, task

_SHUFFLE = re.compile(r"shuffle|hash_?-?join", re.IGNORECASE)


def unwrapped(values: Any) -> Any:
    """Return the Dask array inside an xarray ``DataArray``, and all else as it is."""
    return values.data if is_dask(values) and hasattr(values, "dims") else values


def is_frame(values: Any) -> bool:
    return is_dask(values) and hasattr(values, "divisions")


def _shuffles(values: Any) -> set[str]:
    keys = values.__dask_graph__() if is_dask(values) else ()
    names = {str(key[0] if isinstance(key, tuple) else key) for key in keys}
    return set(filter(_SHUFFLE.search, names))


def _by_content(*parts: Any) -> list[Any]:
    """Sort the rows of frames by a hash of all that they hold."""
    if len({len(part) for part in parts}) > 1:
        raise ValueError(
            "The partitions of X and y have inconsistent numbers of samples."
        )
    digest = sys.modules["pandas"].util.hash_pandas_object
    order = np.lexsort([digest(part, index=False).to_numpy() for part in parts])
    return [part.iloc[order] for part in parts]


def in_fixed_order(X: Any, *others: Any) -> list[Any]:
    """Return ``X`` and the values of its rows, such that any computations agree."""
    given = list(map(unwrapped, (X, *others)))
    if not (shuffles := _shuffles(given[0])):
        return given
    by_row = [k for k, each in enumerate(given) if is_dask(each) or np.ndim(each) > 0]
    if any(not shuffles & _shuffles(given[k]) for k in by_row):
        warnings.warn(
            "X comes from a shuffle, so its rows may change their order, and y or "
            "another argument does not come from the same one. Take them all from one "
            "Dask data frame, without converting them to arrays, or persist that frame "
            "first.",
            stacklevel=1,
        )
    elif all(
        is_frame(given[k]) and given[k].npartitions == X.npartitions for k in by_row
    ):
        from dask.dataframe import from_delayed

        blocks = zip(*(blocks_of(given[k]) for k in by_row), strict=True)
        ordered = [task(_by_content, *parts) for parts in blocks]
        for place, k in enumerate(by_row):
            parts = [task(getitem, block, place) for block in ordered]
            given[k] = from_delayed(
                parts, given[k].head(0, compute=False), verify_meta=False
            )
    return given


def joined(parts: list[Any]) -> Any:
    """Stack computed blocks of rows."""
    if hasattr(parts[0], "iloc"):
        return sys.modules["pandas"].concat(parts)
    return np.concatenate(parts)


def row_blocks(values: Any) -> list[Any]:
    """Return each row block, delayed."""
    if is_frame(values):
        return list(blocks_of(values))
    return list(blocks_of(values.rechunk({1: -1}) if values.ndim == 2 else values).flat)


def at_hand(*values: Any) -> list[Any]:
    """Compute those values that are lazy, all in one round."""
    given = list(map(unwrapped, values))
    lazy = [k for k, each in enumerate(given) if is_dask(each)]
    results = compute(*(row_blocks(given[k]) for k in lazy)) if lazy else ()
    for k, parts in zip(lazy, results, strict=True):
        given[k] = joined(parts)
    return given


def materialised(values: Any) -> Any:
    return at_hand(values)[0]

"""Tasks and rounds on Dask's scheduler. Dask is imported only once it is in use."""

import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sklearn_psca._dask.data.frame_steps import needs_optimiser
from sklearn_psca._kernels.threads import requested_threads

_FAN_IN = 4


def is_dask(value: object) -> bool:
    dask = sys.modules.get("dask")
    return dask is not None and dask.is_dask_collection(value)


def delayed_call(function: Callable[..., Any], *arguments: Any) -> Any:
    return sys.modules["dask"].delayed(function)(*arguments)


def shared(value: Any) -> Any:
    """Put ``value`` into the graph once, for many tasks to use.

    Scattered instead, it would be lost with a worker.
    """
    return sys.modules["dask"].delayed(value, traverse=False)


def merge_all(merge: Callable[..., Any], parts: Sequence[Any]) -> Any:
    """Merge results on the workers, in an order that the chunks alone decide."""
    while len(parts) > 1:
        starts = range(0, len(parts), _FAN_IN)
        parts = [
            delayed_call(merge, *parts[start : start + _FAN_IN]) for start in starts
        ]
    return parts[0]


def compute(*lazy: Any) -> tuple[Any, ...]:
    """Run one round on the active scheduler. What the values share is computed once."""
    n_threads = requested_threads()
    limits = {} if n_threads is None else {"num_workers": n_threads}
    return sys.modules["dask"].compute(*lazy, **limits)


def blocks_of(collection: Any) -> Any:
    """Return the delayed chunks or partitions, as they were declared.

    The optimiser would merge partitions, and give ``X`` and ``y`` a shuffle each.
    """
    return collection.to_delayed(optimize_graph=False)


def unwrapped(values: Any) -> Any:
    """Return the Dask array inside an xarray ``DataArray``, and all else as it is."""
    # The type is asked, since a frame's columns pass for attributes.
    return values.data if is_dask(values) and hasattr(type(values), "dims") else values


def is_frame(values: Any) -> bool:
    return is_dask(values) and hasattr(values, "divisions")


def as_computed(*collections: Any) -> list[Any]:
    """Optimise the frames that would otherwise differ from the user's ``compute()``.

    One that is cut like a frame beside it stays so, as cutting again takes a pass.
    """
    is_due = [is_frame(each) and needs_optimiser(each) for each in collections]
    pairs = list(zip(collections, is_due, strict=True))
    kept = {each.npartitions for each, due in pairs if is_frame(each) and not due}
    return [
        each.optimize(fuse=False) if due and each.npartitions not in kept else each
        for each, due in pairs
    ]


def row_blocks(values: Any) -> list[Any]:
    """Return each row block, delayed."""
    if is_frame(values):
        return list(blocks_of(values))
    return list(blocks_of(values.rechunk({1: -1}) if values.ndim == 2 else values).flat)


def joined(parts: list[Any]) -> Any:
    """Stack computed blocks of rows, with their index or their mask."""
    if hasattr(parts[0], "iloc"):
        return sys.modules["pandas"].concat(parts)
    if any(map(np.ma.isMaskedArray, parts)):
        return np.ma.concatenate(parts)
    return np.concatenate(parts)


def materialised(values: Any) -> Any:
    """Compute a Dask collection, and return all else as it is."""
    (values,) = as_computed(unwrapped(values))
    return joined(compute(row_blocks(values))[0]) if is_dask(values) else values

"""Find the values that conversion to float would hide: missing ones, and times."""

import datetime
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from scipy import sparse

from sklearn_psca._typing import Array

_TIME_TYPES = (
    *(datetime.date, datetime.time, datetime.timedelta),
    *(np.datetime64, np.timedelta64),
)


def holds_nat(values: Array) -> bool:
    if values.dtype != object:
        return values.dtype.kind in "mM" and bool(np.isnat(values).any())
    kinds = {kind.__name__ for kind in set(map(type, values.flat))}
    if kinds.isdisjoint(("NaTType", "datetime64", "timedelta64")):
        return False
    return any(str(value) == "NaT" for value in values.flat)


def _has_schema(values: Any) -> bool:
    """Tell a polars or Arrow frame, whose times an array would hide or fail to hold."""
    is_known = isinstance(values, np.ndarray) or hasattr(values, "iloc")
    return not is_known and nw.dependencies.is_into_dataframe(values)


def refuse_missing(values: Any, name: str) -> None:
    """Refuse the missing values that would become ordinary floats."""
    is_masked = isinstance(values, np.ma.MaskedArray)
    if is_masked and np.ma.flatten_mask(np.ma.getmask(values)).any():
        raise ValueError(f"Input {name} contains missing (masked) values.")
    if _has_schema(values):
        columns = nw.from_native(values).iter_columns()
        has_nat = any(c.dtype.is_temporal() and c.null_count() for c in columns)
    else:
        has_nat = not sparse.issparse(values) and holds_nat(np.asarray(values))
    if has_nat:
        raise ValueError(f"Input {name} contains missing values (NaT).")


def holds_times(values: Any) -> bool:
    if _has_schema(values):
        return any(t.is_temporal() for t in nw.from_native(values).schema.dtypes())
    if (array := np.asarray(values)).dtype != object:
        return array.dtype.kind in "mM"
    kinds = set(map(type, array.flat))
    return any(issubclass(k, _TIME_TYPES) or k.__name__ == "Period" for k in kinds)


def require_numbers(values: Any, name: str) -> None:
    """Refuse those, and times, which would become counts of their hidden unit."""
    refuse_missing(values, name)
    if not sparse.issparse(values) and holds_times(values):
        raise ValueError(
            f"Input {name} holds dates or durations (timedelta), whose unit a model "
            "cannot know. Convert all such arguments to numbers in one unit, as with "
            '(end - start) / np.timedelta64(1, "D").'
        )

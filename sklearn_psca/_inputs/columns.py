"""The one reader of columns, of any library: as arrays, or with numbered values."""

import sys
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

from sklearn_psca._typing import Array


class Coded(NamedTuple):
    """Row ``i`` holds ``values[codes[i]]``, or is missing if its code is -1."""

    codes: Array
    values: list[Any]  # those that occur
    categories: list[Any] | None  # in their order, if the column's type gives one


def is_missing(value: Any) -> bool:
    # pandas' NA is neither equal to itself nor unequal.
    return value is None or str(value == value) != "True"


def _series(column: Any) -> Any:
    """Return narwhals' series, or None for what only NumPy can read."""
    if isinstance(column, np.ndarray | list | tuple):
        return None
    if hasattr(column, "to_pylist") and hasattr(column, "buffers"):  # an Arrow array
        column = sys.modules["pyarrow"].chunked_array([column])
    if not nw.dependencies.is_into_series(column):
        return None
    # Polars would read a name such as "^a.*$" as a pattern.
    return nw.from_native(column, series_only=True).alias("column")


def _objects(values: Any) -> Array:
    return np.fromiter(values, object, len(values))


def _present(column: Any) -> tuple[Array, Array]:
    """Return the values that are not null, and a mark on their rows.

    Converting all rows would turn nulls into values, or integers into floats.
    """
    if (series := _series(column)) is not None:
        is_present = ~series.is_null().to_numpy()
        series = series if is_present.all() else series.drop_nulls()
        is_nested = series.dtype.is_nested()
        if is_nested or (values := series.to_numpy()).dtype.kind in "mM":
            values = _objects(series.to_list())  # as times keep their zones so
        return values, is_present
    is_present = ~np.ma.getmaskarray(column) if np.ma.isMA(column) else None
    values = np.asarray(column)
    if values.dtype.kind in "mM":  # in this unit, Python has them as times too
        values = values.astype(f"{values.dtype.kind}8[us]").astype(object)
    elif values.dtype.kind == "T" or (
        values.dtype.kind == "U" and isinstance(column, list | tuple)
    ):
        values = np.array(column, object)  # in which NaN is not text
    if is_present is None:
        return values, np.ones(len(values), dtype=bool)
    return values[is_present], is_present


def as_array(values: Any) -> Any:
    """Return a column as an array, with NaN for nulls. Times and all else stay."""
    if (series := _series(values)) is None or series.dtype.is_temporal():
        is_string = getattr(getattr(values, "dtype", None), "kind", "") == "T"
        return np.array(values, object) if is_string else values
    present, is_present = _present(values)
    if is_present.all():
        return present
    array = np.full(
        len(is_present), np.nan, float if present.dtype.kind in "iuf" else object
    )
    array[is_present] = present
    return array


def is_categorical(column: Any) -> bool:
    if (series := _series(column)) is not None:
        return series.dtype in (nw.Categorical, nw.Enum)
    return hasattr(column, "categories")


def coded(column: Any) -> Coded:
    if not hasattr(column, "iloc"):
        return _coded(column)
    # pandas finds the distinct values several times as fast, so read only those.
    codes, distinct = column.factorize()
    found = _coded(distinct.to_series())
    return found._replace(codes=np.append(found.codes, -1)[codes])


def _coded(column: Any) -> Coded:
    present, is_present = _present(column)
    if present.dtype == object:
        values = list(dict.fromkeys(present))
        numbers = {value: k for k, value in enumerate(values)}
        present_codes = np.fromiter(
            map(numbers.__getitem__, present), np.intp, len(present)
        )
    else:
        unique, present_codes = np.unique(present, return_inverse=True)
        values = unique.tolist()
    is_value = np.array([not is_missing(value) for value in values], dtype=bool)
    codes = np.full(len(is_present), -1)
    codes[is_present] = np.where(is_value, is_value.cumsum() - 1, -1)[present_codes]
    values = [value for value, is_kept in zip(values, is_value, strict=True) if is_kept]
    return Coded(codes, values, _categories(_series(column)))


def _categories(series: Any) -> list[Any] | None:
    if series is None or series.dtype not in (nw.Categorical, nw.Enum):
        return None
    if series.implementation.is_polars() and series.dtype != nw.Enum:
        return None  # as all such columns of a process share their categories
    if series.implementation.is_pandas() and not hasattr(series.to_native(), "cat"):
        series = _series(series.to_arrow())  # which pandas only wraps
    return list(dict.fromkeys(series.cat.get_categories().to_list()))


def columns_of(table: Any) -> list[tuple[Any, Any]] | None:
    """Return the names and columns of a frame, a record array or a matrix."""
    if names := getattr(getattr(table, "dtype", None), "names", None):
        return [(name, table[name]) for name in names]
    if hasattr(table, "iloc"):  # whose names may repeat
        return list(table.items()) if table.ndim == 2 else None
    if hasattr(type(table), "column_names"):  # an Arrow table or batch
        return list(zip(table.column_names, table.columns, strict=True))
    if nw.dependencies.is_into_dataframe(table):
        return [(c.name, c.to_native()) for c in nw.from_native(table).iter_columns()]
    if _series(table) is not None:
        return None
    # As objects, the columns of a list keep their own types.
    array = np.asanyarray(table, object if isinstance(table, list) else None)
    return list(enumerate(array.T)) if array.ndim == 2 else None


def column_at(table: Any, index: int) -> Any:
    if hasattr(type(table), "column_names"):
        return table.column(index)
    return table.iloc[:, index] if hasattr(table, "iloc") else table[:, index]

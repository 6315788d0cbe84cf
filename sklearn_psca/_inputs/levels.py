"""Number the distinct values of a column of pandas, polars, Arrow or NumPy."""

import sys
from typing import Any, NamedTuple

import numpy as np

from sklearn_psca._typing import Array


class Coded(NamedTuple):
    """Row ``i`` holds ``values[codes[i]]``, or is missing if its code is -1."""

    codes: Array
    values: list[Any]
    is_ordered: bool  # whether the column's type gives the values their order


def is_missing(value: Any) -> bool:
    # pandas' NA is neither equal to itself nor unequal.
    return value is None or str(value == value) != "True"


def comparable(values: Array) -> Array:
    """Give NumPy's times one unit, in which Python has them as times too."""
    return (
        values.astype(f"{values.dtype.kind}8[us]")
        if values.dtype.kind in "mM"
        else values
    )


def _of_pandas(column: Any) -> Coded:
    if column.dtype.name == "category":
        return Coded(column.cat.codes.to_numpy(), column.cat.categories.tolist(), True)
    if hasattr(getattr(column.dtype, "pyarrow_dtype", None), "index_type"):
        return _of_arrow(sys.modules["pyarrow"].chunked_array(column))
    codes, values = column.factorize()
    return Coded(codes, values.tolist(), False)


def _of_polars(column: Any) -> Coded:
    polars = sys.modules["polars"]
    if isinstance(column.dtype, polars.Enum):
        codes = column.to_physical().cast(polars.Int64).fill_null(-1)
        return Coded(codes.to_numpy(), column.dtype.categories.to_list(), True)
    if column.dtype in (polars.Categorical, polars.Null):
        column = column.cast(polars.String)
    if column.dtype == polars.Object:
        return _of_array(np.fromiter(column, object))
    codes = column.rank("dense").cast(polars.Int64).fill_null(0) - 1
    return Coded(codes.to_numpy(), column.drop_nulls().unique().sort().to_list(), False)


def _of_arrow(column: Any) -> Coded:
    pyarrow = sys.modules["pyarrow"]
    column = column.combine_chunks() if hasattr(column, "chunks") else column
    is_ordered = pyarrow.types.is_dictionary(column.type)
    column = column if is_ordered else column.dictionary_encode()
    codes = column.indices.cast(pyarrow.int64()).fill_null(-1).to_numpy()
    return Coded(codes, column.dictionary.to_pylist(), is_ordered)


def _of_array(column: Array) -> Coded:
    if column.dtype != object:
        values, codes = np.unique(comparable(column), return_inverse=True)
        return Coded(codes, values.tolist(), False)
    numbers: dict[Any, int] = {}
    listed = [
        -1 if is_missing(v) else numbers.setdefault(v, len(numbers)) for v in column
    ]
    return Coded(np.array(listed, np.intp), list(numbers), False)


def coded(X: Any, index: int) -> Coded:
    """Read a column of a frame or an array. Its values may include NaN."""
    if isinstance(X, np.ndarray):
        return _of_array(X[:, index])
    if hasattr(X, "iloc"):
        return _of_pandas(X.iloc[:, index])
    if hasattr(type(X), "column_names"):
        return _of_arrow(X.column(index))
    return _of_polars(X.to_series(index))

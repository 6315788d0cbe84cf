"""Check the columns of a pandas, polars or Arrow data frame."""

import sys
import warnings
from collections.abc import Container
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from sklearn_psca._inputs.missing import holds_times
from sklearn_psca._typing import MatrixLike


def _holds_numbers(column: Any) -> bool:
    try:
        np.asarray(column, dtype=np.float64)
    except (TypeError, ValueError):
        return False
    return not holds_times(column)


def _refuse_columns(names: list[Any]) -> None:
    if names:
        raise ValueError(
            f"Column {names[0]!r} of X holds text, dates or missing values that cannot "
            "be converted to float. List it in categorical_features, or set that to "
            '"from_dtype", or else encode or impute it first.'
        )


def _check_pandas(X: Any, pandas: Any) -> MatrixLike:
    dtypes = set(X.dtypes)
    if any(dtype.kind not in "biufc" for dtype in dtypes):
        odd = (item for item in X.items() if item[1].dtype.kind not in "biufc")
        _refuse_columns([name for name, column in odd if not _holds_numbers(column)])
    is_sparse = [isinstance(dtype, pandas.SparseDtype) for dtype in dtypes]
    if not any(is_sparse):
        return X
    # Conversion to SciPy would read every unstored value as 0.
    fills = (dtype.fill_value for dtype in dtypes)
    if not all(is_sparse) or any(pandas.isna(fill) or fill != 0 for fill in fills):
        return X.to_numpy(dtype=np.float64, na_value=np.nan)
    # It also needs one type, and pandas finds none for booleans and numbers.
    return X if len(dtypes) == 1 else X.astype(pandas.SparseDtype(np.float64, 0.0))


def _check_polars(X: Any, polars: Any) -> MatrixLike:
    others = polars.Boolean, polars.Null
    types = X.schema.items()
    _refuse_columns([name for name, t in types if not (t.is_numeric() or t in others)])
    return X


def _check_arrow(X: Any, pyarrow: Any) -> MatrixLike:
    kinds = "integer", "floating", "decimal", "boolean", "null"
    tests = [getattr(pyarrow.types, f"is_{kind}") for kind in kinds]
    _refuse_columns([f.name for f in X.schema if not any(t(f.type) for t in tests)])
    return X


def check_frame(X: MatrixLike) -> MatrixLike:
    """Name a column that is not numeric; return what scikit-learn converts rightly."""
    pandas, polars, pyarrow = map(sys.modules.get, ("pandas", "polars", "pyarrow"))
    if pandas is not None and isinstance(X, pandas.DataFrame):
        return _check_pandas(X, pandas)
    if polars is not None and isinstance(X, polars.DataFrame):
        return _check_polars(X, polars)
    if pyarrow is not None and isinstance(X, pyarrow.Table | pyarrow.RecordBatch):
        return _check_arrow(X, pyarrow)
    return X


def is_frame(X: MatrixLike) -> bool:
    return hasattr(X, "columns")


def select_columns(X: MatrixLike, columns: list[int]) -> MatrixLike:
    if hasattr(type(X), "column_names"):
        return X.select(columns)
    return X.iloc[:, columns] if hasattr(X, "iloc") else X[:, columns]


def categorical_columns(X: MatrixLike) -> list[int]:
    """Return the places of a frame's category, enum, string and object columns."""
    if hasattr(X, "iloc"):
        return [j for j, dtype in enumerate(X.dtypes) if _is_categorical(dtype)]
    dtypes = nw.from_native(with_readable_names(X)).schema.dtypes()
    kinds = nw.Categorical, nw.Enum, nw.String, nw.Object
    return [j for j, dtype in enumerate(dtypes) if dtype in kinds]


def _is_categorical(dtype: Any) -> bool:
    name = dtype.name.removeprefix("large_")
    return name.startswith(("category", "object", "str", "dictionary"))


def warn_of_numeric_categories(X: MatrixLike, factors: Container[int]) -> None:
    if hasattr(X, "iloc") and is_frame(X):
        for j, dtype in enumerate(X.dtypes):
            is_category = dtype.kind == "O" and dtype.name.startswith(
                ("category", "dict")
            )
            if is_category and j not in factors:
                warnings.warn(
                    f"The category column {X.columns[j]!r} of X is read as numbers. To "
                    "give each level a coefficient, use categorical_features.",
                    stacklevel=1,
                )


def with_readable_names(X: MatrixLike) -> MatrixLike:
    """scikit-learn reads the names of an Arrow table, but not of a batch."""
    pyarrow = sys.modules.get("pyarrow")
    is_batch = pyarrow is not None and isinstance(X, pyarrow.RecordBatch)
    return sys.modules["pyarrow"].Table.from_batches([X]) if is_batch else X

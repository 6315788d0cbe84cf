"""Check the columns of a pandas, polars or Arrow data frame."""

import sys
import warnings
from collections.abc import Container
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from scipy import sparse

from sklearn_psca._inputs.columns import as_array, columns_of
from sklearn_psca._inputs.missing import holds_times
from sklearn_psca._typing import MatrixLike

# A float32 column whose range is within this share of its size holds only rounding.
_FLOAT32_ROUNDING = 16 * float(np.finfo(np.float32).eps)


def _holds_numbers(column: Any) -> bool:
    try:
        np.asarray(as_array(column), dtype=np.float64)
    except (TypeError, ValueError):
        return False
    return not holds_times(column)


def _refuse_column(name: Any, column: Any) -> None:
    advice = (
        "text or other values that cannot be converted to float. If it is a factor, "
        'list it in categorical_features, or set that to "from_dtype".'
    )
    if holds_times(as_array(column)):
        advice = (
            "dates or durations, whose unit a model cannot know. Convert them to a "
            "number of days, or list the column in categorical_features."
        )
    raise ValueError(f"Column {name!r} of X holds {advice}")


def _check_pandas(X: Any, pandas: Any) -> MatrixLike:
    dtypes = set(X.dtypes)
    if any(dtype.kind not in "biufc" for dtype in dtypes):
        odd = (item for item in X.items() if item[1].dtype.kind not in "biufc")
        for name, column in odd:
            if not _holds_numbers(column):
                _refuse_column(name, column)
            if column.isna().any():  # which may be no float
                raise ValueError(f"Input X contains NaN, in column {name!r}.")
    is_sparse = [isinstance(dtype, pandas.SparseDtype) for dtype in dtypes]
    if not any(is_sparse):
        return X
    # Conversion to SciPy would read every unstored value as 0.
    fills = (dtype.fill_value for dtype in dtypes)
    if not all(is_sparse) or any(pandas.isna(fill) or fill != 0 for fill in fills):
        return X.to_numpy(dtype=np.float64, na_value=np.nan)
    # It also needs one type, and pandas finds none for booleans and numbers.
    return X if len(dtypes) == 1 else X.astype(pandas.SparseDtype(np.float64, 0.0))


def _dtypes(X: MatrixLike) -> list[Any]:
    """Return narwhals' types of a polars or Arrow frame's columns."""
    return nw.from_native(with_readable_names(X)).schema.dtypes()


def refuse_lazy_frame(X: MatrixLike) -> None:
    if hasattr(type(X), "collect"):
        raise ValueError("X is a lazy frame, but not Dask's. Call its collect().")


def check_frame(X: MatrixLike) -> MatrixLike:
    """Name a column that is not numeric; return what scikit-learn converts rightly."""
    if hasattr(X, "iloc"):
        return _check_pandas(X, sys.modules["pandas"])
    if nw.dependencies.is_into_dataframe(with_readable_names(X)):
        for j, dtype in enumerate(_dtypes(X)):
            # A column of nulls has no type, and is refused as missing.
            if not (dtype.is_numeric() or dtype in (nw.Boolean, nw.Unknown)):
                _refuse_column(*(columns_of(X) or [])[j])
    return X


def check_converted(frame: MatrixLike, X: MatrixLike, for_fit: bool) -> MatrixLike:
    """Finish the matrix of a frame with what only the frame knows: names and types."""
    with np.errstate(all="ignore"):
        suspects = np.flatnonzero(~np.isfinite(X.sum(axis=0)))
    for j in suspects.tolist():
        values = X[:, [j]].data if sparse.issparse(X) else X[:, j]
        if not np.isfinite(values).all():
            fault = "NaN" if np.isnan(values).any() else "infinity"
            name = (columns_of(frame) or [])[j][0]
            raise ValueError(f"Input X contains {fault}, in column {name!r}.")
    if for_fit and isinstance(X, np.ndarray) and X.dtype == np.float64:
        dtypes = frame.dtypes if hasattr(frame, "iloc") else _dtypes(frame)
        singles = {t for t in set(dtypes) if str(t).lower().startswith("float32")}
        for j, dtype in enumerate(dtypes if singles else ()):
            if dtype in singles and np.ptp(X[:, j]) <= _FLOAT32_ROUNDING * abs(X[0, j]):
                X = X if X.flags.writeable else X.copy(order="K")
                X[:, j] = X[0, j]  # of our own copy, as the type has changed
    return X


def is_frame(X: MatrixLike) -> bool:
    return hasattr(type(X), "collect") or hasattr(X, "columns")


def select_columns(X: MatrixLike, columns: list[int]) -> MatrixLike:
    if hasattr(type(X), "column_names"):
        return X.select(columns)
    return X.iloc[:, columns] if hasattr(X, "iloc") else X[:, columns]


def categorical_columns(X: MatrixLike) -> list[int]:
    """Return the places of a frame's category, enum, string and object columns."""
    if hasattr(X, "iloc"):
        return [j for j, dtype in enumerate(X.dtypes) if _is_categorical(dtype)]
    kinds = nw.Categorical, nw.Enum, nw.String, nw.Object
    return [j for j, dtype in enumerate(_dtypes(X)) if dtype in kinds]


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


def arrow_rows(table: Any, rows: Any) -> Any:
    """Take rows of an Arrow table or batch, which Arrow cannot do for views of text."""
    pyarrow = sys.modules["pyarrow"]
    fields = [
        field.with_type(pyarrow.large_string())
        if str(field.type) == "string_view"
        else field
        for field in table.schema
    ]
    return table.cast(pyarrow.schema(fields, table.schema.metadata)).take(rows)


def with_readable_names(X: MatrixLike) -> MatrixLike:
    """scikit-learn reads the names of an Arrow table, but not of a batch."""
    pyarrow = sys.modules.get("pyarrow")
    is_batch = pyarrow is not None and isinstance(X, pyarrow.RecordBatch)
    return sys.modules["pyarrow"].Table.from_batches([X]) if is_batch else X

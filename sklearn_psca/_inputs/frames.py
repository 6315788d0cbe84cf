"""Check the columns of a pandas, polars or Arrow data frame."""

import sys
from typing import Any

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
            "be converted to float. Encode or impute it first."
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


def with_readable_names(X: MatrixLike) -> MatrixLike:
    """scikit-learn reads the names of an Arrow table, but not of a batch."""
    pyarrow = sys.modules.get("pyarrow")
    is_batch = pyarrow is not None and isinstance(X, pyarrow.RecordBatch)
    return sys.modules["pyarrow"].Table.from_batches([X]) if is_batch else X

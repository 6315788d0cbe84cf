"""Check ``X``, ``y`` and weights, and copy ``X`` only if kernels cannot read it."""

import sys
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse
from sklearn import get_config
from sklearn.utils import _safe_indexing, check_array, column_or_1d
from sklearn.utils.extmath import safe_sparse_dot

from sklearn_psca._dask.data.chunk_tasks import concatenate
from sklearn_psca._dask.data.chunks import Chunks
from sklearn_psca._dask.data.row_order import check_in_step
from sklearn_psca._dask.data.scheduling import is_dask, joined, unwrapped
from sklearn_psca._dask.data.scheduling import materialised as materialised
from sklearn_psca._dask.data.table import RowBlock, Table
from sklearn_psca._design.base import MAX_SQUARE
from sklearn_psca._inputs.columns import as_array
from sklearn_psca._inputs.frames import (
    arrow_rows,
    check_converted,
    check_frame,
    refuse_lazy_frame,
    with_readable_names,
)
from sklearn_psca._inputs.missing import refuse_missing, require_numbers
from sklearn_psca._inputs.names import feature_names
from sklearn_psca._inputs.sparse import as_compressed, without_duplicates
from sklearn_psca._rules import MEGABYTE
from sklearn_psca._typing import Array, MatrixLike

_FLOATS = (np.dtype(np.float64), np.dtype(np.float32))


def _check_collection(X: MatrixLike, for_fit: bool) -> Chunks:
    """Check a Dask collection's shape; its chunks are checked as they are read."""
    if getattr(X, "ndim", None) != 2:
        raise ValueError("Expected 2D array: X must be a Dask matrix or data frame.")
    chunks = Chunks(X, partial(check_matrix, owner=None, for_fit=for_fit))
    if 0 in chunks.shape:
        raise ValueError(
            f"X needs a sample and a feature, but has shape {chunks.shape}."
        )
    return chunks


def holds_bytes(X: MatrixLike) -> bool:
    """Tell whether ``X`` is a matrix of small integers, which is read as it is."""
    is_array = type(X) in (np.ndarray, np.memmap) and X.ndim == 2 and X.size > 0
    return is_array and X.dtype.kind in "biu" and X.itemsize == 1


def _refuse_text(X: MatrixLike) -> None:
    if isinstance(X, list | np.ndarray) and np.asarray(X).dtype.kind in "OU":
        try:
            np.asarray(X).astype(np.float64)
        except ValueError as error:
            advice = (
                "To read columns of text as factors, list them in categorical_features."
            )
            raise ValueError(f"X holds more than numbers: {error}. {advice}") from None


def _has_finite_sum(X: Array) -> bool:
    with np.errstate(all="ignore"):
        return get_config()["assume_finite"] or bool(np.isfinite(X.sum()))


def check_matrix(X: MatrixLike, owner: Any, *, for_fit: bool) -> MatrixLike:
    """Return ``X`` as an array of floats or bytes, or a valid CSC or CSR matrix.

    For a fit, the design's first pass looks for NaN and infinity instead.
    """
    if is_dask(X):
        return _check_collection(unwrapped(X), for_fit)
    if holds_bytes(X):
        X = np.asarray(X)
        if X.dtype == bool:
            X = X.view(np.uint8)
            X = X if X.max() <= 1 else np.minimum(X, 1)  # any byte but 0 is true
        return X if X.flags.forc else X.copy(order="K")
    is_plain = (
        type(X) is np.ndarray and X.ndim == 2 and X.dtype in _FLOATS and X.size > 0
    )
    if not (is_plain and (for_fit or _has_finite_sum(X))):
        if (frame := X if is_local_frame(X) else None) is not None:
            X = check_frame(X)
        else:
            refuse_missing(X, "X")
            _refuse_text(X)
        was_sparse = sparse.issparse(X) and X.ndim == 2
        X = check_array(
            as_compressed(X) if was_sparse else X,
            accept_sparse=["csc", "csr"],
            dtype=[np.float64, np.float32],
            ensure_all_finite=not for_fit and frame is None,
            estimator=owner,
            input_name="X",
        )
        if sparse.issparse(X) and not was_sparse:
            X = as_compressed(X)
        if frame is not None:
            X = check_converted(frame, X, for_fit)
        if sparse.issparse(X):
            return without_duplicates(X) if for_fit else X
    if for_fit and not (X.flags.forc and X.flags.aligned):
        return X.copy(order="K")
    return X


def require_y(y: Any, owner: Any) -> Any:
    if y is None:
        name = type(owner).__name__
        raise ValueError(f"{name} requires y to be passed, but the target y is None.")
    y = as_array(materialised(y))
    refuse_missing(y, "y")
    return y


def by_row(values: Any, name: str) -> Any:
    """Return values for each row as a Dask collection, or else as an array."""
    if is_dask(values):
        return unwrapped(values)
    refuse_missing(values := as_array(values), name)
    if (array := np.asarray(values)).ndim == 0:
        raise ValueError(f"{name} must be a dense array, got {values!r}.")
    return array


def table_of(chunks: Chunks, values: Mapping[str, Any], verbose: bool = False) -> Table:
    """Join a checked Dask collection with those of its rows' values that are given."""
    given = {k: by_row(each, k) for k, each in values.items() if each is not None}
    return Table(chunks, given, verbose)


def check_length(values: Array, n_samples: int) -> None:
    if len(values) != n_samples:
        raise ValueError(
            "Found input variables with inconsistent numbers of samples: "
            f"[{n_samples}, {len(values)}]"
        )


def _as_finite_floats(values: Any, name: str) -> Array:
    is_plain = (
        type(values) is np.ndarray and values.dtype == np.float64 and values.ndim == 1
    )
    if is_plain and np.isfinite(values).all():
        return values
    if not sparse.issparse(values) and np.isscalar(values):
        raise ValueError(f"{name} must be an array, got the scalar {values!r}.")
    refuse_missing(values := as_array(values), name)
    try:
        return check_array(values, dtype=np.float64, ensure_2d=False, input_name=name)
    except ValueError as error:
        if "could not convert" not in str(error):
            raise
        raise ValueError(
            f"Input {name} must hold numbers: {error}. Convert text to numbers, such "
            f'as {name} == "yes", or use PSCALogisticLasso for classes.'
        ) from None


def fill_unweighted(values: Any, weights: Any) -> Any:
    """Replace what is not finite, such as 0 / 0 or log(0), in rows of weight 0."""
    if weights is None or values is None or np.ndim(weights) != 1 or np.all(weights):
        return values
    array = np.asanyarray(as_array(values))
    if array.dtype.kind != "f" or array.shape[:1] != np.shape(weights):
        return values
    is_gap = ~np.isfinite(array).T & (np.asarray(weights) == 0)
    # Every family allows a 1.
    return np.where(is_gap.T, 1.0, array) if is_gap.any() else values


def check_targets(y: Any, n_samples: int, owner: Any) -> Array:
    """Return a regression's ``y``, with one or two dimensions."""
    require_numbers(y := require_y(y, owner), "y")
    y = _as_finite_floats(y, "y")
    check_length(y, n_samples)
    largest = max(y.max(), -y.min())
    if largest > MAX_SQUARE**0.5 or 0 < largest < 1e15 * MAX_SQUARE**-0.5:
        size = "large" if largest > 1 else "small"
        raise ValueError(
            f"Input y contains values too {size} for their squares to be summed in "
            "float64. Rescale y."
        )
    return y


def check_single_target(y: Any, n_samples: int, owner: Any) -> Array:
    y = check_targets(y, n_samples, owner)
    if y.size > n_samples:
        raise ValueError(
            f"{type(owner).__name__} takes one target, but y has {y.shape[1]} columns. "
            "For multi-task outputs, use PSCAMultiTaskLassoCV or its relatives, or fit "
            "each column on its own."
        )
    return y if y.ndim == 1 else column_or_1d(y, warn=True)


def read_sample_weight(sample_weight: Any, n_samples: int) -> Array:
    """Return the user's own weights as an array."""
    if isinstance(sample_weight, Real):
        sample_weight = np.full(n_samples, float(sample_weight))
    sample_weight = materialised(sample_weight)
    weights = _as_finite_floats(sample_weight, "sample_weight")
    if weights.ndim != 1:
        raise ValueError("Sample weights must be 1D array or scalar")
    if len(weights) != n_samples:
        raise ValueError(
            f"sample_weight.shape == {weights.shape}, expected {(n_samples,)}!"
        )
    if weights.min() < 0:
        raise ValueError("Negative values in sample_weight are not allowed.")
    if not weights.any():
        raise ValueError("Sample weights must contain at least one non-zero number.")
    return weights


def check_sample_weight(sample_weight: Any, n_samples: int) -> Array:
    """Return new weights that sum to 1."""
    if sample_weight is None:
        return np.full(n_samples, 1.0 / n_samples)
    weights = read_sample_weight(sample_weight, n_samples)
    weights = weights / weights.max()
    return weights / weights.sum()


def count_observations(n_used: int, total: float, are_whole: bool) -> float:
    """Whole weights stand for repeated rows. Others say nothing of their number."""
    return total if are_whole and total < 2.0**53 else n_used


def check_gram(gram: Any, X: Array, fit_intercept: bool) -> None:
    """Spot-check a precomputed ``X.T @ X``, as scikit-learn does. It is never used."""
    first = X[:, 0].astype(np.float64)
    last = X[:, -1].astype(np.float64)
    size = np.linalg.norm(first) * np.linalg.norm(last)
    if fit_intercept and abs(first.mean()) > 1e-6 * first.std():
        warnings.warn(
            "Gram matrix was provided but X was centered to fit intercept: "
            "recomputing Gram matrix.",
            stacklevel=5,
        )
    elif np.shape(gram) != (X.shape[1],) * 2 or (
        abs(np.asarray(gram)[0, -1] - first @ last) > 1e-4 * size
    ):
        raise ValueError(
            "The Gram matrix in precompute did not pass validation against X."
        )


def check_coef_init(coef_init: Any, shape: tuple[int, ...]) -> Array:
    coef = _as_finite_floats(coef_init, "coef_init")
    if coef.shape != shape and (1, *coef.shape) != shape:
        raise ValueError(f"coef_init must have shape {shape}, got {coef.shape}.")
    return np.atleast_2d(coef)


def header(X: MatrixLike, n_columns: int) -> MatrixLike:
    """Return what scikit-learn can read the columns of, without reading any rows."""
    if is_local_frame(X) and not hasattr(X, "iloc"):
        return with_readable_names(X)
    if is_local_frame(X) and not isinstance(next(iter(X.columns), None), np.str_):
        return X
    row = np.broadcast_to(0.0, (1, n_columns))
    if hasattr(X, "columns"):
        names = feature_names(X)  # as NumPy's strings are no names to scikit-learn
        return sys.modules["pandas"].DataFrame(
            row, columns=X.columns if names is None else names
        )
    return row


def is_local_frame(X: MatrixLike) -> bool:
    refuse_lazy_frame(X)
    return hasattr(X, "columns") and not is_dask(X)


def is_lazy(checked: MatrixLike) -> bool:
    return isinstance(checked, Chunks | Table)


def take_rows(values: Any, rows: Array) -> Any:
    """Return these sorted rows, lazily if ``values`` is a checked Dask collection."""
    if is_lazy(values):
        return values.take(rows)
    values = materialised(values)
    # scikit-learn indexes some kinds of Arrow table only, and only from version 1.7.
    is_arrow = hasattr(type(values), "column_names")
    return arrow_rows(values, rows) if is_arrow else _safe_indexing(values, rows)


def _map_block(
    function: Callable[..., Array], names: list[str], block: RowBlock
) -> Array:
    return map_rows(function, block.X, **{name: block.values[name] for name in names})


def map_rows(
    function: Callable[..., Array],
    checked: MatrixLike,
    empty: Any = None,
    **values: Any,
) -> Array:
    """Apply a function of rows and their values; lazily, to a Dask collection.

    Its results are then like ``empty``, by default those of a row of zeros.
    """
    if not is_lazy(checked):
        return function(checked, **values)
    table = checked if isinstance(checked, Table) else table_of(checked, values)
    if empty is None:
        empty = function(np.zeros((1, checked.shape[1]), checked.dtype))[:0]
    names = [name for name in values if name in table.values]
    return table.map_blocks(partial(_map_block, function, names), empty)


def linear_scores(X: MatrixLike, coef: MatrixLike) -> Array:
    """Return ``X @ coef.T``, without converting all of a matrix of bytes at once."""
    if not holds_bytes(X):
        return safe_sparse_dot(X, coef.T, dense_output=True)
    height = max(1, MEGABYTE // X.shape[1] // 8)
    blocks = (X[top : top + height] for top in range(0, len(X), height))
    return np.concatenate([linear_scores(b.astype(np.float64), coef) for b in blocks])


def _with_results(function: Callable[..., Array], block: RowBlock) -> list[Any]:
    return [(function(block.X), block.values)] if block.X.shape[0] else []


def with_results(
    function: Callable[..., Array], checked: MatrixLike, **values: Any
) -> list[Any]:
    """Return a function of the rows, and then their values, from one computation."""
    check_in_step(getattr(checked, "collection", checked), values)
    if not is_lazy(checked):
        return [function(checked), *map(materialised, values.values())]
    table = table_of(checked, {k: each for k, each in values.items() if is_dask(each)})
    results, parts = zip(
        *table.reduce(partial(_with_results, function), concatenate), strict=True
    )
    values |= {name: joined([part[name] for part in parts]) for name in table.values}
    return [np.concatenate(results), *values.values()]

"""Replace each categorical column of ``X`` by an indicator for each of its levels."""

import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
from scipy import sparse

from sklearn_psca._design.chunks import Chunks, by_name
from sklearn_psca._design.scheduling import (
    compute,
    is_dask,
    row_blocks,
    task,
    unwrapped,
)
from sklearn_psca._inputs.data import check_matrix
from sklearn_psca._inputs.frames import categorical_columns, is_frame, select_columns
from sklearn_psca._inputs.levels import coded, is_missing
from sklearn_psca._inputs.names import listed, require_names
from sklearn_psca._inputs.parameters import is_integer
from sklearn_psca._rules import SPARSE_WORK
from sklearn_psca._typing import Array, MatrixLike


def as_table(X: MatrixLike) -> MatrixLike:
    if sparse.issparse(X):
        raise ValueError("categorical_features needs a data frame or a dense array.")
    if is_dask(X) or is_frame(X):
        return unwrapped(X)
    if isinstance(X, np.ma.MaskedArray):  # whose masked values are the missing level
        X = np.where(np.ma.getmaskarray(X), np.nan, X.data.astype(object))
    X = np.asarray(X, object if isinstance(X, list) else None)
    if X.ndim != 2:
        raise ValueError(f"Expected 2D array, got {X.ndim}D array instead.")
    return X


def _chosen_columns(given: Any, n_columns: int, names: Array | None) -> list[int]:
    given = given.tolist() if hasattr(given, "tolist") else list(given)
    if len(given) == n_columns and all(isinstance(v, bool | np.bool_) for v in given):
        return np.flatnonzero(given).tolist()
    places: dict[Any, int] = {}
    if any(isinstance(each, str) for each in given):
        known = require_names(names, "categorical_features", "names")
        places = {name: place for place, name in enumerate(known)}
    for each in given:
        if not (
            0 <= each < n_columns
            if is_integer(each)
            else isinstance(each, str) and each in places
        ):
            raise ValueError(
                f"categorical_features lists {each!r}, which is neither a feature name "
                f"nor a column index from 0 to {n_columns - 1}."
            )
    return sorted({places.get(each, each) for each in given})


def _seen(columns: list[int], declared: Any, X: MatrixLike) -> list[Any]:
    """Return each column's values that occur, all in their order if they have one."""
    X, found = by_name(X, declared), []
    for index in columns:
        try:
            codes, values, is_ordered = coded(X, index)
            set(values)  # which fails for lists
        except (TypeError, NotImplementedError) as error:
            raise ValueError(
                f"Column {index} of X cannot be a factor: {error}"
            ) from None
        present = [None if k < 0 else values[k] for k in np.unique(codes).tolist()]
        found.append((present, values if is_ordered else None))
    return found


def _levels(parts: Sequence[Any]) -> Array:
    """Join what ``_seen`` found in blocks of rows. A missing value comes last."""
    present = [value for values, _ in parts for value in values]
    levels = [value for value in dict.fromkeys(present) if not is_missing(value)]
    order = parts[0][1]
    if order is not None and all(own == order for _, own in parts):
        levels = list(filter(set(levels).__contains__, order))
    else:
        try:
            levels.sort()
        except TypeError:
            levels.sort(key=lambda value: (type(value).__name__, str(value)))
    return np.fromiter(levels + [np.nan] * any(map(is_missing, present)), object)


@dataclass(frozen=True)
class Factors:
    """Of the input's ``n_columns``, with its ``names``, those with ``levels``."""

    levels: dict[int, Array]
    n_columns: int
    names: Array | None

    @classmethod
    def find(cls, given: Any, X: MatrixLike, names: Array | None) -> Self | None:
        """Read ``categorical_features``, and the levels that ``X`` has."""
        if given is None or (isinstance(given, str) and not is_frame(X)):
            return None
        if not hasattr(X := as_table(X), "shape"):
            raise ValueError("X is a lazy frame, but not Dask's. Call its collect().")
        n_columns = X.shape[1]
        if isinstance(given, str):
            columns = categorical_columns(X)
        else:
            columns = _chosen_columns(given, n_columns, names)
        if not columns:
            return None
        if is_dask(X):
            read = partial(_seen, columns, list(X.columns) if is_frame(X) else None)
            parts = compute(*(task(read, block) for block in row_blocks(X)))
        else:
            parts = (_seen(columns, None, X),)
        levels = map(_levels, zip(*parts, strict=True))
        factors = cls(dict(zip(columns, levels, strict=True)), n_columns, names)
        if not all(map(len, factors.levels.values())):
            raise ValueError("X needs a sample, but has no rows.")
        counts = Counter(factors.coef_names)
        if repeated := [name for name, count in counts.items() if count > 1]:
            raise ValueError(
                f"Two coefficients would have the same name: {listed(repeated)}. "
                "Rename one of those levels or columns."
            )
        return factors

    def label(self, column: int) -> Any:
        return column if self.names is None else self.names[column]

    @property
    def sizes(self) -> Array:
        """How many coefficients each column of the input has."""
        sizes = np.ones(self.n_columns, np.intp)
        sizes[list(self.levels)] = list(map(len, self.levels.values()))
        return sizes

    @property
    def coef_names(self) -> Array:
        names: list[str] = []
        for column in range(self.n_columns):
            name = f"x{column}" if self.names is None else self.names[column]
            levels = self.levels.get(column)
            names += [name] if levels is None else [f"{name}={v}" for v in levels]
        return np.array(names, dtype=object)

    def _places(self, X: MatrixLike, column: int) -> Array:
        """Return the index of each row's level, or -1 if it is new."""
        levels, (codes, values, _) = self.levels[column], coded(X, column)
        index = {None if is_missing(v) else v: k for k, v in enumerate(levels)}
        values = [None if is_missing(value) else value for value in [*values, None]]
        places = np.array([index.get(value, -1) for value in values], np.int32)[codes]
        if len(new := np.unique(codes[places < 0])):
            warnings.warn(
                f"Column {self.label(column)!r} of X has levels that fit did not see, "
                f"which count as no level: {listed(values[k] for k in new)}.",
                stacklevel=1,
            )
        return places

    def _encode(self, X: MatrixLike, for_fit: bool) -> MatrixLike:
        n_rows, sizes = X.shape[0], self.sizes
        starts, n_coefs = sizes.cumsum() - sizes, int(sizes.sum())
        others = [j for j in range(self.n_columns) if j not in self.levels]
        numbers: MatrixLike = np.empty((n_rows, 0))
        if others:
            numbers = check_matrix(select_columns(X, others), None, for_fit=for_fit)
        dtype = np.float32 if numbers.dtype == np.float32 else np.float64
        places = {column: self._places(X, column) for column in self.levels}
        hits = {column: np.flatnonzero(own >= 0) for column, own in places.items()}
        if n_coefs <= SPARSE_WORK * self.n_columns and not sparse.issparse(numbers):
            out = np.zeros((n_rows, n_coefs), dtype, order="F")
            out[:, starts[others]] = numbers
            for column, rows in hits.items():
                out[rows, starts[column] + places[column][rows]] = 1.0
            return out
        blocks = [sparse.csc_array(numbers, dtype=dtype)]
        for column, rows in hits.items():
            entries = (
                np.ones(len(rows), dtype),
                (rows.astype(np.int32), places[column][rows]),
            )
            blocks.append(sparse.csc_array(entries, (n_rows, sizes[column])))
        sources = np.repeat([*others, *hits], sizes[[*others, *hits]])
        return sparse.hstack(blocks, format="csc")[:, sources.argsort(kind="stable")]

    def encode(self, X: MatrixLike, for_fit: bool) -> MatrixLike:
        """Return what ``check_matrix`` would: sparse, if that is less work."""
        if not is_dask(X := as_table(X)):
            return self._encode(X, for_fit)
        X = X if is_frame(X) else X.rechunk({1: -1})
        return Chunks(X, partial(self._encode, for_fit=for_fit), int(self.sizes.sum()))

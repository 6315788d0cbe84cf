"""Replace each categorical column of ``X`` by an indicator for each of its levels."""

import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from sklearn_psca._dask.data.chunks import Chunks, by_name
from sklearn_psca._dask.data.scheduling import (
    compute,
    delayed_call,
    is_dask,
    row_blocks,
    unwrapped,
)
from sklearn_psca._inputs.columns import coded, column_at, is_categorical, is_missing
from sklearn_psca._inputs.data import check_matrix
from sklearn_psca._inputs.frames import (
    categorical_columns,
    is_frame,
    refuse_lazy_frame,
    select_columns,
)
from sklearn_psca._inputs.levels import (
    check_distinct,
    is_number,
    require_true_levels,
    spelling,
)
from sklearn_psca._inputs.names import (
    column_labels,
    listed,
    read_columns,
)
from sklearn_psca._rules import SPARSE_WORK
from sklearn_psca._typing import Array, MatrixLike


def as_table(X: MatrixLike) -> MatrixLike:
    if sparse.issparse(X):
        raise ValueError("categorical_features needs a data frame or a dense array.")
    refuse_lazy_frame(X)
    if is_dask(X) or is_frame(X):
        return unwrapped(X)
    if isinstance(X, np.ma.MaskedArray):  # whose masked values are the missing level
        X = np.where(np.ma.getmaskarray(X), np.nan, X.data.astype(object))
    X = np.asarray(X, object if isinstance(X, list) else None)
    if X.ndim != 2:
        raise ValueError(f"Expected 2D array, got {X.ndim}D array instead.")
    return X


class _Seen(NamedTuple):
    """What a column holds, in some rows."""

    values: list[Any]
    categories: list[Any] | None
    is_declared: bool  # as a factor, by its type
    n_rows: int
    n_missing: int

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        values, categories, are_declared, n_rows, n_missing = zip(*parts, strict=True)
        return cls(
            list(
                dict.fromkeys(
                    value for given_values in values for value in given_values
                )
            ),
            categories[0]
            if all(given_values == categories[0] for given_values in categories)
            else None,
            all(are_declared),
            sum(n_rows),
            sum(n_missing),
        )

    @property
    def holds_numbers(self) -> bool:
        """Whether it only has the type of objects, as after an imputer."""
        return (
            not self.is_declared
            and bool(self.values)
            and all(map(is_number, self.values))
        )

    def levels(self) -> Array:
        """Return the values in the type's order, or sorted. A missing value is last."""
        levels = self.values.copy()
        if self.categories is not None:
            levels = list(filter(set(levels).__contains__, self.categories))
        else:
            try:
                levels.sort()
            except TypeError:
                levels.sort(key=lambda value: (type(value).__name__, str(value)))
        return np.fromiter(levels + [np.nan] * (self.n_missing > 0), object)


def _see(columns: list[int], declared: Any, X: MatrixLike) -> list[_Seen]:
    X, found = by_name(X, declared), []
    for index in columns:
        try:
            codes, values, categories = coded(column := column_at(X, index))
        except (TypeError, NotImplementedError) as error:
            raise ValueError(
                f"Column {index} of X cannot be a factor: {error}"
            ) from None
        counts = len(codes), int(np.count_nonzero(codes < 0))
        found.append(_Seen(values, categories, is_categorical(column), *counts))
    return found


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
        X, labels = as_table(X), column_labels(X)
        n_columns, is_listed = X.shape[1], not isinstance(given, str)
        columns = (
            sorted(read_columns(given, n_columns, labels, "categorical_features"))
            if is_listed
            else categorical_columns(X)
        )
        if not columns:
            return None
        if is_dask(X):
            read = partial(_see, columns, list(X.columns) if is_frame(X) else None)
            parts = compute(*(delayed_call(read, block) for block in row_blocks(X)))
        else:
            parts = (_see(columns, None, X),)
        levels = {}
        for column, column_values in zip(
            columns, zip(*parts, strict=True), strict=True
        ):
            seen = _Seen.joined(column_values)
            label = column if labels is None else labels[column]
            if seen.n_rows == 0:
                raise ValueError("X needs a sample, but has no rows.")
            if not is_listed and seen.holds_numbers:
                continue
            if not (is_listed or seen.is_declared):
                require_true_levels(seen.values, seen.n_rows - seen.n_missing, label)
            check_distinct(seen.values, f"Column {label!r} of X", seen.is_declared)
            levels[column] = seen.levels()
        if not levels:
            return None
        factors = cls(levels, n_columns, names)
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
        levels, (codes, values, _) = self.levels[column], coded(column_at(X, column))
        index = {None if is_missing(v) else v: k for k, v in enumerate(levels)}
        known = [index.get(value, -1) for value in [*values, None]]
        if -1 in known[:-1]:
            # Another file may have the same codes as numbers, as text, or with padding.
            spellings = [None if level is None else spelling(level) for level in index]
            counts = Counter(spellings)
            unique = {
                spelt: k for k, spelt in enumerate(spellings) if counts[spelt] == 1
            }
            for k, value in enumerate(values):
                if known[k] < 0:
                    known[k] = unique.get(spelling(value), -1)
        places, values = np.array(known, np.int32)[codes], [*values, None]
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
        hits = {
            column: np.flatnonzero(level_places >= 0)
            for column, level_places in places.items()
        }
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

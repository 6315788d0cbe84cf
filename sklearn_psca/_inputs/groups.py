"""Read every form of ``groups``."""

from collections.abc import Collection, Iterator, Mapping
from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np

from sklearn_psca._inputs.names import (
    keys_of,
    read_by_name,
    refuse_ambiguous_places,
    require_names,
)
from sklearn_psca._inputs.parameters import InvalidParameterError, is_integer
from sklearn_psca._objective.blocks import concatenated_ranges
from sklearn_psca._typing import Array


class Grouping(NamedTuple):
    """Feature ``j`` is in the group called ``labels[group_of[j]]``.

    If groups overlap, ``j`` counts their members instead, which are the ``columns``.
    """

    labels: Array
    group_of: Array
    columns: Array | None = None

    def expanded(self, sizes: Array) -> "Grouping":
        """Return the groups of coefficients, of which each column has so many."""
        if self.columns is None:
            return Grouping(self.labels, self.group_of.repeat(sizes))
        member_sizes, starts = sizes[self.columns], sizes.cumsum() - sizes
        members = concatenated_ranges(starts[self.columns], member_sizes)
        return Grouping(self.labels, self.group_of.repeat(member_sizes), members)

    def labels_by_feature(self, as_lists: bool) -> Array:
        labels = self.labels[self.group_of]
        if not as_lists:
            return labels
        columns = np.arange(len(labels)) if self.columns is None else self.columns
        flat = labels[np.argsort(columns, kind="stable")].tolist()
        ends = np.cumsum(np.bincount(columns)).tolist()
        lists = (flat[start:end] for start, end in pairwise([0, *ends]))
        return np.fromiter(lists, dtype=object, count=len(ends))


def _is_list(value: object) -> bool:
    is_scalar_array = isinstance(value, np.ndarray) and value.ndim == 0
    is_sized = hasattr(value, "__len__") and hasattr(value, "__iter__")
    return is_sized and not is_scalar_array and not isinstance(value, str | bytes)


def _plain(value: Any) -> Any:
    """Return a whole float as an int, and an Arrow scalar as Python's."""
    value = value.as_py() if hasattr(value, "as_py") else value
    is_whole = isinstance(value, float | np.floating) and float(value).is_integer()
    return int(value) if is_whole else value


def _label_array(labels: list[Any]) -> Array | None:
    """Return the labels as an array, if they are all ints or all strings."""
    labels = list(map(_plain, labels))
    if all(isinstance(label, str) for label in labels):
        return np.array([str(label) for label in labels], dtype=object)
    return np.array(labels) if all(is_integer(label) for label in labels) else None


class _Reader:
    def __init__(
        self, n_features: int, names: Array | None, parameter: str, overlap: bool
    ) -> None:
        self._n_features, self._names, self._parameter = n_features, names, parameter
        self._overlap = overlap

    def _describe(self, column: int) -> str:
        return (
            str(column)
            if self._names is None
            else f"{column} ({self._names[column]!r})"
        )

    def from_callable(self, function: Any) -> Grouping:
        names = require_names(self._names, self._parameter, "a callable")
        return self.from_labels([function(name) for name in names])

    def from_some_labels(self, given: Any) -> Grouping:
        """Read labels by feature name. The features that are left out stay alone."""
        absent, names = object(), self._names
        values = read_by_name(
            given, names, self._parameter, defaults=[absent] * self._n_features
        )
        if names is None or not (
            alone := [j for j, v in enumerate(values) if v is absent]
        ):
            return self.from_labels(values)
        members = [j for j, value in enumerate(values) if value is not absent]
        reader = _Reader(len(members), None, self._parameter, False)
        labels, group_of, _ = reader.from_labels([values[j] for j in members])
        lists: dict[Any, list[int]] = {label: [] for label in labels.tolist()}
        for column, label in zip(members, labels[group_of].tolist(), strict=True):
            lists[label].append(column)
        return self.from_lists(lists | self._singletons(alone, lists))

    def _singletons(
        self, columns: Any, labels: Collection[Any]
    ) -> dict[Any, list[int]]:
        groups_by_name = {
            require_names(self._names, self._parameter, "a dict")[j]: [j]
            for j in columns
        }
        for label in groups_by_name.keys() & set(labels):
            raise ValueError(
                f"{self._parameter} leaves out the column {label!r}, which would be a "
                "group of its own, but another group has that label."
            )
        return groups_by_name

    def from_labels(self, values: Any) -> Grouping:
        is_integer_array = isinstance(values, np.ndarray) and values.dtype.kind in "iu"
        labels = values if is_integer_array else _label_array(list(values))
        if labels is None:
            kinds = sorted({type(value).__name__ for value in values})
            raise InvalidParameterError(
                f"The labels in {self._parameter} must be all ints or all strings. "
                f"Got {', '.join(kinds)}."
            )
        if len(labels) != self._n_features:
            raise ValueError(
                f"{self._parameter} has {len(labels)} labels for {self._n_features} "
                "features. A flat sequence gives one label per feature. If it holds "
                "group sizes, convert it with np.repeat(np.arange(len(sizes)), sizes)."
            )
        distinct, group_of = np.unique(labels, return_inverse=True)
        return Grouping(distinct, group_of)

    def _column(self, member: Any, label: Any, index_of: dict[str, int]) -> int:
        if isinstance(member, str):
            require_names(self._names, self._parameter, "column names")
            if member in index_of:
                return index_of[member]
        elif is_integer(member) and 0 <= member < self._n_features:
            return int(member)
        raise ValueError(
            f"Group {label!r} in {self._parameter} lists {member!r}, which is neither "
            f"a feature name nor a column index from 0 to {self._n_features - 1}."
        )

    def _columns(self, members: Any, label: Any, index_of: dict[str, int]) -> list[int]:
        if not _is_list(members) or len(members) == 0:
            raise ValueError(
                f"Group {label!r} in {self._parameter} must be a non-empty list of "
                f"columns. Got {members!r}."
            )
        listed_members = (
            members.tolist() if isinstance(members, np.ndarray) else list(members)
        )
        are_indices = set(map(type, listed_members)) == {int}
        if (
            are_indices
            and min(listed_members) >= 0
            and max(listed_members) < self._n_features
        ):
            return listed_members
        return [
            self._column(_plain(member), label, index_of) for member in listed_members
        ]

    def _refuse_repeats(self, labels: list[Any], groups: Array, columns: Array) -> None:
        keys = columns + self._overlap * self._n_features * groups
        order = np.argsort(keys, kind="stable")
        if len(repeats := np.flatnonzero(np.diff(keys[order]) == 0)) == 0:
            return
        pair = order[repeats[order[repeats + 1].argmin()] :][:2]
        first, second = groups[pair]
        may_overlap = self._parameter == "groups" and first != second
        raise ValueError(
            f"Column {self._describe(columns[pair[0]])} is listed twice in "
            f"{self._parameter}, under {labels[first]!r} and {labels[second]!r}. "
            "Groups must not overlap"
            + (", unless you pass overlap=True." if may_overlap else ".")
        )

    def from_lists(
        self, lists: Mapping[Any, Collection[Any]], is_partial: bool = False
    ) -> Grouping:
        labels = list(lists)
        names = () if self._names is None else self._names
        index_of = {name: column for column, name in enumerate(names)}
        parts = [self._columns(lists[label], label, index_of) for label in labels]
        columns = np.fromiter(chain.from_iterable(parts), np.intp)
        groups = np.repeat(np.arange(len(parts)), list(map(len, parts)))
        self._refuse_repeats(labels, groups, columns)
        group_of = np.full(self._n_features, -1)
        group_of[columns] = groups
        if group_of.min() < 0 and is_partial and self._names is not None:
            alone = self._singletons(np.flatnonzero(group_of < 0), labels)
            return self.from_lists({**lists, **alone})
        if group_of.min() < 0:
            raise ValueError(
                f"Column {self._describe(int(group_of.argmin()))} is in no group. "
                f"{self._parameter} must list every column."
            )
        array = _label_array(labels)
        if array is None:
            array = np.fromiter(labels, dtype=object, count=len(labels))
        if len(columns) > self._n_features:
            return Grouping(array, groups, columns)
        return Grouping(array, group_of)


def _listed_members(groups: Any) -> Iterator[Any]:
    """Yield the columns that ``groups`` lists, if it has lists at all."""
    if _is_list(groups):
        lists = groups.values() if isinstance(groups, Mapping) else groups
        yield from chain.from_iterable(filter(_is_list, lists))


def read_groups(
    groups: Any,
    n_features: int,
    names: Array | None,
    parameter: str = "groups",
    overlap: bool = False,
) -> Grouping:
    """Return the groups in their order: by sorted label, or as listed."""
    reader = _Reader(n_features, names, parameter, overlap)
    if groups is None or (is_integer(groups) and groups >= 1):
        group_of = np.arange(n_features) // min(int(groups or 1), n_features)
        return Grouping(np.arange(group_of[-1] + 1), group_of)
    refuse_ambiguous_places(_listed_members(groups), names, parameter)
    if isinstance(groups, Mapping) and any(map(_is_list, groups.values())):
        return reader.from_lists(groups, is_partial=True)
    if callable(groups):
        return reader.from_callable(groups)
    if not _is_list(groups) or isinstance(groups, set | frozenset):
        raise InvalidParameterError(
            f"The {parameter!r} parameter must be None, an int in the range [1, inf), "
            "a sequence of labels, a list of lists, a dict of lists or a callable. "
            f"Got {groups!r} instead."
        )
    if len(groups) and _is_list(next(iter(groups))):
        keys = keys_of(groups) or ()
        is_named = all(isinstance(key, str) for key in keys)
        has_labels = is_named and len(set(keys)) == len(groups)
        return reader.from_lists(
            dict(groups.items() if has_labels else enumerate(groups)), has_labels
        )
    return (
        reader.from_some_labels(groups)
        if keys_of(groups) is not None
        else reader.from_labels(groups)
    )

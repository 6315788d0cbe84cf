"""Folds of rows that this process never lists."""

import warnings
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from sklearn_psca._fitting.source import Split, counts_of_parts, cut_into_parts
from sklearn_psca._typing import Array


class _Listed(NamedTuple):
    labels: Array

    def __call__(self, codes: Array) -> Array:
        return self.labels


class _Dealt(NamedTuple):
    """The rows of a stratum fill the folds in turn. Earlier blocks had ``offsets``."""

    ends: Array  # by stratum and fold
    offsets: Array

    def __call__(self, codes: Array) -> Array:
        labels = np.empty(len(codes), np.intp)
        for code, (ends, offset) in enumerate(
            zip(self.ends, self.offsets, strict=True)
        ):
            rows = np.flatnonzero(codes == code)
            labels[rows] = np.searchsorted(ends, offset + np.arange(len(rows)), "right")
        return labels


class Subset(NamedTuple):
    """A block's ``labellers`` put its rows in parts, which count ``counts`` times."""

    labellers: list[Any]
    counts: Array
    indices: Array | None = None  # if a splitter has listed them


def dealt_splits(strata: Array, order: Array, n_folds: int) -> list[Split]:
    """Return the folds of ``KFold`` for one stratum, and else of ``StratifiedKFold``.

    ``strata`` counts the rows by block and stratum. They first appear in ``order``.
    """
    totals = strata.sum(axis=0)
    if n_folds > totals.max():
        raise ValueError(
            f"Cannot have number of splits n_splits={n_folds} greater than the number "
            f"of samples, or of members in each class: {totals.max()}."
        )
    if n_folds > totals.min():
        warnings.warn(
            f"The least populated class in y has only {totals.min()} members, which is "
            f"less than n_splits={n_folds}.",
            stacklevel=1,
        )
    # Of the rows sorted by stratum, fold k gets as many as are at k, k + n, ...
    cuts = np.cumsum([0, *totals[order]])
    ends = np.empty((len(totals), n_folds), np.intp)
    ends[order] = np.diff(
        (cuts[:, None] - np.arange(n_folds) - 1) // n_folds, axis=0
    ).cumsum(axis=1)
    labellers = [
        _Dealt(ends, offsets) for offsets in np.cumsum(strata, axis=0) - strata
    ]
    return [
        Split(Subset(labellers, 1.0 - own), Subset(labellers, own))
        for own in np.eye(n_folds)
    ]


def listed_splits(splits: Sequence[Split], heights: list[int]) -> list[Split]:
    """Return splits of indices as subsets."""
    labels = cut_into_parts(splits, sum(heights), np.inf)
    assert labels is not None
    sizes = np.bincount(labels)
    small = labels.astype(np.min_scalar_type(labels.max()))
    labellers = [_Listed(small[a:b]) for a, b in pairwise(np.cumsum([0, *heights]))]
    return [
        Split(
            *(
                Subset(labellers, counts_of_parts(labels, sizes, rows), rows)
                for rows in split
            )
        )
        for split in splits
    ]

"""Folds of rows that this process never lists."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from sklearn_psca._fitting.source import Split, counts_of_parts, cut_into_parts
from sklearn_psca._inputs.folds import Dealer
from sklearn_psca._typing import Array


class _Listed(NamedTuple):
    labels: Array

    def __call__(self, codes: Array) -> Array:
        return self.labels


class Subset(NamedTuple):
    """A block's ``labellers`` put its rows in parts, which count ``counts`` times."""

    labellers: list[Any]
    counts: Array
    indices: Array | None = None  # if a splitter has listed them


def dealt_splits(
    strata: Array,
    order: Array,
    cv: int | None,
    interleaves: bool,
    has_classes: bool = False,
) -> list[Split]:
    """Return a number of folds. ``strata`` counts the rows by block and stratum."""
    dealer = Dealer.of(strata.sum(axis=0), order, cv)._replace(interleaves=interleaves)
    if has_classes:
        dealer.warn_of_rare_class()
    labellers = [
        dealer._replace(offsets=offsets) for offsets in strata.cumsum(axis=0) - strata
    ]
    return [
        Split(Subset(labellers, 1.0 - is_held_out), Subset(labellers, is_held_out))
        for is_held_out in np.eye(dealer.ends.shape[1])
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

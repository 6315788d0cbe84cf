"""What a penalty is laid over: groups of features, and their bounds."""

from typing import NamedTuple, Self

import numpy as np

from sklearn_psca._typing import Array


def concatenated_ranges(starts: Array, sizes: Array) -> Array:
    """Return ``range(start, start + size)`` for each pair, one after another."""
    ends = np.cumsum(sizes)
    return np.repeat(starts - ends + sizes, sizes) + np.arange(sizes.sum())


class Partition:
    """Features split into groups; ``group_of`` numbers them from 0 without gaps."""

    def __init__(self, group_of: Array) -> None:
        self.group_of = group_of
        self.sizes = np.bincount(group_of)
        self.starts = np.concatenate([[0], np.cumsum(self.sizes)])
        self.members = np.argsort(group_of, kind="stable")  # group after group

    def members_of(self, groups: Array) -> Array:
        """Return the features of ``groups``, group after group."""
        return self.members[
            concatenated_ranges(self.starts[groups], self.sizes[groups])
        ]

    def sum(self, values: Array, features: Array | slice = slice(None)) -> Array:
        """Add up the ``values`` of ``features`` by group."""
        return np.bincount(self.group_of[features], values, len(self.sizes))


class Bounds(NamedTuple):
    """A feature whose bounds are both 0 is excluded."""

    lower: Array
    upper: Array

    @classmethod
    def none(cls, size: int) -> Self:
        return cls(np.full(size, -np.inf), np.full(size, np.inf))

    @property
    def is_open(self) -> bool:
        """Whether they bound nothing."""
        return bool(
            self.upper.min(initial=np.inf) == np.inf == -self.lower.max(initial=-np.inf)
        )

    def take(self, features: Array) -> Self:
        return type(self)(self.lower[features], self.upper[features])

    def over(self, scale: Array) -> Self:
        """Return the bounds for columns that are multiplied by ``scale``."""
        if self.is_open:
            return self
        return type(self)(*(side / np.where(scale > 0, scale, 1.0) for side in self))

    def clip(self, coef: Array) -> Array:
        return np.minimum(np.maximum(coef, self.lower), self.upper)

"""The interval that each coefficient must lie in. It holds 0."""

from typing import NamedTuple, Self

import numpy as np

from sklearn_psca._typing import Array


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

    def within(self, is_allowed: Array) -> Self:
        """Exclude the features that are not marked."""
        return type(self)(*(np.where(is_allowed, side, 0.0) for side in self))

    def over(self, scale: Array) -> Self:
        """Return the bounds for columns that are multiplied by ``scale``."""
        if self.is_open:
            return self
        return type(self)(*(side / np.where(scale > 0, scale, 1.0) for side in self))

    def clip(self, coef: Array) -> Array:
        return np.minimum(np.maximum(coef, self.lower), self.upper)

    def holds(self, coef: Array | float) -> Array:
        """Mark the coefficients that are on a bound."""
        return (self.lower == coef) | (self.upper == coef)

    def land(self, coef: Array, move: Array) -> Array:
        """Return ``coef + move``, exactly on a bound if the move is the way to it."""
        new = np.where(move == self.upper - coef, self.upper, self.clip(coef + move))
        return np.where(move == self.lower - coef, self.lower, new)

    def strengths(self, pulls: Array) -> Array:
        """Return the size of each pull at 0, unless a bound takes it."""
        return np.abs(pulls) * np.where(pulls > 0.0, self.upper > 0.0, self.lower < 0.0)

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

    def over(self, scale: Array) -> Self:
        """Return the bounds for columns that are multiplied by ``scale``."""
        if self.is_open:
            return self
        return type(self)(*(side / np.where(scale > 0, scale, 1.0) for side in self))

    def clip(self, coef: Array) -> Array:
        return np.minimum(np.maximum(coef, self.lower), self.upper)

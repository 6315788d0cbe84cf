"""What the solver needs from a penalty, and the penalty on single coefficients."""

from abc import ABC, abstractmethod
from copy import copy
from typing import Any, Self

import numpy as np

from sklearn_psca._objective.bounds import Bounds
from sklearn_psca._typing import Array


class Penalty(ABC):
    """Over blocks, ``l1 * |w|_1 + l2 * |w|_2 + ridge / 2 * |w|^2``, in bounds.

    Block ``b`` is the features ``members[starts[b]:starts[b + 1]]``. The methods from
    ``change`` on are for penalties that came from ``restricted``, whose blocks are runs
    of consecutive coordinates.
    """

    members: Array
    starts: Array
    # Whether the penalty is quadratic as long as no coefficient changes its sign.
    is_piecewise_quadratic = True
    is_convex = True
    is_scalar = True  # whether each block is one feature
    # Where a concave penalty's slope starts to fall and where it ends, over ``l1``.
    bend = 0.0, 0.0

    def __init__(self, l1: Array, l2: Array, ridge: Array, bounds: Bounds) -> None:
        self.l1, self.l2, self.ridge, self.bounds = l1, l2, ridge, bounds

    @property
    def n_blocks(self) -> int:
        return len(self.l1)

    @property
    def radius(self) -> Array:
        """The largest pull that each block resists at 0, along one coordinate."""
        return self.l1 + self.l2

    def scaled(self, factor: float | Array) -> Self:
        """Return the penalty times a number, or times one for each block."""
        new = copy(self)
        new.l1, new.l2, new.ridge = (factor * a for a in (self.l1, self.l2, self.ridge))
        return new

    def fields(self) -> dict[str, Any]:
        """Return the penalty as kernels take it."""
        start, end = self.bend
        weights = {"l1": self.l1, "l2": self.l2, "ridge": self.ridge}
        shape = {**self.bounds._asdict(), "start": float(start), "end": float(end)}
        return {"starts": self.starts, "is_scalar": self.is_scalar, **weights, **shape}

    @abstractmethod
    def features(self, blocks: Array) -> Array:
        """Return the features of ``blocks``, block after block."""

    @abstractmethod
    def blocks_of(self, features: Array) -> Array:
        """Return the sorted blocks that hold the sorted ``features``."""

    @abstractmethod
    def block_norms(self, norms: Array) -> Array:
        """Return the typical column norm of each block."""

    @abstractmethod
    def excess(self, strengths: Array) -> Array:
        """Return by how much pulls of these strengths overcome each block at 0."""

    @abstractmethod
    def restricted(self, blocks: Array) -> Self:
        """Return the penalty on ``features(blocks)`` alone."""

    @abstractmethod
    def change(self, support: Array | slice, coef: Array, move: Array) -> float:
        """Return the change when ``coef[support]`` moves, free of cancellation."""

    @abstractmethod
    def gradient(self, support: Array | slice, coef: Array) -> Array:
        """Return the gradient in the non-zero coefficients ``coef[support]``."""

    @abstractmethod
    def add_hessian(self, support: Array, coef: Array, hessian: Array) -> None:
        """Add the Hessian in those coefficients to ``hessian``."""

    @abstractmethod
    def has_kink(self) -> Array:
        """Mark the coordinates that cannot pass smoothly through 0."""

    @abstractmethod
    def nearest_subgradient(self, coef: Array, pulls: Array) -> Array:
        """Return the pulls that would make ``coef`` optimal, closest to these."""

    def _with_bounds(self, coef: Array, pulls: Array, nearest: Array) -> Array:
        """Let each bound take the rest of a pull against it."""
        against = np.where(pulls > nearest, self.bounds.upper, self.bounds.lower)
        return np.where(coef == against, pulls, nearest)

    def loose(self, coef: Array) -> Array:
        """Return the coordinates that are neither 0 nor on a bound."""
        return np.flatnonzero((coef != 0.0) & ~self.bounds.holds(coef))

    def limits(self, coef: Array) -> Bounds:
        """Return how far each coefficient can go before it meets a kink or a bound."""
        side, (lower, upper) = coef * self.has_kink(), self.bounds
        return Bounds(
            np.where(side > 0.0, 0.0, lower), np.where(side < 0.0, 0.0, upper)
        )

    def first_collapse(
        self, support: Array, coef: Array, move: Array
    ) -> tuple[float, Array | None]:
        """Return the share of ``move`` at which a group turns round, and its mask."""
        return 1.0, None

    def majorised(self, coef: Array) -> "Penalty":
        """Return a convex penalty that touches this one from above at ``coef``."""
        return self


def abs_change(coef: Array, move: Array) -> Array:
    """Return ``|coef + move| - |coef|`` without cancellation."""
    # The move along the new sign, less twice the part of ``coef`` that opposes it.
    signs = np.copysign(1.0, coef + move)
    return signs * move + 2.0 * np.minimum(signs * coef, 0.0)


class ScalarPenalty(Penalty):
    """``l1 * |w| + ridge / 2 * w**2`` for each coefficient."""

    def __init__(self, l1: Array, ridge: Array, bounds: Bounds) -> None:
        super().__init__(l1, np.zeros(len(l1)), ridge, bounds)
        self.starts = np.arange(len(l1) + 1)
        self.members = self.starts[:-1]

    def features(self, blocks: Array) -> Array:
        return blocks

    def blocks_of(self, features: Array) -> Array:
        return features

    def block_norms(self, norms: Array) -> Array:
        return norms

    def excess(self, strengths: Array) -> Array:
        return strengths - self.l1

    def restricted(self, blocks: Array) -> Self:
        return type(self)(self.l1[blocks], self.ridge[blocks], self.bounds.take(blocks))

    def change(self, support: Array | slice, coef: Array, move: Array) -> float:
        coef = coef[support]
        ridge = (self.ridge[support] * move) @ (coef + 0.5 * move)
        return float(self.l1[support] @ abs_change(coef, move) + ridge)

    def gradient(self, support: Array | slice, coef: Array) -> Array:
        coef = coef[support]
        return np.copysign(self.l1[support], coef) + self.ridge[support] * coef

    def add_hessian(self, support: Array, coef: Array, hessian: Array) -> None:
        hessian.flat[:: len(support) + 1] += self.ridge[support]

    def has_kink(self) -> Array:
        return (self.l1 > 0) | self.bounds.holds(0.0)

    def nearest_subgradient(self, coef: Array, pulls: Array) -> Array:
        resisted = np.clip(pulls, -self.l1, self.l1)
        nearest = np.where(coef == 0.0, resisted, self.gradient(slice(None), coef))
        return self._with_bounds(coef, pulls, nearest)

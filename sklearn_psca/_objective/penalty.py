"""What the solver needs from a penalty, and the penalty on single coefficients."""

from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np

from sklearn_psca._kernels.responses import Scalars
from sklearn_psca._typing import Array


class Penalty(ABC):
    """A sum over blocks, each with a norm term and a ridge term.

    ``radius`` is the largest pull that a block resists at 0, along one coordinate.
    The methods from ``starts`` on are for penalties that came from ``restricted``,
    whose blocks are runs of consecutive coordinates.
    """

    radius: Array
    ridge: Array
    positive: bool
    # Whether the penalty is quadratic as long as no coefficient changes its sign.
    is_piecewise_quadratic = True
    is_convex = True

    @property
    def n_blocks(self) -> int:
        return len(self.radius)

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
    def value(self, features: Array, coef: Array) -> float:
        """Return the penalty when ``features`` have ``coef`` and the rest are 0."""

    @abstractmethod
    def excess(self, strengths: Array) -> Array:
        """Return by how much pulls of these strengths overcome each block at 0."""

    @abstractmethod
    def restricted(self, blocks: Array) -> Self:
        """Return the penalty on ``features(blocks)`` alone."""

    def largest_move(
        self, blocks: Array, coef: Array, pulls: Array, curvature: Array
    ) -> float | None:
        """Return the largest move to a best response, if the diagonal decides it."""
        return None

    @property
    @abstractmethod
    def starts(self) -> Array:
        """Where each block starts, and the last one ends."""

    @abstractmethod
    def kernel_blocks(self, diagonal: Array, fill_hessians: Any) -> Any:
        """Return the blocks as kernels take them.

        ``fill_hessians(starts, offsets)`` gives the Hessians of the blocks.
        """

    @abstractmethod
    def change(self, support: Array | slice, coef: Array, move: Array) -> float:
        """Return the change when ``coef[support]`` moves, free of cancellation."""

    @abstractmethod
    def gradient(self, support: Array, coef: Array) -> Array:
        """Return the gradient in the non-zero coefficients ``coef[support]``."""

    @abstractmethod
    def add_hessian(self, support: Array, coef: Array, hessian: Array) -> None:
        """Add the Hessian in those coefficients to ``hessian``."""

    @abstractmethod
    def has_kink(self) -> Array:
        """Mark the coordinates that cannot pass smoothly through 0."""

    @abstractmethod
    def violations(self, coef: Array, pulls: Array) -> Array:
        """Return the distance from each block's pulls to its subdifferential."""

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
    signs, new = np.sign(coef), coef + move
    return np.where(signs == np.sign(new), signs * move, np.abs(new) - np.abs(coef))


class ScalarPenalty(Penalty):
    """``l1 * |w| + ridge / 2 * w**2`` for each coefficient."""

    def __init__(self, l1: Array, ridge: Array, positive: bool) -> None:
        self.radius, self.ridge, self.positive = l1, ridge, positive

    def features(self, blocks: Array) -> Array:
        return blocks

    def blocks_of(self, features: Array) -> Array:
        return features

    def block_norms(self, norms: Array) -> Array:
        return norms

    def value(self, features: Array, coef: Array) -> float:
        sizes = np.abs(coef)
        return float(
            (self.radius[features] + 0.5 * self.ridge[features] * sizes) @ sizes
        )

    def excess(self, strengths: Array) -> Array:
        return strengths - self.radius

    def restricted(self, blocks: Array) -> Self:
        return type(self)(self.radius[blocks], self.ridge[blocks], self.positive)

    def largest_move(
        self, blocks: Array, coef: Array, pulls: Array, curvature: Array
    ) -> float:
        coef, curvature = coef[blocks], curvature[blocks]
        reach = pulls[blocks] + curvature * coef
        over = np.maximum(
            (reach if self.positive else np.abs(reach)) - self.radius[blocks], 0
        )
        best = np.copysign(over, reach) / (curvature + self.ridge[blocks])
        return float(np.abs(best - coef).max(initial=0.0))

    @property
    def starts(self) -> Array:
        return np.arange(self.n_blocks + 1)

    def kernel_blocks(self, diagonal: Array, fill_hessians: Any) -> Any:
        return Scalars(self.starts, diagonal, self.radius, self.ridge, self.positive)

    def change(self, support: Array | slice, coef: Array, move: Array) -> float:
        coef = coef[support]
        ridge = (self.ridge[support] * move) @ (coef + 0.5 * move)
        return float(self.radius[support] @ abs_change(coef, move) + ridge)

    def gradient(self, support: Array, coef: Array) -> Array:
        coef = coef[support]
        return np.copysign(self.radius[support], coef) + self.ridge[support] * coef

    def add_hessian(self, support: Array, coef: Array, hessian: Array) -> None:
        hessian.flat[:: len(support) + 1] += self.ridge[support]

    def has_kink(self) -> Array:
        return (self.radius > 0) | self.positive

    def violations(self, coef: Array, pulls: Array) -> Array:
        at_zero = (pulls if self.positive else np.abs(pulls)) - self.radius
        elsewhere = pulls - np.copysign(self.radius, coef) - self.ridge * coef
        return np.where(coef == 0.0, np.maximum(at_zero, 0.0), np.abs(elsewhere))

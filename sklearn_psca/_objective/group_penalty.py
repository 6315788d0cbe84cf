"""The group and sparse-group penalties."""

from functools import cached_property
from typing import Self

import numpy as np

from sklearn_psca._objective.bounds import Bounds
from sklearn_psca._objective.penalty import Penalty, abs_change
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

    @cached_property
    def members(self) -> Array:
        """The features, group after group."""
        return np.argsort(self.group_of, kind="stable")

    def tiled(self, count: int) -> Self:
        """Return the groups that span ``count`` rows of these features."""
        new = type(self)(np.tile(self.group_of, count))
        size = len(self.group_of)
        if len(self.sizes) == size:  # which spares a long sort
            new.members = (self.members[:, None] + size * np.arange(count)).ravel()
        return new

    def members_of(self, groups: Array) -> Array:
        """Return the features of ``groups``, group after group."""
        return self.members[
            concatenated_ranges(self.starts[groups], self.sizes[groups])
        ]

    def sum(self, values: Array, features: Array | slice = slice(None)) -> Array:
        """Add up the ``values`` of ``features`` by group."""
        return np.bincount(self.group_of[features], values, len(self.sizes))


class GroupPenalty(Penalty):
    """``l1 * |w|_1 + l2 * |w|_2 + ridge / 2 * |w|^2`` for each group."""

    is_piecewise_quadratic = is_scalar = False

    def __init__(
        self, partition: Partition, l1: Array, l2: Array, ridge: Array, bounds: Bounds
    ) -> None:
        super().__init__(l1, l2, ridge, bounds)
        self._partition = partition
        self.members, self.starts = partition.members, partition.starts

    def features(self, blocks: Array) -> Array:
        return self._partition.members_of(blocks)

    def blocks_of(self, features: Array) -> Array:
        return np.flatnonzero(np.bincount(self._partition.group_of[features]))

    def block_norms(self, norms: Array) -> Array:
        return np.sqrt(self._partition.sum(norms**2) / self._partition.sizes)

    def excess(self, strengths: Array) -> Array:
        if self.l1.any():
            strengths = strengths - self.l1[self._partition.group_of]
        over = np.maximum(strengths, 0.0)
        return np.sqrt(self._partition.sum(over * over)) - self.l2

    def restricted(self, blocks: Array) -> Self:
        group_of = np.repeat(np.arange(len(blocks)), self._partition.sizes[blocks])
        weights = self.l1[blocks], self.l2[blocks], self.ridge[blocks]
        bounds = self.bounds.take(self.features(blocks))
        return type(self)(Partition(group_of), *weights, bounds)

    def _norms(self, coef: Array) -> Array:
        return np.sqrt(self._partition.sum(coef**2))

    def change(self, support: Array | slice, coef: Array, move: Array) -> float:
        new, old = coef.copy(), coef[support]
        new[support] += move
        squares = self._partition.sum(move * (2 * old + move), support)
        norms = np.maximum(self._norms(coef) + self._norms(new), 1e-300)
        absolute = self.l1[self._partition.group_of[support]] @ abs_change(old, move)
        return float(
            absolute + self.l2 @ (squares / norms) + 0.5 * self.ridge @ squares
        )

    def _tension(
        self, support: Array | slice, coef: Array
    ) -> tuple[Array, Array, Array]:
        """Return each coefficient's group, its unit direction, and ``l2 / |w_g|``."""
        groups = self._partition.group_of[support]
        norms = np.maximum(self._norms(coef)[groups], 1e-150)
        return groups, coef[support] / norms, self.l2[groups] / norms

    def gradient(self, support: Array | slice, coef: Array) -> Array:
        groups, _, tension = self._tension(support, coef)
        coef = coef[support]
        return (
            np.copysign(self.l1[groups], coef) + (tension + self.ridge[groups]) * coef
        )

    def add_hessian(self, support: Array, coef: Array, hessian: Array) -> None:
        """Add ``l2 / |w_g| * (I - u u^T) + ridge``, for a sorted ``support``."""
        groups, direction, tension = self._tension(support, coef)
        first = np.searchsorted(groups, groups)
        sizes = np.searchsorted(groups, groups, side="right") - first
        rows = np.repeat(np.arange(len(support)), sizes)
        columns = concatenated_ranges(first, sizes)
        projection = (rows == columns) - direction[rows] * direction[columns]
        hessian[rows, columns] += tension[rows] * projection
        hessian.flat[:: len(support) + 1] += self.ridge[groups]

    def first_collapse(
        self, support: Array, coef: Array, move: Array
    ) -> tuple[float, Array | None]:
        # The norm has no curvature along w, so a Newton step can run through its kink.
        groups, direction, tension = self._tension(support, coef)
        shrinkage = -self._partition.sum(direction * move * (tension > 0), support)
        rates = shrinkage / np.maximum(self._norms(coef), 1e-150)
        first = rates.argmax()
        return (
            (1.0 / rates[first], groups == first) if rates[first] > 1.0 else (1.0, None)
        )

    def has_kink(self) -> Array:
        groups = self._partition
        is_kinked = (self.l1 > 0) | ((groups.sizes == 1) & (self.l2 > 0))
        return is_kinked[groups.group_of] | self.bounds.holds(0.0)

    def nearest_subgradient(self, coef: Array, pulls: Array) -> Array:
        groups, support = self._partition.group_of, coef.nonzero()[0]
        l1 = self.l1[groups]
        nearest = self._with_bounds(coef, pulls, np.clip(pulls, -l1, l1))
        rest = pulls - nearest
        shares = self.l2 / np.maximum(self._norms(rest), np.maximum(self.l2, 1e-300))
        nearest += rest * (shares * (self._norms(coef) == 0.0))[groups]
        nearest[support] = self.gradient(support, coef)
        return nearest

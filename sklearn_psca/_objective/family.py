"""A penalty's shape, before ``alpha`` gives it a strength."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sklearn_psca._objective.bounds import Bounds
from sklearn_psca._objective.group_penalty import GroupPenalty, Partition
from sklearn_psca._objective.penalty import Penalty, ScalarPenalty
from sklearn_psca._typing import Array


@dataclass(frozen=True)
class PenaltyFamily:
    """``weights`` has an entry for each group, or each feature if there are none."""

    weights: Array
    bounds: Bounds  # of the features
    l1_ratio: float = 1.0
    partition: Partition | None = None
    sparse_ratio: float = 0.0

    def repeated(self, count: int, is_tied: bool) -> Self:
        """Return the family for ``count`` rows of coefficients, one after another.

        If it ``is_tied``, a block spans all the rows.
        """
        partition, size = self.partition, len(self.weights)
        bounds = Bounds(*(np.tile(side, count) for side in self.bounds))
        if is_tied:
            partition = partition or Partition(np.arange(size))
            return replace(self, bounds=bounds, partition=partition.tiled(count))
        if partition is not None:
            shifts = np.arange(count)[:, None] * size
            partition = Partition((partition.group_of + shifts).ravel())
        weights = np.tile(self.weights, count)
        return replace(self, weights=weights, bounds=bounds, partition=partition)

    def alpha_max(self, strengths: Array) -> float:
        """Return the smallest alpha at which no penalised block yields to its pull."""
        unit = self.at(1.0)
        is_penalised = unit.radius > 0

        def overshoot(alpha: float) -> float:
            excess = self.at(alpha).excess(strengths)[is_penalised]
            return float((excess / unit.radius[is_penalised]).max(initial=-np.inf))

        upper = max(overshoot(0.0), 0.0)
        if self.partition is None or self.sparse_ratio == 0.0 or upper == 0.0:
            return upper
        # A mix of both norms has no closed form.
        lower = 0.0
        upper = upper * float(np.sqrt(self.partition.sizes.max()))
        while upper - lower > 1e-14 * upper:
            middle = (lower + upper) / 2
            lower, upper = (middle, upper) if overshoot(middle) > 0 else (lower, middle)
        return upper

    def at(self, alpha: float) -> Penalty:
        weights, bounds, partition = self.weights, self.bounds, self.partition
        if (is_infinite := np.isinf(weights)).any():
            weights = np.where(is_infinite, 1.0, weights)
            bounds = bounds.within(
                ~is_infinite[partition.group_of if partition else ...]
            )
        norm = (alpha * self.l1_ratio) * weights
        ridge = (alpha * (1.0 - self.l1_ratio)) * weights
        if partition is None:
            return ScalarPenalty(norm, ridge, bounds)
        l1 = self.sparse_ratio * norm / np.sqrt(partition.sizes)
        return GroupPenalty(
            partition, l1, (1.0 - self.sparse_ratio) * norm, ridge, bounds
        )

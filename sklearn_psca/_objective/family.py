"""A penalty's shape, before ``alpha`` gives it a strength."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from sklearn_psca._objective.group_penalty import GroupPenalty, Partition
from sklearn_psca._objective.penalty import Penalty, ScalarPenalty
from sklearn_psca._typing import Array


@dataclass(frozen=True)
class PenaltyFamily:
    """``weights`` has an entry for each group, or each feature if there are none."""

    weights: Array
    l1_ratio: float = 1.0
    positive: bool = False
    partition: Partition | None = None
    sparse_ratio: float = 0.0

    @cached_property
    def excluded(self) -> Array | None:
        """Mark the features of infinite weight, which the design must blank."""
        is_infinite = np.isinf(self.weights)
        if not is_infinite.any():
            return None
        return (
            is_infinite
            if self.partition is None
            else is_infinite[self.partition.group_of]
        )

    @cached_property
    def _finite_weights(self) -> Array:
        return (
            self.weights
            if self.excluded is None
            else np.nan_to_num(self.weights, posinf=1.0)
        )

    def repeated(self, count: int) -> Self:
        """Return the family for ``count`` rows of coefficients, one after another."""
        partition = self.partition
        if partition is not None:
            shifts = np.arange(count)[:, None] * len(self.weights)
            partition = Partition((partition.group_of + shifts).ravel())
        return replace(self, weights=np.tile(self.weights, count), partition=partition)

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
        lower, upper = 0.0, upper * float(np.sqrt(self.partition.sizes.max()))
        while upper - lower > 1e-14 * upper:
            middle = (lower + upper) / 2
            lower, upper = (middle, upper) if overshoot(middle) > 0 else (lower, middle)
        return upper

    def at(self, alpha: float) -> Penalty:
        norm = (alpha * self.l1_ratio) * self._finite_weights
        ridge = (alpha * (1.0 - self.l1_ratio)) * self._finite_weights
        if self.partition is None:
            return ScalarPenalty(norm, ridge, self.positive)
        l1 = self.sparse_ratio * norm / np.sqrt(self.partition.sizes)
        l2 = (1.0 - self.sparse_ratio) * norm
        return GroupPenalty(self.partition, l1, l2, ridge, self.positive)

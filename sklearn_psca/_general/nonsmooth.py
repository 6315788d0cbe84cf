"""The blocks of variables, each with its penalty and bounds."""

from typing import Any, NamedTuple

import numpy as np

from sklearn_psca._general.proximal import BuiltIn, Norms, Segments
from sklearn_psca._general.smooth import as_scalar, as_vector
from sklearn_psca._objective.blocks import Partition
from sklearn_psca._typing import Array

_NO_PENALTY = Norms()


class Batch(NamedTuple):
    """Some blocks, their variables block after block, and the cuts between them."""

    blocks: Array
    indices: Array
    segments: Segments


class Nonsmooth:
    """The sum of the blocks' penalties, within bounds."""

    def __init__(
        self, partition: Partition, penalties: list[Any], lower: Array, upper: Array
    ) -> None:
        self._partition, self._lower, self._upper = partition, lower, upper
        self._penalties = [_NO_PENALTY if p is None else p for p in penalties]
        first = self._penalties[0]
        is_shared = isinstance(first, BuiltIn) and all(
            p == first for p in self._penalties
        )
        self._shared = first if is_shared else None
        self.n_blocks = len(penalties)
        self.all = self.batch(np.arange(self.n_blocks))
        self._clips_before = np.zeros(len(lower), dtype=bool)
        is_bounded = partition.sum(np.isfinite(lower) | np.isfinite(upper)) > 0
        # On one variable, clipping afterwards is exact for any convex penalty.
        for block in np.flatnonzero(is_bounded & (partition.sizes > 1)):
            self._plan_clipping(int(block))

    def _plan_clipping(self, block: int) -> None:
        penalty, indices = self._penalties[block], self.indices(block)
        bounds = self._lower[indices], self._upper[indices]
        clipping = penalty._clipping(*bounds) if isinstance(penalty, BuiltIn) else None
        if clipping is None:
            raise ValueError(
                f"The penalty {penalty!r} of block {block} cannot be combined exactly "
                "with its bounds. L1, ElasticNet and Box take any bounds; GroupL2, "
                "SparseGroup and Ball take bounds of 0. Otherwise put the bounds into "
                "your own object's prox."
            )
        self._clips_before[indices] = clipping == "before"

    def indices(self, block: int) -> Array:
        starts = self._partition.starts
        return self._partition.members[starts[block] : starts[block + 1]]

    def batch(self, blocks: Array) -> Batch:
        partition = self._partition
        return Batch(
            blocks, partition.members_of(blocks), Segments(partition.sizes[blocks])
        )

    def values(self, batch: Batch, x: Array) -> Array:
        """Return each block's penalty; ``x`` has the batch's variables alone."""
        parts = zip(batch.blocks, batch.segments.split(x.copy()), strict=True)
        return np.array(
            [as_scalar(self._penalties[b].value(part), "value") for b, part in parts]
        )

    def value(self, batch: Batch, x: Array) -> float:
        if self._shared is not None:
            return float(self._shared._value(x, batch.segments))
        return float(self.values(batch, x).sum())

    def clip(self, batch: Batch, x: Array) -> Array:
        return np.minimum(
            np.maximum(x, self._lower[batch.indices]), self._upper[batch.indices]
        )

    def prox(self, batch: Batch, z: Array, steps: Array) -> Array:
        z = np.where(self._clips_before[batch.indices], self.clip(batch, z), z)
        if self._shared is not None:
            return self.clip(batch, self._shared._prox(z, steps, batch.segments))
        parts = zip(batch.blocks, batch.segments.split(z), steps.tolist(), strict=True)
        answers = [
            as_vector(self._penalties[b].prox(part, step), len(part), "prox")
            for b, part, step in parts
        ]
        return self.clip(batch, np.concatenate(answers))

    def project(self, x: Array) -> Array:
        """Return the nearest point at which the penalties are finite."""
        projected, indices = np.empty(len(x)), self.all.indices
        projected[indices] = self.prox(
            self.all, x[indices], np.full(self.n_blocks, 1e-200)
        )
        return projected

    def residual(self, x: Array, gradient: Array) -> float:
        """Return the largest entry of ``x - prox(x - gradient)``."""
        x, gradient = x[self.all.indices], gradient[self.all.indices]
        shifted = x - gradient
        residual = x - self.prox(self.all, shifted, np.ones(self.n_blocks))
        # Beside a huge variable, a gradient can be lost in rounding.
        return float(np.abs(np.where(shifted == x, gradient, residual)).max())

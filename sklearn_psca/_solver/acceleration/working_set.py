"""Choose the blocks to work on: the support and the worst violators."""

import math

import numpy as np

from sklearn_psca._design.base import MAX_GRAM_SIZE
from sklearn_psca._objective.penalty import Penalty
from sklearn_psca._smooth.base import Patch, Smooth
from sklearn_psca._solver import costs
from sklearn_psca._solver.selection import largest
from sklearn_psca._typing import Array


class WorkingSet:
    """Blocks in the order of their arrival, so that what was computed can be kept."""

    def __init__(self, smooth: Smooth, penalty: Penalty, patch: Patch) -> None:
        self._smooth, self._penalty, self._patch = smooth, penalty, patch
        self.blocks = np.empty(0, np.intp)
        self.is_outside = np.ones(penalty.n_blocks, dtype=bool)
        norms = penalty.block_norms(np.sqrt(smooth.sq_norms))
        self._closeness = 1.0 / np.maximum(norms, 1e-150)

    def _size(self, n_active: int, n_outsiders: int) -> int:
        n_blocks = self._penalty.n_blocks
        n_features = len(self._smooth.sizes)
        width = n_features / n_blocks
        # The targets share their columns, so the costs are those of one.
        n_tasks = self._smooth.n_tasks
        n_features, width = n_features // n_tasks, width / n_tasks
        rank = self._smooth.rank // n_tasks
        size = n_active + costs.n_candidates(
            n_active, n_outsiders, n_features, width, rank
        )
        if self._patch.streams:
            n_streamed = costs.streamed_size(int(n_active * width), n_features)
            size = max(size, math.ceil(n_streamed / width))
        return n_blocks if size >= costs.MOSTLY_ALL * n_blocks else size

    def choose(self, excess: Array, outsiders: Array) -> Array:
        """Return the blocks of the largest excess. The support's is infinite."""
        scores = excess * self._closeness
        n_active = int(np.count_nonzero(excess == math.inf))
        size = self._size(n_active, len(outsiders))
        # The worst outsider always enters, so no iteration is in vain.
        scores[outsiders[scores[outsiders].argmax()]] = math.inf
        pool = np.flatnonzero(scores > 0.0)
        chosen = (
            pool[largest(scores[pool], size)]
            if len(pool) >= size
            else largest(scores, size)
        )
        while not self._smooth.design.is_local and len(chosen) > n_active + 1:
            if (
                len(self._penalty.features(chosen))
                <= MAX_GRAM_SIZE * self._smooth.n_tasks
            ):
                break
            chosen = largest(
                scores, n_active + max(1, (len(chosen) - n_active) * 3 // 4)
            )
        return chosen

    def admit(self, chosen: Array) -> Array | None:
        """Append the new blocks. If others leave, return the positions that stay."""
        new, kept = chosen[self.is_outside[chosen]], None
        slack = costs.WORKING_SET_SLACK if self._smooth.design.is_local else 1.0
        if len(self.blocks) + len(new) > slack * len(chosen):
            self.is_outside[self.blocks] = True
            self.is_outside[chosen] = False
            kept = np.flatnonzero(~self.is_outside[self.blocks])
            self.blocks = self.blocks[kept]
        self.is_outside[new] = False
        self.blocks = np.concatenate([self.blocks, new])
        return kept

"""Choose the blocks to work on: the support and the worst violators."""

import math

import numpy as np

from sklearn_psca._design.base import MAX_GRAM_SIZE
from sklearn_psca._objective.penalty import Penalty
from sklearn_psca._solver.certificate import Certificate
from sklearn_psca._solver.problem import Point, Problem
from sklearn_psca._solver.selection import largest
from sklearn_psca._typing import Array

# Blocks that are no longer chosen leave once the set is this much too large.
_SLACK = 1.5


class WorkingSet:
    """Blocks in the order of their arrival, so that what was computed can be kept."""

    def __init__(self, problem: Problem, penalty: Penalty) -> None:
        self._design = problem.design
        self.blocks = np.empty(0, np.intp)
        self._is_member = np.zeros(penalty.n_blocks, dtype=bool)
        self._closeness = 1.0 / np.maximum(penalty.block_norms(problem.norms), 1e-150)
        self._width = len(problem.norms) / penalty.n_blocks

    def count_outside(self, blocks: Array) -> int:
        return len(blocks) - int(np.count_nonzero(self._is_member[blocks]))

    def _n_candidates(self, n_active: int, n_violators: int) -> int:
        """Return how many blocks to work on beside the ``n_active`` in the support."""
        design = self._design
        # So many new columns cost about as much as a pass over the data.
        n_columns = min(math.sqrt(10 * design.n_features), 2 * design.n_rows_used)
        base = max(n_columns / math.sqrt(self._width), 16 / self._width)
        # Without a ridge term no more blocks than rows can be active.
        room = 1.0 - n_active / design.n_rows_used
        count = max(base, n_active * (room if room >= 0 else 0.5))
        return math.ceil(min(count, 2 * n_violators + base / 5))

    def revise(
        self,
        penalty: Penalty,
        point: Point,
        certificate: Certificate,
        at_least: int = 0,
    ) -> Array | None:
        """Admit blocks. If some leave, return the positions of those that stay."""
        active, violators = penalty.blocks_of(point.support), certificate.violators
        n_outside = self.count_outside(violators)
        if n_outside == 0 and self.count_outside(active) == 0:
            return None
        size = max(len(active) + self._n_candidates(len(active), n_outside), at_least)
        if size >= 0.6 * penalty.n_blocks:
            size = penalty.n_blocks
        scores = certificate.excess * self._closeness
        scores[active] = np.inf
        # The worst outsider always enters, so no iteration is in vain.
        outsiders = violators[~self._is_member[violators]]
        if len(outsiders):
            scores[outsiders[scores[outsiders].argmax()]] = np.inf
        if len(violators) > 1.2 * size:
            pool = np.flatnonzero(scores > 0)
            chosen = pool[largest(scores[pool], size)]
        else:
            chosen = largest(scores, size)
        while not self._design.is_local and len(chosen) > len(active) + 1:
            if len(penalty.features(chosen)) <= MAX_GRAM_SIZE:
                break
            chosen = largest(
                scores, len(active) + max(1, (len(chosen) - len(active)) * 3 // 4)
            )
        return self.admit(
            chosen,
            prune=len(self.blocks) + self.count_outside(chosen)
            > (1 if at_least else _SLACK) * size,
        )

    def admit(self, chosen: Array, prune: bool = False) -> Array | None:
        """Append the ``chosen`` blocks that are new; if ``prune``, keep no others."""
        new, kept = chosen[~self._is_member[chosen]], None
        if prune:
            self._is_member[self.blocks] = False
        self._is_member[chosen] = True
        if prune:
            kept = np.flatnonzero(self._is_member[self.blocks])
            self.blocks = self.blocks[kept]
        self.blocks = np.concatenate([self.blocks, new])
        return kept

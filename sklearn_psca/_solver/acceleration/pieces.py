"""Work on more features than one Gram matrix may have, where columns cannot be read.

The method is applied once more. The working set is cut into a few large blocks, each of
which keeps its own Gram matrix, and they respond in turn, with a pass after each.
"""

import numpy as np

from sklearn_psca._design.base import MAX_GRAM_SIZE
from sklearn_psca._objective.penalty import Penalty
from sklearn_psca._smooth.base import Points, Smooth
from sklearn_psca._solver.acceleration.descent import AcceleratedDescent
from sklearn_psca._solver.bundle import Bundle, Descent
from sklearn_psca._solver.options import Options
from sklearn_psca._solver.selection import largest
from sklearn_psca._typing import Array

# Past this share of a Gram matrix, a support leaves too little room for new features.
_CROWDED = 0.75
# A piece has at most this share of its columns, and a quarter of the memory.
_PIECE_SHARE = 0.5


class PiecewiseDescent(Descent):
    """One working set for as long as the support fits in it, and then several."""

    def __init__(self, smooth: Smooth, penalty: Penalty, options: Options) -> None:
        self._arguments = smooth, penalty, options
        self._whole: AcceleratedDescent | None = AcceleratedDescent(*self._arguments)
        self._pieces: list[AcceleratedDescent] = []
        self._widths = np.diff(penalty.starts) / smooth.n_tasks
        self._room = 0.0
        self._is_outside = np.ones(penalty.n_blocks, dtype=bool)

    @property
    def has_all_features(self) -> bool:
        return self._whole is not None and self._whole.has_all_features

    def encloses(self, excess: Array) -> Array:
        if self._whole is not None:
            return self._whole.encloses(excess)
        return np.count_nonzero((excess > 0.0) & self._is_outside, axis=1) == 0

    def sharpen(self) -> bool:
        each = self._pieces if self._whole is None else [self._whole]
        return sum(descent.sharpen() for descent in each) > 0

    def _admit(self, excess: Array, n_active: int) -> None:
        """Add the support and as many violators to the last piece, and to new ones."""
        outsiders = np.flatnonzero((excess > 0.0) & self._is_outside)
        n_needed = np.count_nonzero(excess[outsiders] == np.inf)
        new = outsiders[largest(excess[outsiders], int(n_needed) + n_active)]
        self._is_outside[new] = False
        while len(new):
            if self._widths[new[0]] > self._room:
                self._pieces.append(AcceleratedDescent(*self._arguments))
                self._room = _PIECE_SHARE * MAX_GRAM_SIZE
            count = max(
                1, int(np.count_nonzero(np.cumsum(self._widths[new]) <= self._room))
            )
            self._pieces[-1].admit(new[:count], keeps_all=True)
            self._room = self._room - self._widths[new[:count]].sum()
            new = new[count:]

    def advance(self, bundle: Bundle, excess: Array, goals: Array) -> Points:
        worst = excess.max(axis=0)
        is_active = worst == np.inf
        if (
            self._whole is not None
            and self._widths @ is_active <= _CROWDED * MAX_GRAM_SIZE
        ):
            return self._whole.advance(bundle, excess, goals)
        self._whole, before, moves = None, bundle.points, 0.0 * bundle.moves
        self._admit(worst, int(is_active.sum()) + 1)
        bundle.points, bundle.trend = bundle.starts(), None
        for piece in self._pieces:
            bundle.points = piece.solve_on_working_set(bundle, goals, is_complete=True)
            moves = np.maximum(moves, bundle.moves)
        bundle.points, bundle.moves, new = before, moves, bundle.points
        return new

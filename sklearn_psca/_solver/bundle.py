"""Problems that share their passes over the data, and what moves them on."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from sklearn_psca._kernels import board as at
from sklearn_psca._objective.penalty import Penalty
from sklearn_psca._smooth.base import Points
from sklearn_psca._typing import Array

# The board's counts of sweeps, steps and cutbacks, which each problem has for itself.
TALLY = slice(at.N_SWEEPS, at.N_CUTBACKS + 1)
# The line through two solutions is not followed beyond this multiple of their distance.
LONGEST_LEAD = 2.0
# Before its first two solutions, a path has infinite alphas. This stands for them.
_NO_ALPHA = 1e305


class Trend(NamedTuple):
    """A path's last two alphas, and the coefficients at the older one."""

    older_alpha: float
    alpha: float
    older: Array
    is_used: bool
    n_left: int  # of the path's alphas

    def leads(self, alphas: Array) -> Array:
        """Return each step to the next of ``alphas``, over the step before it."""
        steps = -np.diff(np.minimum([self.older_alpha, self.alpha, *alphas], _NO_ALPHA))
        is_known = (steps[:-1] > 0.0) & (steps[:-1] < _NO_ALPHA / 2) & self.is_used
        return np.minimum(
            steps[1:] / np.where(is_known, steps[:-1], np.inf), LONGEST_LEAD
        )

    def lead(self, alpha: float) -> float:
        """Return how far past the newer solution ``alpha`` is, over the last step."""
        last = self.older_alpha - self.alpha
        return (
            (self.alpha - alpha) / last if 0.0 < last < np.inf and self.is_used else 0.0
        )


def predicted_move(
    lead: float, older: Array, coef: Array, penalty: Penalty
) -> Array | None:
    """Go on along the line from ``older`` through ``coef``, as far as kinks allow."""
    if lead <= 0.0 or not np.count_nonzero(coef):
        return None
    ahead = coef + lead * (coef - older)
    ahead[(coef == 0.0) | (penalty.has_kink() & (coef * ahead < 0.0))] = 0.0
    return penalty.bounds.clip(ahead) - coef


@dataclass
class Bundle:
    """Problems that have not yet converged.

    With a ``trend`` they are alphas of a path, and ``points`` is the start of the
    first: each of the others starts where the one before it ends.
    """

    alphas: Array
    points: Points
    trend: Trend | None
    indices: Array  # in the bundle as it was at first
    tallies: Array
    moves: Array  # the largest to a best response, as far as the steps have seen
    objectives: Array
    errors: Array  # the last gaps, or what stands for them
    n_idle: Array  # iterations in a row that have lowered nothing

    @classmethod
    def of(cls, alphas: Array, points: Points, trend: Trend | None) -> Self:
        count = len(alphas)
        unknown, zeros = np.full((2, count), np.inf), np.zeros((2, count))
        indices, tallies = np.arange(count), np.zeros((count, 3))
        progress = zeros[0], unknown[0], unknown[1], zeros[1]
        return cls(alphas, points, trend, indices, tallies, *progress)

    def starts(self) -> Points:
        """Return a new start for each problem."""
        return self.points.take(np.arange(len(self.alphas)) % len(self.points.states))

    def keep(self, kept: Array) -> None:
        self.points = self.points.take(kept)
        for name, values in list(vars(self).items()):
            if isinstance(values, np.ndarray):
                setattr(self, name, values[kept])


class Descent(ABC):
    """A way to take one iteration."""

    @property
    def has_all_features(self) -> bool:
        return True

    @abstractmethod
    def advance(self, bundle: Bundle, excess: Array, goals: Array) -> Points:
        """Return new points.

        ``goals`` has a row for each problem, with the first five fields of ``Goals``.
        """

    def encloses(self, excess: Array) -> Array:
        """Tell for each row whether all its violators have been worked on."""
        return np.ones(len(excess), dtype=bool)

    def sharpen(self) -> bool:
        """Give up float32 arithmetic, and tell whether there was any."""
        return False

    def largest_moves(self, bundle: Bundle) -> Array:
        """Return each problem's largest move to a group's best response."""
        return bundle.moves

    def finish(self, bundle: Bundle) -> Points | None:
        """Return the points that converged fits should end with, if any differ."""
        return None

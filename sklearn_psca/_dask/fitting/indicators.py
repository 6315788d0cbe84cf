"""Correct a Newton step along indicator columns, where a loss is about exponential.

From one side of its minimum, the step overshoots. From the other, it is always of one
length, however far off the minimum is. Each step is a pass, so both are dear.
"""

from typing import NamedTuple, Self

import numpy as np

from sklearn_psca._typing import Array

# A step should move the scores of a level by no more than this.
LONGEST_SHIFT = 2.0
# A Newton step on an exponential leaves 1/e of its curvature, and a damped one more.
_FALLEN_CURVATURE = 0.9


def damping(shifts: Array) -> Array:
    """Return the shares of curvature to add, which cut shifts to about their logs."""
    shifts = np.maximum(shifts, 1.0)
    return shifts / np.minimum(1.0 + np.log(shifts), 0.8 * LONGEST_SHIFT) - 1.0


class Profile(NamedTuple):
    """The loss along each coordinate, while the intercept of its output follows.

    That undoes the centring of a column, so that only the rows of a level move.
    """

    intercepts: Array  # which one follows
    rates: Array  # its move for each unit of the coordinate's
    gradients: Array
    curvatures: Array

    @classmethod
    def of(
        cls, gradient: Array, hessian: Array, outputs: Array, has_intercept: bool
    ) -> Self:
        """The intercepts come first."""
        diagonal, followers = hessian.diagonal(), outputs * has_intercept
        cross = hessian[followers, np.arange(len(followers))] * has_intercept
        rates = -cross / np.maximum(diagonal[followers], 1e-300)
        curvatures = np.maximum(diagonal + rates * cross, 1e-300)
        return cls(followers, rates, gradient + rates * gradient[followers], curvatures)

    def shifts(self, move: Array, hessian: Array) -> Array:
        """Return how far a move takes each level, less what other columns cancel."""
        changes = hessian @ move
        net = np.abs(changes + self.rates * changes[self.intercepts])
        return np.minimum(np.abs(move) * self.curvatures, net) / self.curvatures

    def extension(self, before: Self, is_free: Array, least_gain: float) -> Array:
        """Return a further move for free indicators whose Newton step stays the same.

        If that has changed by the share ``e``, the minimum is about ``-log(e)`` such
        steps away. There may be none, so the move ends where little is left to gain.
        """
        has_fallen = self.curvatures < _FALLEN_CURVATURE * before.curvatures
        with np.errstate(all="ignore"):
            steps = -self.gradients / self.curvatures
            changes = np.abs(1.0 + steps * before.curvatures / before.gradients)
            lowest = least_gain / -(steps * self.gradients)
            # One is the Newton step itself, and one is a margin.
            counts = -np.log(np.maximum(changes, lowest)) - 2.0
            move = np.where(is_free & has_fallen & (counts > 0.0), counts * steps, 0.0)
        return move + np.bincount(self.intercepts, self.rates * move, len(move))

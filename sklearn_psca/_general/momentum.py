"""Extrapolation between sweeps, which is kept only where it lowers the objective."""

from sklearn_psca._general.iterate import Iterate
from sklearn_psca._general.nonsmooth import Nonsmooth
from sklearn_psca._typing import Array


class Momentum:
    """Nesterov's sequence, restarted whenever a sweep turns back."""

    def __init__(self, iterate: Iterate, nonsmooth: Nonsmooth) -> None:
        self._iterate, self._nonsmooth = iterate, nonsmooth
        self._last_end = self._last_start = iterate.x
        self._count = -4  # easy problems end before it begins

    def push(self, weights: Array) -> None:
        """Move on from a sweep's end; ``weights`` are the variables' curvatures."""
        iterate, x = self._iterate, self._iterate.x
        velocity = x - self._last_end
        self._count += 1
        if (weights * velocity) @ (x - self._last_start) < 0:
            self._count = min(self._count, 0)
        if self._count > 0:
            ahead = x + self._count / (self._count + 3) * velocity
            # A variable that a penalty has just put at 0 is meant to be there.
            ahead[x == 0.0] = 0.0
            if not iterate.try_point(self._nonsmooth.project(ahead)):
                self._count //= 2
        self._last_end, self._last_start = x, iterate.x

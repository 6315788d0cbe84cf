"""Anderson extrapolation over the last few sweeps."""

import numpy as np
from scipy.linalg.lapack import dposv

from sklearn_psca._solver.subproblem import Subproblem
from sklearn_psca._typing import Array

_DEPTH = 5


class Extrapolation:
    """Jump to the mix of recent iterates whose changes cancel best, if that gains."""

    def __init__(self, subproblem: Subproblem) -> None:
        self._subproblem = subproblem
        self._iterates: list[Array] = []

    def restart(self) -> None:
        self._iterates = []

    def observe(self) -> None:
        """Note the current iterate, and extrapolate when there are enough."""
        subproblem, coef = self._subproblem, self._subproblem.coef
        self._iterates.append(coef.copy())
        if len(self._iterates) <= _DEPTH:
            return
        support = np.flatnonzero(coef)
        iterates = np.array(self._iterates)[:, support]
        changes = (iterates[1:] - iterates[:-1]) * np.sqrt(
            subproblem.model.diagonal[support]
        )
        changes /= np.abs(changes).max(initial=1e-300)
        products = changes @ changes.T
        products.flat[:: _DEPTH + 1] += 1e-12 * products.trace()
        _, mix, failed = dposv(products, np.ones(_DEPTH))
        if not failed:
            now = iterates[-1]
            move = (mix / mix.sum()) @ (iterates[1:] - now)
            crosses = (
                np.sign(now + move) != np.sign(now)
            ) & subproblem.penalty.has_kink()[support]
            move[crosses] = -now[crosses]
            subproblem.try_move(support, move, n_trials=3)
        self._iterates = [coef.copy()]

"""Support steps in a row, on a Cholesky factor that is updated instead of rebuilt."""

import math

import numpy as np

from sklearn_psca._design.base import MAX_CALL_COST, MAX_GRAM_SIZE
from sklearn_psca._kernels.pivots import MOST_ENTRANTS, Limits, pivot
from sklearn_psca._solver.models import GramModel
from sklearn_psca._solver.subproblem import CALL_COST, NULL_CURVATURE, Subproblem
from sklearn_psca._solver.support_step import ENTRY_COST, factor_cost, factorise
from sklearn_psca._typing import Array


class ActiveSet:
    """The factor of a Gram matrix of at most this ``rank``, on a recent support."""

    def __init__(self, rank: int) -> None:
        self._rank = rank
        self._factor = np.empty((0, 0))
        self._members = np.empty(0, np.intp)
        self._ridge = np.empty(0)
        self.last_cost = 0.0

    @staticmethod
    def suits(subproblem: Subproblem) -> bool:
        is_gram = isinstance(subproblem.model, GramModel)
        return is_gram and subproblem.penalty.is_piecewise_quadratic

    @property
    def is_warm(self) -> bool:
        return len(self._members) > 0

    def forget(self) -> None:
        """Drop the factor, because the Hessian has changed."""
        self._members, self._ridge = self._members[:0], self._ridge[:0]

    def renumber(self, kept: Array) -> None:
        """Follow a working set that has kept only these coordinates."""
        if np.isin(self._members, kept).all():
            self._members = np.searchsorted(kept, self._members)
            self._ridge = self._ridge[kept[kept < len(self._ridge)]]
        else:
            self.forget()

    def _costs(self, subproblem: Subproblem, support: Array) -> tuple[float, float]:
        """Return the costs of a new factor, and of bringing the old one up to date."""
        ridge, size = subproblem.penalty.ridge, len(support)
        if (ridge[: len(self._ridge)] != self._ridge).any():
            self.forget()
        n_kept = int(np.count_nonzero(subproblem.coef[self._members]))
        n_entries = (size**3 - n_kept**3) / 12 + (len(self._members) - n_kept) * size**2
        return factor_cost(subproblem, support) + CALL_COST, ENTRY_COST * n_entries

    def cost(self, subproblem: Subproblem, support: Array, n_changes: float) -> float:
        """Return the cost of a solve in which ``n_changes`` coefficients come or go."""
        size = len(support)
        n_rounds = 2 + n_changes / MOST_ENTRANTS
        n_entries = n_changes * size**2 + n_rounds * size * len(subproblem.coef)
        start = min(self._costs(subproblem, support))
        return start + ENTRY_COST * n_entries + 2 * CALL_COST

    def _prepare(self, subproblem: Subproblem) -> float:
        """Make room, and factorise anew if that is cheaper; return what that cost."""
        coef, size = subproblem.coef, len(self._members)
        support = np.flatnonzero(coef)
        needed = min(len(coef), len(support) * 5 // 4 + 64)
        if needed > len(self._factor):
            capacity = min(2 * needed, max(needed, self._rank + 64), MAX_GRAM_SIZE)
            larger = np.empty(((capacity + 7) // 8 * 8 | 8,) * 2)
            larger[:size, :size] = self._factor[:size, :size]
            self._factor = larger
        fresh, update = self._costs(subproblem, support)
        self._ridge = subproblem.penalty.ridge
        if fresh < update:
            # Small coefficients drop most often, which is cheapest at the end.
            sizes = np.abs(coef[support]) * np.sqrt(subproblem.model.diagonal[support])
            support = support[np.argsort(-sizes)]
            factor = factorise(subproblem, support, subproblem.penalty)
            if factor is not None:
                self._factor[: len(support), : len(support)] = factor
                self._members = support
        return fresh if fresh < update else 0.0

    def solve(
        self,
        subproblem: Subproblem,
        required: float,
        wanted: float,
        allowance: float = 0.0,
    ) -> float:
        """Pivot to an error of ``required``, or ``wanted`` within the ``allowance``.

        Returns the error that is left, on the scale of a sweep's progress.
        """
        model, coef = subproblem.model, subproblem.coef
        assert isinstance(model, GramModel)
        start_cost = self._prepare(subproblem)
        members = np.empty(len(coef), np.intp)
        members[: len(self._members)] = self._members
        pulls, target = model.all_pulls.copy(), coef.copy()
        size, error, work = pivot(
            model.gram,
            pulls,
            subproblem.blocks,
            target,
            self._factor,
            members,
            len(self._members),
            len(coef) if self._ridge[0] else self._rank,
            Limits(
                required, wanted, allowance / ENTRY_COST, MAX_CALL_COST / ENTRY_COST
            ),
            np.zeros((MOST_ENTRANTS + 4, len(coef))),
        )
        self._members, self.last_cost = members[:size], start_cost + ENTRY_COST * work
        move = target - coef
        with np.errstate(all="ignore"):
            gain = 0.5 * float((model.all_pulls + pulls) @ move)
            gain -= NULL_CURVATURE * float(model.diagonal @ move**2)
            change = subproblem.penalty.change(slice(None), coef, move)
        if not change <= gain < math.inf:
            self.forget()
            return math.inf
        coef[:], model.all_pulls[:] = target, pulls
        return error

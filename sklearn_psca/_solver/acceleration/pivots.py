"""Support steps in a row, on a Cholesky factor that is updated instead of rebuilt."""

import numpy as np

from sklearn_psca._design.base import MAX_GRAM_SIZE
from sklearn_psca._design.hessians import GramHessian
from sklearn_psca._kernels import board as at
from sklearn_psca._kernels import cholesky, pivots
from sklearn_psca._kernels.records import Call
from sklearn_psca._solver.acceleration.factor import MOST_WORK, Factor, factorise
from sklearn_psca._solver.costs import CALL_COST, FACTOR_ENTRY_COST, LAPACK_COST
from sklearn_psca._solver.subproblem import Subproblem
from sklearn_psca._typing import Array

# Joining members one by one reads this share of the cubed size.
_JOIN_SHARE = 1 / 12
# A solve takes about so many rounds, each with a Newton step and new pulls.
_ROUNDS = 3
# Binding the kernels to a new model costs Python as much as so many solves.
_BINDING_CALLS = 4


class Pivots:
    """The factor of a Gram matrix of at most this ``rank``, on a recent support."""

    def __init__(self, rank: int) -> None:
        self._rank, self._buffer = rank, np.empty((0, 0))
        self._members = np.empty(0, np.intp)
        self._alpha, self._n_drops = np.nan, 0.0
        self._bound: tuple[Array, Call] | None = None

    def forget(self) -> None:
        """Drop the factor, because the Hessian has changed."""
        self._members = self._members[:0]

    def renumber(self, kept: Array) -> None:
        """Follow a working set that has kept only these coordinates."""
        if np.isin(self._members, kept).all():
            self._members = np.searchsorted(kept, self._members)
        else:
            self.forget()

    def price(self, subproblem: Subproblem, has_ridge: bool) -> tuple[float, ...]:
        """Return the cost of a solve, as a cubic in the size of the support."""
        if has_ridge and subproblem.board[at.ALPHA] != self._alpha:
            self.forget()
        known = len(self._members)
        linear = (_ROUNDS + 2) * subproblem.hessian.shift_cost
        cubic = _JOIN_SHARE * FACTOR_ENTRY_COST if known else LAPACK_COST
        square = FACTOR_ENTRY_COST * (_ROUNDS + self._n_drops) + 4 * (known == 0)
        is_bound = self._bound is not None and self._bound[0] is subproblem.coef
        fixed = CALL_COST if is_bound else _BINDING_CALLS * CALL_COST
        return fixed - cubic * known**3, linear, square, cubic

    def _bind(self, subproblem: Subproblem, has_ridge: bool) -> Call:
        hessian, size = subproblem.hessian, len(subproblem.coef)
        assert isinstance(hessian, GramHessian)
        self._factor = factor = Factor(self._buffer, size)
        # The pivots move a copy, so that their result can be tested.
        self._twin = twin = GramHessian(hessian.gram, size, np.float64)
        self._l1, self._ridge = np.empty((2, size))
        self._goal = np.empty(1)
        columns = np.empty((pivots.MOST_ENTRANTS, size))
        growth = cholesky.Growth(
            **factor.fields, gram=hessian.gram, ridge=self._ridge, columns=columns
        )
        record = pivots.Pivots(
            members=factor.members,
            force=factor.force,
            work=factor.work,
            goal=self._goal,
            capacity=len(self._buffer),
            rank=size if has_ridge else self._rank,
            target=factor.target,
            pulls=twin.pulls,
            low=factor.low,
            high=factor.high,
            scores=np.empty(pivots.MOST_ENTRANTS),
            move=twin.move,
            moved=twin.moved,
            diagonal=hessian.diagonal,
            l1=self._l1,
            ridge=self._ridge,
            **subproblem.penalty.bounds._asdict(),
            delete=factor.delete,
            join=cholesky.join(growth),
            descend=factor.descend,
            shift=twin.shift,
            pull=twin.pull,
        )
        return pivots.pivot(record)

    def _make_room(self, n_nonzero: int, size: int) -> None:
        needed = min(size, n_nonzero * 5 // 4 + 64)
        known = len(self._members)
        if min(needed, MAX_GRAM_SIZE) > len(self._buffer):
            capacity = min(2 * needed, max(needed, self._rank + 64), MAX_GRAM_SIZE)
            old = self._buffer
            self._buffer = np.empty(((capacity + 7) // 8 * 8 | 8,) * 2)
            self._buffer[:known, :known], self._bound = old[:known, :known], None

    def _refactorise(
        self, subproblem: Subproblem, support: Array, is_loose: Array
    ) -> None:
        """Factorise anew, if that is cheaper than bringing the factor up to date."""
        coef = subproblem.coef
        hessian = subproblem.hessian
        size = len(support)
        n_kept = int(np.count_nonzero(is_loose[self._members]))
        n_entries = _JOIN_SHARE * (size**3 - n_kept**3)
        n_entries += (len(self._members) - n_kept) * size**2
        if (
            CALL_COST + (LAPACK_COST * size + 4) * size**2
            < FACTOR_ENTRY_COST * n_entries
        ):
            # Small coefficients drop most often, which is cheapest at the end.
            sizes = np.abs(coef[support]) * np.sqrt(hessian.diagonal[support])
            support = support[np.argsort(-sizes)]
            penalty = subproblem.penalty.scaled(self._alpha)
            if (upper := factorise(hessian, penalty, support, coef)) is not None:
                self._buffer[:size, :size], self._members = upper, support

    def solve(self, subproblem: Subproblem, has_ridge: bool, goal: float) -> None:
        """Pivot until a sweep would make no more progress than ``goal``."""
        coef, penalty = subproblem.coef, subproblem.penalty
        support = penalty.loose(coef)
        self._alpha = subproblem.board[at.ALPHA]
        self._make_room(len(support), len(coef))
        is_new = np.zeros(len(coef), dtype=bool)
        is_new[support] = True
        self._refactorise(subproblem, support, is_new)
        if self._bound is None or self._bound[0] is not coef:
            self._bound = coef, self._bind(subproblem, has_ridge)
        factor, known = self._factor, len(self._members)
        is_new[self._members] = False
        members = np.concatenate([self._members, is_new.nonzero()[0]])
        factor.members[: len(members)], factor.target[:] = members, coef
        factor.work[0], self._goal[0] = MOST_WORK, goal
        self._l1[:] = self._alpha * penalty.l1
        self._ridge[:] = self._alpha * penalty.ridge
        self._twin.rebase(subproblem.pulls())
        self._twin.pull(0, len(coef))
        size = int(self._bound[1](known, len(members) - known))
        self._members = factor.members[:size].copy()
        self._n_drops = len(members) - int(np.count_nonzero(factor.target[members]))
        subproblem.board[at.SPENT] += FACTOR_ENTRY_COST * (MOST_WORK - factor.work[0])
        if not subproblem.jump(factor.target - coef):
            self.forget()

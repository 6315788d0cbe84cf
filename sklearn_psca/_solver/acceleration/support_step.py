"""The support step: all non-zero coefficients as one block, solved by Cholesky."""

import math

import numpy as np

from sklearn_psca._design.base import MAX_GRAM_SIZE
from sklearn_psca._design.hessians import GramHessian
from sklearn_psca._kernels import board as at
from sklearn_psca._solver.acceleration.dual_step import DualStep
from sklearn_psca._solver.acceleration.factor import Factor, factorise
from sklearn_psca._solver.acceleration.pivots import Pivots
from sklearn_psca._solver.costs import CALL_COST, FACTOR_ENTRY_COST, LAPACK_COST
from sklearn_psca._solver.subproblem import Subproblem
from sklearn_psca._typing import Array

PRICE = slice(at.PRICE_0, at.PRICE_3 + 1)
_NEVER = math.inf, 0.0, 0.0, 0.0
# Python's share of a Newton step.
_STEP_COST = 4 * CALL_COST
# Steps that only take groups out of the support go on for this long.
_LEAVING_BUDGET = 4e6
# A curved penalty makes the step inexact, so it may be halved so often.
_N_TRIALS = 8
# The pivots aim this far below the progress at which sweeps would stop.
_PIVOT_AIM = 0.01


class SupportStep:
    """Quote the price of a step to the sweeps, and take it when they hand back."""

    def __init__(self, rank: int, is_enabled: bool) -> None:
        self._pivots, self._dual = Pivots(rank), DualStep()
        self._is_enabled = is_enabled

    def forget(self) -> None:
        """Drop what is kept, because the Hessian has changed."""
        self._pivots.forget()
        self._dual.forget()

    def renumber(self, kept: Array) -> None:
        """Follow a working set that has kept only these coordinates."""
        self._pivots.renumber(kept)
        self._dual.forget()

    @staticmethod
    def _can_pivot(subproblem: Subproblem) -> bool:
        is_gram = isinstance(subproblem.hessian, GramHessian)
        return is_gram and subproblem.penalty.is_piecewise_quadratic

    def quote(self, subproblem: Subproblem) -> None:
        hessian, board = subproblem.hessian, subproblem.board
        if not self._is_enabled:
            board[PRICE] = _NEVER
        elif self._can_pivot(subproblem):
            board[PRICE] = self._pivots.price(subproblem, subproblem.has_ridge)
        elif self._dual.suits(subproblem):
            board[PRICE] = self._dual.price(subproblem)
        else:
            fixed, linear, square = hessian.matrix_price
            linear += 3 * hessian.shift_cost
            square += 4 + 4 * FACTOR_ENTRY_COST
            board[PRICE] = _STEP_COST + fixed, linear, square, LAPACK_COST

    def take_if_due(self, subproblem: Subproblem) -> None:
        board = subproblem.board
        if not board[at.IS_STEP_DUE]:
            return
        board[at.CREDIT] = 0.0
        goal = max(_PIVOT_AIM * board[at.GOAL], board[at.FLOOR])
        if self._dual.suits(subproblem):
            self._dual.solve(subproblem, goal)
            return
        if board[at.N_NONZERO] > MAX_GRAM_SIZE:
            return
        if board[at.HAS_REMNANTS]:
            subproblem.drop_remnants()
        if self._can_pivot(subproblem):
            self._pivots.solve(subproblem, subproblem.has_ridge, goal)
            return
        price = float(np.polyval(board[PRICE][::-1], board[at.N_NONZERO]))
        spent = 0.0
        while spent < _LEAVING_BUDGET:
            spent += price
            support = subproblem.penalty.loose(subproblem.coef)
            if len(support) == 0 or not _newton_step(subproblem, support):
                break
        board[at.SPENT] += spent


def _newton_step(subproblem: Subproblem, support: Array) -> bool:
    """Step as far as that lowers the objective; return whether a whole group left."""
    hessian, coef = subproblem.hessian, subproblem.coef
    penalty = subproblem.penalty.scaled(subproblem.board[at.ALPHA])
    upper = factorise(hessian, penalty, support, coef)
    if upper is None and not penalty.is_convex:
        upper = factorise(hessian, penalty.majorised(coef), support, coef)
    if upper is None:
        return False
    factor = Factor(np.ascontiguousarray(upper), len(coef))
    size = len(support)
    factor.members[:size], factor.target[:] = support, coef
    factor.force[:size] = subproblem.pulls()[support] - penalty.gradient(support, coef)
    factor.low[:], factor.high[:] = penalty.limits(coef)
    factor.descend(0, size)
    move = factor.target - coef
    step, leaving = penalty.first_collapse(support, coef, move[support])
    move *= step
    if leaving is not None:
        collapse = move.copy()
        collapse[support[leaving]] = -coef[support[leaving]]
        if subproblem.jump(collapse):
            return True
    subproblem.jump(move, 1 if penalty.is_piecewise_quadratic else _N_TRIALS)
    return False

"""The support step for a ridge term and more coefficients than rows.

With ``H = A.T @ A``, all blocks' joint best response follows from its effect on the
rows, ``u = A @ move``: each coefficient is its soft-thresholded pull,
``pulls - u @ A``, over its ridge weight. The right ``u`` minimises a smooth convex
function, whose Hessian is Woodbury's matrix ``I + A_S @ A_S.T / ridge``.
"""

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from sklearn_psca._design.base import MAX_GRAM_SIZE
from sklearn_psca._design.hessians import DenseHessian
from sklearn_psca._kernels import board as at
from sklearn_psca._solver.costs import CALL_COST, LAPACK_COST
from sklearn_psca._solver.subproblem import Subproblem
from sklearn_psca._typing import Array

_TYPICAL_ROUNDS, _MOST_ROUNDS = 4, 30
# A coefficient without a ridge term gets a proximal one, of this share of the largest.
_PROXIMAL_SHARE = 1e-2
# A step is long enough when this share of the first slope is left.
_FLAT = 0.1
_MOST_TRIALS = 30


class DualStep:
    """Keep ``A_S @ A_S.T / ridge`` up to date, as coefficients come and go."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self._members, self._products = np.empty(0, np.intp), np.zeros(())

    @staticmethod
    def suits(subproblem: Subproblem) -> bool:
        hessian = subproblem.hessian
        return (
            isinstance(hessian, DenseHessian)
            and subproblem.has_ridge
            and subproblem.penalty.is_piecewise_quadratic
            and subproblem.board[at.ALPHA] > 0.0
            and hessian.n_rows <= min(MAX_GRAM_SIZE, subproblem.board[at.N_NONZERO])
        )

    def price(self, subproblem: Subproblem) -> tuple[float, ...]:
        """Return the cost of a solve, as a cubic in the size of the support."""
        hessian = subproblem.hessian
        assert isinstance(hessian, DenseHessian)
        passes = 2 * len(subproblem.coef) * hessian.pull_cost
        each = CALL_COST + passes + LAPACK_COST * hessian.n_rows**3
        entering = hessian.row_product_cost
        return (
            _TYPICAL_ROUNDS * each - entering * len(self._members),
            entering,
            0.0,
            0.0,
        )

    def _factor(
        self, hessian: DenseHessian, is_active: Array, weights: Array, alpha: float
    ) -> Array | None:
        is_member = np.zeros(len(weights), dtype=bool)
        is_member[self._members] = True
        if np.count_nonzero(is_member != is_active) >= np.count_nonzero(is_active):
            is_member[:], self._products = False, np.zeros(())
        for sign, is_changed in (1, is_active > is_member), (-1, is_member > is_active):
            changed = is_changed.nonzero()[0]
            products = hessian.row_products(changed, 1.0 / weights[changed])
            self._products = self._products + sign * products
        self._members = is_active.nonzero()[0]
        matrix = self._products / alpha
        matrix.flat[:: len(matrix) + 1] += 1.0
        lower, failed = dpotrf(matrix.T, lower=True, clean=False, overwrite_a=True)
        return None if failed else lower

    def solve(self, subproblem: Subproblem, goal: float) -> None:
        """Take Newton steps until a sweep would make no more progress than ``goal``."""
        hessian, penalty, coef = subproblem.hessian, subproblem.penalty, subproblem.coef
        assert isinstance(hessian, DenseHessian)
        alpha, ridge = subproblem.board[at.ALPHA], penalty.ridge
        weights = np.where(ridge > 0.0, ridge, _PROXIMAL_SHARE * ridge.max())
        l1 = alpha * penalty.l1
        reach = subproblem.pulls() + alpha * (weights - ridge) * coef
        bounds, effect = penalty.bounds, np.zeros(hessian.n_rows)

        def respond(reach: Array) -> Array:
            return bounds.clip((reach - np.clip(reach, -l1, l1)) / (alpha * weights))

        target = respond(reach)
        for _ in range(_MOST_ROUNDS):
            error = hessian.on_rows(target - coef) - effect
            if (error @ error) * len(coef) <= goal * len(error):
                break
            is_loose = (target != 0.0) & ~bounds.holds(target)
            if (lower := self._factor(hessian, is_loose, weights, alpha)) is None:
                return self.forget()
            way = dpotrs(lower, error, lower=True)[0]
            change, size, first = hessian.from_rows(way), 1.0, error @ way
            for _ in range(_MOST_TRIALS):
                new = respond(reach - size * change)
                slope = size * (way @ way) - change @ (new - target) - first
                if slope <= _FLAT * first:
                    break
                size *= max(first / (first + slope), _FLAT)
            effect, reach, target = effect + size * way, reach - size * change, new
        subproblem.jump(target - coef, _MOST_TRIALS)

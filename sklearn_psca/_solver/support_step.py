"""The support step: all non-zero coefficients as one block, solved by Cholesky."""

import numpy as np
from scipy.linalg.lapack import dpotrf

from sklearn_psca._design.base import MAX_CALL_COST, MAX_GRAM_SIZE
from sklearn_psca._kernels.cholesky import DAMPING, descend_within_signs
from sklearn_psca._objective.penalty import Penalty
from sklearn_psca._solver.subproblem import CALL_COST, Subproblem
from sklearn_psca._typing import Array

ENTRY_COST = 0.2  # of reading one entry of a factor, in nanoseconds


def factor_cost(subproblem: Subproblem, support: Array) -> float:
    size = len(support)
    return 0.009 * size**3 + 4 * size**2 + subproblem.model.hessian_cost(support)


def factorise(subproblem: Subproblem, support: Array, penalty: Penalty) -> Array | None:
    """Return the upper factor of the Hessian on ``support``, made definite."""
    for damping in (DAMPING, 1e3 * DAMPING, 1e6 * DAMPING):
        hessian = subproblem.model.hessian(support)
        penalty.add_hessian(support, subproblem.coef, hessian)
        hessian.flat[:: len(support) + 1] *= 1.0 + damping
        lower, failed = dpotrf(hessian.T, lower=True, clean=False, overwrite_a=True)
        if not failed:
            return lower.T
        if not penalty.is_convex:
            break
    return None


def step_cost(subproblem: Subproblem, support: Array, n_changes: float) -> float:
    """Return the cost of a step in which ``n_changes`` coefficients reach 0."""
    if not 0 < len(support) <= MAX_GRAM_SIZE:
        return np.inf
    solving = (n_changes + 1) * ENTRY_COST * len(support) ** 2
    probing = subproblem.sweep_cost(len(support))
    return factor_cost(subproblem, support) + solving + probing + 4 * CALL_COST


def _newton_step(subproblem: Subproblem, support: Array) -> bool:
    """Step as far as that lowers the objective; return whether a whole group left."""
    penalty, coef = subproblem.penalty, subproblem.coef
    factor = factorise(subproblem, support, penalty)
    if factor is None and not penalty.is_convex:
        factor = factorise(subproblem, support, penalty.majorised(coef))
    if factor is None:
        return False
    target = coef.copy()
    descend_within_signs(
        factor,
        subproblem.model.pulls(support) - penalty.gradient(support, coef),
        target,
        np.sign(coef) * penalty.has_kink(),
        MAX_CALL_COST / ENTRY_COST,
        np.empty((2, len(support))),
        support.copy(),
    )
    move = target[support] - coef[support]
    step, leaving = penalty.first_collapse(support, coef, move)
    move *= step
    if leaving is not None and subproblem.try_move(
        support, np.where(leaving, -coef[support], move)
    ):
        return True
    subproblem.try_move(support, move, 1 if penalty.is_piecewise_quadratic else 8)
    return False


def take_support_step(subproblem: Subproblem) -> None:
    """Take a Newton step on the support, and more while groups leave it cheaply."""
    spent = 0.0
    while spent < 200 * CALL_COST and subproblem.coef.any():
        support = np.flatnonzero(subproblem.coef)
        spent += step_cost(subproblem, support, 0)
        if not _newton_step(subproblem, support):
            return

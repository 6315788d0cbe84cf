"""A Cholesky factor of the Hessian on a support, and the kernels that work on it."""

import numpy as np
from scipy.linalg.lapack import dpotrf

from sklearn_psca._design.hessians import Hessian
from sklearn_psca._kernels import cholesky
from sklearn_psca._objective.penalty import Penalty
from sklearn_psca._solver.costs import FACTOR_ENTRY_COST, MAX_CALL_COST
from sklearn_psca._typing import Array

MOST_WORK = MAX_CALL_COST / FACTOR_ENTRY_COST
_DAMPINGS = cholesky.DAMPING, 1e3 * cholesky.DAMPING, 1e6 * cholesky.DAMPING


def factorise(
    hessian: Hessian, penalty: Penalty, support: Array, coef: Array
) -> Array | None:
    """Return the upper factor of the objective's damped Hessian on ``support``."""
    for damping in _DAMPINGS if penalty.is_convex else _DAMPINGS[:1]:
        matrix = hessian.matrix(support)
        penalty.add_hessian(support, coef, matrix)
        matrix.flat[:: len(support) + 1] *= 1.0 + damping
        lower, failed = dpotrf(matrix.T, lower=True, clean=False, overwrite_a=True)
        if not failed:
            return lower.T
    return None


class Factor:
    """A buffer whose top left corner is the factor, on some of ``size`` coordinates."""

    def __init__(self, buffer: Array, size: int) -> None:
        self.members = np.empty(size + 1, np.intp)
        self.force, self.target, self.low, self.high, spare, way = np.zeros((6, size))
        self.work = np.array([MOST_WORK])
        self.fields = {
            "factor": buffer,
            "members": self.members,
            "force": self.force,
            "spare": spare,
            "work": self.work,
        }
        self.delete = cholesky.delete(cholesky.Factor(**self.fields))
        descent = cholesky.Descent(
            **self.fields,
            target=self.target,
            low=self.low,
            high=self.high,
            direction=way,
            delete=self.delete,
        )
        self.descend = cholesky.descend(descent)

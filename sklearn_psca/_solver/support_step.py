"""The support step: all non-zero coefficients as one block, solved by Cholesky."""

import numpy as np
from scipy.linalg.lapack import dpotrf

from sklearn_psca._kernels.cholesky import (
    DAMPING,
    append_rows,
    delete_positions,
    descend_within_signs,
)
from sklearn_psca._solver.models import MAX_GRAM_SIZE, GramModel
from sklearn_psca._solver.subproblem import CALL_COST, Subproblem
from sklearn_psca._typing import Array

# Costs in nanoseconds: per size**2 for an update, per size**3 for a factorisation.
_UPDATE_COST = 0.15
_FACTOR_COST = 0.009
_MAX_CALL_COST = 3e8


class SupportStep:
    """Newton steps on the support, with a factor that is updated while it is valid."""

    def __init__(self) -> None:
        self._factor = np.empty((0, 0))
        self._members = np.empty(0, np.intp)
        self._ridge = np.empty(0)

    def forget(self) -> None:
        """Drop the factor, because the Hessian or the numbering has changed."""
        self._members = self._members[:0]

    def _is_reusable(self, subproblem: Subproblem) -> bool:
        penalty = subproblem.penalty
        return (
            len(self._members) > 0
            and penalty.is_piecewise_quadratic
            and isinstance(subproblem.model, GramModel)
            and np.array_equal(penalty.ridge[: len(self._ridge)], self._ridge)
        )

    def _costs(self, subproblem: Subproblem, support: Array) -> tuple[float, float]:
        """Return the costs of a new factor, and of bringing the old one up to date."""
        size = len(support)
        fresh = (
            _FACTOR_COST * size**3
            + 4 * size**2
            + subproblem.model.hessian_cost(support)
        )
        if size <= 32 or not self._is_reusable(subproblem):
            return fresh, np.inf
        n_kept = np.count_nonzero(subproblem.coef[self._members])
        n_changes = size + len(self._members) - 2 * n_kept
        return fresh, n_changes * _UPDATE_COST * size**2

    def cost(self, subproblem: Subproblem, support: Array, n_drops: float) -> float:
        """Return the cost of a step in which ``n_drops`` coefficients reach 0."""
        if not 0 < len(support) <= MAX_GRAM_SIZE:
            return np.inf
        solving = 2 * (n_drops + 1) * _UPDATE_COST * len(support) ** 2
        probing = subproblem.sweep_cost(len(support))
        return min(self._costs(subproblem, support)) + solving + probing + 3 * CALL_COST

    def _reserve(self, size: int, n_kept: int) -> None:
        if size > len(self._factor):
            factor = np.empty(((size + size // 4 + 39) // 8 * 8 | 8,) * 2)
            factor[:n_kept, :n_kept] = self._factor[:n_kept, :n_kept]
            self._factor = factor

    def _factorise(self, subproblem: Subproblem, support: Array) -> bool:
        model, penalty, coef = subproblem.model, subproblem.penalty, subproblem.coef
        if penalty.is_piecewise_quadratic:
            # Small coefficients drop most often, which is cheapest at the end.
            sizes = np.abs(coef[support]) * np.sqrt(model.diagonal[support])
            support = support[np.argsort(-sizes)]
        self.forget()
        size = len(support)
        for damping in (DAMPING, 1e3 * DAMPING, 1e6 * DAMPING):
            hessian = model.hessian(support, support)
            penalty.add_hessian(support, coef, hessian)
            hessian.flat[:: size + 1] *= 1.0 + damping
            lower, failed = dpotrf(hessian.T, lower=True, clean=False, overwrite_a=True)
            if not failed:
                self._reserve(size, 0)
                self._factor[:size, :size] = lower.T
                self._members = support.copy()
                return True
        return False

    def _update(self, subproblem: Subproblem, support: Array) -> bool:
        members, is_new = self._members, subproblem.coef != 0.0
        stays = is_new[members]
        if not stays.all():
            spare = np.zeros((2, len(members)))
            delete_positions(self._factor, len(members), np.flatnonzero(~stays), spare)
        is_new[members] = False
        new, n_kept = np.flatnonzero(is_new), int(np.count_nonzero(stays))
        self._members = np.concatenate([members[stays], new])
        if len(new) == 0:
            return True
        rows = subproblem.model.hessian(new, self._members)
        diagonal = np.arange(len(new)), np.arange(n_kept, len(support))
        rows[diagonal] = (rows[diagonal] + subproblem.penalty.ridge[new]) * (
            1 + DAMPING
        )
        self._reserve(len(support), n_kept)
        return append_rows(self._factor, n_kept, rows)

    def take(self, subproblem: Subproblem) -> bool:
        """Step towards the minimum on the support; return whether that gained."""
        penalty, coef = subproblem.penalty, subproblem.coef
        support = np.flatnonzero(coef)
        if len(support) == 0:
            return False
        fresh, update = self._costs(subproblem, support)
        is_updated = update < fresh and self._update(subproblem, support)
        if not is_updated and not self._factorise(subproblem, support):
            return False
        self._ridge = penalty.ridge
        members, target = self._members, coef.copy()
        force = subproblem.model.pulls(members) - penalty.gradient(members, coef)
        max_drops = int(_MAX_CALL_COST / (2 * _UPDATE_COST * len(members) ** 2))
        spare = np.empty((2, len(members)))
        n_left = descend_within_signs(
            self._factor, members, force, target, penalty.has_kink(), max_drops, spare
        )
        self._members = members[:n_left]
        n_trials = 1 if penalty.is_piecewise_quadratic else 8
        return subproblem.try_move(support, target[support] - coef[support], n_trials)

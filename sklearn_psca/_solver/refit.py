"""Fit the support of each solution again, without the penalty."""

import numpy as np

from sklearn_psca._design.base import ROUNDING
from sklearn_psca._objective.bounds import Bounds
from sklearn_psca._objective.penalty import ScalarPenalty
from sklearn_psca._smooth.base import Points, Smooth
from sklearn_psca._solver.costs import WORKING_SET_SLACK
from sklearn_psca._solver.newton import Newton, Point
from sklearn_psca._solver.options import DEFAULT_OPTIONS
from sklearn_psca._solver.sweeps import Goals
from sklearn_psca._typing import Array

# Ridge terms, as shares of each column's square. The first keeps the solution finite if
# the classes are separated. Least squares needs only enough to cover rounding errors.
_RIDGE, _FAINT_RIDGE = 1e-10, 1e-14
# A support above the rank has many refits. This ridge leads the steps to the shortest.
_FIRM_RIDGE = 1e-6
# A loss below this share of the null model's counts as none.
_PERFECT = 1e-10
# Relative to the null model's loss: a sweep's last progress, for least squares and not.
_EXACT_GOAL, _NEWTON_GOAL = 1e-20, 1e-14


class Refitter:
    """Keep the columns of recent supports, their Gram matrix and its factor."""

    def __init__(self, smooth: Smooth, bounds: Bounds) -> None:
        self._smooth, self._bounds = smooth, bounds
        self._patch = smooth.patch(
            may_be_rough=False, may_use_gram=True, in_place=False
        )
        self._newton = Newton(smooth, self._patch, DEFAULT_OPTIONS)
        self._features = np.empty(0, np.intp)
        # The support and the end of the last refit.
        self._last: dict[int, tuple[Array, Point]] = {}

    def _load(self, is_needed: Array) -> None:
        old, kept, is_new = self._features, None, is_needed.copy()
        is_new[old] = False
        if not is_new.any():
            return
        if len(old) > WORKING_SET_SLACK * np.count_nonzero(is_needed):
            kept = np.flatnonzero(is_needed[old])
            self._newton.support_step.renumber(kept)
        self._features = features = np.append(
            old if kept is None else old[kept], is_new.nonzero()[0]
        )
        self._patch.load(features, kept)
        ridge = self._smooth.sq_norms[features]  # alpha is the share
        self._penalty = ScalarPenalty(0.0 * ridge, ridge, self._bounds.take(features))
        self._newton.follow(self._penalty)

    def _solve(self, points: Points, k: int, last: Array) -> Point:
        """Refit point ``k``, and try the coefficients ``last`` on the way."""
        features, unit, loss = self._features, points.units[k], points.values[k]
        start = Point(
            points.coefs[k, features], points.pulls[k, features], points.states[k]
        )
        # The kernels are bound to these arrays.
        own = self._bounds.take(features).within(start.coef != 0.0)
        self._penalty.bounds.lower[:], self._penalty.bounds.upper[:] = own
        goal = unit * (_EXACT_GOAL if self._smooth.is_quadratic else _NEWTON_GOAL)
        goals = Goals(loss, np.inf, np.inf, goal, ROUNDING**2 * unit, 0.0, 0.0)
        lead = (
            (last[features] - start.coef)
            * (last[features] != 0.0)
            * (start.coef != 0.0)
        )
        ridge = _FAINT_RIDGE if self._smooth.is_quadratic else _RIDGE
        end = self._newton.minimise(ridge, start, goals, lead if lead.any() else None)
        if not self._smooth.is_quadratic:
            return end
        # Repeated rows lower the rank too, which then shows in a perfect fit.
        gain = (start.pulls + end.pulls) @ (end.coef - start.coef) / 2
        is_perfect = loss - gain <= _PERFECT * unit
        if is_perfect or np.count_nonzero(start.coef) >= self._smooth.rank:
            exactly = goals._replace(progress=0.0)
            short = self._newton.minimise(_FIRM_RIDGE, end, exactly, None)
            # The way back from its shrinkage is short too.
            return self._newton.minimise(ridge, short, goals, None)
        return end

    def refit(self, points: Points, n_tasks: int) -> Points:
        """Return the refits of points, which are of ``n_tasks`` targets in turn."""
        supports = points.coefs != 0.0
        coefs = np.zeros(points.coefs.shape)
        states = []
        if not supports.any():
            return points
        self._load(supports.any(axis=0))
        self._patch.foresee(len(supports))
        for k, support in enumerate(supports):
            nothing = Point(0.0 * coefs[k], coefs[k], points.states[k])
            old_support, end = self._last.get(k % n_tasks, (support & False, nothing))
            if not np.array_equal(support, old_support):
                end = self._solve(points, k, end.coef)
                coefs[k, self._features] = end.coef
                end = end._replace(coef=coefs[k])
            coefs[k], self._last[k % n_tasks] = end.coef, (support, end)
            states.append(end.state)
        used = np.flatnonzero(coefs.any(axis=0))
        return self._smooth.evaluate(used, coefs[:, used], states)

"""Fit the support of each solution again, without the penalty."""

from functools import partial

import numpy as np

from sklearn_psca._fitting.reading import LinearModels
from sklearn_psca._fitting.source import Source
from sklearn_psca._objective.blocks import Bounds
from sklearn_psca._objective.layout import build_penalty
from sklearn_psca._solver.options import Options
from sklearn_psca._solver.problem import Problem
from sklearn_psca._solver.solutions import Points, Solutions
from sklearn_psca._solver.solver import Solver
from sklearn_psca._typing import Array

# Ridge terms, as shares of each column's square. The first keeps the solution finite if
# the classes are separated. Least squares needs only enough to cover rounding errors.
_RIDGE, _LEAST_RIDGE = 1e-10, 1e-14
# Nearly collinear columns, as the powers of a year, need huge coefficients. The ridge
# falls by the second factor until its term is below this share of the null loss.
_NEGLIGIBLE, _RIDGE_STEP = 1e-7, 1e-3
# A support above the rank has many refits. This ridge leads the steps to the shortest.
_FIRM_RIDGE = 1e-6
# A loss below this share of the null model's counts as none.
_PERFECT = 1e-10
_OPTIONS = Options(tol=1e-9, max_iter=100, has_gap=False)


class Refitter:
    """One solver serves a whole path, and so keeps its Hessian and its factor."""

    def __init__(self, source: Source, problem: Problem, bounds: Bounds) -> None:
        self._source, self._bounds = source, bounds
        self._problem, self._rank = problem, source.n_rows_used
        self._is_tied = source.task.target.n_tasks > 1
        self._penalty = build_penalty(
            np.where(problem.squares > 0.0, problem.squares, 1.0),
            bounds,
            l1_ratio=0.0,
            n_outputs=problem.width,
            is_tied=self._is_tied,
        )
        options = _OPTIONS._replace(is_exact=problem.is_quadratic)
        self._solver = source.solver(problem, self._penalty, options)
        self._support = np.empty(0, np.intp)
        self._last: LinearModels | None = None

    def _minimise(self, ridge: float) -> Solutions:
        (solutions,) = self._solver.path(np.array([ridge]))
        return solutions

    def _is_negligible(self, ridge: float, point: Points) -> bool:
        term = ridge * self._penalty.weights[self._penalty.blocks_of(point.coordinates)]
        return bool(term @ point.values[0] ** 2 / 2 <= _NEGLIGIBLE * self._problem.unit)

    def _minimise_unshrunk(self, ridge: float, start: Points) -> Solutions:
        """Lower the ridge until it is negligible."""
        while not self._is_negligible(ridge, start):
            ridge *= _RIDGE_STEP
        while not self._is_negligible(ridge, (end := self._minimise(ridge)).points):
            ridge *= _RIDGE_STEP
        return end

    def _solve(self, start: Points) -> Solutions:
        self._solver.confine(start.coordinates)
        self._solver.start_at(start, is_trusted=True)
        if not self._problem.is_quadratic:
            return self._minimise_unshrunk(_RIDGE, start)
        if len(start.coordinates) < self._rank * self._problem.width:
            end = self._minimise_unshrunk(_LEAST_RIDGE, start)
            # Repeated rows lower the rank too, which then shows in a perfect fit.
            if end.measures["objective"][0] > _PERFECT * self._problem.unit:
                return end
        # The way back from its shrinkage is short too.
        firm = self._minimise(_FIRM_RIDGE)
        return self._minimise_unshrunk(_LEAST_RIDGE, firm.points)

    def _coordinates(self, outputs: Array, columns: Array) -> Array:
        if self._is_tied:
            return columns * self._problem.width + outputs
        return outputs * len(self._problem.squares) + columns

    def _refit_at_once(self, models: LinearModels) -> LinearModels:
        """On a cluster, give each support a solver, so that they share their passes."""
        supports = (models.coefs != 0.0).reshape(len(models.coefs), -1)
        _, firsts, back = np.unique(supports, True, True, axis=0)

        def refit(k: int) -> LinearModels:
            refitter = Refitter(self._source, self._problem, self._bounds)
            return refitter.refit(models.take(slice(k, k + 1)))

        refits = self._source.share_passes([partial(refit, k) for k in firsts])
        _, *parts = zip(*refits, strict=True)
        return LinearModels(
            models.features, *(np.concatenate(p)[back.ravel()] for p in parts)
        )

    def refit(self, models: LinearModels) -> LinearModels:
        if not isinstance(self._solver, Solver) and len(models.coefs) > 1:
            return self._refit_at_once(models)
        features, origins = models.features, self._problem.origins
        refits = LinearModels(
            features, np.zeros(models.coefs.shape), models.intercepts.copy()
        )
        for k, coefs in enumerate(models.coefs):
            outputs, places = coefs.nonzero()
            support = self._coordinates(outputs, features[places])
            if len(support) == 0:
                continue
            if not np.array_equal(support, self._support):
                intercepts = models.intercepts[k : k + 1] - origins
                start = Points(support, coefs[None, outputs, places], intercepts)
                end = self._solve(start).points
                self._last = LinearModels.of(self._problem, self._penalty, end)
                self._support = support
            assert self._last is not None
            refits.coefs[k][:, np.searchsorted(features, self._last.features)] = (
                self._last.coefs[0]
            )
            refits.intercepts[k] = self._last.intercepts[0]
        return refits

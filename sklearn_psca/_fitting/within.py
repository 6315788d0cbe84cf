"""Sweep an unpenalised factor out of least squares (Frisch, Waugh and Lovell).

The other columns and ``y`` lose their means within its levels, and each level then gets
the mean of its errors. That is exact, so the smaller problem's gap is the whole one's.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from sklearn_psca._design.dense import DenseDesign
from sklearn_psca._fitting.collinearity import whole_factors
from sklearn_psca._objective.loss import SquaredLoss
from sklearn_psca._objective.penalty import Penalty
from sklearn_psca._rules import MEGABYTE, ROUNDING
from sklearn_psca._solver.options import Options
from sklearn_psca._solver.problem import Problem
from sklearn_psca._solver.solutions import Points, Solutions
from sklearn_psca._solver.solver import Solver
from sklearn_psca._typing import Array

# Sweeping out takes so much work, and so much for each entry. Without it, a solver
# takes about the cube of the levels.
_LEAST_WORK, _ENTRY_WORK = 1e7, 30.0
# The other columns become dense. Their copy may take so many bytes.
_MOST_BYTES = 256 * MEGABYTE


class Within(NamedTuple):
    """The columns of a design, beside the ``levels`` of its largest free factor."""

    levels: Array
    others: Array
    indicators: sparse.csc_array
    averages: sparse.csr_array  # by level and row: the weights of its mean
    means: Array  # by level and other column
    design: DenseDesign  # of those, less their means

    @classmethod
    def of(
        cls, problem: Problem, penalty: Penalty, factors: list[range]
    ) -> Self | None:
        design, is_free = problem.design, penalty.marks_free(False)
        if np.count_nonzero(is_free) ** 3 < _LEAST_WORK:
            return None
        is_free &= np.isinf(penalty.lower) & np.isinf(penalty.upper)
        free = np.setdiff1d(penalty.column[is_free], penalty.column[~is_free])
        is_other = np.ones(len(problem.scale), dtype=bool)
        is_other[free] = problem.scale[free] > 0.0  # as a fold may lack many levels
        free = free[is_other[free]]
        wholes = whole_factors(problem, free, factors)
        levels = free[max(wholes, key=len, default=free[:0])]
        others = np.setdiff1d(np.flatnonzero(is_other), levels)
        n_entries = len(others) * design.n_samples
        pays = _LEAST_WORK + _ENTRY_WORK * n_entries < len(levels) ** 3
        if not (pays and 0 < 8 * n_entries <= _MOST_BYTES):
            return None
        indicators = sparse.csc_array(design.gather(levels), dtype=float)
        is_used = design.weights > 0.0
        sums = (each @ np.ones(len(levels)) for each in (indicators, indicators**2))
        if not all((each[is_used] == 1.0).all() for each in sums):
            return None
        weighted = indicators.T @ sparse.diags_array(design.weights)
        averages = sparse.diags_array(1.0 / weighted.sum(axis=1)) @ weighted
        X = design.gather(others)
        X = X.toarray() if sparse.issparse(X) else X
        Z = np.subtract(X, design.centre[others], order="F")
        Z *= design.scale[others]
        Z -= indicators @ (means := averages @ Z)
        return cls(levels, others, indicators, averages, means, DenseDesign(Z))


class WithinSolver:
    """It has the interface of ``Solver``, but for refits and robust losses."""

    def __init__(
        self, within: Within, problem: Problem, penalty: Penalty, options: Options
    ) -> None:
        self.problem, self._within, self._penalty = problem, within, penalty
        others, loss, design = within.others, problem.smooth, within.design
        self._levels = np.flatnonzero(np.isin(penalty.column, within.levels))
        self._kept = np.flatnonzero(np.isin(penalty.column, others))
        self._means = (within.averages @ loss.targets.T).T  # by output and level
        targets = loss.targets - self._means @ within.indicators.T
        loss = SquaredLoss(targets, loss.weights, np.zeros(problem.width))
        loss.null_value()
        # Of a column that is constant within the levels, only rounding errors are left.
        squares = np.einsum(
            "ij,ij,i->j", design.in_place, design.in_place, loss.weights
        )
        varies = squares > (ROUNDING * problem.raw_sizes[others]) ** 2
        smaller = replace(
            problem,
            design=design,
            smooth=loss,
            n_intercepts=0,
            squares=problem.squares[others],
            sizes=problem.sizes[others],
            raw_sizes=problem.raw_sizes[others],
            scale=problem.scale[others] * varies,
            null_gradients=design.rmatvec(loss.derivatives),
        )
        columns = np.searchsorted(others, penalty.column[self._kept])
        self._solver = Solver(smaller, penalty.take(self._kept, columns), options)
        self.approach = self._solver.approach

    def start_at(
        self, points: Points, is_trusted: bool = False, gradients: Array | None = None
    ) -> None:
        is_kept = np.isin(points.coordinates, self._kept)
        places = np.searchsorted(self._kept, points.coordinates[is_kept])
        if gradients is not None:
            gradients = gradients.take(self._within.others, axis=1)
        start = Points(places, points.values[:, is_kept], points.intercepts)
        self._solver.start_at(start, is_trusted, gradients)

    def gradients(self) -> Array:
        gradients = np.zeros((self.problem.width, len(self.problem.scale)))
        gradients[:, self._within.others] = self._solver.gradients()
        return gradients

    def _with_levels(self, points: Points) -> Points:
        within, penalty, design = self._within, self._penalty, self.problem.design
        kept, (count, width) = self._kept[points.coordinates], points.intercepts.shape
        coefs = np.zeros((count, width, len(within.others)))
        places = np.searchsorted(within.others, penalty.column[kept])
        np.add.at(coefs.T, (places, penalty.output[kept]), points.values.T)
        effects = self._means - coefs @ within.means.T  # by fit, output and level
        columns, outputs = penalty.column[self._levels], penalty.output[self._levels]
        values = effects[:, outputs, np.searchsorted(within.levels, columns)]
        # Free groups that overlap share a level's effect out.
        values /= design.scale[columns] * np.bincount(columns)[columns] / width
        return Points(
            np.append(kept, self._levels),
            np.hstack([points.values, values]),
            effects @ design.centre[within.levels],
        )

    def path(self, alphas: Array) -> Iterator[Solutions]:
        for points, measures, earlier in self._solver.path(alphas):
            points = self._with_levels(points)
            sizes = self.problem.sizes[self._penalty.column[points.coordinates]]
            measures["score_size"] = np.abs(points.values) @ sizes
            measures["n_nonzero"] += len(self._levels)
            for row in earlier[0]:
                row["n_nonzero"] += len(self._levels)
            order = points.coordinates.argsort()
            values = points.values[:, order]
            points = Points(points.coordinates[order], values, points.intercepts)
            yield Solutions(points, measures, earlier)

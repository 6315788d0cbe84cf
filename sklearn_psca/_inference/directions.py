"""Directions that change one column's coefficient, and next to nothing of the others.

On tall data they are rows of the Hessian's inverse. Otherwise each is a column less its
square-root Lasso on the others (Zhang and Zhang, 2014; van de Geer and others, 2014).
"""

import math

import numpy as np

from sklearn_psca._inference.first_fit import FirstFit, Whitening
from sklearn_psca._objective.blocks import Bounds
from sklearn_psca._objective.layout import build_penalty
from sklearn_psca._objective.loss import SquaredBatch
from sklearn_psca._solver.options import Options, penalty_tol
from sklearn_psca._solver.problem import Problem, Quadratic
from sklearn_psca._solver.solutions import Points
from sklearn_psca._solver.solver import Solver
from sklearn_psca._typing import Array

# The penalty is this share of the usual ``sqrt(2 log(p) / n)``. More leaves a bias that
# costs coverage, and less adds variance.
_STRENGTH = 0.3
# Each round lowers alpha to suit the last errors, until it falls by less than this
# share, or until the support has this share of the rows, past which little changes.
_MOST_ROUNDS, _LEAST_FALL, _SATURATED = 12, 0.15, 0.5
# A column is a sum of a few others if they leave this share of its norm.
_NOTHING_LEFT = 1e-4


class InverseHessian:
    def __init__(self, fit: FirstFit, bases: Array) -> None:
        self._size = fit.design.n_features
        self._columns = np.setdiff1d(np.flatnonzero(fit.design.scale), bases)
        self._whitening = Whitening.of(fit.hessian(self._columns), fit.total)

    def __call__(
        self, columns: Array, values: Array, spans: Array
    ) -> tuple[Array, Array]:
        """Return a direction for each column, and whether the column is identified."""
        rows, is_identified = self._whitening
        directions = np.zeros((len(columns), self._size))
        places = np.searchsorted(self._columns, columns)
        directions[:, self._columns] = rows[:, places].T @ rows
        return directions, is_identified[places]


class NodewiseLasso:
    """The Lassos are a batch of problems, on the Gram matrix or on the columns."""

    def __init__(self, fit: FirstFit, tol: float) -> None:
        self._fit, design = fit, fit.design
        norms = np.sqrt(np.maximum(design.sq_norms, 1e-300))
        weights = np.where(fit.is_free, 0.0, norms)
        self._penalty = build_penalty(weights, Bounds.none(design.n_features))
        self._options = Options(
            tol=tol, penalty_tol=penalty_tol(tol, True), is_fold=True
        )
        n_penalised = int(np.count_nonzero(weights))
        self._n_rows = max(fit.n_rows - (design.n_features - n_penalised), 1)
        self._strength = _STRENGTH * math.sqrt(
            2 * math.log(n_penalised + 1) / self._n_rows
        )

    def _solve(
        self, columns: Array, values: Array, spans: Array, alphas: Array, coefs: Array
    ) -> tuple[Array, Array]:
        """Go on from ``coefs``. Return the new ones, and the norms of their errors."""
        design, gram = self._fit.design, self._fit.gram
        units = design.sq_norms[columns]
        problem = Problem(
            design,
            SquaredBatch(values, design.weights)
            if gram is None
            else Quadratic(gram, gram[columns], units),
            np.zeros(len(columns)),
            *(0, units[0], math.sqrt(units[0])),
            *(design.sq_norms, design.sizes, design.raw_sizes, design.scale),
            left_out=spans,
        )
        solver = Solver(problem, self._penalty, self._options)
        used = np.flatnonzero(coefs.any(axis=0))
        solver.start_at(Points(used, coefs[:, used], coefs[:, :0]), is_trusted=True)
        coefs, squares = np.zeros(coefs.shape), np.zeros(len(columns))
        for points, measures, _ in solver.path(alphas[:, None]):
            coefs[measures["problem"][:, None], points.coordinates] = points.values
            squares[measures["problem"]] = 2.0 * measures["loss"]
        return coefs, np.sqrt(np.maximum(squares, 0.0))

    def __call__(
        self, columns: Array, values: Array, spans: Array
    ) -> tuple[Array, Array]:
        """A column's Lasso leaves out its span: itself, or all levels of its factor."""
        design, is_free = self._fit.design, self._fit.is_free
        norms = np.sqrt(design.sq_norms[columns])
        coefs, errors = np.zeros((len(columns), design.n_features)), 0.7 * norms
        rest = np.arange(len(columns))
        for _ in range(_MOST_ROUNDS):
            before, given = errors[rest], (columns[rest], values[rest], spans[rest])
            found, errors[rest] = self._solve(
                *given, self._strength * before, coefs[rest]
            )
            coefs[rest], sizes = found, np.count_nonzero(found[:, ~is_free], axis=1)
            goes_on = errors[rest] < (1.0 - _LEAST_FALL) * before
            goes_on &= (errors > _NOTHING_LEFT * norms)[rest] & (
                sizes < _SATURATED * self._n_rows
            )
            if len(rest := rest[goes_on]) == 0:
                break
        coefs[np.arange(len(columns)), columns] = -1.0
        return -coefs, errors > _NOTHING_LEFT * norms

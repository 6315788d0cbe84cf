"""Where unpenalised columns are collinear, take the shortest of the solutions."""

from collections.abc import Callable

import numpy as np

from sklearn_psca._fitting.reading import Models
from sklearn_psca._inputs.penalty import PenaltySettings
from sklearn_psca._objective.loss import Loss
from sklearn_psca._objective.penalty import Penalty
from sklearn_psca._rules import EPSILON
from sklearn_psca._solver.expansion import (
    NO_COORDINATES,
    Coordinates,
    Request,
    hessians_of,
)
from sklearn_psca._solver.problem import Problem, Quadratic
from sklearn_psca._typing import Array

# The eigenvalues of so many columns take about a second.
_MOST_COLUMNS = 2000
# An eigenvalue of a Hessian with a unit diagonal that is within so many roundings of 0,
# for each column, is 0.
_ROUNDINGS = 16
# Columns that are only nearly collinear have huge coefficients, and a move of those
# could change the loss by more than this share of its unit.
_NO_CHANGE = 1e-10


def _hessian(problem: Problem, columns: Array) -> Array:
    """Return that of the likeliest output, in the model without features."""
    smooth = problem.smooth
    if isinstance(smooth, Quadratic):
        return smooth.matrix[np.ix_(columns, columns)]
    # The targets of least squares share one Hessian, which is that of the first.
    output = 0 if problem.is_quadratic else problem.origins.argmax()
    of = Coordinates(columns, np.full(len(columns), output))
    if not isinstance(smooth, Loss):
        request = Request(NO_COORDINATES, np.empty((1, 0)), of, (0,))
        return smooth.expand(request, 0)[0].hessian()
    (loss := smooth.copy()).null_value()
    return hessians_of(problem.design, loss, of)()


def _whole_factors(problem: Problem, columns: Array, factors: list[range]) -> Array:
    """Return the collinearity that is known: a factor's indicators add up to 1."""
    is_whole = [
        np.isin(own, columns)[problem.scale[own] > 0.0].all()
        for own in map(list, factors)
    ]
    sums = [
        np.isin(columns, own) for own, ok in zip(factors, is_whole, strict=True) if ok
    ]
    vectors = np.array(sums, float).reshape(-1, len(columns)).T
    return vectors if problem.design.centred else vectors[:, 1:] - vectors[:, :1]


class _LeastNorm:
    """The norm is that of ``coef_``. Columns with bounds are left as they are."""

    def __init__(
        self,
        problem: Problem,
        penalty: Penalty,
        settings: PenaltySettings,
        is_all: bool,
    ) -> None:
        is_free = np.full(penalty.n_blocks, is_all)
        is_free[penalty.free_blocks] = True
        is_open = np.isinf(penalty.lower) & np.isinf(penalty.upper)
        columns = np.unique(
            penalty.column[is_free.repeat(np.diff(penalty.starts)) & is_open]
        )
        self._columns = columns = columns[problem.scale[columns] > 0.0]
        self._problem, self._scale = problem, problem.scale[columns]
        # The softmax ignores what all classes share.
        self._is_softmax = len(problem.origins) > 1 and not problem.is_quadratic
        self._doubts, vectors = np.zeros(len(columns)), np.empty((len(columns), 0))
        if len(columns) > _MOST_COLUMNS:
            vectors = _whole_factors(problem, columns, settings.factors)
        elif len(columns) > 1:
            hessian = _hessian(problem, columns)
            roots = np.sqrt(
                np.maximum(hessian.diagonal(), EPSILON * problem.squares[columns])
            )
            values, vectors = np.linalg.eigh(hessian / np.outer(roots, roots))
            least = _ROUNDINGS * EPSILON * len(columns)
            vectors = vectors[:, values <= least] * (self._scale / roots)[:, None]
            self._doubts = least * roots**2
        self._basis = np.linalg.qr(vectors)[0]

    def __call__(self, models: Models) -> Models:
        if not (self._basis.size or (self._is_softmax and len(self._columns))):
            return models
        features = np.union1d(models.features, self._columns)
        coefs = np.zeros((*models.intercepts.shape, len(features)))
        coefs[:, :, np.searchsorted(features, models.features)] = models.coefs
        places = np.searchsorted(features, self._columns)
        own = coefs[:, :, places]
        if self._is_softmax:
            own -= own.mean(axis=1, keepdims=True)
        moves = (own * self._scale) @ self._basis @ self._basis.T / self._scale
        is_safe = moves**2 @ self._doubts <= _NO_CHANGE * self._problem.unit
        coefs[:, :, places] = own - moves * is_safe[:, :, None]
        return Models(features, coefs, models.intercepts)


def least_norm(
    problem: Problem, penalty: Penalty, settings: PenaltySettings, is_all: bool
) -> Callable[[Models], Models]:
    """Return what shortens solutions. With ``is_all``, no column is penalised."""
    if is_all or not settings.weights.all():
        return _LeastNorm(problem, penalty, settings, is_all)
    return lambda models: models

"""Where unpenalised columns are collinear, take the shortest of the solutions."""

import numpy as np

from sklearn_psca._fitting.collinearity import Collinearity
from sklearn_psca._fitting.reading import LinearModels
from sklearn_psca._inputs.penalty import PenaltySettings
from sklearn_psca._objective.penalty import Penalty
from sklearn_psca._solver.problem import Problem
from sklearn_psca._typing import Array

# Columns that are only nearly collinear have huge coefficients, and a move of those
# could change the loss by more than this share of its unit.
_NO_CHANGE = 1e-10


def find_collinearity(
    problem: Problem, penalty: Penalty, settings: PenaltySettings, is_all: bool
) -> Collinearity | None:
    """With ``is_all``, no column is penalised. Those with bounds are left out."""
    if not is_all and settings.weights.all():
        return None
    is_open = np.isinf(penalty.lower) & np.isinf(penalty.upper)
    columns = np.unique(penalty.column[penalty.marks_free(is_all) & is_open])
    return Collinearity.of(
        problem, columns[problem.scale[columns] > 0.0], settings.factors
    )


def shortened(
    problem: Problem, found: Collinearity | None, units: Array, models: LinearModels
) -> LinearModels:
    """Return the models whose ``coef_`` has the least norm. Each has its unit."""
    # The softmax ignores what all classes share.
    is_softmax = problem.width > 1 and not problem.is_quadratic
    if found is None or not (found.basis.size or (is_softmax and len(found.columns))):
        return models
    features, scale = (
        np.union1d(models.features, found.columns),
        problem.scale[found.columns],
    )
    coefs = np.zeros((*models.intercepts.shape, len(features)))
    coefs[:, :, np.searchsorted(features, models.features)] = models.coefs
    places = np.searchsorted(features, found.columns)
    free_coefs = coefs[:, :, places]
    if is_softmax:
        free_coefs -= free_coefs.mean(axis=1, keepdims=True)
    moves = (free_coefs * scale) @ found.basis @ found.basis.T / scale
    is_safe = moves**2 @ found.doubts <= _NO_CHANGE * units[:, None]
    coefs[:, :, places] = free_coefs - moves * is_safe[:, :, None]
    return LinearModels(features, coefs, models.intercepts)

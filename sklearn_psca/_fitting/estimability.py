"""Find the coefficients of a fit that mean nothing: undetermined, or unbounded."""

from dataclasses import replace

import numpy as np
from scipy.linalg.lapack import dpotrf

from sklearn_psca._fitting.collinearity import (
    LEAST_PART,
    MOST_COLUMNS,
    unscaled_norms,
    whole_factors,
)
from sklearn_psca._fitting.reading import Solved
from sklearn_psca._inputs.penalty import PenaltySettings
from sklearn_psca._solver.hessians import Coordinates, hessians_at
from sklearn_psca._typing import Array

# Along a direction that separates rows, a fit goes on until it has lost all but this
# share of the curvature.
_NO_CURVATURE = 1e-7
# A fit that keeps this share in every direction is far from that.
_AMPLE_CURVATURE = 1e-3
# Below this, an eigenvalue of the null model's Hessian with a unit diagonal is 0.
_COLLINEAR = 1e-9
# A column is named if it has this share of the largest part in such directions.
_LEAST_SHARE = 0.05
# The eigenvalues for so many take as long as a fit with that many free coefficients.
_MOST_COORDINATES = 2 * MOST_COLUMNS


def undetermined_columns(
    solved: Solved, settings: PenaltySettings, alpha: float
) -> Array:
    """Return the unpenalised columns that others or the intercept can stand in for."""
    problem, penalty, found = solved.problem, solved.penalty, solved.collinearity
    if found is None:
        return np.empty(0, np.intp)
    is_free = penalty.marks_free(alpha == 0.0) & (penalty.lower < penalty.upper)
    is_empty = problem.scale == 0.0
    for levels in settings.factors:  # of which one without rows needs no estimate
        is_empty[levels] = False
    constant = penalty.column[is_free & is_empty[penalty.column]]
    raw = solved.fits.last_raw(problem.scale)[:, found.columns]
    # A fit that needs the direction has found the columns to be only nearly collinear.
    is_used = np.linalg.norm(raw @ found.basis) > LEAST_PART * np.linalg.norm(raw)
    return np.union1d(constant, constant if is_used else found.undetermined(problem))


def _unpenalised(solved: Solved, alpha: float) -> Coordinates:
    """Return the intercepts, and the coordinates that the last model is free in."""
    problem, penalty = solved.problem, solved.penalty
    is_free = np.zeros((problem.width, len(problem.scale)), dtype=bool)
    is_unpenalised = penalty.marks_free(alpha == 0.0)
    is_free[penalty.output[is_unpenalised], penalty.column[is_unpenalised]] = True
    if solved.relax:
        is_free |= solved.fits.last_raw(problem.scale) != 0.0
    outputs, columns = (is_free & (problem.scale > 0.0)).nonzero()
    return Coordinates(columns, outputs).with_intercepts(problem.n_intercepts)


def _keeps_curvature(before: Array, after: Array) -> bool:
    """Rule out separation by a Cholesky factor, at a thirtieth of eigenvalues' work."""
    excess = before * -_AMPLE_CURVATURE
    excess += after
    excess.flat[:: len(excess) + 1] += _AMPLE_CURVATURE * _COLLINEAR * before.diagonal()
    return bool(dpotrf(excess.T, overwrite_a=True, clean=False)[1] == 0)


def _flat_directions(solved: Solved, of: Coordinates) -> Array:
    """Return the directions with curvature at the null model but not at the last."""
    problem, first = solved.problem, solved.problem.n_intercepts
    fully_relaxed = replace(solved, relax=float(solved.relax > 0.0))
    features, coefs, intercepts = fully_relaxed.models
    outputs, places = coefs[-1].nonzero()
    support = Coordinates(features[places], outputs).with_intercepts(first)
    shifts = intercepts[-1] - problem.origins
    point = np.append(shifts[:first], coefs[-1, outputs, places])
    before, after = hessians_at(problem, of, support, np.array([0.0 * point, point]))
    if _keeps_curvature(before, after):
        return np.empty((len(before), 0))
    roots = np.sqrt(np.maximum(before.diagonal(), np.finfo(float).tiny))
    values, vectors = np.linalg.eigh(before / np.outer(roots, roots))
    curves = values > _COLLINEAR
    basis = vectors[:, curves] / np.sqrt(values[curves]) / roots[:, None]
    shares, directions = np.linalg.eigh(basis.T @ after @ basis)
    return basis @ directions[:, shares < _NO_CURVATURE]


def unbounded_columns(
    solved: Solved, settings: PenaltySettings, alpha: float
) -> tuple[Array, list[Array]]:
    """Return the columns along which the loss falls for ever, and the whole factors.

    The fit has gone on until the loss has no curvature left in some direction.
    """
    problem, of = solved.problem, _unpenalised(solved, alpha)
    first = problem.n_intercepts
    columns = np.unique(of.columns[first:])
    if not first < len(of.columns) <= _MOST_COORDINATES:
        return columns[:0], []
    directions = _flat_directions(solved, of)[first:]
    if directions.size == 0:
        return columns[:0], []
    # By direction, output and column, in the units of ``coef_``.
    moves = np.zeros((directions.shape[1], problem.width, len(columns)))
    listed = of.outputs[first:], np.searchsorted(columns, of.columns[first:])
    moves[:, *listed] = directions.T
    moves *= problem.scale[columns]
    # What most classes share, or most levels of a factor, is no move of theirs.
    if problem.width > 1:
        moves -= np.median(moves, axis=1, keepdims=True)
    sizes = unscaled_norms(problem, columns)
    wholes = []
    if problem.design.centred:
        wholes = whole_factors(problem, columns, settings.factors)
    for places in wholes:
        moves[..., places] -= _commonest(moves[..., places], sizes[places])
    parts = np.linalg.norm(moves * sizes, axis=(0, 1))
    return columns[parts > _LEAST_SHARE * parts.max()], [
        columns[listed] for listed in wholes
    ]


def _commonest(moves: Array, sizes: Array) -> Array:
    """Return the move of the level that has most in common with the others."""
    middle = np.median(moves, axis=-1, keepdims=True)
    distances = np.linalg.norm(moves - middle, axis=(0, 1))
    is_nearest = distances <= distances.min() * (1.0 + LEAST_PART)
    return moves[..., [np.where(is_nearest, sizes, 0.0).argmax()]]


def centre_on_finite_levels(
    coefs: Array, intercepts: Array, unbounded: Array, wholes: list[Array]
) -> None:
    """Keep an unbounded level from moving the others, which then add up to 0."""
    for columns in wholes:
        finite = np.setdiff1d(columns, unbounded)
        if 0 < len(finite) < len(columns):
            shifts = coefs[..., finite].mean(axis=-1)
            coefs[..., columns] -= shifts[..., None]
            intercepts += shifts

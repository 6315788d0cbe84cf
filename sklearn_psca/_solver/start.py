"""Where a path starts: the model without penalised features, and its alpha."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from sklearn_psca._objective.penalty import Penalty, check_zeros
from sklearn_psca._rules import ROUNDING
from sklearn_psca._solver.expansion import Coordinates, hessians_of
from sklearn_psca._solver.options import DEFAULT_OPTIONS
from sklearn_psca._solver.problem import Point, Problem
from sklearn_psca._typing import Array

# No penalised block can enter at this alpha.
_NULL_ALPHA = 1e100
_NULL_OPTIONS = replace(
    DEFAULT_OPTIONS, tol=1e-9, max_iter=60, is_exact=True, has_gap=False
)
# The top of a grid allows for the rounding of the gradients, and for an inexact fit of
# the unpenalised blocks.
_TOP_MARGIN, _FITTED_MARGIN = 1e-13, 1e-9
# The path to a nonconvex fit has at most so many alphas, this share apart. On
# correlated wide problems, shorter steps or exact solves end no lower.
_MOST_APPROACH_STEPS, _APPROACH_RATIO = 25, 0.65
# A curvature below this share of the usual counts as none.
_NO_CURVATURE = 1e-9


def null_fit(
    new_solver: Any, problem: Problem, penalty: Penalty, start: Point | None = None
) -> Point:
    """Return the best model without penalised features, to rounding error."""
    solver = new_solver(problem, penalty, _NULL_OPTIONS)
    if start is not None:
        solver.start_at(start)
    (solutions,) = solver.path(np.array([_NULL_ALPHA]))
    return solutions.point(0)._replace(gradients=solver.gradients())


def alpha_max(problem: Problem, penalty: Penalty, null: Point) -> float:
    """Return the smallest alpha at which the ``null`` model is a solution."""
    sizes, radius = problem.sizes, penalty.l1 + penalty.l2
    score_size = np.abs(null.values) @ sizes[penalty.column[null.coordinates]]
    assert null.gradients is not None
    is_real = (
        np.abs(null.gradients) > ROUNDING * (problem.magnitude + score_size) * sizes
    )
    gradients, no_noise = null.gradients * is_real, 1e-300 * (sizes > 0.0)
    is_penalised = radius > 0.0

    def overshoot(alpha: float) -> float:
        violations = np.where(is_penalised, -np.inf, np.inf)
        check_zeros(penalty, alpha, gradients, no_noise, violations)
        return (violations[is_penalised] / radius[is_penalised]).max(initial=0.0)

    top = overshoot(0.0)
    if top > 0.0 and (penalty.l1 * np.diff(penalty.starts) > penalty.l1).any():
        # A mix of both norms has no closed form.
        low = 0.0
        while top - low > 1e-14 * top:
            middle = (low + top) / 2
            low, top = (middle, top) if overshoot(middle) > 0.0 else (low, middle)
    is_fitted = null.intercepts is not None
    return float(top) * (1.0 + (_FITTED_MARGIN if is_fitted else _TOP_MARGIN))


def approach_alphas(top: float, alpha: float) -> Array:
    """Return alphas from ``top`` to near ``alpha``, on the way to a nonconvex fit.

    Features then enter one by one, which ends lower than letting all in at once.
    """
    if not 0.0 < alpha < _APPROACH_RATIO * top:
        return np.empty(0)
    count = math.ceil(math.log(alpha / top, _APPROACH_RATIO))
    return np.geomspace(top, alpha, min(count, _MOST_APPROACH_STEPS) + 1)[1:-1]


def unbounded_columns(problem: Problem, penalty: Penalty, null: Point) -> Array:
    """Return the unpenalised columns along which the loss falls for ever.

    Their null fit has gone on until the loss has no curvature left in some direction.
    """
    design = problem.design
    loss = problem.smooth
    columns = penalty.column[null.coordinates]
    if len(columns) == 0:
        return columns
    coordinates = Coordinates(columns, penalty.output[null.coordinates])
    hessian, hessians = hessians_of(design, loss, coordinates), []
    for share in 0.0, 1.0:
        loss.evaluate(design.matvec(columns, share * null.values[None]))
        hessians.append(hessian())
    norms = np.sqrt(problem.squares[columns])
    before, after = (each / np.outer(norms, norms) for each in hessians)
    values, vectors = np.linalg.eigh(before)
    basis = vectors[:, values > _NO_CURVATURE] / np.sqrt(values[values > _NO_CURVATURE])
    shares, directions = np.linalg.eigh(basis.T @ after @ basis)
    parts = np.abs(basis @ directions[:, shares < _NO_CURVATURE])
    return np.unique(
        columns[(parts > 0.5 * parts.max(axis=0, initial=0.0)).any(axis=1)]
    )

"""Where a path starts: the model without penalised features, and its alpha."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sklearn_psca._objective.penalty import Penalty, check_zeros
from sklearn_psca._rules import ROUNDING
from sklearn_psca._solver.options import Options
from sklearn_psca._solver.problem import Problem
from sklearn_psca._solver.solutions import Points
from sklearn_psca._solver.solver import Solver
from sklearn_psca._typing import Array

# No penalised block can enter at this alpha.
_NULL_ALPHA = 1e100
_NULL_OPTIONS = Options(tol=1e-9, max_iter=60, is_exact=True, has_gap=False)
# The top of a grid allows for the rounding of the gradients, and for an inexact fit of
# the unpenalised blocks.
_TOP_MARGIN, _FITTED_MARGIN = 1e-13, 1e-9
# The path to a single fit has at most so many alphas. Each takes a pass.
_MOST_APPROACH_STEPS = 25
# They are this share apart, for a convex fit and for a nonconvex one. On correlated
# wide problems, shorter steps or exact solves end no sooner, and no lower.
_CONVEX_RATIO, _NONCONVEX_RATIO = 0.4, 0.65


class Null(NamedTuple):
    """The best model without penalised features, for each problem."""

    points: Points
    gradients: Array  # of the last, by output and column
    is_fitted: bool = True  # or else it is 0


def null_fit(
    new_solver: Callable[..., Solver],
    problem: Problem,
    penalty: Penalty,
    start: Points | None = None,
) -> Null:
    """Return them to rounding error."""
    if problem.null_gradients is not None and len(penalty.free_blocks) == 0:
        zeros = np.zeros((problem.n_problems, problem.width))
        points = Points(np.empty(0, np.intp), zeros[:, :0], zeros)
        return Null(points, problem.null_gradients[-problem.width :], is_fitted=False)
    key = penalty.free_blocks.tobytes()
    if start is None and key in problem.null_fits:
        return problem.null_fits[key]
    solver = new_solver(problem, penalty, _NULL_OPTIONS)
    if start is not None:
        solver.start_at(start)
    free = penalty.coordinates_of(penalty.free_blocks)
    values, intercepts = np.zeros((problem.n_problems, len(free))), []
    for points, measures, _ in solver.path(np.array([_NULL_ALPHA])):
        is_free = np.isin(points.coordinates, free)  # a ridge term leaves no zeros
        places = np.searchsorted(free, points.coordinates[is_free])
        values[measures["problem"][:, None], places] = points.values[:, is_free]
        intercepts.append(points.intercepts)
    null = Null(Points(free, values, np.concatenate(intercepts)), solver.gradients())
    return null if start is not None else problem.null_fits.setdefault(key, null)


def alpha_max(
    problem: Problem, penalty: Penalty, null: Null, rtol: float = 1e-14
) -> float:
    """Return the smallest alpha at which the ``null`` model is a solution."""
    sizes, radius = problem.sizes, penalty.radii
    coordinates, (values,), _ = null.points
    score_size = np.abs(values) @ sizes[penalty.column[coordinates]]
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
    if top > 0.0 and penalty.mixes_norms:
        # A mix of both norms has no closed form.
        low = 0.0
        while top - low > rtol * top:
            middle = (low + top) / 2
            low, top = (middle, top) if overshoot(middle) > 0.0 else (low, middle)
    return float(top) * (1.0 + (_FITTED_MARGIN if null.is_fitted else _TOP_MARGIN))


def held_back_at_most(problem: Problem, penalty: Penalty, null: Null) -> float:
    """Return about the most that an alpha of 1 holds back, beside the null's errors.

    Both are over the columns' norms. The largest gradient stands in for the errors'
    spread, which it understates, as the better models of smaller alphas need.
    """
    norms = np.sqrt(np.where(problem.squares > 0.0, problem.squares, np.inf))
    slopes = penalty.weights.repeat(np.diff(penalty.starts))
    spread = (np.abs(null.gradients) / norms).max()
    return float((slopes / norms[penalty.column]).max() / spread) if spread else 0.0


def approach_alphas(
    problem: Problem, penalty: Penalty, null: Null, alpha: float, has_gap: bool
) -> Array:
    """Return the alphas on the way from the ``null`` model to ``alpha``, if any.

    Features then enter one by one, so that a nonconvex fit ends lower. A convex one
    would else let in more than the rows determine, and the surplus leaves very slowly.
    """
    design = problem.design
    if penalty.is_concave:
        ratio = _NONCONVEX_RATIO
    elif has_gap and design.n_features > design.n_samples and not design.is_remote:
        ratio = _CONVEX_RATIO
    else:
        return np.empty(0)
    top = alpha_max(problem, penalty, null, rtol=0.1)
    if not 0.0 < alpha < ratio * top:
        return np.empty(0)
    count = math.ceil(math.log(alpha / top, ratio))
    return np.geomspace(top, alpha, min(count, _MOST_APPROACH_STEPS) + 1)[1:-1]

"""Lead a nonconvex path through the model that a search reports.

A path and a single fit can reach different stationary points at the same alpha.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sklearn_psca._fitting.fitter import Fitter
from sklearn_psca._fitting.paths import penalty_for, points_of
from sklearn_psca._fitting.reading import LinearModels, Solved
from sklearn_psca._fitting.report import path_of
from sklearn_psca._fitting.robust import find_scale
from sklearn_psca._fitting.task import Path, Task, warn_of_failures
from sklearn_psca._solver.problem import Problem
from sklearn_psca._solver.solutions import Points
from sklearn_psca._targets.real import RobustTarget
from sklearn_psca._typing import Array

# Objectives that are this close come from the same data. It covers a float32 model.
_SAME_OBJECTIVE = 1e-4
# Of a nearly perfect fit, they differ by rounding errors: this share of the null loss.
_ROUNDING = 1e-10
# Any point is within this ``tol``, so that the solver only evaluates its start.
_ONLY_EVALUATE = {"tol": 1e30, "is_exact": False, "is_exact_at_zero": False}
# Fits of one support that differ by this share are one point, as far as a plot shows.
_SAME_POINT = 0.01


def _are_one(first: Array, second: Array) -> bool:
    is_near = np.linalg.norm(first - second) <= _SAME_POINT * np.linalg.norm(first)
    return bool(is_near) and np.array_equal(first != 0, second != 0)


class _Branch:
    """Fits that go on from a given point, which even Tukey's loss then respects."""

    def __init__(self, task: Task) -> None:
        self._task, self._fitter = task, Fitter(task, is_one_of_many=True)
        self._source = self._fitter.source
        self._penalty = penalty_for(task.target, task.penalty)
        self._options = self._fitter.options()

    def _problem(self, threshold: float | None) -> Problem:
        target = self._task.target
        if isinstance(target, RobustTarget):
            target = replace(target, threshold=threshold)
        return self._source.problem(target)

    def _solve(
        self, problem: Problem, alpha: float, start: Points, **changes: Any
    ) -> tuple[Path, Points]:
        options, settings = self._options._replace(**changes), self._task.penalty
        solver = self._source.solver(problem, self._penalty, options)
        solver.start_at(start, is_trusted=True)
        (found,) = solver.path(np.array([alpha], dtype=float))
        fits = LinearModels.of(problem, self._penalty, found.points)
        solved = Solved(problem, self._penalty, found, fits, options, settings.bounds)
        return path_of(self._task.target, settings, solved, alpha), found.points

    def reported(self, search: Any) -> tuple[Path, Points] | None:
        """Return the search's model, unless it was fitted to other data."""
        coef = np.atleast_2d(search._dense_coef())
        if coef.shape != (self._task.target.n_coef_rows, self._task.X.shape[1]):
            return None
        target, threshold = self._task.target, getattr(search, "threshold_", None)
        coef, problem = target.to_outputs(coef), self._problem(threshold)
        level = target.to_outputs(np.reshape(search.intercept_, (-1, 1)))[:, 0]
        level = level + problem.design.offset(np.arange(coef.shape[1]), coef)
        point = points_of(problem, self._penalty, coef)
        point = point._replace(intercepts=(level - problem.origins)[None])
        path, _ = self._solve(problem, search.alpha_, point, **_ONLY_EVALUATE)
        is_same = math.isclose(
            path.histories[0]["objective"][-1],
            search.history_["objective"][-1],
            rel_tol=_SAME_OBJECTIVE,
            abs_tol=_ROUNDING * problem.unit,
        )
        return (path._replace(coefs=coef[None]), point) if is_same else None

    def _scale(self, problem: Problem, point: Points) -> float:
        models = LinearModels.of(problem, self._penalty, point)
        return float(self._source.robust_scales(problem.design, models)[0])

    def _settle(
        self, alpha: float, start: Points, threshold: float, ratio: float, least: float
    ) -> tuple[Path, Points, float]:
        """Return a fit, and its threshold: ``ratio`` times the scale of its errors."""
        trials = []

        def threshold_of_errors(threshold: float) -> float:
            problem = self._problem(threshold)
            fit, point = self._solve(problem, alpha, start)
            trials.append((fit, point, threshold))
            return max(ratio * self._scale(problem, point), least)

        find_scale(threshold, threshold_of_errors)
        return trials[-1]

    def follow(
        self, point: Points, threshold: Any, alphas: Array, path: Path, steps: Array
    ) -> list[Path]:
        """Fit the alphas of these ``steps`` of a path, until the fits meet that."""
        problem, fits, first = self._problem(threshold), [], threshold
        target = self._task.target
        is_found = isinstance(target, RobustTarget) and target.threshold is None
        scale = self._scale(problem, point) if is_found else 0.0
        for k in steps:
            if scale:
                # The path's lowest threshold keeps a fit from rejecting ever more rows.
                rule = first / scale, min(first, *path.thresholds)
                fit, point, threshold = self._settle(alphas[k], point, threshold, *rule)
            else:
                fit, point = self._solve(problem, alphas[k], point)
            if _are_one(path.coefs[k], fit.coefs[0]):
                break
            fits.append(fit)
        return fits


def _smoothest(reported: Path, rising: list[Path], above: Array) -> list[Path]:
    """Keep so many ``rising`` fits that the lines jump least on to the path ``above``.

    All of them would hold large coefficients beyond the alpha at which any can enter.
    """
    if not rising:
        return rising
    branch = np.concatenate([fit.coefs for fit in (reported, *rising)])
    above = above[: len(branch)]

    def squares(steps: Array) -> Array:  # by which one jump outweighs many small steps
        return (steps**2).sum(axis=(1, 2))

    detours = squares(np.diff(branch, axis=0)) - squares(np.diff(above, axis=0))
    roughness = squares(above - branch) + np.append(0.0, detours.cumsum())
    return rising[: roughness.argmin()]


def through_reported(
    search: Any, task: Task, alphas: Array, path: Path
) -> tuple[Array, Path]:
    """Return the alphas, with ``alpha_``, and a path with ``coef_`` there.

    Only its ``coefs`` and ``in_use`` are meant to be read. On other data than the
    search's, or on a grid that does not reach ``alpha_``, it is ``path`` itself.
    """
    alpha, most = search.alpha_, search.max_features
    is_reached = alpha <= alphas[0] and (alpha >= alphas[-1] or most is not None)
    if not is_reached:
        return alphas, path
    branch = _Branch(task)
    if (found := branch.reported(search)) is None:
        return alphas, path
    reported, point = found
    follow = partial(
        branch.follow, point, getattr(search, "threshold_", None), alphas, path
    )
    up, down = np.flatnonzero(alphas > alpha)[::-1], np.flatnonzero(alphas < alpha)
    # The first alpha keeps its fit, so that the path starts as any other does.
    rising = _smoothest(reported, follow(up[:-1]), path.coefs[up])
    fits = [*rising[::-1], reported, *follow(down)]
    if not path.failures:  # or else the user has been told
        failures = [failure for fit in fits for failure in fit.failures]
        warn_of_failures(task, failures, None, stacklevel=3)
    before, after = up[len(rising) :][::-1], down[len(fits) - len(rising) - 1 :]

    def spliced(name: str) -> Array:
        old = getattr(path, name)
        return np.concatenate(
            [old[before], *(getattr(fit, name) for fit in fits), old[after]]
        )

    joined = path._replace(coefs=spliced("coefs"), in_use=spliced("in_use"))
    is_over = joined.count_penalised(task.penalty)[len(up) + 1 :] > (most or math.inf)
    count = len(up) + 1 + int(np.append(is_over, True).argmax())
    return np.r_[alphas[up[::-1]], alpha, alphas[down]][:count], joined.first(count)

"""Estimate the overdispersion of counts by maximum likelihood."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import brentq

from sklearn_psca._fitting.fitter import Fitter
from sklearn_psca._fitting.reading import LinearModels
from sklearn_psca._fitting.task import Task
from sklearn_psca._solver.options import Options
from sklearn_psca._targets.negative_binomial import likelihood_slopes
from sklearn_psca._typing import Array

# An estimate adds between these shares to the variance at the mean count. Below the
# first, the likelihood's slope is rounding error, and the counts are Poisson's.
_LEAST_SHARE, _MOST_SHARE = 1e-4, 1e9
_MOST_ROUNDS, _PILOT_ROUNDS = 50, 3
# With so many observations for each column, a pilot needs no penalty.
_TALL = 20


def _estimate(fitter: Fitter, model: LinearModels) -> float:
    """Return the overdispersion that is likeliest, given the model's means."""
    average = fitter.source.averager(model)
    mean = fitter.task.weights @ fitter.task.target.y

    def slope(log_spread: float) -> float:
        return average(partial(likelihood_slopes, math.exp(log_spread)))

    least, most = np.log(np.array([_LEAST_SHARE, _MOST_SHARE]) / mean)
    if not slope(least) < 0.0:
        return 0.0
    return math.exp(
        brentq(slope, least, most, xtol=1e-11) if slope(most) > 0.0 else most
    )


def _with(task: Task, spread: float) -> Task:
    target: Any = task.target
    return replace(task, target=replace(target, overdispersion=spread))


def _round(
    fitter: Fitter, spread: float, alpha: float, start: Array | None
) -> tuple[float, Array]:
    """Fit at one overdispersion. Return the next, and the penalised coefficients."""
    path = fitter.path_fitter(fitter.task.penalty, fitter.options())
    path.target = _with(fitter.task, spread).target
    (solved,) = path.follow(np.array([alpha]), start)
    return _estimate(fitter, solved.models), solved.fits.last_raw(solved.problem.scale)


def with_pilot_dispersion(task: Task) -> Task:
    """Return the task with one that serves all alphas.

    It is that of a refit on the features that a Lasso finds above the noise.
    """
    size, n_rows = task.X.shape[1], task.n_observations
    lasso = task.penalty.plain(size, l1_ratio=1.0)
    lasso.relax = 0.0 if n_rows >= _TALL * size else 1.0
    options = Options(tol=task.options.tol)
    fitter = Fitter(replace(task, penalty=lasso, standardize=True, options=options))
    spread, start = _estimate(fitter, fitter.path_fitter(lasso).null_model()), None
    for _ in range(_PILOT_ROUNDS):
        curvature = fitter.source.problem(_with(task, spread).target).curvature
        noise = math.sqrt(2.0 * math.log(size + 1) * curvature / n_rows)
        spread, start = _round(fitter, spread, noise if lasso.relax else 0.0, start)
    return _with(task, spread)


def with_fitted_dispersion(
    task: Task, alpha: float, start: Array | None
) -> tuple[Task, Array | None]:
    """Take turns at the fit and the estimate. Return the task, and its start."""
    fitter = Fitter(replace(task, options=task.options._replace(verbose=0)))
    spread = task.target.overdispersion  # type: ignore[attr-defined]
    for _ in range(_MOST_ROUNDS):
        before, (spread, start) = spread, _round(fitter, spread, alpha, start)
        if math.isclose(spread, before, rel_tol=max(0.01 * task.options.tol, 1e-9)):
            break
    return _with(task, spread), start

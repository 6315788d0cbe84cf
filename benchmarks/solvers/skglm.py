"""skglm, whose tolerance is absolute, in the units of alpha."""

from functools import partial
from typing import Any

import numpy as np

from benchmarks.problem import CONCAVITY, Problem
from benchmarks.solvers.common import (
    Fit,
    Settings,
    by_columns,
    each_target,
    fitted,
    stacked,
)

PACKAGE = "skglm"
FIRST_TOL = 1e-2
# Outer iterations, of which it needs tens.
_MAX_ITER = 1000


def settings_to_try(problem: Problem) -> list[Settings]:
    has_loss = problem.loss != "multinomial"
    return [{}] if has_loss and problem.job != "cv" else []


def _estimator(problem: Problem, alpha: float, tol: float) -> Any:
    import skglm as library

    size, ratio = problem.group_size, problem.l1_ratio
    settings = {
        "tol": tol * alpha * ratio,
        "max_iter": _MAX_ITER,
        "fit_intercept": problem.fit_intercept,
        "warm_start": problem.job == "path",
    }
    if problem.loss == "logistic" and size > 1:
        return _group_logistic(problem, alpha, settings)
    if problem.loss == "logistic":
        return library.SparseLogisticRegression(alpha, ratio, **settings)
    if problem.is_mcp:
        return library.MCPRegression(alpha, CONCAVITY, **settings)
    if problem.is_multi_task:
        return library.MultiTaskLasso(alpha, copy_X=False, **settings)
    if size > 1:
        return library.GroupLasso(size, alpha * np.sqrt(size), **settings)
    if ratio < 1:
        return library.ElasticNet(alpha, ratio, **settings)
    return library.Lasso(alpha, **settings)


def _group_logistic(problem: Problem, alpha: float, settings: Settings) -> Any:
    from skglm import GeneralizedLinearEstimator, datafits, penalties, solvers
    from skglm.utils.data import grp_converter

    indices, starts = grp_converter(problem.group_size, problem.X.shape[1])
    return GeneralizedLinearEstimator(
        datafits.LogisticGroup(starts, indices),
        penalties.WeightedGroupL2(alpha, np.sqrt(np.diff(starts)), starts, indices),
        solvers.GroupProxNewton(**settings),
    )


def _newton_path(problem: Problem, tol: float) -> Fit:
    """Call its solver, as no estimator has Poisson's loss or warm starts for Cox's."""
    from skglm import datafits, penalties, solvers

    X, y, p = problem.X, np.asfortranarray(problem.y), problem.X.shape[1]
    datafit = datafits.Cox() if problem.loss == "cox" else datafits.Poisson()
    datafit.initialize(X, y)
    coef, scores, fits = np.zeros(p + problem.fit_intercept), np.zeros(len(y)), []
    for alpha in problem.alphas:
        solver = solvers.ProxNewton(
            max_iter=_MAX_ITER, tol=tol * alpha, fit_intercept=problem.fit_intercept
        )
        # It keeps the scores up to date in place.
        coef = solver.solve(X, y, datafit, penalties.L1(alpha), coef, scores)[0]
        fits.append((coef[:p].copy(), coef[p:].sum()))
    return stacked(fits)


def fit(problem: Problem, tol: float) -> Fit:
    if problem.job == "targets":
        return each_target(partial(fit, tol=tol), problem)
    # It sweeps over columns, and each other storage would be compiled for again.
    problem = by_columns(problem)
    if problem.loss in ("poisson", "cox"):
        return _newton_path(problem, tol)
    model = _estimator(problem, problem.alpha, tol)
    if problem.job == "single":
        return fitted(model, problem)
    if problem.loss == "squared" and problem.group_size == 1:
        coefs = model.path(problem.X, problem.y, np.array(problem.alphas))[1]
        return np.moveaxis(coefs, -1, 0), 0.0
    steps = (_estimator(problem, alpha, tol).get_params() for alpha in problem.alphas)
    return stacked(fitted(model.set_params(**step), problem) for step in steps)

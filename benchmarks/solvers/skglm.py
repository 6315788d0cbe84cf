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

FIRST_TOL = 1e-2
# Outer iterations, of which it needs tens.
_MAX_ITER = 1000


def settings_to_try(problem: Problem) -> list[Settings]:
    has_loss = problem.loss in ("squared", "logistic")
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


def fit(problem: Problem, tol: float) -> Fit:
    if problem.job == "targets":
        return each_target(partial(fit, tol=tol), problem)
    # It sweeps over columns, and each other storage would be compiled for again.
    problem = by_columns(problem)
    model = _estimator(problem, problem.alpha, tol)
    if problem.job == "single":
        return fitted(model, problem)
    if problem.loss == "squared" and problem.group_size == 1:
        return model.path(problem.X, problem.y, np.array(problem.alphas))[1].T, 0.0
    steps = (_estimator(problem, alpha, tol).get_params() for alpha in problem.alphas)
    return stacked(fitted(model.set_params(**step), problem) for step in steps)

"""sklearn_psca, through its public interface."""

from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.problem import N_FOLDS, Problem
from benchmarks.solvers.common import Fit, Settings, fitted, stacked, survival_records

FIRST_TOL = 1e-3


def settings_to_try(problem: Problem) -> list[Settings]:
    return [{}]


def _model(problem: Problem) -> tuple[str, str | None, Settings]:
    """Return the names of the estimator and its path function, and their parameters."""
    groups = {"groups": problem.group_size} if problem.group_size > 1 else {}
    ratio = {"l1_ratio": problem.l1_ratio}
    if problem.loss in ("logistic", "multinomial"):
        return "PSCALogisticLasso", None, groups | ratio
    if problem.loss == "poisson":
        return "PSCAGLMLasso", None, groups | ratio
    if problem.loss == "cox":
        return "PSCACoxLasso", None, groups | ratio
    if problem.is_multi_task:
        return "PSCAMultiTaskElasticNet", "enet_path", ratio
    if problem.is_mcp:
        return "PSCANonconvexRegressor", None, {}
    if groups:
        return "PSCAGroupLasso", "group_lasso_path", groups
    if problem.l1_ratio < 1:
        return "PSCAElasticNet", "enet_path", ratio
    return "PSCALasso", "lasso_path", {}


def _estimator_path(model: Any, problem: Problem) -> Fit:
    import sklearn_psca as library

    if not hasattr(library, "regularization_path"):
        # In commits without it, warm starts are the public way to such a path.
        model.set_params(warm_start=True)
        steps = (model.set_params(alpha=alpha) for alpha in problem.alphas)
        return stacked(fitted(step, problem) for step in steps)
    X, y = problem.X, problem.y
    path = library.regularization_path(model, X, y, alphas=problem.alphas)
    intercepts = np.moveaxis(path.intercepts, -1, 0) if problem.fit_intercept else 0.0
    return np.moveaxis(path.coefs, -1, 0), intercepts


def fit(problem: Problem, tol: float, **settings: Any) -> Fit:
    import sklearn_psca as library

    if problem.loss == "cox":
        problem = replace(problem, y=survival_records(problem.y))
    else:
        settings["fit_intercept"] = problem.fit_intercept
    X, y, alphas = problem.X, problem.y, problem.alphas
    estimator, path_function, parameters = _model(problem)
    settings |= parameters | {"tol": tol}
    if problem.job == "path" and path_function:
        _, coefs, _, intercepts = getattr(library, path_function)(
            X, y, alphas=alphas, return_intercept=True, **settings
        )
        return np.moveaxis(coefs, -1, 0), np.moveaxis(intercepts, -1, 0)
    if problem.job == "cv":
        model = getattr(library, f"{estimator}CV")(
            alphas=alphas, cv=N_FOLDS, **settings
        )
    else:
        model = getattr(library, estimator)(problem.alpha, **settings)
    if problem.job == "path":
        return _estimator_path(model, problem)
    model.fit(X, y)
    return model.coef_, model.intercept_ if problem.fit_intercept else 0.0

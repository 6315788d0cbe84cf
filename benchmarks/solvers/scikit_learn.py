"""scikit-learn: coordinate descent, liblinear for two classes and SAGA for more."""

from typing import Any

import numpy as np

from benchmarks.problem import N_FOLDS, Problem
from benchmarks.solvers.common import (
    MANY,
    N_CORES,
    Fit,
    Settings,
    centred_path,
    fitted,
    stacked,
)

PACKAGE = "sklearn"
FIRST_TOL = 1e-2
# liblinear penalises the intercept by alpha over this, which moves the objective by
# about the square of that: far below the target.
_INTERCEPT_SCALING = 1e3


def settings_to_try(problem: Problem) -> list[Settings]:
    if problem.group_size > 1 or problem.is_mcp or problem.loss in ("poisson", "cox"):
        return []
    if problem.is_multi_task:
        return [{}]
    if problem.loss != "squared":
        return [] if problem.job == "cv" else [{}]
    if problem.job == "cv":
        return [{"n_jobs": N_CORES}, {}]
    return [{"precompute": True}, {"precompute": False}] if problem.is_tall else [{}]


def fit(problem: Problem, tol: float, **settings: Any) -> Fit:
    from sklearn import linear_model as library

    settings |= {"tol": tol, "max_iter": MANY, "l1_ratio": problem.l1_ratio}
    if problem.loss == "squared" and problem.job == "path":
        return _least_squares_path(problem, settings)
    settings["fit_intercept"] = problem.fit_intercept
    if problem.loss != "squared":
        return _logistic(problem, settings)
    if problem.job == "cv":
        model = library.ElasticNetCV(alphas=problem.alphas, cv=N_FOLDS, **settings)
    elif problem.is_multi_task:
        model = library.MultiTaskElasticNet(problem.alpha, **settings)
    else:
        model = library.ElasticNet(problem.alpha, **settings)
    return fitted(model, problem)


def _least_squares_path(problem: Problem, settings: Settings) -> Fit:
    from sklearn.linear_model import enet_path

    def path(X: Any, y: Any) -> Any:
        return np.moveaxis(enet_path(X, y, alphas=problem.alphas, **settings)[1], -1, 0)

    settings.pop("n_jobs", None)  # only cross-validation has it
    return centred_path(path, problem)


def _logistic(problem: Problem, settings: Settings) -> Fit:
    from sklearn.linear_model import LogisticRegression

    if problem.loss == "logistic" and problem.l1_ratio == 1:
        settings |= {"solver": "liblinear", "intercept_scaling": _INTERCEPT_SCALING}
    else:
        settings |= {"solver": "saga", "warm_start": True}
    if LogisticRegression().get_params().get("penalty") == "l2":  # before 1.8
        is_lasso = settings["l1_ratio"] == 1
        settings |= (
            {"penalty": "l1", "l1_ratio": None}
            if is_lasso
            else {"penalty": "elasticnet"}
        )
    model, n = LogisticRegression(random_state=0, **settings), len(problem.y)
    return stacked(
        fitted(model.set_params(C=1 / (alpha * n)), problem) for alpha in problem.alphas
    )

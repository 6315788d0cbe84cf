"""scikit-learn: coordinate descent, liblinear for two classes and SAGA for more."""

from typing import Any

from benchmarks.problem import N_FOLDS, Problem
from benchmarks.solvers.common import MANY, N_CORES, Fit, Settings, fitted, stacked

FIRST_TOL = 1e-2
# liblinear penalises the intercept by alpha over this, which moves the objective by
# about the square of that: far below the target.
_INTERCEPT_SCALING = 1e3


def settings_to_try(problem: Problem) -> list[Settings]:
    if problem.group_size > 1 or problem.is_mcp:
        return []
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
    else:
        model = library.ElasticNet(problem.alpha, **settings)
    return fitted(model, problem)


def _least_squares_path(problem: Problem, settings: Settings) -> Fit:
    from sklearn.linear_model import enet_path

    X, y = problem.X, problem.y
    settings.pop("n_jobs", None)  # only cross-validation has it
    if not problem.fit_intercept:
        return enet_path(X, y, alphas=problem.alphas, **settings)[1].T, 0.0
    centre = X.mean(axis=0)
    coefs = enet_path(X - centre, y - y.mean(), alphas=problem.alphas, **settings)[1].T
    return coefs, y.mean() - coefs @ centre


def _logistic(problem: Problem, settings: Settings) -> Fit:
    from sklearn.linear_model import LogisticRegression

    if problem.loss == "logistic" and problem.l1_ratio == 1:
        settings |= {"solver": "liblinear", "intercept_scaling": _INTERCEPT_SCALING}
    else:
        settings |= {"solver": "saga", "warm_start": True}
    model, n = LogisticRegression(random_state=0, **settings), len(problem.y)
    return stacked(
        fitted(model.set_params(C=1 / (alpha * n)), problem) for alpha in problem.alphas
    )

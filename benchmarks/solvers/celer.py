"""celer, whose groups have weight 1 and whose logistic model has no intercept."""

from functools import partial
from typing import Any

import numpy as np

from benchmarks.problem import Problem
from benchmarks.solvers.common import Fit, Settings, centred_path, each_target, fitted

PACKAGE = "celer"
FIRST_TOL = 1e-2
# Outer iterations, of which it needs tens. It keeps arrays of this length.
_MAX_ITER = 1000


def settings_to_try(problem: Problem) -> list[Settings]:
    if problem.loss == "logistic":
        is_plain = problem.group_size == 1 and problem.l1_ratio == 1
        has_model = is_plain and problem.job == "single" and not problem.fit_intercept
    else:
        has_model = problem.loss == "squared" and not problem.is_mcp
    return [{}] if has_model and problem.job != "cv" else []


def fit(problem: Problem, tol: float) -> Fit:
    import celer as library

    if problem.job == "targets":
        return each_target(partial(fit, tol=tol), problem)
    size, settings = problem.group_size, {"tol": tol, "max_iter": _MAX_ITER}
    alphas = np.sqrt(size) * np.array(problem.alphas)
    settings |= {"groups": size} if size > 1 else {}
    settings |= {"l1_ratio": problem.l1_ratio} if problem.l1_ratio < 1 else {}
    if problem.is_multi_task:
        # Its estimator calls a method that scikit-learn no longer has.
        def tasks(X: Any, Y: Any) -> Any:
            coefs = library.homotopy.mtl_path(X, Y, alphas=alphas, **settings)[1]
            return np.moveaxis(coefs, -1, 0)

        return centred_path(tasks, problem)
    if problem.job == "path":
        kind = "grouplasso" if size > 1 else "lasso"
        path = library.celer_path(
            problem.X, problem.y, kind, alphas=alphas, prune=1, **settings
        )
        return path[1].T, 0.0
    if problem.loss == "logistic":
        C = 1 / (problem.alpha * len(problem.y))
        model = library.LogisticRegression(C, **settings)
        return model.fit(problem.X, problem.y).coef_, 0.0
    convex = library.ElasticNet if problem.l1_ratio < 1 else library.Lasso
    model = (library.GroupLasso if size > 1 else convex)(
        alpha=alphas[0], fit_intercept=problem.fit_intercept, **settings
    )
    return fitted(model, problem)

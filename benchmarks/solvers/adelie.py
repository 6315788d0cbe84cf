"""adelie, whose default penalty factors and intercept are the benchmark's.

Its multinomial model ties a feature's classes into one group, so it is another model.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from benchmarks.problem import N_FOLDS, Problem
from benchmarks.solvers.common import (
    MANY,
    N_CORES,
    SHORT_PATH,
    Fit,
    Settings,
    by_columns,
    each_target,
)

FIRST_TOL = 1e-3  # this gives its default, 1e-7
_FAMILIES = {"squared": "gaussian", "logistic": "binomial", "poisson": "poisson"}


def settings_to_try(problem: Problem) -> list[Settings]:
    if problem.loss == "multinomial" or problem.is_mcp:
        return []
    threads = [{"n_threads": n} for n in sorted({1, N_CORES})]
    if problem.job in ("path", "cv") or problem.is_tall:
        return threads
    return [*(t | {"n_alphas": SHORT_PATH} for t in threads), threads[-1]]


def fit(problem: Problem, tol: float, n_threads: int, n_alphas: int = 1) -> Fit:
    """With ``n_alphas`` above 1, reach a single alpha along a path."""
    import adelie as library

    if problem.job == "targets":
        fit_one = partial(fit, tol=tol, n_threads=n_threads, n_alphas=n_alphas)
        return each_target(fit_one, problem)
    problem = by_columns(problem)
    X, alphas = problem.X, np.array(problem.alphas)
    if problem.is_sparse:
        matrix = library.matrix.sparse(sparse.csc_matrix(X), n_threads=n_threads)
    else:
        matrix = library.matrix.dense(X, n_threads=n_threads)
    glm, settings = _family(problem), _settings(problem, tol, n_threads)
    if problem.job == "cv":
        # Its grid starts from the Lasso's largest alpha, whatever the groups.
        top = _alpha_max(replace(problem, group_size=1, l1_ratio=1.0))
        search = library.cv_grpnet(
            matrix,
            glm,
            min_ratio=problem.alpha / top,
            lmda_path_size=len(alphas),
            n_folds=N_FOLDS,
            seed=0,
            **settings,
        )
        best = replace(problem, job="single", alphas=[search.lmdas[search.best_idx]])
        return fit(best, tol, n_threads, SHORT_PATH)
    if n_alphas > 1:
        top = max(_alpha_max(problem), problem.alpha)
        alphas = np.geomspace(top, problem.alpha, n_alphas)
    # It divides the loss by the number of tasks, and weighs a feature by its root.
    n_tasks = problem.y.shape[1] if problem.is_multi_task else 1
    state = library.grpnet(matrix, glm, lmda_path=alphas / n_tasks**1.5, **settings)
    if len(state.intercepts) < len(alphas):
        raise RuntimeError("adelie stopped before the end of the path")
    n_wanted = len(problem.alphas)
    coefs = state.betas[-n_wanted:].toarray().reshape(n_wanted, -1, n_tasks)
    intercepts = state.intercepts[-n_wanted:] if problem.fit_intercept else 0.0
    return coefs.transpose(0, 2, 1), intercepts


def _family(problem: Problem) -> Any:
    from adelie import glm

    y = problem.y.astype(problem.X.dtype)
    if problem.loss == "cox":
        times, events = np.ascontiguousarray(y.T)
        return glm.cox(np.zeros_like(times), times, events, tie_method="breslow")
    if problem.is_multi_task:
        return glm.multigaussian(np.ascontiguousarray(y))
    return getattr(glm, _FAMILIES[problem.loss])(y)


def _alpha_max(problem: Problem) -> float:
    """Stay in the type of ``X``, as converting it would count as adelie's time."""
    if problem.loss == "cox" or problem.is_multi_task:
        return problem.alpha_max()
    y = problem.y.astype(problem.X.dtype)
    y -= y.mean() if problem.fit_intercept else 0.5 * (problem.loss == "logistic")
    correlations = (problem.X.T @ y).reshape(-1, problem.group_size) / len(y)
    return float(np.sqrt((correlations**2).mean(axis=1).max())) / problem.l1_ratio


def _settings(problem: Problem, tol: float, n_threads: int) -> dict[str, Any]:
    return {
        "groups": np.arange(0, problem.X.shape[1], problem.group_size),
        "alpha": problem.l1_ratio,
        "intercept": problem.fit_intercept,
        "tol": tol * 1e-4,  # it bounds a squared change
        "irls_tol": tol * 1e-2,
        "max_iters": 10 * MANY,
        "early_exit": False,
        "n_threads": n_threads,
        "progress_bar": False,
    }

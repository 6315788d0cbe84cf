"""One public call of each library. Each imports its library only when it runs.

A solver returns its coefficients, a row for each alpha, and its intercepts.
"""

from typing import Any

import numpy as np
from scipy import sparse

from benchmarks.problem import CONCAVITY, Problem

Fit = tuple[Any, Any]
_MANY = 1_000_000


def _fit(model: Any, problem: Problem) -> Fit:
    model.fit(problem.X, problem.y)
    return model.coef_, model.intercept_


def psca(problem: Problem, tol: float, **settings: Any) -> Fit:
    import sklearn_psca as library

    settings["tol"] = tol
    if problem.task == "path":
        path = library.lasso_path(
            problem.X, problem.y, alphas=problem.alphas, **settings
        )
        return path[1].T, 0.0
    settings["fit_intercept"] = problem.fit_intercept
    model: Any
    if problem.task == "cv":
        model = library.PSCALassoCV(alphas=problem.alphas, cv=5, **settings)
    elif problem.task == "groups":
        model = library.PSCAGroupLasso(
            problem.alpha, groups=problem.group_size, **settings
        )
    elif problem.task == "logistic":
        model = library.PSCALogisticLasso(problem.alpha, **settings)
    elif problem.task == "mcp":
        model = library.PSCANonconvexRegressor(problem.alpha, **settings)
    else:
        model = library.PSCALasso(problem.alpha, **settings)
    return _fit(model, problem)


def scikit_learn(problem: Problem, tol: float, **settings: Any) -> Fit:
    from sklearn import linear_model as library

    settings |= {"tol": tol, "max_iter": _MANY}
    if problem.task == "path":
        path = library.lasso_path(
            problem.X, problem.y, alphas=problem.alphas, **settings
        )
        return path[1].T, 0.0
    settings["fit_intercept"] = problem.fit_intercept
    if problem.task == "cv":
        model = library.LassoCV(alphas=problem.alphas, cv=5, **settings)
    elif problem.task == "logistic":
        C = 1 / (problem.alpha * len(problem.y))
        model = library.LogisticRegression(
            C=C, l1_ratio=1, solver="liblinear", **settings
        )
    else:
        model = library.Lasso(problem.alpha, **settings)
    return _fit(model, problem)


def celer(problem: Problem, tol: float) -> Fit:
    import celer as library

    settings: dict[str, Any] = {"tol": tol, "max_iter": 1000}
    if problem.task == "path":
        alphas = np.array(problem.alphas)
        path = library.celer_path(
            problem.X, problem.y, "lasso", alphas=alphas, prune=1, **settings
        )
        return path[1].T, 0.0
    settings["fit_intercept"] = problem.fit_intercept
    if problem.task == "groups":
        alpha = problem.alpha * np.sqrt(problem.group_size)
        model = library.GroupLasso(problem.group_size, alpha, **settings)
    elif problem.task == "logistic":
        C = 1 / (problem.alpha * len(problem.y))
        return library.LogisticRegression(C, **settings).fit(
            problem.X, problem.y
        ).coef_, 0
    else:
        model = library.Lasso(problem.alpha, **settings)
    return _fit(model, problem)


def skglm(problem: Problem, tol: float) -> Fit:
    import skglm as library

    # Its tolerance is absolute, in the units of alpha.
    settings = {"tol": tol * problem.alpha, "max_iter": 1000}
    settings["fit_intercept"] = problem.fit_intercept
    if problem.task == "path":
        X, alphas = np.asfortranarray(problem.X), np.array(problem.alphas)
        return library.Lasso(**settings).path(X, problem.y, alphas)[1].T, 0.0
    if problem.task == "groups":
        alpha = problem.alpha * np.sqrt(problem.group_size)
        model = library.GroupLasso(problem.group_size, alpha, **settings)
    elif problem.task == "logistic":
        model = library.SparseLogisticRegression(problem.alpha, **settings)
    elif problem.task == "mcp":
        model = library.MCPRegression(problem.alpha, CONCAVITY, **settings)
    else:
        model = library.Lasso(problem.alpha, **settings)
    return _fit(model, problem)


def adelie(problem: Problem, tol: float, n_threads: int, n_alphas: int) -> Fit:
    """With ``n_alphas`` above 1, reach a single alpha along adelie's own path."""
    import adelie as library

    X, y = problem.X, problem.y.astype(problem.X.dtype)
    if sparse.issparse(X):
        matrix = library.matrix.sparse(sparse.csc_matrix(X), n_threads=n_threads)
    else:
        matrix = library.matrix.dense(np.asfortranarray(X), n_threads=n_threads)
    is_logistic = problem.task == "logistic"
    alphas = np.array(problem.alphas)
    if len(alphas) == 1 and n_alphas > 1:
        residual = y - (y.mean() if problem.fit_intercept else 0.5 * is_logistic)
        pulls = (X.T @ residual).reshape(-1, problem.group_size) / len(y)
        top = np.sqrt((pulls**2).mean(axis=1).max())
        alphas = np.geomspace(top, problem.alpha, n_alphas)
    state = library.grpnet(
        matrix,
        (library.glm.binomial if is_logistic else library.glm.gaussian)(y),
        groups=np.arange(0, X.shape[1], problem.group_size),
        lmda_path=alphas,
        intercept=problem.fit_intercept,
        tol=tol * 1e-4,  # it bounds a squared change
        irls_tol=tol * 1e-2,
        max_iters=10 * _MANY,
        early_exit=False,
        n_threads=n_threads,
        progress_bar=False,
    )
    if len(state.intercepts) < len(alphas):
        raise RuntimeError("adelie stopped before the end of the path")
    n_wanted = len(problem.alphas)
    return state.betas[-n_wanted:].toarray(), state.intercepts[-n_wanted:]


SOLVERS: dict[str, Any] = {
    "psca": psca,
    "skglm": skglm,
    "adelie": adelie,
    "celer": celer,
    "scikit-learn": scikit_learn,
}


def settings_to_try(name: str, problem: Problem, n_cores: int) -> list[dict[str, Any]]:
    """Return the settings among which a solver's best is, if it has the model."""
    task, (n, p) = problem.task, problem.X.shape
    if name == "psca":
        return [{}]
    if task == "cv":
        return [{"n_jobs": n_cores}, {}] if name == "scikit-learn" else []
    if task == "mcp":
        return [{}] if name == "skglm" else []
    if name == "adelie":
        return [
            {"n_threads": n_threads, "n_alphas": n_alphas}
            for n_alphas in ((1,) if task == "path" else (10, 1))
            for n_threads in sorted({n_cores, 1}, reverse=True)
        ]
    if name == "scikit-learn" and task == "groups":
        return []
    is_tall = n >= p and task == "lasso" and not sparse.issparse(problem.X)
    return [{"precompute": True}, {}] if name == "scikit-learn" and is_tall else [{}]

"""Jobs that few peers have: ``python -m benchmarks.beyond_lasso --data FOLDER``."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import product
from timeit import timeit
from typing import Any

import numpy as np
from scipy.special import expit
from sklearn.linear_model import QuantileRegressor
from sklearn.metrics import mean_pinball_loss
from sklearn.model_selection import PredefinedSplit
from sklearn.preprocessing import scale

import sklearn_psca as psca
from benchmarks.data import correlated, read, two_classes
from benchmarks.report import milliseconds, table
from benchmarks.timing import run_parts, shortest

_CONCAVITY = 12.0
# Ours is then about as stationary as pycasso's fits.
_TIGHT_TOL = 1e-9


def _pinball_objective(model: Any, X: Any, y: Any) -> float:
    return mean_pinball_loss(y, model.predict(X)) + model.alpha * abs(model.coef_).sum()


def quantiles(options: Any) -> str:
    jobs = {
        "50 x 5": (0.02, *correlated(50, 5, 0.5, 2)),
        "100 x 300": (0.03, *correlated(100, 300, 0.5, 10)),
        "2,000 x 1,000": (0.01, *correlated(2000, 1000, 0.5, 10)),
    }
    if options.data:
        jobs["bikeshare"] = 0.001, *read(options.data, "bikeshare")
    rows = [["median of", "psca", "QuantileRegressor", "ratio", "our excess"]]
    for name, (alpha, X, y) in jobs.items():
        models = psca.PSCAQuantileLasso(alpha), QuantileRegressor(alpha=alpha)
        ours, theirs = shortest([partial(m.fit, X, y) for m in models], options.seconds)
        excess = np.divide(*(_pinball_objective(m, X, y) for m in models)) - 1
        times = map(milliseconds, (ours, theirs))
        rows.append([name, *times, f"{theirs / ours:.1f}", f"{abs(excess):.0e}"])
    return table(rows)


def _mcp_stationarity(
    X: Any, y: Any, alphas: Any, coefs: Any, intercepts: Any
) -> float:
    """Return the median over a path of the largest violation, over alpha."""
    descents = X.T @ (y[:, None] - expit(X @ coefs + intercepts)) / len(y)
    slopes = np.maximum(alphas - np.abs(coefs) / _CONCAVITY, 0)
    misses = np.abs(descents - slopes * np.sign(coefs)) - slopes * (coefs == 0)
    return float(np.median(np.maximum(misses.max(axis=0), 0) / alphas))


def _pycasso(X: Any, y: Any, alphas: Any, rows: Any = slice(None)) -> Any:
    from pycasso import Solver

    # Its default of three stages ends far from stationary.
    settings = {"gamma": _CONCAVITY, "standardize": False, "lla_max_stages": 25}
    solver = Solver(X[rows], y[rows], alphas, "binomial", "mcp", **settings)
    with warnings.catch_warnings(action="ignore"):
        solver.train()
    return solver.coef()


def _pycasso_search(X: Any, y: Any, alphas: Any, folds: Any) -> None:
    """Its own search fails if one fold's path ends early, so only fit the paths."""
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(partial(_pycasso, X, y, alphas), [folds != k for k in range(6)]))


def logistic_mcp(options: Any) -> str:
    rows = [
        [
            "search on",
            "tol",
            "psca",
            "pycasso",
            "ratio",
            "our violation",
            "its violation",
        ]
    ]
    for (n, p), tol in product(
        [(300, 1000), (1000, 5000), (5000, 500)], [None, _TIGHT_TOL]
    ):
        X, y = correlated(n, p, 0.5, 10)
        X, y, folds = scale(X), two_classes(y), np.arange(n) % 5
        settings = {"penalty": "mcp", "concavity": _CONCAVITY} | (
            {"tol": tol} if tol else {}
        )
        search = psca.PSCALogisticLassoCV(cv=PredefinedSplit(folds), **settings)
        alphas = search.fit(X, y).alphas_
        calls = partial(search.fit, X, y), partial(_pycasso_search, X, y, alphas, folds)
        ours, theirs = shortest(calls, options.seconds)
        model = psca.PSCALogisticLasso(**settings)
        path, found = (
            psca.regularization_path(model, X, y, alphas=alphas),
            _pycasso(X, y, alphas),
        )
        paths = (path.coefs[0], path.intercepts), (found["beta"].T, found["intercept"])
        misses = (_mcp_stationarity(X, y, alphas[: c.shape[1]], c, b) for c, b in paths)
        times = *map(milliseconds, (ours, theirs)), f"{theirs / ours:.1f}"
        rows.append(
            [
                f"{n:,} x {p:,}",
                str(tol or "default"),
                *times,
                *(f"{each:.0e}" for each in misses),
            ]
        )
    return table(rows)


def intervals(options: Any) -> str:
    from skein_glm import debiased_lasso

    jobs = {
        "200 x 500": correlated(200, 500, 0.5, 10),
        "5,000 x 100": correlated(5000, 100, 0.5, 10),
    }
    if options.data:
        jobs["riboflavin"] = read(options.data, "riboflavin")
    rows = [["intervals on", "psca", "skein-glm", "ratio"]]
    for name, (X, y) in jobs.items():
        (ours,) = shortest([partial(psca.DebiasedLasso().fit, X, y)], options.seconds)
        theirs = timeit(partial(debiased_lasso, X, y), number=1)
        rows.append([name, *map(milliseconds, (ours, theirs)), f"{theirs / ours:.1f}"])
    return table(rows)


if __name__ == "__main__":
    run_parts(__doc__, [quantiles, logistic_mcp, intervals])

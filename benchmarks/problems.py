"""The benchmark's problems. ``shrink`` divides their sizes, for a quick run."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.feature_extraction.text import TfidfTransformer

from benchmarks.problem import Problem
from sklearn_psca.datasets import make_nesterov_lasso

Builders = dict[str, Callable[[], Problem]]


def _respond(X: Any, true: Any, rng: np.random.Generator) -> Any:
    """Return a target whose signal has three times the deviation of its noise."""
    signal = X[:, true] @ rng.standard_normal(len(true))
    return signal + signal.std() / 3 * rng.standard_normal(len(signal))


def correlated(
    n: int, p: int, correlation: float, n_true: int, group_size: int = 1, seed: int = 0
) -> tuple[Any, Any]:
    """Return data in C order whose neighbouring columns are correlated."""
    rng = np.random.default_rng(seed)
    columns = rng.standard_normal((p, n))
    columns[1:] *= np.sqrt(1 - correlation**2)
    for j in range(1, p):
        columns[j] += correlation * columns[j - 1]
    groups = rng.choice(p // group_size, n_true, replace=False)
    true = (groups[:, None] * group_size + np.arange(group_size)).ravel()
    return np.ascontiguousarray(columns.T), _respond(columns.T, true, rng)


def factors(n: int, p: int, n_true: int, seed: int) -> tuple[Any, Any]:
    """Return unscaled, uncentred columns that share five hidden factors."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, 5)) @ rng.standard_normal((5, p)) / 2
    X += rng.standard_normal((n, p)) + rng.standard_normal(p)
    y = _respond(X, rng.choice(p, n_true, replace=False), rng)
    return X * rng.lognormal(0, 0.7, p), y


def text(n: int, p: int, n_words: int, seed: int = 0) -> tuple[Any, Any]:
    """Return the tf-idf, in CSC format, of rows of Zipf-distributed words."""
    rng = np.random.default_rng(seed)
    frequencies = 1 / np.arange(1, p + 1)
    words = rng.choice(p, n * n_words, p=frequencies / frequencies.sum())
    rows = np.repeat(np.arange(n), n_words)
    counts = sparse.csr_matrix((np.ones(len(words)), (rows, words)), (n, p))
    X = sparse.csc_matrix(TfidfTransformer().fit_transform(counts))
    return X, _respond(X, rng.choice(p // 100, p // 1000, replace=False), rng)


def at_share(task: str, X: Any, y: Any, share: float, group_size: int = 1) -> Problem:
    """Pose the problem at a share of the smallest alpha that gives all zeros."""
    # The peers' paths and logistic models have no unpenalised intercept.
    fit_intercept = task not in ("path", "logistic")
    if task == "path":
        X, y = X - X.mean(axis=0), y - y.mean()
    problem = Problem(task, X, y, [], fit_intercept, group_size)
    shares = np.geomspace(1, share, 100) if task in ("path", "cv") else [share]
    return replace(problem, alphas=(problem.alpha_max() * np.array(shares)).tolist())


def _paper(n: int, p: int, density: float) -> Problem:
    X, y, _, alpha = make_nesterov_lasso(n, p, density=density, random_state=0)
    return Problem("lasso", X, y, [alpha], fit_intercept=False)


def _stored(data: tuple[Any, Any], convert: Callable[[Any], Any]) -> tuple[Any, Any]:
    return convert(data[0]), data[1]


def _read(folder: Path, name: str) -> tuple[Any, Any]:
    data = np.load(folder / f"{name}.npz")
    y = data["y"].astype(float)
    if "X" in data:
        return (data["X"] - data["X"].mean(axis=0)) / data["X"].std(axis=0), y
    arrays = data["data"], data["indices"], data["indptr"]
    return sparse.csc_matrix(arrays, shape=tuple(data["shape"])), y


def _wide(shrink: int, n_true: int = 100, group_size: int = 1) -> tuple[Any, Any]:
    n_true = max(2, n_true // shrink)
    return correlated(1000 // shrink, 20_000 // shrink, 0.8, n_true, group_size)


def _path_data(shrink: int) -> tuple[Any, Any]:
    return correlated(500 // shrink, 10_000 // shrink, 0.8, 50 // shrink)


def main_suite(shrink: int, data: Path | None) -> Builders:
    s = shrink
    builders: Builders = {
        "paper, small": lambda: _paper(2000 // s, 10_000 // s, 0.01),
        "paper, large": lambda: _paper(1000 // s, 100_000 // s, 0.001),
        "wide, C order": lambda: at_share("lasso", *_wide(s), 0.05),
        "wide, Fortran order": lambda: at_share(
            "lasso", *_stored(_wide(s), np.asfortranarray), 0.05
        ),
        "wide, dense solution": lambda: at_share("lasso", *_wide(s), 0.005),
        "tall": lambda: at_share(
            "lasso", *correlated(50_000 // s, 500 // s, 0.9, 100 // s), 0.001
        ),
        "sparse": lambda: at_share(
            "lasso", *text(20_000 // s, 200_000 // s, 100), 0.01
        ),
        "groups": lambda: at_share("groups", *_wide(s, 20, 10), 0.02, 10),
        "path": lambda: at_share("path", *_path_data(s), 0.01),
    }
    if data is not None:
        builders |= {
            "leukemia": lambda: at_share("lasso", *_read(data, "leukemia"), 0.01),
            "sms_spam": lambda: at_share("lasso", *_read(data, "sms_spam"), 0.01),
            "imdb5k": lambda: at_share("lasso", *_read(data, "imdb5k"), 0.01),
            "gasoline": lambda: at_share("lasso", *_read(data, "gasoline"), 0.001),
            "riboflavin path": lambda: at_share(
                "path", *_read(data, "riboflavin"), 0.01
            ),
        }
    return builders


def variety_suite(shrink: int, data: Path | None) -> Builders:
    """Other shapes, seeds, correlations, scales and storages."""
    s = shrink

    def single(X: Any) -> Any:
        return X.astype(np.float32)

    return {
        "square, independent": lambda: at_share(
            "lasso", *correlated(3000 // s, 3000 // s, 0.0, 200 // s, seed=1), 0.02
        ),
        "few rows": lambda: at_share(
            "lasso", *correlated(200 // s, 50_000 // s, 0.5, 20 // s, seed=2), 0.1
        ),
        "factors, unscaled": lambda: at_share(
            "lasso", *factors(800 // s, 8000 // s, 60 // s, seed=3), 0.005
        ),
        "factors, tall": lambda: at_share(
            "lasso", *factors(20_000 // s, 1000 // s, 50 // s, seed=4), 0.01
        ),
        "float32": lambda: at_share(
            "lasso",
            *_stored(correlated(1500 // s, 15_000 // s, 0.6, 80 // s, seed=5), single),
            0.03,
        ),
        "CSR": lambda: at_share(
            "lasso",
            *_stored(text(30_000 // s, 50_000 // s, 50, seed=6), sparse.csr_matrix),
            0.02,
        ),
        "groups of 4": lambda: at_share(
            "groups",
            *correlated(2000 // s, 6000 // s, 0.5, 30 // s, 4, seed=7),
            0.05,
            4,
        ),
    }


def models_suite(shrink: int, data: Path | None) -> Builders:
    """Cross-validation, logistic regression and MCP."""

    def classes(X: Any, y: Any) -> Problem:
        return at_share("logistic", X, (y > y.mean()).astype(float), 0.02)

    builders: Builders = {
        "5-fold CV": lambda: at_share("cv", *_path_data(shrink), 0.01),
        "logistic, wide": lambda: classes(*_wide(shrink)),
        "MCP, wide": lambda: at_share("mcp", *_wide(shrink), 0.05),
    }
    if data is not None:
        builders |= {
            "logistic, leukemia": lambda: classes(*_read(data, "leukemia")),
            "logistic, imdb5k": lambda: classes(*_read(data, "imdb5k")),
            "MCP, riboflavin": lambda: at_share(
                "mcp", *_read(data, "riboflavin"), 0.05
            ),
        }
    return builders


SUITES = {"main": main_suite, "variety": variety_suite, "models": models_suite}

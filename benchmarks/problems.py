"""The benchmark's suites. ``shrink`` divides their sizes, for a quick run."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from benchmarks.data import correlated, factors, read, text, two_classes
from benchmarks.jobs import Builders, cross_validation, path, single
from benchmarks.long_jobs import long_suite, long_variety_suite
from benchmarks.more_models import glm_suite, tasks_suite
from benchmarks.problem import Problem
from sklearn_psca.datasets import make_nesterov_lasso

# A hundredth of the entries, which still leaves every problem some true features.
QUICK_SHRINK = 10


def at_share(task: str, X: Any, y: Any, share: float, group_size: int = 1) -> Problem:
    """Build a common task at a share of the smallest alpha that gives all zeros."""
    if task in ("path", "cv"):
        return (path if task == "path" else cross_validation)(X, y, 100, share)
    models: dict[str, dict[str, Any]] = {
        "lasso": {},
        "groups": {"group_size": group_size},
        # Without an intercept, celer has this model too.
        "logistic": {"loss": "logistic", "fit_intercept": False},
        "mcp": {"is_mcp": True},
    }
    return single(X, y, share, **models[task])


def _paper(n: int, p: int, density: float) -> Problem:
    X, y, _, alpha = make_nesterov_lasso(n, p, density=density, random_state=0)
    return Problem(X, y, [alpha], fit_intercept=False)


def _stored(data: tuple[Any, Any], convert: Callable[[Any], Any]) -> tuple[Any, Any]:
    return convert(data[0]), data[1]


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
            "leukemia": lambda: at_share("lasso", *read(data, "leukemia"), 0.01),
            "sms_spam": lambda: at_share("lasso", *read(data, "sms_spam"), 0.01),
            "imdb5k": lambda: at_share("lasso", *read(data, "imdb5k"), 0.01),
            "gasoline": lambda: at_share("lasso", *read(data, "gasoline"), 0.001),
            "riboflavin path": lambda: at_share(
                "path", *read(data, "riboflavin"), 0.01
            ),
        }
    return builders


def variety_suite(shrink: int, data: Path | None) -> Builders:
    """Other shapes, seeds, correlations, scales and storages."""
    s = shrink

    def float32(X: Any) -> Any:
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
            *_stored(correlated(1500 // s, 15_000 // s, 0.6, 80 // s, seed=5), float32),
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
        "groups of 50": lambda: at_share(
            "groups",
            *correlated(1500 // s, 10_000 // s, 0.6, max(2, 8 // s), 50, seed=8),
            0.05,
            50,
        ),
    }


def models_suite(shrink: int, data: Path | None) -> Builders:
    """Cross-validation, logistic regression and MCP."""
    s = shrink

    def classes(X: Any, y: Any) -> Problem:
        return at_share("logistic", X, (y > y.mean()).astype(float), 0.02)

    def logistic_cv() -> Problem:
        X, y = correlated(500 // s, 5000 // s, 0.8, 30 // s)
        X, y = np.asfortranarray(X), two_classes(y)
        return cross_validation(X, y, 50, 0.02, loss="logistic")

    def group_cv() -> Problem:
        X, y = correlated(500 // s, 5000 // s, 0.7, max(2, 10 // s), 5)
        return cross_validation(np.asfortranarray(X), y, 50, 0.02, group_size=5)

    builders: Builders = {
        "5-fold CV": lambda: at_share("cv", *_path_data(shrink), 0.01),
        "tall CV": lambda: at_share(
            "cv", *correlated(100_000 // s, 200 // s, 0.8, 40 // s), 0.001
        ),
        "logistic CV": logistic_cv,
        "group CV": group_cv,
        "logistic, wide": lambda: classes(*_wide(shrink)),
        "MCP, wide": lambda: at_share("mcp", *_wide(shrink), 0.05),
    }
    if data is not None:
        builders |= {
            "logistic, leukemia": lambda: classes(*read(data, "leukemia")),
            "logistic, imdb5k": lambda: classes(*read(data, "imdb5k")),
            "MCP, riboflavin": lambda: at_share("mcp", *read(data, "riboflavin"), 0.05),
        }
    return builders


SUITES = {
    "main": main_suite,
    "variety": variety_suite,
    "models": models_suite,
    "long": long_suite,
    "long_variety": long_variety_suite,
    "tasks": tasks_suite,
    "glm": glm_suite,
}


class UnknownProblem(LookupError):
    """A name is in none of the chosen suites."""


def choose(
    suites: Iterable[str], names: list[str] | None, shrink: int, data: Path | None
) -> list[tuple[str, str, Callable[[], Problem]]]:
    """Return the suite, name and builder of each named problem, or else of all."""
    entries = [
        (suite, name, build)
        for suite in suites
        for name, build in SUITES[suite](shrink, data).items()
    ]
    known = [name for _, name, _ in entries]
    if unknown := [name for name in names or () if name not in known]:
        hint = "" if data else " Those on real data need the data folder."
        raise UnknownProblem(f"No problems {unknown} among {known}.{hint}")
    return [entry for entry in entries if not names or entry[1] in names]

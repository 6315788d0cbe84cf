"""The benchmark's suites. ``shrink`` divides their sizes, for a quick run."""

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.datasets import load_digits

from benchmarks.data import (
    correlated,
    counts,
    many_classes,
    read,
    shared_targets,
    survival,
    targets,
    text,
    two_classes,
)
from benchmarks.problem import Problem
from sklearn_psca.datasets import make_nesterov_lasso

# A hundredth of the entries, which still leaves every problem some true features.
QUICK_SHRINK = 10


Builders = dict[str, Callable[[], Problem]]


def single(X: Any, y: Any, share: float, **model: Any) -> Problem:
    return Problem(X, y, [], **model).down_to(share)


def many_targets(X: Any, Y: Any, share: float, **model: Any) -> Problem:
    return Problem(X, Y, [], "targets", **model).down_to(share)


def path(X: Any, y: Any, n_alphas: int, share: float, **model: Any) -> Problem:
    if model.get("loss", "squared") == "squared":
        # Most peers' least-squares paths have no intercept, so centre instead.
        X = X if sparse.issparse(X) else X - X.mean(axis=0)
        y, model["fit_intercept"] = y - y.mean(axis=0), False
    return Problem(X, y, [], "path", **model).down_to(share, n_alphas)


def cross_validation(
    X: Any, y: Any, n_alphas: int, share: float, **model: Any
) -> Problem:
    return Problem(X, y, [], "cv", **model).down_to(share, n_alphas)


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


def dense_data(
    shrink: int,
    n: int,
    p: int,
    correlation: float,
    n_true: int,
    group_size: int = 1,
    order: Any = "F",
    seed: int = 0,
) -> tuple[Any, Any]:
    n, p, n_true = n // shrink, p // shrink, max(2, n_true // shrink)
    X, y = correlated(n, p, correlation, n_true, group_size, seed)
    return np.asarray(X, order=order), y


def _labelled(data: tuple[Any, Any], share: float = 0.5) -> tuple[Any, Any]:
    return data[0], two_classes(data[1], share)


def long_suite(shrink: int, data: Path | None) -> Builders:
    s, dense = shrink, partial(dense_data, shrink)

    def tall() -> tuple[Any, Any]:
        return dense(100_000, 200, 0.8, 40, order="C")

    def independent_targets() -> Problem:
        X, _ = dense(3000, 600, 0.7, 15, order="C")
        return many_targets(X, targets(X, 300 // s, 15), 0.02)

    def topics() -> Problem:
        X, _ = text(10_000 // s, 30_000 // s, 60)
        # Only common words occur in enough rows to tell the classes apart.
        y = many_classes(X[:, : 1000 // s], 20, 30)
        return single(X, y, 0.02, loss="multinomial")

    def digits() -> Problem:
        X, y = load_digits(return_X_y=True)
        return single(X[::s] / 16, y[::s], 0.005, loss="multinomial")

    builders: Builders = {
        "tall path": lambda: path(*tall(), 100, 0.001),
        "many targets": independent_targets,
        "group path": lambda: path(
            *dense(600, 10_000, 0.7, 15, 5), 50, 0.02, group_size=5
        ),
        "logistic path": lambda: path(
            *_labelled(dense(1000, 10_000, 0.8, 50)), 50, 0.02, loss="logistic"
        ),
    }
    if data is not None:
        builders["logistic text path"] = lambda: path(
            *(part[::s] for part in read(data, "imdb5k")), 50, 0.01, loss="logistic"
        )
    return builders | {
        "elastic net path": lambda: path(
            *dense(400, 8000, 0.8, 60), 50, 0.01, l1_ratio=0.2
        ),
        "group logistic": lambda: single(
            *_labelled(dense(2000, 5000, 0.7, 15, 5)),
            0.03,
            loss="logistic",
            group_size=5,
        ),
        "nearly ridge": lambda: single(
            *dense(800, 20_000, 0.8, 200), 0.002, l1_ratio=0.02
        ),
        "square path": lambda: path(*dense(3000, 3000, 0.5, 300), 50, 0.01),
        "sparse path": lambda: path(*text(30_000 // s, 60_000 // s, 60), 50, 0.003),
        "logistic, tall": lambda: single(
            *_labelled(tall(), 0.05), 0.001, loss="logistic"
        ),
        "20 classes": topics,
        "digits": digits,
    }


def tasks_suite(shrink: int, data: Path | None) -> Builders:
    def tasks(n: int, p: int, n_targets: int) -> tuple[Any, Any]:
        X, _ = dense_data(shrink, n, p, 0.8, 30)
        return X, shared_targets(X, max(2, n_targets // shrink), 30 // shrink)

    return {
        "tasks, wide": lambda: single(*tasks(300, 8000, 40), 0.05, is_multi_task=True),
        "tasks, path": lambda: path(
            *tasks(1000, 2000, 10), 50, 0.02, is_multi_task=True
        ),
    }


def glm_suite(shrink: int, data: Path | None) -> Builders:
    def drawn(target: Any, n: int, p: int, n_true: int, order: str = "F") -> Any:
        X, y = dense_data(shrink, n, p, 0.8, n_true, order=order)
        return X, target(y)

    counted, timed = partial(drawn, counts), partial(drawn, survival)
    cox: dict[str, Any] = {"loss": "cox", "fit_intercept": False}
    return {
        "Poisson, tall": lambda: single(
            *counted(100_000, 200, 40, "C"), 0.002, loss="poisson"
        ),
        "Poisson path": lambda: path(
            *counted(1000, 5000, 30), 50, 0.03, loss="poisson"
        ),
        "Cox, tall": lambda: single(*timed(50_000, 200, 40), 0.005, **cox),
        "Cox path": lambda: path(*timed(600, 10_000, 30), 50, 0.1, **cox),
    }


SUITES = {
    "main": main_suite,
    "models": models_suite,
    "long": long_suite,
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

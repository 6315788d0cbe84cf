"""Build a job on data. ``model`` holds fields of a problem, such as its loss."""

from collections.abc import Callable
from typing import Any

from scipy import sparse

from benchmarks.problem import Problem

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

"""What the calls of the libraries share."""

import os
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.problem import Problem

# Coefficients and intercepts, with the models along the first axis.
Fit = tuple[Any, Any]
Settings = dict[str, Any]

N_CORES = os.cpu_count() or 1
# A limit on iterations that is never the reason to stop.
MANY = 1_000_000
# For libraries that screen along a path: on wide data, the quickest way to one alpha.
SHORT_PATH = 10


def fitted(model: Any, problem: Problem) -> Fit:
    model.fit(problem.X, problem.y)
    return model.coef_.copy(), np.copy(model.intercept_)


def stacked(fits: Iterable[Fit]) -> Fit:
    coefs, intercepts = zip(*fits, strict=True)
    return np.array(coefs), np.array(intercepts)


def survival_records(y: Any) -> Any:
    """Turn the columns (time, event) into scikit-survival's structured array."""
    return np.rec.fromarrays([y[:, 1] > 0, y[:, 0]], names="event,time").view(
        np.ndarray
    )


def centred_path(path: Callable[[Any, Any], Any], problem: Problem) -> Fit:
    """Add the intercepts to a least-squares path, whose models are its first axis."""
    X, y = problem.X, problem.y
    if not problem.fit_intercept:
        return path(X, y), 0.0
    centre, average = X.mean(axis=0), y.mean(axis=0)
    coefs = path(X - centre, y - average)
    return coefs, average - coefs @ centre


def by_columns(problem: Problem) -> Problem:
    """Convert ``X`` once, for a library that would do so in each of many calls."""
    X = problem.X.tocsc() if problem.is_sparse else np.asfortranarray(problem.X)
    return replace(problem, X=X)


def each_target(fit: Callable[[Problem], Fit], problem: Problem) -> Fit:
    problem = by_columns(problem)
    return stacked(fit(replace(problem, y=y.copy(), job="single")) for y in problem.y.T)

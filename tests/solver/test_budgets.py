"""Budgets on the solver's work, which catch a slowdown without a clock.

Each is about half as much again as the solver needs.
"""

from collections import Counter

import numpy as np
import pytest

import sklearn_psca as psca
from benchmarks import data
from benchmarks.problems import at_share, correlated, text
from benchmarks.solvers import psca as solve
from benchmarks.solvers.common import survival_records
from sklearn_psca._design.dense import DenseDesign
from sklearn_psca._design.sparse import CscDesign
from sklearn_psca._kernels.records import Call
from sklearn_psca._solver.acceleration import dual_step, factor
from sklearn_psca._solver.outer import Solver

WIDE, TALL = correlated(300, 4000, 0.8, 30), correlated(10_000, 120, 0.9, 30)
CLASSES = WIDE[0], 1.0 * (WIDE[1] > 0)
TIMES = WIDE[0], survival_records(data.survival(WIDE[1]))
TASKS = WIDE[0], data.shared_targets(WIDE[0], 4, 20)
RIDGE = psca.PSCAElasticNet(0.1, l1_ratio=0.001)
TALL_CLASSES, COUNTS = (TALL[0], TALL[1] > 0), (WIDE[0], data.counts(WIDE[1]))
LOGISTIC = psca.PSCALogisticLasso()


def share_of(kind, arrays, *rest):
    return lambda: solve(at_share(kind, *arrays, *rest), 1e-6)


def fit(model, X, y):
    return lambda: model.fit(X, y)


def path(model, X, y):
    return lambda: psca.regularization_path(model, X, y, alphas=30, eps=0.05)


# The most passes, factorisations, calls of kernels from Python, and steps.
JOBS = {
    "wide": (share_of("lasso", WIDE, 0.05), 6, 1, 47, 16_000),
    "dense solution": (share_of("lasso", WIDE, 0.005), 12, 1, 130, 64_000),
    "tall": (share_of("lasso", TALL, 0.001), 3, 1, 53, 7300),
    "sparse": (share_of("lasso", text(2000, 20_000, 50), 0.01), 3, 1, 21, 3700),
    "groups": (share_of("groups", WIDE, 0.05, 10), 6, 1, 53, 12_000),
    "path": (share_of("path", WIDE, 0.01), 23, 1, 360, 150_000),
    "logistic": (share_of("logistic", CLASSES, 0.05), 6, 1, 140, 18_000),
    "mcp": (share_of("mcp", WIDE, 0.05), 15, 12, 120, 21_000),
    "tall path": (share_of("path", TALL, 0.001), 2, 1, 44, 47_000),
    "tall search": (fit(psca.PSCALassoCV(), *TALL), 2, 1, 66, 110_000),
    "targets": (fit(psca.PSCALasso(0.1), TALL[0], TALL[0][:, :100]), 2, 1, 60, 12_000),
    "nearly ridge": (fit(RIDGE, *WIDE), 6, 6, 51, 45_000),
    "logistic path": (path(LOGISTIC, *CLASSES), 9, 1, 1000, 40_000),
    "tall logistic path": (path(LOGISTIC, *TALL_CLASSES), 8, 1, 940, 4500),
    "Poisson path": (path(psca.PSCAGLMLasso(), *COUNTS), 15, 2, 670, 100_000),
    "Cox path": (path(psca.PSCACoxLasso(), *TIMES), 20, 1, 1300, 270_000),
    "tasks path": (path(psca.PSCAMultiTaskLasso(), *TASKS), 11, 1, 380, 10_000),
}


@pytest.fixture
def counts(monkeypatch):
    found = Counter()

    def count(owner, name, key, amount):
        original = getattr(owner, name)

        def spy(*arguments, **keywords):
            result = original(*arguments, **keywords)
            found[key] += amount(result, *arguments)
            return result

        monkeypatch.setattr(owner, name, spy)

    def is_whole(_, design, *rest):
        return design.n_features in (120, 4000, 20_000)

    def n_steps(solutions, *_):
        return sum(
            solutions.history(k)["n_steps"][-1] for k in range(len(solutions.gaps))
        )

    for kind in (DenseDesign, CscDesign):
        count(kind, "correlate", "passes", is_whole)
    count(
        DenseDesign,
        "products",
        "passes",
        lambda _, design, rows, *__: np.mean(rows > 0),
    )
    for module in (factor, dual_step):
        count(module, "dpotrf", "factorisations", lambda *_: 1)
    count(Call, "__call__", "calls", lambda *_: 1)
    count(Solver, "solve", "steps", n_steps)
    return found


@pytest.mark.parametrize("name", JOBS)
def test_a_job_stays_within_its_budget(name, counts):
    job, *budget = JOBS[name]
    job()
    used = [counts[key] for key in ("passes", "factorisations", "calls", "steps")]
    assert min(used[0], *used[2:]) > 0
    assert np.all(np.array(used) <= budget), used


def test_nearly_collinear_columns_take_few_iterations():
    X, y = correlated(60, 400, 0.9999, 5)
    top = abs(X.T @ (y - y.mean())).max() / 60
    assert psca.PSCALasso(1e-4 * top, tol=1e-8).fit(X, y).n_iter_ <= 12


def test_a_feature_that_separates_some_rows_takes_few_iterations():
    X, y = CLASSES[0][:, :300].copy(), CLASSES[1]
    X[:, 0] = (np.arange(len(y)) % 5 == 0) * y
    weights = np.r_[0.0, np.ones(299)]
    assert psca.PSCALogisticLasso(0.02, penalty_weights=weights).fit(X, y).n_iter_ <= 6

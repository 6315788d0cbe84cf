"""Budgets on the solver's work, which catch a slowdown without a clock.

Each is about half as much again as the solver needs.
"""

from collections import Counter

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

import sklearn_psca as psca
from benchmarks import data
from benchmarks.problems import at_share, correlated, text
from benchmarks.solvers import psca as solve
from benchmarks.solvers.common import survival_records
from sklearn_psca._design.dense import DenseDesign
from sklearn_psca._design.sparse import SparseDesign
from sklearn_psca._solver.workspace import Workspace
from sklearn_psca.datasets import make_nesterov_lasso
from tests.oracles import Objective

WIDE, TALL = correlated(300, 4000, 0.8, 30), correlated(10_000, 120, 0.9, 30)
CLASSES = WIDE[0], 1.0 * (WIDE[1] > 0)
TIMES = WIDE[0], survival_records(data.survival(WIDE[1]))
TASKS = WIDE[0], data.shared_targets(WIDE[0], 4, 20)
RIDGE = psca.PSCAElasticNet(0.1, l1_ratio=0.001)
TALL_CLASSES, COUNTS = (TALL[0], TALL[1] > 0), (WIDE[0], data.counts(WIDE[1]))
TALLER = correlated(40_000, 120, 0.8, 60)
TALLER_CLASSES = np.asfortranarray(TALLER[0]), TALLER[1] > 0
LOGISTIC = psca.PSCALogisticLasso()


def share_of(kind, arrays, *rest):
    return lambda: solve(at_share(kind, *arrays, *rest), 1e-6)


def fit(model, X, y):
    return lambda: model.fit(X, y)


def path(model, X, y):
    return lambda: psca.regularization_path(model, X, y, alphas=30, eps=0.05)


# The most passes, runs of alphas, and millions of work in them.
JOBS = {
    "wide": (share_of("lasso", WIDE, 0.05), 6, 6, 21),
    "dense solution": (share_of("lasso", WIDE, 0.005), 9, 9, 220),
    "tall": (share_of("lasso", TALL, 0.001), 2, 3, 6),
    "sparse": (share_of("lasso", text(2000, 20_000, 50), 0.01), 5, 5, 8),
    "groups": (share_of("groups", WIDE, 0.05, 10), 5, 5, 200),
    "saturated groups": (share_of("groups", WIDE, 0.001, 10), 12, 12, 1700),
    "path": (share_of("path", WIDE, 0.01), 12, 12, 160),
    "logistic": (share_of("logistic", CLASSES, 0.05), 5, 5, 30),
    "mcp": (share_of("mcp", WIDE, 0.05), 12, 12, 30),
    "tall path": (share_of("path", TALL, 0.001), 2, 2, 4),
    "tall search": (fit(psca.PSCALassoCV(), *TALL), 2, 10, 25),
    "targets": (fit(psca.PSCALasso(0.1), TALL[0], TALL[0][:, :100]), 2, 8, 4),
    "nearly ridge": (fit(RIDGE, *WIDE), 14, 16, 440),
    "logistic path": (path(LOGISTIC, *CLASSES), 8, 8, 61),
    "tall logistic path": (path(LOGISTIC, *TALL_CLASSES), 0, 6, 250),
    "tall logistic": (fit(LOGISTIC, *TALLER_CLASSES), 0, 3, 130),
    "Poisson path": (path(psca.PSCAGLMLasso(), *COUNTS), 9, 9, 140),
    "Cox path": (path(psca.PSCACoxLasso(), *TIMES), 15, 15, 380),
    "tasks path": (path(psca.PSCAMultiTaskLasso(), *TASKS), 10, 9, 83),
}


@pytest.fixture
def counts(monkeypatch):
    found, solve = Counter(), Workspace.solve

    def count(owner, name, amount):
        original = getattr(owner, name)

        def spy(*arguments):
            found["passes"] += amount(*arguments)
            return original(*arguments)

        monkeypatch.setattr(owner, name, spy)

    def solve_run(self, *arguments):
        before, run = self.ws.work, solve(self, *arguments)
        found.update(runs=1, work=(self.ws.work - before) / 1e6)
        return run

    for kind in (DenseDesign, SparseDesign):
        count(kind, "rmatvec", lambda *_: 1)
    count(DenseDesign, "products", lambda _, weights, __: np.mean(weights > 0))
    monkeypatch.setattr(Workspace, "solve", solve_run)
    return found


@pytest.mark.parametrize("name", JOBS)
def test_a_job_stays_within_its_budget(name, counts):
    job, *budget = JOBS[name]
    job()
    used = [counts[key] for key in ("passes", "runs", "work")]
    assert np.array_equal(np.sign(used), np.sign(budget))
    assert np.all(np.array(used) <= budget), used


def test_nearly_collinear_columns_take_few_iterations():
    X, y = correlated(60, 400, 0.9999, 5)
    top = abs(X.T @ (y - y.mean())).max() / 60
    assert psca.PSCALasso(1e-4 * top, tol=1e-8).fit(X, y).n_iter_ <= 12


@pytest.mark.parametrize("gamma", ["auto", "diminishing"])
def test_more_groups_than_the_rows_determine_take_few_steps(gamma):
    X, _ = correlated(20, 150, 0.5, 10)
    Y = data.shared_targets(X, 2, 10) * [1, 1000]
    # From this start, there is no path to let the features in one by one.
    model = psca.PSCAMultiTaskLasso(0.002, gamma=gamma, tol=1e-9, warm_start=True)
    model.coef_ = np.linalg.lstsq(X, Y)[0].T
    assert model.fit(X, Y).history_["n_steps"][-1] <= 20_000
    assert np.count_nonzero(model.coef_[0]) <= 2 * 20


def test_a_feature_that_separates_some_rows_takes_few_iterations():
    X, y = CLASSES[0][:, :300].copy(), CLASSES[1]
    X[:, 0] = (np.arange(len(y)) % 5 == 0) * y
    weights = np.r_[0.0, np.ones(299)]
    assert psca.PSCALogisticLasso(0.02, penalty_weights=weights).fit(X, y).n_iter_ <= 6


@pytest.mark.parametrize("tol", [1e-1, 1e-2, 1e-3])
def test_a_loose_tolerance_takes_few_iterations_if_many_columns_nearly_enter(tol):
    X, y, _, alpha = make_nesterov_lasso(300, 30_000, density=0.001, random_state=0)
    assert psca.PSCALasso(alpha, fit_intercept=False, tol=tol).fit(X, y).n_iter_ <= 12


@pytest.mark.parametrize("kind", [psca.PSCAElasticNet, psca.PSCAGroupLasso])
def test_the_approach_to_a_small_alpha_counts_as_iterations_with_true_gaps(kind):
    X, y = correlated(100, 1000, 0.5, 10)
    model = kind(1e-3, tol=1e-10).fit(X, y)
    objectives, gaps, steps = map(model.history_.get, ("objective", "gap", "n_steps"))
    assert len(gaps) == model.n_iter_ > 5 and (np.diff(steps) >= 0).all()
    errors = objectives - Objective(model, X, y).value()
    assert (errors >= -1e-12).all() and (errors <= gaps + 1e-12).all()
    with pytest.warns(ConvergenceWarning):
        assert model.set_params(max_iter=2).fit(X, y).n_iter_ == 2


def test_a_small_alpha_is_not_approached_if_its_solution_is_sparse():
    X, y, _, alpha = make_nesterov_lasso(2000, 10_000, density=0.01, random_state=0)
    history = psca.PSCALasso(alpha, fit_intercept=False).fit(X, y).history_
    assert len(history["n_nonzero"]) <= 5 and history["n_nonzero"].max() <= 200

"""``dual_gap_`` bounds the error, in exact rational arithmetic."""

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

from sklearn_psca import (
    PSCAElasticNet,
    PSCAGroupLasso,
    PSCALasso,
    PSCALogisticLasso,
    regularization_path,
)
from sklearn_psca._fitting.task import Failure, warn_of_failures
from tests.exact import ExactProblem, check_nearly_dependent, time_stamps
from tests.oracles import STORAGES, regression


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize(
    "model", [PSCALasso(), PSCALasso(0.0), PSCAElasticNet(), PSCAGroupLasso()], ids=repr
)
def test_start_and_end_times_give_the_duration(model, storage):
    X, y = time_stamps()
    model.fit(STORAGES[storage](X), y)
    problem = ExactProblem(X, y, model.alpha, getattr(model, "l1_ratio", 1.0))
    assert problem.error(model.coef_, model.intercept_) <= model.dual_gap_
    assert model.dual_gap_ <= 1e-4 * y.var()


def test_a_path_and_a_group_of_start_and_end_times():
    X, y = time_stamps()
    path = regularization_path(PSCALasso(), X, y, alphas=[1e6, 1e3, 10.0, 1.0])
    for k, alpha in enumerate(path.alphas):
        error = ExactProblem(X, y, alpha).error(path.coefs[:, k], path.intercepts[k])
        assert error <= path.dual_gaps[k] <= 1e-4 * y.var()
    assert np.allclose(PSCAGroupLasso(groups=2).fit(X, y).coef_, [-1, 1], atol=1e-2)


def test_a_classifier_finds_the_duration_too():
    X, duration = time_stamps()
    y = duration + np.random.default_rng(1).normal(0, 50, len(X)) > 100
    model = PSCALogisticLasso(0.01).fit(X, y)
    # Both columns of X are needed to express the duration, so it costs twice as much.
    plain = PSCALogisticLasso(0.02, tol=1e-12).fit(X[:, 1:] - X[:, :1], y)
    objective, upper = (fit.history_["objective"][-1] for fit in (model, plain))
    assert objective - model.dual_gap_ <= upper
    assert model.dual_gap_ <= 1e-4


@pytest.mark.parametrize("seed", range(60))
def test_the_gap_is_a_bound_however_dependent_the_columns_are(seed):
    check_nearly_dependent(np.random.default_rng(seed))


def test_past_the_reach_of_float64_a_warning_gives_the_cause_and_the_remedy():
    X, y = time_stamps(origin=1.7e15, span=3e13, duration=3.0)
    with pytest.warns(ConvergenceWarning, match="nearly dependent.*differences"):
        model = PSCALasso(1e-3, tol=1e-8).fit(X, y)
    error = ExactProblem(X, y, 1e-3).error(model.coef_, model.intercept_)
    assert error <= model.dual_gap_


@pytest.mark.parametrize(
    ("kind", "weight", "is_named"),
    [
        (PSCALogisticLasso, 0, True),
        (PSCALogisticLasso, 1, False),
        (PSCALasso, 0, False),
    ],
)
def test_a_stalled_fit_names_separation_where_it_is_possible(kind, weight, is_named):
    X, y = regression(p=2)
    task = kind(penalty_weights=[weight, 1])._build_task(X, 1 * (y > y.mean()), None)
    with pytest.warns(ConvergenceWarning) as caught:
        warn_of_failures(task, [Failure(1.0, 1e-4, 1, is_stalled=True)], 1, 1)
    assert ("separate some rows" in str(caught[0].message)) == is_named


@pytest.mark.parametrize("alpha", [0.0, 1e-12, 0.1])
@pytest.mark.parametrize("shape", [(60, 8), (8, 60), (3000, 40)])
def test_duplicates_are_certified_without_a_warning(shape, alpha):
    X, y = regression(*shape)
    model = PSCALasso(alpha).fit(np.column_stack([X, X[:, :3]]), y)
    assert model.dual_gap_ <= 1e-4 * y.var()


@pytest.mark.parametrize("bound", [0.7, 0.3, 0.1])
def test_the_gap_covers_a_bound_that_float32_rounds(bound):
    X = regression(200, 30)[0].astype(np.float32)
    y = 2 * X[:, :5].sum(axis=1, dtype=float)
    model = PSCALasso(0.1, bounds=(-bound, bound), tol=1e-6)

    def objective(X):
        coef = model.fit(X, y).coef_.astype(float)
        errors = y - X.astype(float) @ coef - float(model.intercept_)
        return np.mean(errors**2) / 2 + 0.1 * abs(coef).sum(), float(model.dual_gap_)

    value, gap = objective(X)
    model.tol = 1e-13
    assert value - objective(X.astype(float))[0] <= gap


def test_an_intercept_that_float32_cannot_hold_gives_a_warning():
    X, y = regression(200, 5)
    with pytest.warns(ConvergenceWarning, match="Convert X to float64"):
        model = PSCALasso(0.01).fit(X.astype(np.float32), 1.7e9 + 50 + y)
    assert model.dual_gap_ > 1e-4 * y.var()

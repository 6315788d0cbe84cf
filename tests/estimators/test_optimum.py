"""Fits reach the optimum that independent solvers find."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.linear_model import Lasso

from sklearn_psca import PSCAGroupLasso, PSCALasso
from sklearn_psca.datasets import make_nesterov_lasso
from tests.oracles import STORAGES, Objective, alpha_max, regression
from tests.random_cases import check_case
from tests.random_defaults import check_defaults

GAMMAS = ["auto", "diminishing", 0.3, 1.0, lambda k: 0.5 + 0.5 / (k + 1)]


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("shape", [(60, 30), (40, 400), (500, 20)])
@pytest.mark.parametrize("positive", [False, True])
def test_lasso_equals_scikit_learns(storage, shape, positive):
    X, y = regression(*shape, density=0.4)
    weights = np.random.default_rng(0).random(len(y))
    settings = {"alpha": 0.03 * alpha_max(X, y), "positive": positive, "tol": 1e-12}
    ours = PSCALasso(**settings).fit(STORAGES[storage](X), y, weights)
    theirs = Lasso(**settings, max_iter=100_000).fit(X, y, weights)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-8)
    assert_allclose(ours.intercept_, theirs.intercept_, atol=1e-8)
    assert_array_equal(ours.coef_ == 0, theirs.coef_ == 0)


@pytest.mark.parametrize("storage", STORAGES)
def test_float32_data_gives_the_model_of_the_same_numbers(storage):
    X, y = regression(50, 200, density=0.4)
    X = X.astype(np.float32)
    single = PSCALasso(0.02, tol=1e-10).fit(STORAGES[storage](X), y)
    double = Lasso(0.02, tol=1e-12, max_iter=100_000).fit(X.astype(float), y)
    assert_allclose(single.coef_, double.coef_, atol=1e-6)


@pytest.mark.parametrize("accelerate", [True, False])
def test_finds_nesterovs_minimiser(accelerate):
    X, y, coef, alpha = make_nesterov_lasso(100, 400, density=0.02, random_state=0)
    model = PSCALasso(alpha, fit_intercept=False, tol=1e-11, accelerate=accelerate)
    model.set_params(max_iter=20_000).fit(X, y)
    assert_allclose(model.coef_, coef, atol=1e-8)
    assert_array_equal(model.coef_ == 0, coef == 0)


GROUP_SETTINGS = [
    {},
    {"sparse_ratio": 0.5},
    {"sparse_ratio": 1.0},
    {"positive": True},
    {"positive": True, "sparse_ratio": 0.3},
    {"standardize": True},
    {"fit_intercept": False, "standardize": True},
    {"penalty_weights": [0, 1, 2, np.inf, 0.5, 1]},
]


@pytest.mark.parametrize("settings", GROUP_SETTINGS, ids=str)
@pytest.mark.parametrize("storage", ["C", "csr"])
def test_group_lasso_equals_a_convex_solvers(settings, storage):
    X, y = regression(40, 30, correlation=0.9, density=0.7)
    rng = np.random.default_rng(0)
    X *= rng.uniform(0.2, 5, 30)
    weights, groups = rng.random(40), rng.permutation(30) % 6
    model = PSCAGroupLasso(0.05, groups=groups, **settings)
    model.fit(STORAGES[storage](X), y, weights)
    objective = Objective(model, X, y, weights)
    assert objective.value() == pytest.approx(objective.minimum(), abs=1e-8)


@pytest.mark.parametrize("standardize", [False, True])
def test_penalty_weights_equal_a_convex_solvers(standardize):
    X, y = regression()
    weights = np.resize([0, 0.5, 1, np.inf, 3], 30)
    model = PSCALasso(0.1, penalty_weights=weights, standardize=standardize).fit(X, y)
    objective = Objective(model, X, y)
    assert objective.value() == pytest.approx(objective.minimum(), abs=1e-8)
    assert model.coef_[weights == 0].all()
    assert not model.coef_[np.isinf(weights)].any()


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("sparse_ratio", [0.0, 0.5])
@pytest.mark.parametrize("positive", [False, True])
def test_one_response_solves_a_collinear_group(sparse_ratio, positive):
    rng = np.random.default_rng(0)
    X = np.eye(6)[rng.integers(6, size=80)]
    y = X @ np.arange(6) + rng.standard_normal(80)
    model = PSCAGroupLasso(0.02, groups=6, sparse_ratio=sparse_ratio, positive=positive)
    model.set_params(accelerate=False, max_iter=1, tol=0).fit(X, y)
    objective = Objective(model, X, y)
    assert model.history_["n_steps"].tolist() == [1]
    assert objective.value() == pytest.approx(objective.minimum(), abs=1e-9)


def test_a_group_too_large_for_an_exact_response_is_solved():
    X, y = regression(40, 600)
    model = PSCAGroupLasso(0.01, groups=300, tol=1e-10).fit(X, y)
    assert model.coef_.any()
    assert Objective(model, X, y).violation() < 1e-7


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("accelerate", [True, False])
@pytest.mark.parametrize("n_free", [0, 4])
@pytest.mark.parametrize("model", [PSCALasso(0.02), PSCAGroupLasso(0.02, groups=3)])
def test_gap_bounds_the_error_at_every_stage(model, n_free, accelerate):
    model, (X, y) = clone(model), regression(50, 150, correlation=0.9)
    weights = np.ones(50 if isinstance(model, PSCAGroupLasso) else 150)
    weights[:n_free] = 0
    model.set_params(penalty_weights=weights, accelerate=accelerate)
    minimum = Objective(model, X, y).minimum()
    for max_iter in (1, 2, 4, 30):
        model.set_params(max_iter=max_iter).fit(X, y)
        error = Objective(model, X, y).value() - minimum
        assert error <= model.dual_gap_ + 1e-12
        errors = model.history_["objective"] - minimum
        assert (errors <= model.history_["gap"] + 1e-12).all()


@pytest.mark.parametrize("tol", [1e-2, 1e-4, 1e-8])
def test_stops_by_scikit_learns_rule(tol):
    X, y = regression(80, 400)
    model = PSCALasso(0.02, tol=tol).fit(X, y)
    assert model.dual_gap_ <= tol * y.var()
    X, w = X - X.mean(axis=0), model.coef_
    reach = X.T @ (y - y.mean() - X @ w) / 80 + X.var(axis=0) * w
    best = np.sign(reach) * np.maximum(abs(reach) - 0.02, 0) / X.var(axis=0)
    assert abs(best - w).max() <= tol * abs(w).max()


@pytest.mark.parametrize("gamma", GAMMAS)
@pytest.mark.parametrize("accelerate", [True, False])
@pytest.mark.parametrize("model", [PSCALasso(0.3), PSCAGroupLasso(0.3, groups=3)])
def test_zeros_are_exact_for_every_step_size(model, gamma, accelerate):
    X, y = regression(100, 60)
    expected = clone(model).set_params(tol=1e-12).fit(X, y).coef_
    model = clone(model).set_params(gamma=gamma, accelerate=accelerate)
    model.set_params(tol=1e-6, max_iter=20_000)
    assert_array_equal(model.fit(X, y).coef_ == 0, expected == 0)
    assert 0 < np.count_nonzero(expected) < 30


@pytest.mark.parametrize("gamma", GAMMAS)
@pytest.mark.parametrize("accelerate", [True, False])
def test_equal_columns_in_one_batch_do_not_diverge(gamma, accelerate):
    X, y = regression(50, 4)
    X = np.tile(X, 3)
    model = PSCALasso(0.05, gamma=gamma, batch_size=12, accelerate=accelerate, tol=1e-8)
    objective = Objective(model.set_params(max_iter=20_000).fit(X, y), X, y)
    assert objective.value() == pytest.approx(objective.minimum(), abs=1e-7)


@pytest.mark.parametrize("seed", range(150))
def test_random_problems_meet_the_optimality_conditions(seed):
    check_case(seed)


@pytest.mark.parametrize("seed", range(40))
def test_random_default_models_are_the_converged_ones(seed):
    check_defaults(seed)


@pytest.mark.parametrize("seed", [2651, 6498, 10638, 18858])
def test_free_groups_of_rank_one_do_not_diverge_on_sparse_data(seed):
    check_case(seed)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", [16616, 18530], ids=["tied groups", "tiny move"])
def test_greedy_sweeps_settle_what_is_zero_up_to_rounding(seed):
    check_case(seed)


@pytest.mark.parametrize("relax", [0.0, 1.0])
def test_a_refit_of_off_centre_columns_is_least_squares(relax):
    rng = np.random.default_rng(0)
    X = 1e4 + rng.standard_normal((30, 3))
    y = X @ [1.0, -2.0, 1.0] + 0.1 * rng.standard_normal(30)
    model = PSCALasso(1e-3 * relax, relax=relax, fit_intercept=False, tol=1e-10)
    expected = np.linalg.lstsq(X, y, rcond=None)[0]
    np.testing.assert_allclose(model.fit(X, y).coef_, expected, rtol=1e-5)

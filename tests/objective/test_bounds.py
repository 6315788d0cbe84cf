"""Bounds on the coefficients."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import cross_val_score

import sklearn_psca as psca
from sklearn_psca import PSCAElasticNet, PSCAGroupLasso, PSCALasso, PSCALogisticLasso
from tests.oracles import STORAGES, Objective, regression

X, Y = regression(60, 12, density=0.7)
X = X * np.geomspace(0.5, 3, 12)
WEIGHTS = np.random.default_rng(2).integers(0, 4, len(X)).astype(float)
BOX = np.tile([-0.1, -np.inf, 0.0], 4), np.tile([0.3, 0.0, 0.7, np.inf], 3)
SIGNS = np.tile([0.0, -np.inf, -np.inf], 4), np.tile([np.inf, 0.0], 6)


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("accelerate", [True, False])
@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (PSCALasso, {"bounds": BOX}),
        (PSCALasso, {"bounds": (-0.3, 0.1), "alpha": 0.0}),
        (PSCAElasticNet, {"bounds": BOX, "standardize": True, "positive": True}),
        (PSCAGroupLasso, {"bounds": SIGNS, "groups": 3, "sparse_ratio": 0.2}),
    ],
)
def test_a_bounded_fit_is_the_minimum_that_cvxpy_finds(
    kind, options, accelerate, storage
):
    model = kind(0.05, accelerate=accelerate, tol=1e-10).set_params(**options)
    objective = Objective(model.fit(STORAGES[storage](X), Y, WEIGHTS), X, Y, WEIGHTS)
    assert objective.value() == pytest.approx(objective.minimum(), rel=1e-8)
    assert objective.violation() < 1e-6  # which needs the bounds to be met exactly


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("relax", [0.0, 0.3, 1.0])
def test_coefficients_are_exactly_on_their_bounds(dtype, relax):
    model = PSCALasso(0.01, bounds=(-0.1, 0.3), standardize=True, relax=relax)
    coef = model.fit(X.astype(dtype), Y).coef_
    assert (coef.min(), coef.max()) == (dtype(-0.1), dtype(0.3))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("max_iter", [1, 2, 4])
def test_the_gap_of_an_early_stop_bounds_its_error(max_iter):
    model = PSCALasso(0.05, bounds=BOX, accelerate=False, gamma=0.4, max_iter=max_iter)
    objective = Objective(model.fit(X, Y), X, Y)
    assert 0 < objective.value() - objective.minimum() <= model.dual_gap_


def test_a_bounded_logistic_fit_is_the_minimum_that_cvxpy_finds():
    y = np.median(Y) < Y
    model = PSCALogisticLasso(0.01, bounds=BOX, tol=1e-10).fit(X, y)
    w, b = cp.Variable(12), cp.Variable()
    losses = cp.logistic(cp.multiply(1 - 2 * y, X @ w + b))
    lower, upper = np.clip(BOX, -100, 100)
    total = cp.mean(losses) + 0.01 * cp.norm1(w)
    cp.Problem(cp.Minimize(total), [lower <= w, w <= upper]).solve("CLARABEL")
    assert_allclose(model.coef_[0], w.value, atol=1e-3)


@pytest.mark.parametrize("bounds", [BOX, (0, 0.2), (-0.2, 0)])
@pytest.mark.parametrize("kind", [PSCALasso, PSCALogisticLasso])
def test_the_grid_starts_where_the_first_allowed_feature_enters(kind, bounds):
    y = Y if kind is PSCALasso else np.median(Y) < Y
    path = psca.regularization_path(kind(bounds=bounds), X, y, alphas=2, eps=0.999)
    assert np.count_nonzero(path.coefs.reshape(12, 2), axis=0).tolist() == [0, 1]


def test_the_folds_are_bounded_too():
    model = psca.PSCALassoCV(alphas=[0.05], bounds=BOX, tol=1e-10).fit(X, Y)
    plain = PSCALasso(0.05, bounds=BOX, tol=1e-10)
    scores = cross_val_score(plain, X, Y, scoring="neg_mean_squared_error")
    assert_allclose(model.mse_path_, -scores)


def test_bounds_are_read_by_name():
    frame = pd.DataFrame(X).add_prefix("x")
    lower, upper = (pd.Series(side, frame.columns)[::-1] for side in BOX)
    named = PSCALasso(0.05, bounds=(lower, upper.to_dict())).fit(frame, Y)
    assert_allclose(named.coef_, PSCALasso(0.05, bounds=BOX).fit(X, Y).coef_)
    with pytest.raises(ValueError, match="Unknown: 'x11'"):
        PSCALasso(bounds=(lower, 1)).fit(frame.drop(columns="x11"), Y)


def test_each_of_several_targets_is_bounded():
    model = PSCALasso(0.05, bounds=(-0.1, 0.3)).fit(X, np.c_[Y, -Y])
    assert_array_equal(model.coef_.min(axis=1), -0.1)
    assert_array_equal(model.coef_.max(axis=1), 0.3)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (PSCALasso(bounds=(1, -1)), r"crossed. Pass them as \(lower, upper\)"),
        (PSCALasso(bounds=(0.5, 1)), "exclude 0.*subtract"),
        (PSCALasso(bounds=(-np.ones(3), 1)), "each of the 12 features"),
        (PSCALasso(bounds=(np.nan, 1)), "NaN"),
        (PSCALasso(bounds=("low", 1)), "must hold numbers"),
        (PSCALasso(bounds=1.0), "'bounds' parameter"),
        (PSCAGroupLasso(groups=2, bounds=(-1, 1)), "only be 0 or infinite"),
        (PSCALogisticLasso(tie_classes=True, bounds=(-1, 1)), "tie_classes"),
    ],
)
def test_wrong_bounds_are_refused_with_advice(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(X, np.arange(60) % 3)

"""Each point of any estimator's path is that estimator's fit."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Lasso

import sklearn_psca as psca
from sklearn_psca import regularization_path
from tests.oracles import STORAGES, Objective, regression

X, Y = regression(80, 12, density=0.8)
WEIGHTS = np.random.default_rng(0).random(80)
CLASSES = np.array(list("abc"))[np.digitize(Y, np.quantile(Y, [0.3, 0.6]))]


@pytest.mark.parametrize("storage", ["C", "csr"])
@pytest.mark.parametrize(
    ("model", "y"),
    [
        (psca.PSCALasso(standardize=True), Y),
        (psca.PSCALasso(), Y[:, None]),
        (psca.PSCALasso(fit_intercept=False), np.c_[Y, -3 * Y]),
        (psca.PSCAElasticNet(positive=True), np.c_[Y, 3 * Y]),
        (psca.PSCAGroupLasso(groups=3, sparse_ratio=0.2), Y),
        (psca.PSCALogisticLasso(class_weight="balanced"), Y > 3),
        (psca.PSCALogisticLasso(groups=2, l1_ratio=0.8), CLASSES),
        (psca.PSCALogisticLasso(class_weight={"b": 0}), CLASSES),
        (psca.PSCANonconvexRegressor(penalty="l1", loss="huber"), Y),
        (psca.PSCANonconvexRegressor(loss="tukey", threshold=4.0), Y),
    ],
    ids=lambda value: repr(value) if hasattr(value, "fit") else value.ndim,
)
def test_each_point_is_the_estimators_fit(model, y, storage):
    model, data = clone(model).set_params(tol=1e-10), STORAGES[storage](X)
    path = regularization_path(
        model, data, y, alphas=4, eps=0.05, sample_weight=WEIGHTS
    )
    assert_allclose(path.alphas / path.alphas[0], np.geomspace(1, 0.05, 4))
    assert_allclose(path.coefs[..., 0], 0, atol=1e-10)
    assert path.coefs[..., 1].any()
    given = getattr(model, "threshold", None)
    for k, alpha in enumerate(path.alphas):
        model.set_params(alpha=alpha).fit(data, y, WEIGHTS)
        if hasattr(model, "threshold_"):  # each is within 5% of that of its errors
            assert path.thresholds[k] == pytest.approx(model.threshold_, rel=0.1)
            model.set_params(threshold=path.thresholds[k]).fit(data, y, WEIGHTS)
            model.set_params(threshold=given)
        for name, values in ("coef_", path.coefs), ("intercept_", path.intercepts):
            assert values.shape == (*np.shape(getattr(model, name)), 4)
            assert_allclose(values[..., k], getattr(model, name), atol=1e-6)
        assert (
            path.dual_gaps.shape == path.n_iters.shape == (*np.shape(model.n_iter_), 4)
        )


@pytest.mark.parametrize("loss", ["squared_error", "huber", "tukey"])
@pytest.mark.parametrize("penalty", ["mcp", "scad"])
@pytest.mark.parametrize("first_weight", [1.0, 0.0])
def test_a_nonconvex_path_starts_empty_and_is_stationary(loss, penalty, first_weight):
    X, y = regression(60, 90)
    model = psca.PSCANonconvexRegressor(loss=loss, penalty=penalty, tol=1e-8)
    model.set_params(penalty_weights=np.r_[first_weight, np.ones(89)])
    path = regularization_path(model, X, y, alphas=8, eps=0.1)
    assert_allclose(path.coefs[1:, 0], 0, atol=1e-10)
    assert path.coefs[1:, -1].any()
    for k, model.alpha in enumerate(path.alphas):
        model.coef_, model.intercept_ = path.coefs[:, k], path.intercepts[k]
        model.threshold_ = path.thresholds[k] if "thresholds" in path else None
        assert Objective(model, X, y).nonconvex_violation() < 1e-6


def test_the_estimator_is_unchanged():
    model = psca.PSCALasso(selection="random", random_state=np.random.RandomState(0))
    before = pickle.dumps(model.fit(X, Y))
    regularization_path(model, X[:, :5], -Y, alphas=3)
    assert pickle.dumps(model) == before


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        (Lasso(), {}, "estimator of sklearn_psca"),
        (psca.PSCALassoCV(), {}, "has an alpha"),
        (psca.PSCALasso(tol=-1), {}, "tol"),
        (psca.PSCALasso(), {"eps": 2}, "eps"),
        (psca.PSCALasso(), {"alphas": [1, -1]}, "alphas"),
        (psca.PSCALasso(), {"offset": Y}, "offset"),
    ],
)
def test_a_bad_argument_is_named(model, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        regularization_path(model, X, Y, **arguments)


@pytest.mark.parametrize(
    "run",
    [
        lambda **kw: regularization_path(psca.PSCALasso(**kw), X, Y, alphas=3),
        lambda **kw: psca.lasso_path(X, Y, alphas=3, **kw),
        lambda **kw: psca.PSCALassoCV(alphas=3, **kw).fit(X, Y),
        lambda **kw: psca.PSCAGroupLasso(0.01, **kw).fit(X, Y),
    ],
)
def test_one_warning_points_to_the_caller(run):
    with pytest.warns(ConvergenceWarning) as caught:
        run(max_iter=1, accelerate=False)
    assert [warning.filename for warning in caught] == [__file__]


def test_a_models_argument_for_each_row_reaches_paths_and_folds():
    class WithOffset:
        _row_arguments = ("offset",)

        def _read_target(self, y, weights, offset):
            return super()._read_target(y - offset, weights)

    model = type("Model", (WithOffset, psca.PSCALasso), {})()
    path = regularization_path(model, X, Y, alphas=3, offset=WEIGHTS)
    expected = regularization_path(psca.PSCALasso(), X, Y - WEIGHTS, alphas=3)
    assert_allclose(path.coefs, expected.coefs)
    search = type("Search", (WithOffset, psca.PSCALassoCV), {})(alphas=3)
    expected = psca.PSCALassoCV(alphas=3).fit(X, Y - WEIGHTS)
    assert_allclose(search.fit(X, Y, offset=WEIGHTS).mse_path_, expected.mse_path_)


@pytest.mark.parametrize("relax", [0.0, 0.5])
@pytest.mark.parametrize("n_rows", [60, 9000])  # on the rows, and on a Gram matrix
@pytest.mark.parametrize("is_logistic", [False, True])
def test_deviances_and_counts_are_those_of_the_models(relax, n_rows, is_logistic):
    rng = np.random.default_rng(0)
    X, weights = rng.standard_normal((n_rows, 8)), rng.uniform(0, 3, n_rows)
    y = X[:, 0] - X[:, 1] + rng.logistic(size=n_rows)
    kind = psca.PSCALogisticLasso if is_logistic else psca.PSCALasso
    model, y = (
        kind(relax=relax, penalty_weights=np.arange(8) < 7),
        y > 0 if is_logistic else y,
    )
    path = psca.regularization_path(model, X, y, alphas=5, sample_weight=weights)
    coefs = path.coefs.reshape(8, -1)
    scores, y = X @ coefs + path.intercepts, y[:, None]
    terms = (
        2 * (np.logaddexp(0, scores) - y * scores) if is_logistic else (y - scores) ** 2
    )
    assert_allclose(path.deviances, weights @ terms)
    assert path.n_nonzero.tolist() == np.count_nonzero(coefs[:7], axis=0).tolist()

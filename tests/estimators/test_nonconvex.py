import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special
from sklearn.linear_model import Lasso
from sklearn.model_selection import cross_val_score

from sklearn_psca import PSCANonconvexRegressor, PSCANonconvexRegressorCV
from tests.oracles import STORAGES, Objective, regression

LOSSES = ["squared_error", "huber", "tukey"]


@pytest.mark.parametrize(
    ("penalty", "expected"),
    [
        ("mcp", [0, 0.75, 2.25, -5]),
        ("scad", [0, 0.5, (2.7 * 2.5 - 3.7) / 1.7, -5]),
        ("l1", [0, 0.5, 1.5, -4]),
    ],
)
def test_orthonormal_columns_give_the_known_thresholding(penalty, expected):
    model = PSCANonconvexRegressor(1.0, penalty=penalty, fit_intercept=False, tol=1e-10)
    assert_allclose(
        model.fit(2 * np.eye(4), [1.0, 3, 5, -10]).coef_, expected, atol=1e-8
    )


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("penalty", ["mcp", "scad"])
@pytest.mark.parametrize(
    ("storage", "accelerate"), [("C", True), ("csr", True), ("csc", False)]
)
def test_the_fit_is_stationary_and_says_how_far(loss, penalty, storage, accelerate):
    X, y = regression(100, 60, density=0.7)
    weights = np.random.default_rng(0).random(100)
    model = PSCANonconvexRegressor(
        0.1, penalty=penalty, loss=loss, accelerate=accelerate
    )
    model.set_params(tol=1e-7).fit(STORAGES[storage](X), y, weights)
    assert model.coef_.any()
    assert not hasattr(model, "dual_gap_")
    assert (
        Objective(model, X, y, weights).nonconvex_violation()
        <= 2 * model.stationarity_ + 1e-12
        < 1e-5
    )
    assert (np.diff(model.history_["objective"]) <= 1e-12).all()


def test_l1_with_squared_error_is_the_lasso():
    X, y = regression(50, 200)
    model = PSCANonconvexRegressor(0.05, penalty="l1", tol=1e-10).fit(X, y)
    assert_allclose(
        model.coef_, Lasso(0.05, tol=1e-12, max_iter=10**5).fit(X, y).coef_, atol=1e-7
    )


def test_huber_regression_equals_scipys():
    X, y = regression(80, 5)
    y[:8] += 30
    model = PSCANonconvexRegressor(0.0, loss="huber", threshold=0.7).fit(X, y)
    best = optimize.minimize(
        lambda w: special.huber(0.7, y - X @ w[1:] - w[0]).mean(),
        np.zeros(6),
        tol=1e-10,
    )
    assert_allclose([model.intercept_, *model.coef_], best.x, atol=1e-4)


@pytest.mark.parametrize(("loss", "efficient"), [("huber", 1.345), ("tukey", 4.685)])
@pytest.mark.parametrize("outlier", [50.0, 1e9])
def test_gross_outliers_hardly_move_a_robust_fit(loss, efficient, outlier):
    rng = np.random.default_rng(0)
    X, coef = rng.standard_normal((400, 100)), np.r_[3, -2, 4, np.zeros(97)]
    y = X @ coef + 0.5 * rng.standard_normal(400)
    y[:40] += outlier
    model = PSCANonconvexRegressor(0.1, loss=loss).fit(X, y)
    assert_allclose(model.coef_, coef, atol=0.1)
    assert model.threshold_ == pytest.approx(0.5 * efficient, rel=0.3)


@pytest.mark.parametrize(
    "settings",
    [
        {"concavity": 1.0},
        {"concavity": 2.0, "penalty": "scad"},
        {"loss": "absolute"},
        {"penalty": "l0"},
        {"threshold": 0.0},
    ],
)
def test_a_bad_parameter_is_named(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        PSCANonconvexRegressor(**settings).fit(*regression())


def test_a_cold_fit_ends_below_the_plain_descent_from_zero():
    ratios = []
    for seed in range(4):
        X, y = regression(60, 300, correlation=0.8, seed=seed)
        y = y + X[:, ::30].sum(axis=1)
        ends = []
        for accelerate in (True, False):
            model = PSCANonconvexRegressor(0.1, accelerate=accelerate, max_iter=10_000)
            sizes = np.minimum(abs(model.fit(X, y).coef_), 0.3)
            loss = np.mean((y - model.predict(X)) ** 2) / 2
            ends.append(loss + np.sum(0.1 * sizes - sizes**2 / 6))
        ratios.append(ends[0] / ends[1])
    assert max(ratios) < 1 and np.mean(ratios) < 0.9


@pytest.mark.parametrize(
    ("options", "scoring"),
    [
        ({}, "neg_mean_squared_error"),
        ({"penalty": "scad", "standardize": True}, "neg_mean_squared_error"),
        ({"loss": "huber", "threshold": 2.0}, "neg_mean_absolute_error"),
    ],
)
def test_cross_validation_scores_the_fits_on_each_fold(options, scoring):
    # These columns are so nearly orthogonal that there is one minimum.
    X, y = regression(300, 8, correlation=0.0)
    alphas, options = [0.8, 0.3, 0.01], options | {"tol": 1e-9}
    model = PSCANonconvexRegressorCV(alphas=alphas, **options).fit(X, y)
    fits = [PSCANonconvexRegressor(alpha, **options) for alpha in alphas]
    scores = [cross_val_score(fit, X, y, scoring=scoring) for fit in fits]
    np.testing.assert_allclose(model.score_path_, scores, rtol=1e-6)
    best = fits[np.mean(scores, axis=1).round(7).argmax()].fit(X, y)
    np.testing.assert_allclose(model.coef_, best.coef_, atol=1e-6)
    assert model.stationarity_ < 1e-7 and not hasattr(model, "dual_gap_")


@pytest.mark.parametrize("threshold", [None, 1.5])
@pytest.mark.parametrize("is_forced", [False, True])
def test_tukey_starts_from_the_pilots_intercept(threshold, is_forced):
    rng = np.random.default_rng(0)
    X = np.c_[rng.random(400) < 0.3, rng.lognormal(size=400), rng.normal(size=(400, 3))]
    truth = 5 + X[:, :2] @ [10, 4]
    model = PSCANonconvexRegressor(0.03, loss="tukey", threshold=threshold)
    model.set_params(penalty_weights=(np.arange(5) > 1) | (not is_forced))
    model.fit(X, truth + 0.3 * rng.standard_normal(400))
    assert np.sqrt(np.mean((model.predict(X) - truth) ** 2)) < 0.1


@pytest.mark.parametrize("loss", ["huber", "tukey"])
@pytest.mark.parametrize("penalty", ["mcp", "scad", "l1"])
@pytest.mark.parametrize("alpha", [0.03, 0.08, 0.1, 0.3])
def test_the_threshold_follows_the_errors_when_alpha_exceeds_the_noise(
    alpha, penalty, loss
):
    rng = np.random.default_rng(1)
    X = rng.normal(size=(200, 4))
    y = 1 + 2 * X[:, 0] + 0.05 * rng.normal(size=200) + 50 * (np.arange(200) < 30)
    model = PSCANonconvexRegressor(alpha, penalty=penalty, loss=loss).fit(X, y)
    shrinkage = 2.5 * alpha if penalty == "l1" else 0.0
    assert abs(model.coef_[0] - 2) < 0.05 + shrinkage
    assert abs(model.intercept_ - 1) < 0.05 + shrinkage / 2
    assert not model.coef_[1:].any()

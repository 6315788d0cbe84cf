import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import sklearn_psca as psca
from sklearn_psca.plotting import CoefficientPathDisplay

draw = CoefficientPathDisplay.from_estimator


def correlated(seed, n=50, p=150):
    """Data with many stationary points."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 4)) @ rng.normal(size=(4, p)) / 2
    X += rng.normal(size=(n, p)) / 2
    return X + 1, 5 + X[:, :7].sum(axis=1) + 0.4 * rng.normal(size=n)


def search_of(**params):
    return psca.PSCANonconvexRegressorCV(
        **{"alphas": 30, "eps": 0.03, "cv": 3} | params
    )


def assert_passes_through(display, search):
    (drawn,) = display.coefs.T[display.alphas == search.alpha_]
    assert_array_equal(drawn, search.coef_)
    assert (np.diff(display.alphas) < 0).all()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "params",
    [
        {},
        {"penalty": "scad", "selection": "random"},
        {"standardize": True, "rule": "1se"},
        {"positive": True, "fit_intercept": False},
        {"loss": "huber"},
        {"loss": "huber", "threshold": 0.5},
        {"loss": "tukey", "standardize": True},
        {"loss": "tukey", "max_features": 6},
        {"penalty_weights": psca.AdaptiveWeights()},
    ],
    ids=str,
)
def test_a_path_goes_from_zeros_through_the_reported_model(params, seed):
    X, y = correlated(seed)
    search = search_of(**params).fit(X, y)
    display = draw(search, X, y, standardized=False)
    assert_passes_through(display, search)
    assert not display.coefs[:, 0].any()
    assert_array_equal(display.counts, np.count_nonzero(display.coefs, axis=0))
    assert display.counts.max() <= params.get("max_features", np.inf)


@pytest.mark.parametrize("seed", range(3))
def test_every_point_on_both_sides_is_stationary(seed):
    X, y = correlated(seed)
    display = draw(search_of(tol=1e-9).fit(X, y), X, y)
    coefs, X, y = display.coefs, X - X.mean(axis=0), y - y.mean()
    pulls = X.T @ (y[:, None] - X @ coefs) / len(y)
    slopes = np.maximum(display.alphas - np.abs(coefs) / 3, 0)
    assert_allclose(pulls[coefs != 0], (slopes * np.sign(coefs))[coefs != 0], atol=1e-6)
    assert (np.abs(pulls) <= slopes + 1e-6).all()


@pytest.mark.parametrize("loss", ["squared_error", "huber", "tukey"])
def test_the_reported_model_is_no_spike_in_another_path(loss):
    steps = np.zeros(2)
    for seed in range(6):
        X, y = correlated(seed, p=400)
        search = search_of(loss=loss, alphas=60).fit(X, y)
        k = np.flatnonzero(search.alphas_ == search.alpha_)[0]
        for j, model in enumerate([search, search_of(loss=loss, alphas=60)]):
            beside = draw(model, X, y).coefs[:, k - 1 : k + 2 : 2]
            steps[j] += np.linalg.norm(beside.T - search.coef_, axis=1).sum()
    assert steps[0] < steps[1] / 2


@pytest.mark.parametrize("loss", ["squared_error", "huber"])
@pytest.mark.parametrize(
    "convert", [np.float32, sparse.csr_array, lambda X: da.from_array(X, (25, -1))]
)
def test_any_container_shows_the_reported_model(convert, loss):
    X, y = correlated(0, p=12)
    search = search_of(loss=loss, alphas=4, eps=0.1, cv=2).fit(convert(X), y)
    assert_passes_through(draw(search, convert(X), y), search)


def test_factors_and_weights_show_the_reported_model():
    X, y = correlated(1)
    frame = pd.DataFrame(X).add_prefix("x").assign(site=list("abcde") * 10)
    y, weights = y + 3 * (frame.site == "b"), np.arange(50) % 3
    search = search_of(categorical_features=["site"]).fit(frame, y, weights)
    assert_passes_through(draw(search, frame, y, sample_weight=weights), search)


def test_the_chosen_alpha_joins_a_grid_that_reaches_it():
    X, y = correlated(0)
    search = search_of().fit(X, y)
    assert_passes_through(
        draw(search, X, y, alphas=search.alpha_ * np.r_[3, 0.7]), search
    )
    assert len(draw(search, X, y, alphas=search.alpha_ * np.r_[3, 2]).alphas) == 2


@pytest.mark.parametrize("part", [np.s_[:40, :], np.s_[:, :100]])
def test_other_data_has_its_own_path(part):
    X, y = correlated(0)
    search = search_of().fit(X, y)
    X, y = X[part], y[part[0]]
    own = psca.regularization_path(
        psca.PSCANonconvexRegressor(), X, y, alphas=search.alphas_
    )
    assert_allclose(draw(search, X, y).coefs, own.coefs)

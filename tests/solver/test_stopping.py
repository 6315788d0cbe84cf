"""A default fit is right where the null loss dwarfs what the penalty decides."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.datasets import make_regression
from sklearn.linear_model import Lasso, Ridge

import sklearn_psca as psca
from benchmarks.data import correlated, counts, text


def test_weak_ridge_on_wide_data_is_not_just_any_interpolant():
    X, y = correlated(60, 900, 0.7, 10)
    for unit, alpha in (1000.0, 1.0), (1.0, 1e-5):
        coef = psca.PSCAElasticNet(alpha, l1_ratio=0.0).fit(unit * X, y).coef_
        exact = Ridge(60 * alpha, solver="svd").fit(unit * X, y).coef_
        assert coef.all()
        assert np.linalg.norm(coef - exact) < 0.02 * np.linalg.norm(exact)


@pytest.mark.parametrize("tol", [1e-4, 1e-8])
def test_violations_are_small_beside_a_weak_penalty(tol):
    X, y = correlated(60, 300, 0.7, 10)
    model = psca.PSCALasso(1e-6, tol=tol).fit(X, y)
    shares = X.T @ (y - model.predict(X)) / 60 / model.alpha
    is_used = model.coef_ != 0
    assert abs(shares).max() <= 1 + tol**0.5
    assert abs(shares - np.sign(model.coef_))[is_used].max() <= tol**0.5


@pytest.mark.parametrize(("effect", "unit"), [(1e4, 1.0), (1.0, 1e-8)])
def test_unpenalised_columns_do_not_blur_the_others(effect, unit):
    X, y = correlated(300, 40, 0.9, 8)
    y = y + effect * X[:, :3].sum(axis=1)
    free = np.c_[np.ones(300), X[:, :3]]
    rest, left = (v - free @ np.linalg.lstsq(free, v)[0] for v in (X[:, 3:], y))
    exact = Lasso(0.02, tol=1e-14, max_iter=10**6).fit(rest, left).coef_
    X[:, :3] *= unit
    model = psca.PSCALasso(0.02, penalty_weights=np.arange(40) > 2).fit(X, y)
    assert_allclose(model.coef_[3:], exact, atol=5e-3)


WIDE, WORDS = correlated(150, 600, 0.9, 10), text(600, 3000, 30)


@pytest.mark.parametrize(
    ("search", "X", "y"),
    [
        (psca.PSCALassoCV(), *make_regression(400, 150, noise=1, random_state=0)),
        (psca.PSCALassoCV(), *make_regression(100, 800, noise=1, random_state=0)),
        (psca.PSCAElasticNetCV(l1_ratio=0.05), *WIDE),
        (psca.PSCAGroupLassoCV(groups=5), *WIDE),
        (psca.PSCALogisticLassoCV(), WIDE[0], WIDE[1] > 0),
        (psca.PSCAGLMLassoCV(), WORDS[0], counts(WORDS[1])),
    ],
    ids=["tall", "wide", "elastic net", "groups", "classes", "counts"],
)
def test_the_scores_of_a_search_are_within_a_percent_of_converged_ones(search, X, y):
    search = clone(search).set_params(alphas=clone(search).fit(X, y).alphas_)
    loose, tight = (
        search.set_params(tol=tol).fit(X, y).score_path_.mean(axis=1)
        for tol in (1e-4, 1e-10)
    )
    assert_allclose(loose, tight, rtol=0.01)

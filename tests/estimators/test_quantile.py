"""Quantile regression, against scikit-learn's linear programme."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.linear_model import QuantileRegressor
from sklearn.metrics import make_scorer, mean_pinball_loss

from sklearn_psca import PSCAQuantileLasso, PSCAQuantileLassoCV


def objective(model, X, y, weights=None):
    loss = mean_pinball_loss(
        y, model.predict(X), sample_weight=weights, alpha=model.quantile
    )
    return loss + model.alpha * abs(model.coef_).sum()


def random_case(seed):
    rng = np.random.default_rng(seed)
    n, p = [(40, 3), (300, 30), (60, 150), (200, 400)][seed % 4]
    X = rng.standard_normal((n, p)) + rng.uniform(0, 1) * rng.standard_normal((n, 1))
    X = np.round(X) * (rng.random((n, p)) < 0.4) if rng.random() < 0.4 else X
    y = X[:, :3] @ [2, -1, 1] + rng.standard_t(2, n) + 5
    y = [y, np.round(y / 2), np.maximum(y - 6, 0)][rng.integers(3)]
    weights = rng.integers(0, 4, n) if rng.random() < 0.5 else None
    settings = {
        "alpha": rng.choice([0.003, 0.02, 0.1, 0.0 if n > p else 0.01]),
        "quantile": rng.choice([0.05, 0.3, 0.5, 0.9]),
        "fit_intercept": rng.random() < 0.8,
    }
    return X, y, weights, settings, rng


@pytest.mark.parametrize("seed", range(40))
def test_the_gap_bounds_the_distance_to_the_linear_programmes_optimum(seed):
    X, y, weights, settings, rng = random_case(seed)
    best = objective(QuantileRegressor(**settings).fit(X, y, weights), X, y, weights)
    unit = 10.0 ** rng.choice([-8, 0, 8])
    stored = [X, sparse.csr_array(X), da.from_array(X, (100, -1))][seed % 3]
    for tol in 1e-4, 1e-9:
        model = PSCAQuantileLasso(**settings, tol=tol).fit(stored, unit * y, weights)
        error = objective(model, X, unit * y, weights) / unit - best
        assert error <= model.dual_gap_ / unit + 1e-13
        assert model.dual_gap_ / unit <= tol * np.average(abs(y), weights=weights)


def test_outliers_do_not_loosen_the_default_fit():
    X, y, *_ = random_case(1)
    y = y + np.random.default_rng(0).standard_normal(len(y))
    y[:20] = 1e7
    best = QuantileRegressor(alpha=0.01).fit(X, np.minimum(y, 100))
    assert_allclose(PSCAQuantileLasso(0.01).fit(X, y).coef_, best.coef_, atol=0.02)


def test_a_search_starts_empty_and_scores_by_the_pinball_loss():
    X, y, *_ = random_case(5)
    scorer = make_scorer(mean_pinball_loss, alpha=0.8, greater_is_better=False)
    default, scored = (
        PSCAQuantileLassoCV(quantile=0.8, alphas=8, eps=0.01, scoring=each).fit(X, y)
        for each in (None, scorer)
    )
    assert_allclose(default.score_path_, scored.score_path_)
    top = PSCAQuantileLasso(default.alphas_[0], quantile=0.8)
    assert not top.fit(X, y).coef_.any()
    assert top.set_params(alpha=default.alphas_[1]).fit(X, y).coef_.any()


@pytest.mark.parametrize(
    "settings",
    [
        {"groups": 3, "l1_ratio": 0.5},
        {"positive": True, "penalty_weights": np.arange(30) > 3},
        {"bounds": (-0.5, 1.0)},
    ],
)
def test_other_penalties_match_a_convex_solver(settings):
    import cvxpy as cp

    X, y, *_ = random_case(1)
    coef, intercept = cp.Variable(30), cp.Variable()
    errors, constraints = y - X @ coef - intercept, []
    penalty = cp.norm1(cp.multiply(settings.get("penalty_weights", 1.0) * 1.0, coef))
    if "groups" in settings:
        norms = cp.norm(cp.reshape(coef, (10, 3), order="C"), axis=1)
        penalty = 3**0.5 * (cp.sum(norms) / 2 + cp.sum_squares(coef) / 4)
    else:
        lower, upper = settings.get("bounds", (0.0, 1e6))
        constraints = [coef >= lower, coef <= upper]
    loss = cp.mean(cp.maximum(0.3 * errors, -0.7 * errors))
    best = cp.Problem(cp.Minimize(loss + 0.02 * penalty), constraints).solve(
        cp.CLARABEL
    )
    model = PSCAQuantileLasso(0.02, quantile=0.3, tol=1e-8, **settings).fit(X, y)
    assert model.history_["objective"][-1] == pytest.approx(best, rel=1e-6)

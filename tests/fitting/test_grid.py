"""A default grid ends where the data say."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit
from sklearn.base import clone
from sklearn.linear_model import LinearRegression, RidgeCV
from sklearn.model_selection import ShuffleSplit

import sklearn_psca as psca
from benchmarks import data
from benchmarks.solvers.common import survival_records
from sklearn_psca._fitting import search as search_module
from sklearn_psca._fitting.grid import Grid
from sklearn_psca._solver.workspace import Workspace

X, Y = data.correlated(200, 1500, 0.5, 8)
STEP = 1e-3 ** (1 / 99)

OVERFITTED = [
    (psca.PSCALassoCV(), Y + np.random.default_rng(1).normal(0, Y.std() / 2, 200)),
    (psca.PSCAElasticNetCV(l1_ratio=[0.5, 1.0]), data.counts(Y)),
    (psca.PSCALogisticLassoCV(), data.counts(Y) > 1),
    (psca.PSCALogisticLassoCV(scoring="roc_auc"), data.counts(Y) > 1),
    (psca.PSCAGLMLassoCV(), data.counts(Y)),
    (psca.PSCACoxLassoCV(), survival_records(data.survival(Y))),
]


def people(n=600):
    """Return incomes in dollars, ages and smoking, and a score that needs them all."""
    rng = np.random.default_rng(0)
    Z = np.c_[rng.standard_normal((n, 2)), rng.random(n) < 0.3]
    return Z * [2e4, 12, 1] + [5e4, 45, 0], Z @ [0.5, 0.5, 1.5] - 0.5, rng


@pytest.mark.parametrize(
    ("overfits", "holds_back", "expected"),
    [(True, False, 31), (True, True, 100), (False, False, 100), (False, True, np.inf)],
)
def test_the_two_tests_decide_the_end(overfits, holds_back, expected):
    is_late = np.arange(298) >= 30
    grid = Grid.of("auto", "auto", has_patience=False)
    assert grid.end(is_late & overfits, ~is_late | holds_back) == expected
    assert_allclose(grid.alphas_from(1.0)[[99, -1]], [1e-3, 1e-9])


@pytest.mark.parametrize(("search", "y"), OVERFITTED, ids=lambda each: repr(each)[:50])
def test_a_grid_that_overfits_ends_early_with_the_same_alpha(search, y):
    short, whole = clone(search).fit(X, y), clone(search).set_params(eps=1e-3).fit(X, y)
    count = short.alphas_.shape[-1]
    assert count < 90 and whole.alphas_.shape[-1] == 100
    assert_array_equal(short.alphas_, whole.alphas_[..., :count])
    assert short.alpha_ == whole.alpha_ and np.isfinite(short.score_path_).all()


def test_an_early_end_saves_the_work(monkeypatch):
    spent, solve = [], Workspace.solve

    def counted(self, *arguments):
        before, run = self.ws.work, solve(self, *arguments)
        spent[-1] += self.ws.work - before
        return run

    monkeypatch.setattr(Workspace, "solve", counted)
    for eps in "auto", 1e-3:
        spent.append(0.0)
        psca.PSCALassoCV(eps=eps, n_jobs=1).fit(X, OVERFITTED[0][1])
    assert spent[0] < 0.4 * spent[1]


@pytest.mark.parametrize("kind", ["classes", "counts", "shares", "numbers", "times"])
def test_a_grid_goes_on_until_a_column_in_small_units_has_entered(kind):
    X, scores, rng = people()
    search, y = {
        "classes": (psca.PSCALogisticLassoCV(), rng.random(600) < expit(scores)),
        "counts": (psca.PSCAGLMLassoCV(), rng.poisson(np.exp(scores))),
        "shares": (
            psca.PSCAGLMLassoCV(family="binomial"),
            rng.binomial(50, expit(scores)) / 50,
        ),
        "numbers": (psca.PSCALassoCV(), scores + rng.standard_normal(600)),
        "times": (
            psca.PSCACoxLassoCV(),
            np.rec.fromarrays([np.ones(600, bool), rng.exponential(np.exp(-scores))]),
        ),
    }[kind]
    alphas = search.fit(X, y).alphas_
    assert abs(search.coef_.ravel()[2] - 1.5) < 0.4
    assert 100 < len(alphas) < 298
    assert_allclose(alphas[1:] / alphas[:-1], STEP)
    assert_allclose(clone(search).fit(da.from_array(X, 300), y).alphas_, alphas)


def test_a_given_eps_is_obeyed_and_a_given_count_may_only_go_on():
    X_small, scores, _ = people()
    alphas = psca.PSCALassoCV(eps=0.01).fit(X_small, scores).alphas_
    assert len(alphas) == 100 and alphas[-1] == pytest.approx(0.01 * alphas[0])
    alphas = psca.PSCALassoCV(alphas=4).fit(X_small, scores).alphas_
    assert_allclose(alphas / alphas[0], 0.1 ** np.arange(10))
    assert len(psca.PSCALassoCV(alphas=30).fit(X, OVERFITTED[0][1]).alphas_) == 30


def test_what_a_bound_holds_back_does_not_prolong_the_grid():
    X, scores, rng = people()
    X, y = X / X.std(axis=0), rng.standard_normal(600) + scores - 4 * X[:, 2]
    for options in {"positive": True}, {"penalty_weights": [1, 1, np.inf]}:
        assert len(psca.PSCALassoCV(**options).fit(X, y).alphas_) <= 100


def test_a_single_split_never_ends_early():
    search = psca.PSCALassoCV(cv=ShuffleSplit(1, test_size=0.2, random_state=0))
    assert len(search.fit(X, OVERFITTED[0][1]).alphas_) >= 100


def test_ridge_gets_a_grid():
    X, y = data.correlated(100, 60, 0.8, 30)
    search = psca.PSCAElasticNetCV(l1_ratio=0.0).fit(X, y)
    near = psca.PSCAElasticNetCV(l1_ratio=0.001, alphas=1).fit(X, y)
    assert search.alphas_[0] == pytest.approx(near.alphas_[0])
    alphas = np.geomspace(1e-4, 10, 200)
    best = RidgeCV(80 * alphas, cv=5, scoring="neg_mean_squared_error").fit(X, y)
    assert -search.mse_path_.mean(axis=1).min() > 1.02 * best.best_score_


def test_an_elastic_net_on_prices_is_as_good_as_least_squares():
    X, y = data.correlated(400, 10, 0.0, 3)
    prices = 2e5 + 5e4 * y
    best = LinearRegression().fit(X, prices).score(X, prices)
    assert psca.PSCAElasticNetCV().fit(X, prices).score(X, prices) > 0.99 * best


def test_folds_that_cannot_all_be_held_end_at_the_same_place(monkeypatch):
    search, y = OVERFITTED[0]
    usual = clone(search).fit(X, y)
    monkeypatch.setattr(search_module, "fit_in_memory", lambda *_: False)
    in_rounds = clone(search).fit(X, y)
    assert_array_equal(in_rounds.alphas_, usual.alphas_)
    assert_allclose(in_rounds.mse_path_, usual.mse_path_, rtol=0.01)


@pytest.mark.parametrize("size", [5e3, 1e7])
def test_stability_selection_goes_down_until_enough_features_have_entered(size):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, 30))
    y = X[:, :3] @ [size, 1, 1] + 0.5 * rng.standard_normal(200)
    selector = psca.StabilitySelection(psca.PSCALasso(), max_features=3, n_resamples=10)
    assert selector.fit(X, y).get_support(indices=True).tolist() == [0, 1, 2]

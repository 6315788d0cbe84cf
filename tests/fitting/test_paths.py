import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import linear_model

import sklearn_psca as psca
from tests.oracles import STORAGES, regression


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("name", ["lasso_path", "enet_path"])
def test_paths_equal_scikit_learns(name, storage):
    X, y = regression(60, 400, density=0.5)
    alphas, coefs, gaps = getattr(psca, name)(
        STORAGES[storage](X), y, eps=0.02, tol=1e-10
    )
    theirs = getattr(linear_model, name)(X, y, eps=0.02, tol=1e-12, max_iter=10**5)
    assert_allclose(alphas, theirs[0])
    assert_allclose(coefs, theirs[1], atol=1e-6)
    assert gaps.shape == (100,)
    assert gaps.max() <= 1e-10 * np.mean(y**2)


@pytest.mark.parametrize("positive", [False, True])
def test_the_elastic_net_equals_scikit_learns(positive):
    X, y = regression(40, 200)
    settings = {"alpha": 0.05, "l1_ratio": 0.2, "positive": positive, "tol": 1e-12}
    theirs = linear_model.ElasticNet(**settings, max_iter=10**5).fit(X, y)
    assert_allclose(
        psca.PSCAElasticNet(**settings).fit(X, y).coef_, theirs.coef_, atol=1e-8
    )


def test_a_path_with_an_intercept_equals_single_fits():
    X, y = regression()
    weights, settings = np.arange(60.0), {"groups": 4, "standardize": True}
    alphas, coefs, _, n_iters, intercepts = psca.group_lasso_path(
        X,
        y,
        alphas=[0.01, 1, 0.1],
        sample_weight=weights,
        fit_intercept=True,
        return_n_iter=True,
        return_intercept=True,
        **settings,
    )
    assert alphas.tolist() == [1, 0.1, 0.01]
    assert min(n_iters) >= 1
    for alpha, coef, intercept in zip(alphas, coefs.T, intercepts, strict=True):
        model = psca.PSCAGroupLasso(alpha, **settings).fit(X, y, weights)
        assert_allclose([intercept, *coef], [model.intercept_, *model.coef_], atol=1e-8)


PENALTY_WEIGHTS = np.resize([0, 0.5, 2, np.inf, 1], 10)


@pytest.mark.parametrize(
    ("search", "settings", "n_classes"),
    [
        (psca.PSCALassoCV, {}, 0),
        (psca.PSCALassoCV, {"positive": True, "fit_intercept": False}, 0),
        (psca.PSCAElasticNetCV, {"l1_ratio": 0.3}, 0),
        (psca.PSCAGroupLassoCV, {"groups": 3}, 0),
        (
            psca.PSCAGroupLassoCV,
            {"groups": 3, "sparse_ratio": 0.6, "positive": True},
            0,
        ),
        (psca.PSCALogisticLassoCV, {"class_weight": "balanced"}, 2),
        (
            psca.PSCALogisticLassoCV,
            {"groups": 3, "sparse_ratio": 0.3, "l1_ratio": 0.5},
            3,
        ),
    ],
)
@pytest.mark.parametrize("standardize", [False, True])
def test_a_grid_starts_at_the_smallest_alpha_that_gives_zeros(
    search, settings, n_classes, standardize
):
    X, y = regression(200)
    rng, size = np.random.default_rng(0), settings.get("groups", 1)
    X, weights = X * rng.uniform(0.3, 3, 30), rng.random(200)
    if n_classes:
        y = np.argsort(np.argsort(y + 3 * rng.standard_normal(200))) * n_classes // 200
    factors = np.resize(PENALTY_WEIGHTS, 30 // size)
    settings = settings | {
        "penalty_weights": factors,
        "standardize": standardize,
        "tol": 1e-10,
    }
    top = search(alphas=1, cv=2, **settings).fit(X, y, weights).alphas_[0]
    plain = getattr(psca, search.__name__.removesuffix("CV"))
    is_penalised = np.repeat(factors > 0, size)
    for share, is_empty in ((1.0, True), (0.9999, False)):
        coef = plain(share * top, **settings).fit(X, y, weights).coef_
        assert coef[..., is_penalised].any() != is_empty


def test_a_column_of_targets_keeps_its_axis():
    X, y = regression()
    assert psca.lasso_path(X, y[:, None], alphas=3)[1].shape == (1, 30, 3)
    assert psca.lasso_path(X, np.c_[y, y], alphas=3)[1].shape == (2, 30, 3)
    with pytest.raises(ValueError, match="positive=True is not allowed"):
        psca.lasso_path(X, np.c_[y, y], positive=True)


@pytest.mark.parametrize(
    "settings",
    [
        {"alphas": 0},
        {"alphas": [1, -1]},
        {"alphas": []},
        {"eps": 0},
        {"l1_ratio": 0},
        {"coef_init": [1]},
    ],
)
def test_a_bad_argument_is_named(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        psca.enet_path(*regression(), **settings)


def test_a_path_can_start_from_given_coefficients():
    X, y = regression(60, 300)
    _, coefs, _, cold = psca.lasso_path(X, y, alphas=[0.02], return_n_iter=True)
    warm = psca.lasso_path(
        X, y, alphas=[0.02], coef_init=coefs[:, 0], return_n_iter=True
    )[3]
    assert warm[0] == 1 < cold[0]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "path", [psca.lasso_path, psca.enet_path, psca.group_lasso_path]
)
def test_the_deprecated_forms_of_the_grid_work(path):
    X, y = regression(p=5)
    assert len(path(X, y, alphas=None)[0]) == 100
    for settings, count in ({}, 7), ({"alphas": None}, 7), ({"alphas": [1, 2]}, 2):
        with pytest.warns(FutureWarning, match="'n_alphas' was deprecated") as caught:
            assert len(path(X, y, n_alphas=7, **settings)[0]) == count
        assert caught[0].filename == __file__
    with pytest.raises(ValueError, match="n_alphas"):
        path(X, y, n_alphas=0)

"""Poisson, Gamma and Tweedie regression."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar
from sklearn import config_context
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import TweedieRegressor
from sklearn.metrics import d2_tweedie_score, mean_tweedie_deviance
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_psca import (
    AdaptiveWeights,
    PSCAGLMLasso,
    PSCAGLMLassoCV,
    plotting,
    regularization_path,
)
from sklearn_psca._objective.glm import GLMLoss
from tests.oracles import STORAGES, Objective, needs_pipeline_routing, regression
from tests.random_glm import glm_case

RNG = np.random.default_rng(0)
X, SIGNAL = regression(120, 12, density=0.7)
OFFSET, WEIGHTS = RNG.normal(0, 0.5, 120), RNG.integers(0, 4, 120) * 1.0
COUNTS = RNG.poisson(np.exp((SIGNAL - 3) / 3 + OFFSET)) * 1.0
FAMILIES = {"poisson": 1.0, "tweedie": 1.5, "gamma": 2.0}
each_family = pytest.mark.parametrize(("family", "power"), FAMILIES.items())


def own_loss(y, offset, power, weights):
    return GLMLoss(1.0 * y, offset, power, 1.0 * weights, np.zeros(1))


def target(family):
    return COUNTS + 0.3 * (family == "gamma")


def objective(model, y, power):
    loss = mean_tweedie_deviance(
        y, model.predict(X, OFFSET), sample_weight=WEIGHTS, power=power
    )
    return loss / 2 + Objective(model, X, y).penalty(model.coef_)


@parametrize_with_checks(
    [PSCAGLMLasso(), PSCAGLMLasso(family="gamma", groups=2), PSCAGLMLassoCV(alphas=4)]
)
def test_estimator_checks(estimator, check):
    check(estimator)


@each_family
@pytest.mark.parametrize("storage", STORAGES)
def test_ridge_matches_scikit_learn(family, power, storage):
    y, own = target(family), PSCAGLMLasso(0.1, family=family, l1_ratio=0.0, tol=1e-10)
    own.fit(STORAGES[storage](X), y, WEIGHTS)
    peer = TweedieRegressor(
        power=power, alpha=0.1, link="log", solver="newton-cholesky", tol=1e-12
    ).fit(X, y, WEIGHTS)
    assert_allclose(own.coef_, peer.coef_, atol=1e-8)
    assert_allclose(own.predict(X), peer.predict(X), rtol=1e-7)
    assert_allclose(own.score(X, y, WEIGHTS), peer.score(X, y, WEIGHTS), rtol=1e-7)


@each_family
def test_groups_and_offset_match_cvxpy_and_the_gap_is_true(family, power):
    import cvxpy as cp

    y, a, c = target(family), 2 - power, power - 1
    model = PSCAGLMLasso(0.05, family=family, groups=3, sparse_ratio=0.3, tol=1e-10)
    w, b = cp.Variable(12), cp.Variable()
    logs = X @ w + b + OFFSET
    losses = cp.exp(a * logs) / a if a else logs
    losses += cp.multiply(y, cp.exp(-c * logs) / c if c else -logs)
    penalty = Objective(model, X, y).penalty(w, cp.norm, cp.sum_squares)
    cp.Problem(cp.Minimize(WEIGHTS @ losses / WEIGHTS.sum() + penalty)).solve(
        "CLARABEL"
    )
    model.fit(X, y, WEIGHTS, OFFSET)
    assert_allclose([*model.coef_, model.intercept_], [*w.value, b.value], atol=2e-4)
    best = objective(model, y, power)
    assert_allclose(model.history_["objective"][-1], best, rtol=1e-10)
    for n_iter in 1, 3, 8:
        early = clone(model).set_params(accelerate=False, max_iter=n_iter)
        with pytest.warns(ConvergenceWarning):
            early.fit(X, y, WEIGHTS, OFFSET)
        assert 0 < objective(early, y, power) - best <= early.dual_gap_


@each_family
@pytest.mark.parametrize("shrink", [0.0, 0.5, 0.99])
def test_the_share_of_the_gap_bounds_the_conjugate(family, power, shrink):
    y, scores = target(family)[:20], OFFSET[:20]

    def row_gap(k):
        loss = own_loss(y[[k]], np.zeros(1), power, np.ones(1))
        value, slope = loss.evaluate(scores[None, [k]]), loss.derivatives.item()

        def tilted(move):
            return loss.evaluate(scores[None, [k]] + move) - shrink * slope * move

        return value - minimize_scalar(tilted, bounds=(-60, 60)).fun

    loss = own_loss(y, np.zeros(20), power, np.ones(20))
    loss.evaluate(scores[None])
    exact, bound = sum(map(row_gap, range(20))), (1 - shrink) ** 2 * loss.pearson
    assert exact * (1 - 1e-9) <= bound
    # Near the optimum, the gap is half of Pearson's statistic.
    assert shrink < 0.99 or bound <= 2.1 * exact


@pytest.mark.parametrize("power", [1.0, 1.5])
def test_the_loss_adds_up_over_any_slices_of_rows(power):
    def parts(rows):
        loss = own_loss(COUNTS[rows], OFFSET[rows], power, WEIGHTS[rows])
        value = loss.evaluate(X[None, rows, 0])
        return value, loss.derivatives.sum(), loss.curvatures.sum(), loss.pearson

    kinds = np.where(WEIGHTS == 0, 0, np.where(COUNTS == 0, 1, 2))
    assert_allclose(np.sum([parts(kinds == k) for k in range(4)], 0), parts(kinds >= 0))


def test_an_overflow_is_infinite_unless_its_row_has_no_weight():
    loss = own_loss(np.ones(2), np.zeros(2), 1.0, np.array([1.0, 0.0]))
    assert loss.evaluate(np.array([[1e4, 0.0]])) == np.inf
    assert loss.evaluate(np.array([[0.0, 1e4]])) == 0.0


@each_family
@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_the_unit_of_y_moves_only_the_intercept(family, power, unit):
    y = target(family)
    plain = PSCAGLMLasso(0.02, family=family).fit(X, y)
    scaled = PSCAGLMLasso(0.02 * unit ** (2 - power), family=family).fit(X, unit * y)
    assert_allclose(scaled.coef_, plain.coef_, atol=1e-6)
    assert_allclose(scaled.intercept_ - np.log(unit), plain.intercept_, atol=1e-6)


@pytest.mark.parametrize("alpha", [0.0, 1e-8, 1.0])
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_huge_counts_and_an_unscaled_column(alpha, fit_intercept):
    holders = np.random.default_rng(0).uniform(1e3, 1e6, 120)
    wide, y = np.c_[X, holders], np.round(1e3 * holders * (COUNTS + 0.1))
    model = PSCAGLMLasso(alpha, fit_intercept=fit_intercept).fit(wide, y)
    correlations = (y - model.predict(wide)) @ wide / 120 - alpha * np.sign(model.coef_)
    assert model.coef_.all()
    assert_allclose(correlations / (y @ np.abs(wide) / 120), 0, atol=1e-8)


@pytest.mark.parametrize("alpha", [0.0, 0.01])
def test_a_constant_target_gives_its_log(alpha):
    model = PSCAGLMLasso(alpha).fit(X, np.full(120, 3.0))
    assert_allclose(
        [*model.coef_, model.intercept_], [0] * 12 + [np.log(3)], atol=1e-12
    )


def test_an_offset_is_a_rate_weighted_by_exposure():
    exposure = np.exp(OFFSET)
    model = PSCAGLMLasso(0.02).fit(X, COUNTS, offset=OFFSET)
    rates = PSCAGLMLasso(0.02 / exposure.mean()).fit(X, COUNTS / exposure, exposure)
    assert_allclose(model.predict(X, OFFSET), exposure * rates.predict(X), rtol=1e-7)
    expected = d2_tweedie_score(
        COUNTS / exposure, rates.predict(X), sample_weight=exposure, power=1
    )
    assert_allclose(model.score(X, COUNTS, offset=OFFSET), expected)
    for forgetful in lambda: model.predict(X), lambda: model.score(X, COUNTS):
        with pytest.raises(ValueError, match="fitted with an offset"):
            forgetful()


@pytest.mark.parametrize("scoring", [None, "neg_mean_poisson_deviance"])
def test_the_offset_follows_the_folds(scoring):
    search = PSCAGLMLassoCV(alphas=4, eps=0.05, cv=3, scoring=scoring, tol=1e-10)
    search.fit(X, COUNTS, WEIGHTS, OFFSET)
    for fold, (train, test) in enumerate(KFold(3).split(X)):
        for alpha, score in zip(
            search.alphas_, search.score_path_[:, fold], strict=True
        ):
            model = PSCAGLMLasso(alpha)
            model.fit(X[train], COUNTS[train], WEIGHTS[train], OFFSET[train])
            means = model.predict(X[test], OFFSET[test])
            loss = mean_tweedie_deviance(
                COUNTS[test], means, sample_weight=WEIGHTS[test], power=1
            )
            assert_allclose(-score, loss, rtol=1e-6)


@pytest.mark.parametrize("scoring", [None, "neg_mean_poisson_deviance"])
def test_folds_of_nothing_but_zeros(scoring):
    y = np.where(np.arange(120) < 40, COUNTS, 0.0)
    search = PSCAGLMLassoCV(alphas=4, eps=0.1, cv=3, scoring=scoring).fit(X, y)
    assert np.isnan(search.score_path_[:, 0]).all() == (scoring is None)
    assert np.isfinite(search.score_path_[:, 1:]).all()
    assert np.isfinite(search.intercept_)


@needs_pipeline_routing
def test_the_offset_is_routed_through_a_pipeline_and_a_search():
    grid, scaled = [0.3, 0.02], StandardScaler().fit_transform(X)
    with config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(StandardScaler(), PSCAGLMLasso())
        search = GridSearchCV(pipeline, {"pscaglmlasso__alpha": grid}, cv=3)
        best = search.fit(X, COUNTS, offset=OFFSET).best_estimator_
        means = best.predict(X, offset=OFFSET)
        inner = make_pipeline(StandardScaler(), PSCAGLMLassoCV(alphas=grid))
        assert_allclose(
            inner.fit(X, COUNTS, offset=OFFSET).predict(X, offset=OFFSET), means
        )
    direct = PSCAGLMLasso(0.02).fit(scaled, COUNTS, offset=OFFSET)
    assert_allclose(means, direct.predict(scaled, OFFSET))
    model = PSCAGLMLasso(0.3, standardize=True)
    model.fit(X[40:], COUNTS[40:], offset=OFFSET[40:])
    expected = model.score(X[:40], COUNTS[:40], offset=OFFSET[:40])
    assert_allclose(search.cv_results_["split0_test_score"][0], expected)


def test_paths_and_plots():
    pytest.importorskip("matplotlib").use("Agg")
    path = regularization_path(PSCAGLMLasso(), X, COUNTS, alphas=5, offset=OFFSET)
    assert not path.coefs[:, 0].any()
    for alpha, coef in zip(path.alphas * [0.99, 1, 1, 1, 1], path.coefs.T, strict=True):
        own = PSCAGLMLasso(alpha).fit(X, COUNTS, offset=OFFSET).coef_
        assert own.any()
        assert_allclose(own, coef, atol=1e-4 if coef.any() else 0.02)
    search = PSCAGLMLassoCV(alphas=5).fit(X, COUNTS)
    assert plotting.CoefficientPathDisplay.from_estimator(search, X, COUNTS).ax_.lines
    assert plotting.ConvergenceDisplay.from_estimator(search).ax_.lines


def test_relaxed_adaptive_and_overlapping_fits():
    def fit(data, *args, **params):
        return PSCAGLMLasso(*args, **params).fit(data, COUNTS, offset=OFFSET)

    kept = fit(X, 0.2).coef_ != 0
    assert_allclose(
        fit(X, 0.2, relax=1.0).coef_[kept], fit(X[:, kept], 0.0).coef_, 1e-5
    )
    adaptive = fit(X, penalty_weights=AdaptiveWeights(PSCAGLMLasso(0.0)))
    assert_allclose(adaptive.penalty_weights_, 1 / np.abs(fit(X, 0.0).coef_))
    columns = np.r_[0:8, 4:12]
    shared = fit(X, 0.1, groups=columns.reshape(2, 8).tolist(), overlap=True)
    repeated = fit(X[:, columns], 0.1, groups=8)
    assert_allclose(shared.coef_, np.bincount(columns, repeated.coef_), atol=1e-5)


@each_family
def test_dask_gives_the_same_model(family, power):
    y, model = target(family), PSCAGLMLasso(family=family, tol=1e-10)
    lazy = [da.from_array(each, chunks=50) for each in (X, y, WEIGHTS, OFFSET)]
    means = clone(model).fit(*lazy).predict(lazy[0], lazy[3])
    expected = model.fit(X, y, WEIGHTS, OFFSET).predict(X, OFFSET)
    assert_allclose(means.compute(), expected, rtol=1e-7)


@pytest.mark.parametrize(
    ("params", "y", "offset", "message"),
    [
        ({}, COUNTS - 1, None, "Poisson family, which needs y >= 0"),
        ({"family": "tweedie"}, COUNTS - 1, None, "Tweedie family"),
        ({"family": "gamma"}, COUNTS, None, "Gamma family, which needs y > 0"),
        ({}, 0 * COUNTS, None, "y is 0 in every row"),
        ({"family": "normal"}, COUNTS, None, "'family' parameter"),
        ({"power": 3}, COUNTS, None, "'power' parameter"),
        ({}, COUNTS, OFFSET[1:], "offset must hold one number for each"),
        ({}, COUNTS, OFFSET * np.nan, "offset contains NaN"),
        ({}, COUNTS, OFFSET - np.inf, "exposure is 0"),
        ({"fit_intercept": False}, COUNTS, OFFSET + 1e3, "log of an exposure"),
    ],
)
def test_errors_name_the_cause(params, y, offset, message):
    with pytest.raises(ValueError, match=message):
        PSCAGLMLasso(**params).fit(X, y, offset=offset)


@pytest.mark.parametrize("seed", range(10, 40))
def test_random_cases(seed):
    glm_case(np.random.default_rng(seed))


def test_cross_validation_on_dask_splits_the_offset():
    search = PSCAGLMLassoCV(alphas=3, eps=0.1, cv=3, tol=1e-10)
    lazy = [da.from_array(each, chunks=50) for each in (X, COUNTS, WEIGHTS, OFFSET)]
    expected = clone(search).fit(X, COUNTS, WEIGHTS, OFFSET)
    assert_allclose(search.fit(*lazy).score_path_, expected.score_path_, rtol=1e-5)
    assert_allclose(search.score(*lazy), expected.score(X, COUNTS, WEIGHTS, OFFSET))


def test_an_unpenalised_fit_has_the_digits_of_maximum_likelihood():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1000, 10)) + rng.normal(size=(1000, 1))
    y = rng.poisson(np.exp(X @ np.linspace(-0.3, 0.3, 10)))
    peer = TweedieRegressor(power=1, alpha=0, solver="newton-cholesky", tol=1e-12)
    assert_allclose(PSCAGLMLasso(0.0).fit(X, y).coef_, peer.fit(X, y).coef_, atol=1e-8)
    path = regularization_path(PSCAGLMLasso(), X, y, alphas=[0.1, 0.01, 0.0])
    assert_allclose(path.coefs[:, -1], peer.coef_, atol=1e-8)

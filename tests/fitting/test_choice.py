"""A search chooses the right point, from scores that mean what they should."""

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit
from sklearn.base import clone
from sklearn.model_selection import (
    KFold,
    LeaveOneOut,
    ShuffleSplit,
    StratifiedKFold,
    cross_val_predict,
)
from sklearn.utils.class_weight import compute_sample_weight

import sklearn_psca as psca
from sklearn_psca.plotting import CrossValidationDisplay

RNG = np.random.default_rng(0)
X = RNG.standard_normal((300, 12))
SCORES = X[:, :3] @ [0.8, 0.8, -0.8]
Y = SCORES + RNG.standard_normal(300)
CLASSES = 1 * (RNG.random(300) < expit(SCORES - 1.5))
TIMES = np.rec.fromarrays([RNG.random(300) < 0.7, RNG.exponential(np.exp(-SCORES))])
FACTORS = {"categorical_features": "from_dtype"}


@pytest.mark.parametrize("rule", ["min", "1se"])
def test_the_default_loss_settles_a_tied_auc(rule):
    by_loss = psca.PSCALogisticLassoCV(rule=rule, eps=1e-3).fit(X[:, :1], CLASSES)
    by_auc = clone(by_loss).set_params(scoring="roc_auc").fit(X[:, :1], CLASSES)
    assert by_auc.alpha_min_ == by_loss.alpha_min_
    assert by_auc.alpha_ <= by_loss.alpha_ and by_auc.coef_[0, 0] > 0


def test_a_scorer_that_ties_every_alpha_does_not_empty_the_model():
    options = {"cv": LeaveOneOut(), "alphas": 8, "scoring": lambda *_: 1.0}
    search = psca.PSCALassoCV(**options, n_iter_no_change=2).fit(X[:40, :4], Y[:40])
    assert search.coef_[:3].all()


def test_patience_outlasts_a_flat_start():
    y = SCORES + np.random.default_rng(1).logistic(size=300) > 3
    search = psca.PSCALogisticLassoCV(n_iter_no_change=3, scoring="f1").fit(X, y)
    assert search.score_path_[:5].max() == 0 < search.score_path_.mean(axis=1).max()


@pytest.mark.parametrize("class_weight", [{0: 1.0, 1: 5.0}, "balanced"])
@pytest.mark.parametrize("store", [np.asarray, lambda X: da.from_array(X, 100)])
def test_class_weights_weigh_held_out_rows_as_sample_weights_do(class_weight, store):
    search = psca.PSCALogisticLassoCV(alphas=[0.1, 0.01], tol=1e-8)
    expected = search.fit(X, CLASSES, compute_sample_weight(class_weight, CLASSES))
    found = clone(search).set_params(class_weight=class_weight).fit(store(X), CLASSES)
    # Each fold balances its own training rows.
    rtol = 0.01 if class_weight == "balanced" else 1e-5
    assert_allclose(found.score_path_, expected.score_path_, rtol=rtol)


def test_splits_that_overlap_count_as_their_distinct_rows():
    cv = ShuffleSplit(40, test_size=0.25, random_state=0)
    search = psca.PSCALassoCV(cv=cv).fit(X, Y)
    means, best = search.mse_path_.mean(axis=1), search.mse_path_.mean(axis=1).argmin()
    error = search.mse_path_[best].std(ddof=1) / np.sqrt(300 / 75)
    assert search.alpha_1se_ == search.alphas_[(means <= means[best] + error).argmax()]
    assert CrossValidationDisplay.from_estimator(search).n_independent == pytest.approx(
        4
    )


@pytest.mark.parametrize(
    ("search", "y", "store"),
    [
        (psca.PSCALogisticLassoCV(), CLASSES, np.asarray),
        (psca.PSCALogisticLassoCV(), CLASSES, lambda X: da.from_array(X, 100)),
        (psca.PSCALogisticLassoCV(scoring="neg_log_loss"), CLASSES, np.asarray),
        (psca.PSCAGLMLassoCV(family="binomial"), CLASSES, np.asarray),
        (psca.PSCAGLMLassoCV(), RNG.poisson(np.exp(SCORES / 2 - 0.5)), np.asarray),
        (psca.PSCAGLMLassoCV(family="tweedie"), CLASSES * 2.5, np.asarray),
        (psca.PSCACoxLassoCV(), TIMES, np.asarray),
    ],
)
def test_the_one_event_of_a_forced_level_does_not_swell_the_error(search, y, store):
    has_event = y.f0 if y is TIMES else y > 0
    level = np.zeros(300)
    level[np.flatnonzero(~has_event)[::8]] = level[has_event.argmax()] = 1
    search.set_params(rule="1se", penalty_weights=np.arange(13) < 12)
    assert search.fit(store(np.c_[X, level]), y).coef_.ravel()[:3].all()


def test_cox_risks_are_centred_so_that_folds_can_be_pooled():
    weights, shifted = np.arange(300) % 3, X + 1000 * np.arange(12)
    model = psca.PSCACoxLasso().fit(shifted, TIMES, weights)
    scores = shifted @ model.coef_
    centred = scores - np.average(scores, weights=weights)
    assert_allclose(model.predict(shifted), centred, atol=1e-8)
    search = psca.PSCACoxLassoCV(cv=KFold(3), store_cv_predictions=True, tol=1e-9)
    model.set_params(alpha=search.fit(shifted, TIMES).alpha_, tol=1e-9)
    expected = cross_val_predict(model, X, TIMES, cv=KFold(3))
    assert_allclose(search.cv_predictions_, expected, atol=1e-4)


@pytest.mark.parametrize("store", [np.asarray, lambda X: da.from_array(X, 70)])
def test_the_binomial_family_stratifies_only_zeros_and_ones(store):
    order = np.argsort(CLASSES, kind="stable")
    search = psca.PSCAGLMLassoCV(family="binomial", alphas=[0.01], tol=1e-9)
    for y, cv in (CLASSES, StratifiedKFold()), (np.r_[CLASSES[:-1], 0.5], KFold()):
        found = clone(search).set_params(cv=5).fit(store(X[order]), y[order])
        expected = clone(search).set_params(cv=cv).fit(X[order], y[order])
        assert_allclose(found.score_path_, expected.score_path_, rtol=1e-5)


SITES = pd.DataFrame(X).add_prefix("x").assign(site=RNG.choice(list("ABCDEF"), 300))


@pytest.mark.parametrize("is_lazy", [False, True])
@pytest.mark.parametrize(
    ("search", "y", "key"),
    [
        (psca.PSCALassoCV(), Y, -Y),
        (psca.PSCALassoCV(), Y, SITES.site),
        (psca.PSCAGLMLassoCV(), np.exp(Y).round(), Y),
        (psca.PSCAMultiTaskLassoCV(), np.c_[X[:, 5], Y], Y),
        (psca.PSCALogisticLassoCV(), CLASSES, SITES.site),
        (psca.PSCACoxLassoCV(), np.c_[TIMES.f0, TIMES.f1], TIMES.f1),
    ],
)
def test_default_folds_interleave_only_sorted_rows(search, y, key, is_lazy):
    def scores(order, cv=None):
        frame = SITES.iloc[order].reset_index(drop=True)
        frame = dd.from_pandas(frame, 2) if is_lazy else frame
        search.set_params(alphas=[0.1], cv=cv, **FACTORS).fit(frame, y[order])
        return search.score_path_

    order, mixed = np.argsort(np.asarray(key), kind="stable"), np.arange(300)
    assert_allclose(scores(mixed), usual := scores(mixed, cv=5))
    assert not np.allclose(found := scores(order), scores(order, cv=5))
    assert found.mean() == pytest.approx(usual.mean(), rel=0.1)


def test_rows_sorted_by_site_keep_the_sites_effects():
    frame = SITES.sort_values("site").reset_index(drop=True)
    y = frame.site.map(dict(zip("ABCDEF", [-2, 2, 0, -1, 1, 3], strict=True))) + X[:, 0]
    assert psca.PSCALassoCV(**FACTORS).fit(frame, y).score(frame, y) > 0.6


def test_a_factor_that_matters_enters_before_noise():
    codes = np.random.default_rng(2).integers(0, 30, 300)
    frame = SITES.assign(site=codes.astype(str))
    y = np.linspace(-2, 2, 30)[codes] + 0.3 * Y - 0.3 * SCORES
    search = psca.PSCAGroupLassoCV(max_features=1, **FACTORS).fit(frame, y)
    assert search.active_groups_.tolist() == ["site"]


def test_a_yes_or_no_factor_takes_one_place():
    frame = SITES.assign(site=np.where(X[:, 11] > 0, "yes", "no"))
    y = 6.0 * (X[:, 11] > 0) + Y
    search = psca.PSCALassoCV(max_features=1, **FACTORS)
    assert search.fit(frame.drop(columns="x11"), y).coef_[-2:].any()
    assert_array_equal(np.unique(search.n_nonzero_path_[1:-1]), [1])

"""Ordinary input in a less usual form is read rightly, or refused by name."""

import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from sklearn.base import clone

import sklearn_psca as psca
from tests.oracles import regression

X, Y = regression(p=4)
SEARCH = {"alphas": 3, "cv": 2, "eps": 0.1}
DAYS = (10 * Y).astype(int).astype("timedelta64[D]").astype("timedelta64[us]")


@pytest.mark.parametrize(
    "fit",
    [
        psca.PSCALasso().fit,
        psca.PSCAGroupLassoCV().fit,
        psca.PSCANonconvexRegressor().fit,
        psca.PSCALogisticLasso().fit,
        psca.lasso_path,
        lambda X, y: psca.PSCALasso().fit(X, Y, y),
        lambda X, y: psca.PSCALasso().fit(X, Y).score(X, y),
    ],
)
@pytest.mark.parametrize(
    "form",
    [
        np.asarray,
        list,
        pd.Series,
        pd.DataFrame,
        pl.Series,
        lambda y: np.datetime64("2020") + y,
        lambda y: pd.Timestamp("2020", tz="UTC") + pd.Series(y),
        lambda y: np.array(list(y), dtype=object),
    ],
)
def test_a_missing_time_is_refused(fit, form):
    y = np.abs(DAYS)
    y[3] = np.timedelta64("NaT", "us")
    with pytest.raises(ValueError, match="NaT"):
        fit(X, form(y))


def test_a_missing_time_among_the_features_is_refused():
    times = np.c_[DAYS, DAYS[::-1]]
    model = psca.PSCALasso().fit(times, Y)
    times[3, 1] = np.timedelta64("NaT", "us")
    with pytest.raises(ValueError, match=r"X contains.*NaT"):
        model.predict(times)
    with pytest.raises(ValueError, match=r"X contains.*NaT"):
        model.fit(times, Y)


@pytest.mark.parametrize("kind", [int, np.int64, np.uint8, float, np.float32, np.bool_])
@pytest.mark.parametrize(
    "model",
    [psca.PSCALogisticLasso(), psca.PSCALogisticLassoCV(scoring="f1", **SEARCH)],
)
def test_labels_may_be_numbers_in_an_object_array(kind, model):
    y = np.array([kind(label) for label in Y > 3], dtype=object)
    expected, accuracy = model.fit(X, Y > 3).coef_, model.score(X, Y > 3)
    assert_array_equal(model.fit(X, y).coef_, expected)
    assert model.score(X, y) == model.score(X, pd.Series(y)) == accuracy


@pytest.mark.parametrize(
    ("odd", "message"),
    [(np.float64("nan"), "missing"), (pd.NA, "missing"), ("a", "mix")],
)
def test_an_odd_one_among_the_labels_is_named(odd, message):
    with pytest.raises(ValueError, match=message):
        psca.PSCALogisticLasso().fit(X[:4], np.array([0, 1, odd, 1], dtype=object))


@pytest.mark.parametrize(
    ("near", "exact"),
    [
        (np.arange(0.5, 1.01, 0.05)[-1], 1.0),
        (np.arange(1, -0.01, -0.05)[-1], 0.0),
        (np.nextafter(np.float32(1), np.float32(2)), 1.0),
    ],
)
def test_a_ratio_may_miss_its_range_by_rounding(near, exact):
    assert not 0 <= near <= 1
    solvers = [
        lambda r: psca.PSCAElasticNet(0.1, l1_ratio=r, gamma=max(r, 1)).fit(X, Y).coef_,
        lambda r: psca.PSCAGroupLasso(0.1, groups=2, sparse_ratio=r).fit(X, Y).coef_,
        lambda r: psca.PSCALogisticLasso(l1_ratio=r).fit(X, Y > 3).coef_,
        lambda r: psca.enet_path(X, Y, l1_ratio=r, alphas=[0.1])[1],
        lambda r: psca.PSCAElasticNetCV(l1_ratio=[r], alphas=[0.1]).fit(X, Y).l1_ratio_,
    ]
    for solve in solvers:
        assert_array_equal(solve(near), solve(exact))


def test_a_ratio_that_is_really_too_large_is_refused():
    with pytest.raises(ValueError, match="l1_ratio"):
        psca.PSCAElasticNet(l1_ratio=1 + 1e-9).fit(X, Y)


def test_true_may_be_any_byte_but_zero():
    flags = X > 0
    loud = (flags * np.uint8(255)).view(bool)
    model = psca.PSCALasso(0.01).fit(loud, Y)
    assert_array_equal(model.predict(loud), clone(model).fit(flags, Y).predict(flags))


def test_labels_may_be_decimals_and_an_offset_a_column():
    labels, model = (np.median(Y) < Y) * 1, psca.PSCALogisticLasso()
    expected = clone(model).fit(X, labels).coef_
    assert_array_equal(
        model.fit(X, list(map(Decimal, labels.tolist()))).coef_, expected
    )
    fits = (psca.PSCAGLMLasso().fit(X, labels, offset=o) for o in (X[:, :1], X[:, 0]))
    assert_array_equal(*(each.coef_ for each in fits))


@pytest.mark.parametrize("y", [np.linspace(0, 1, len(X)), np.ones((len(X), 2), int)])
def test_trials_given_to_the_classifier_get_advice(y):
    with pytest.raises(ValueError, match="proportions"):
        psca.PSCALogisticLasso().fit(X, y)


def test_absurd_counts_are_refused_by_name():
    with pytest.raises(ValueError, match=r"'alphas'.*100000"):
        psca.PSCALassoCV(alphas=10**9).fit(X, Y)
    with pytest.raises(ValueError, match="20,000 classes"):
        psca.PSCALogisticLasso().fit(np.ones((20_000, 1)), np.arange(20_000))


@pytest.mark.parametrize("groups", [None, 3])
def test_a_sparsified_model_pickles_small_and_keeps_its_groups(groups):
    wide = sparse.hstack([X, sparse.csr_array((len(X), 1 << 16))])
    model = psca.PSCALogisticLasso(0.1, groups=groups).fit(wide, np.median(Y) < Y)
    stored = pickle.dumps(model.sparsify())
    assert len(stored) < 3000
    assert_array_equal(pickle.loads(stored).groups_, model.groups_)

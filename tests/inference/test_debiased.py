"""The same data gives the same table, and what has no answer gets no number."""

import tracemalloc

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import sklearn
from dask.callbacks import Callback
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from sklearn.base import is_classifier
from sklearn.utils.estimator_checks import parametrize_with_checks

import sklearn_psca as psca
from sklearn_psca import DebiasedLasso
from sklearn_psca._inference.debias import holm
from tests.inference.data import (
    CLASSES,
    CLUSTERS,
    COUNTS,
    OFFSET,
    STRATA,
    SURVIVAL,
    WEIGHTS,
    X,
    Y,
)

NOISE = sparse.random_array((240, 300), density=0.3, random_state=0).toarray()
FRAME = pd.DataFrame(X, columns=list("abcd")).assign(site=np.array(list("pqr"))[STRATA])
SETTINGS = {"standardize": True, "tol": 1e-10}
MODELS = {
    "least squares": (psca.PSCALasso(0.15, **SETTINGS), Y, {}),
    "groups": (psca.PSCAGroupLasso(0.12, groups=2, **SETTINGS), Y, {}),
    "mcp": (psca.PSCANonconvexRegressor(0.25, **SETTINGS), Y, {}),
    "logistic": (psca.PSCALogisticLasso(0.06, **SETTINGS), CLASSES, {}),
    "Poisson": (psca.PSCAGLMLasso(0.4, **SETTINGS), COUNTS, {"offset": OFFSET}),
    "Cox": (psca.PSCACoxLasso(0.1, **SETTINGS), SURVIVAL, {"strata": STRATA}),
}
each_model = pytest.mark.parametrize("name", MODELS)
each_width = pytest.mark.parametrize("n_more", [6, 100, 300])


def estimates(name, X, weights=WEIGHTS, rows=slice(None)):
    model, y, arguments = MODELS[name]
    arguments = {key: values[rows] for key, values in arguments.items()}
    found = DebiasedLasso(model, features=[0, 1, 2, 5])
    found.fit(X[rows], y[rows], weights[rows], clusters=CLUSTERS[rows], **arguments)
    return np.array([found.coef_, found.std_errors_])


@parametrize_with_checks(
    [DebiasedLasso(), DebiasedLasso(psca.PSCALogisticLasso(0.01))],
)
@pytest.mark.filterwarnings("ignore:The data cannot determine")
def test_estimator_checks(estimator, check):
    is_of_weights = "weight_equivalence" in check.func.__name__
    if (
        is_of_weights
        and is_classifier(estimator)
        and sklearn.__version__.startswith("1.6")
    ):
        pytest.skip(
            "The check makes two classes by the first label, which it shuffles."
        )
    check(estimator)


@each_model
@each_width
def test_storage_and_units_change_nothing(name, n_more):
    data = np.c_[X, NOISE[:, :n_more]]
    expected = estimates(name, data)
    assert np.isfinite(expected).all()
    assert_allclose(estimates(name, sparse.csr_array(data)), expected, 1e-3)
    assert_allclose(estimates(name, da.from_array(data, (80, -1))), expected, 1e-3)
    assert_allclose(estimates(name, 1e3 * data + 7, 5 * WEIGHTS), expected / 1e3, 1e-3)


@each_model
@each_width
def test_rows_without_weight_are_as_good_as_absent(name, n_more):
    data, weights = np.c_[X, NOISE[:, :n_more]], WEIGHTS * (np.arange(240) >= 15)
    expected = estimates(name, data, rows=slice(15, None))
    assert_allclose(estimates(name, data, weights), expected, 1e-3)


@pytest.mark.parametrize("n_more", [6, 100])
def test_dask_takes_a_few_passes_beside_the_first_fit(n_more):
    data, counts = da.from_array(np.c_[X, NOISE[:, :n_more]], (80, -1)), []
    for model in psca.PSCALasso(0.1), DebiasedLasso(psca.PSCALasso(0.1)):
        with Callback(start=(graphs := []).append):
            model.fit(data, Y)
        counts.append(len(graphs))
    assert 0 < counts[1] - counts[0] <= 12


def test_wide_data_needs_no_square_matrix():
    rng = np.random.default_rng(0)
    wide = rng.standard_normal((40, 6000))
    model = DebiasedLasso(psca.PSCALasso(0.5), n_jobs=1)
    model.fit(wide[:, :100], wide[:, 0] + wide[:, -1])
    tracemalloc.start()
    model.fit(wide, wide[:, 0] + rng.standard_normal(40))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 6000**2 / 3


def test_a_factor_is_compared_with_its_first_level_and_tested_as_a_whole():
    model = psca.PSCALasso(0, categorical_features="from_dtype")
    found = DebiasedLasso(model, features=["site", "a"]).fit(FRAME, Y + STRATA)
    design = np.c_[STRATA == 1, STRATA == 2, X, np.ones(240)]
    inverse = np.linalg.pinv(design)
    coef = inverse @ (Y + STRATA)
    shares = inverse * (Y + STRATA - design @ coef) / (1 - np.diag(design @ inverse))
    covariance = shares @ shares.T
    assert [name[-1] for name in found.coef_table().index] == ["q", "r", "a"]
    assert_allclose(found.coef_, coef[:3], 1e-6)
    assert_allclose(found.std_errors_**2, covariance.diagonal()[:3], 1e-6)
    statistic = coef[:2] @ np.linalg.solve(covariance[:2, :2], coef[:2])
    p_value = stats.f.sf(statistic / 2, 2, 233)
    assert_allclose(
        found.group_table().loc["site"], [statistic, 2, p_value, p_value], 1e-5
    )


def test_a_group_with_an_effect_is_found_among_many():
    model = psca.PSCAGroupLassoCV(groups=4, standardize=True)
    table = DebiasedLasso(model).fit(np.c_[X, NOISE], Y).group_table()
    assert table["p_adjusted"][0] < 1e-3 and (table["p_value"][1:] < 0.05).mean() < 0.1
    assert table["df"].tolist() == [4] * 76


def test_holm_adjusts_what_is_known():
    adjusted = holm(np.array([0.04, np.nan, 0.01, 0.03, 0.9]))
    assert_allclose(adjusted, [0.09, np.nan, 0.04, 0.09, 0.9])


def test_ratios_and_the_level_of_the_intervals():
    found = DebiasedLasso(psca.PSCALogisticLasso(0.01), confidence=0.8).fit(X, CLASSES)
    table = found.coef_table()
    assert_allclose(table["upper"] - found.coef_, 1.285 * found.std_errors_, 1e-3)
    assert_allclose(table["exp_lower"], np.exp(table["lower"]))
    assert_array_equal(found.predict_proba(X), found.estimator_.predict_proba(X))


def test_default_folds_keep_clusters_whole():
    found = DebiasedLasso().fit(X, Y, clusters=CLUSTERS)
    expected = psca.PSCALassoCV(standardize=True, cv=CLUSTERS % 5).fit(X, Y)
    assert_allclose(found.estimator_.mse_path_, expected.mse_path_)


def test_the_default_table_does_not_depend_on_the_order_of_the_rows():
    data, order = np.c_[X, NOISE[:, :50]], np.argsort(Y)
    tables = [
        DebiasedLasso().fit(data[rows], Y[rows]).coef_table()
        for rows in (order, slice(None))
    ]
    assert_allclose(*tables, 1e-3, 1e-4)


UNKNOWN = {
    "copy": ("least squares", 2 * X[:, 2]),
    "constant": ("least squares", np.ones(240)),
    "separating": ("logistic", CLASSES & (STRATA == 0)),
    "no counts": ("Poisson", (COUNTS == 0) & (STRATA == 0)),
    "no events": ("Cox", ~SURVIVAL["event"] & (CLUSTERS < 20)),
    "of the stratum": ("Cox", STRATA),
}


@each_width
@pytest.mark.parametrize("case", UNKNOWN)
def test_what_the_data_cannot_determine_gets_no_number(case, n_more):
    name, column = UNKNOWN[case]
    model, y, arguments = MODELS[name]
    found = DebiasedLasso(model, features=[0, 4])
    with pytest.warns(UserWarning, match="cannot determine 'x4',"):
        found.fit(np.c_[X, column, NOISE[:, :n_more]], y, **arguments)
    table = found.coef_table()
    assert table.loc["x4"].isna().all() and table.loc["x0"].notna().all()


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        (DebiasedLasso(), {"clusters": STRATA}, "at least 5 clusters"),
        (DebiasedLasso(), {"clusters": CLUSTERS[1:]}, "clusters"),
        (DebiasedLasso(features=["e"]), {}, "features lists 'e'"),
        (DebiasedLasso(features=[]), {}, "'features' parameter"),
        (DebiasedLasso(confidence=95), {}, "'confidence' parameter"),
        (DebiasedLasso("lasso"), {}, "'estimator' parameter"),
        (DebiasedLasso(psca.PSCALogisticLasso()), {"y": STRATA}, "two classes"),
        (DebiasedLasso(psca.PSCALasso()), {"y": X[:, :2]}, "several targets"),
        (DebiasedLasso(psca.PSCAQuantileLasso()), {}, "quantiles"),
        (DebiasedLasso(psca.PSCANonconvexRegressor(loss="huber")), {}, "robust"),
    ],
)
def test_what_cannot_be_served_is_refused(model, arguments, message):
    with pytest.raises(ValueError, match=message):
        model.fit(FRAME.iloc[:, :4], **{"y": Y} | arguments)


def test_progress_is_shown(capsys):
    DebiasedLasso(psca.PSCALasso(0.1), verbose=1).fit(X, Y)
    assert "feature" in capsys.readouterr().err

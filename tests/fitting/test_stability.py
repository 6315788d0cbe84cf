"""Stability selection."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import sklearn_psca as psca
from sklearn_psca import StabilitySelection
from sklearn_psca._fitting.stability import halves
from tests.fitting.test_choosing import CASES, OFFSET, X, Y, model
from tests.inputs import test_factors as factors
from tests.oracles import regression


@parametrize_with_checks(
    [
        StabilitySelection(psca.PSCALasso(), n_resamples=4, threshold=0.51),
        StabilitySelection(psca.PSCALogisticLasso(), n_resamples=4),
    ]
)
def test_estimator_checks(estimator, check):
    check(estimator)


def test_halves_are_complementary_and_stratified():
    strata = np.repeat([0, 1, 2], [11, 2, 5])
    first, second = halves(np.arange(18), strata, 0)
    assert_array_equal(np.sort(np.r_[first, second]), np.arange(18))
    assert np.abs(np.bincount(strata[first]) - np.bincount(strata[second])).max() == 1
    assert len(first) == len(second)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("data", [X, da.from_array(X, (45, 40))], ids=type)
def test_frequencies_are_those_of_paths_on_the_halves(name, data):
    _, y, rows = CASES[name]
    rows = rows | {"sample_weight": 1 + OFFSET**2}
    rows |= {"strata": np.arange(90) % 2} if name == "CoxLasso" else {}
    strata = {"LogisticLasso": y, "CoxLasso": y.T[0] > 0}.get(name, 0 * Y).astype(int)
    expected, seed = np.zeros(40), np.random.RandomState(0).randint(2**31 - 1)
    for half in halves(np.arange(90), strata, seed):
        # On so fine a grid, features enter one by one.
        own = {key: values[half] for key, values in rows.items()}
        coefs = psca.regularization_path(
            model(name), X[half], y[half], alphas=3000, max_features=9, **own
        ).coefs
        entered = np.logical_or.accumulate(
            (coefs != 0).reshape(-1, 40, coefs.shape[-1]).any(0), 1
        )
        most = {"GroupLasso": 6, "Lasso": 5}.get(name, 3)
        expected += entered[:, entered.sum(axis=0) <= most][:, -1] / 2
    selector = StabilitySelection(
        model(name), max_features=3, n_resamples=2, random_state=0
    )
    assert_array_equal(selector.fit(data, y, **rows).frequencies_, expected)


def test_strong_features_are_found_and_false_ones_are_within_the_bound():
    rng, n_false = np.random.default_rng(0), []
    for seed in range(15):
        X = rng.standard_normal((120, 200))
        y = X[:, :3].sum(axis=1) + rng.standard_normal(120)
        selector = StabilitySelection(
            psca.PSCALasso(), n_resamples=40, random_state=seed
        )
        support = selector.fit(X, y).get_support()
        assert support[:3].all()
        n_false.append(support[3:].sum())
    assert selector.max_features_ == 10 and selector.expected_false_ == pytest.approx(1)
    assert np.mean(n_false) <= selector.expected_false_


def test_threads_do_not_change_the_result_and_progress_is_shown(capsys):
    selector = StabilitySelection(
        psca.PSCALasso(selection="random"), n_resamples=9, random_state=0
    )
    one, two = (
        clone(selector).set_params(n_jobs=k, verbose=k - 1).fit(*regression(100, 2000))
        for k in (1, 2)
    )
    assert_array_equal(one.frequencies_, two.frequencies_)
    assert "9/9" in capsys.readouterr().err


@pytest.mark.parametrize("kind", [psca.PSCAGLMLasso, psca.PSCALasso])
def test_a_pipeline_keeps_names_factors_and_unpenalised_columns(kind):
    frame = factors.FRAME.assign(noise=X[:, 0].repeat(2)[:120])
    y = np.exp((frame.body == "a") + (frame.body > "e") + 0.1 * factors.RNG.random(120))
    own = kind(categorical_features="from_dtype", standardize=True)
    selector = StabilitySelection(
        clone(own).set_params(penalty_weights={"age": 0}), random_state=0
    )
    rows = {"offset": frame.age} if kind is psca.PSCAGLMLasso else {}
    with config_context(enable_metadata_routing=True):
        make_pipeline(selector, own).set_output(transform="pandas").fit(
            frame, y, **rows
        )
    assert selector.get_feature_names_out().tolist() == ["age", "body"]
    assert own.feature_names_in_.tolist() == ["age", "body"]
    assert_allclose(selector.expected_false_, 1 / (0.5 * 3))


def test_a_half_of_nothing_but_zeros_selects_nothing():
    selector = StabilitySelection(psca.PSCAGLMLasso(), n_resamples=4)
    assert selector.fit(X, np.eye(90)[0]).frequencies_.max() in (0.25, 0.5)


@pytest.mark.parametrize(
    ("estimator", "y", "settings", "message"),
    [
        (psca.PSCALasso(), Y, {"threshold": 0.5}, "threshold"),
        (psca.PSCALasso(), Y, {"max_features": 0}, "max_features"),
        (psca.PSCALassoCV(), Y, {}, "has an alpha"),
        (psca.PSCALogisticLasso(), np.eye(90)[0], {}, "two classes"),
        (psca.PSCACoxLasso(), np.c_[np.eye(90)[0], np.exp(Y)], {}, "two events"),
    ],
)
def test_errors_name_the_cause(estimator, y, settings, message):
    with pytest.raises(ValueError, match=message):
        StabilitySelection(estimator, **settings).fit(X, y)


def noise(n_rows, n_columns, seed=0):
    rng = np.random.default_rng(seed)
    return rng.standard_normal((n_rows, n_columns)), rng.standard_normal(n_rows)


@pytest.mark.parametrize("most", [1, 2])
def test_each_half_fills_its_places_though_features_enter_at_once(most):
    X, errors = noise(4000, 8)
    y = X[:, :3] @ [1.0, 1.02, 1.04] + 0.1 * errors
    selector = StabilitySelection(psca.PSCALasso(), max_features=most, n_resamples=6)
    assert selector.fit(X, y).frequencies_[:3].sum() == pytest.approx(most)


@pytest.mark.parametrize("kind", ["constant", "copies", "bounded", "explained"])
def test_columns_that_cannot_enter_do_not_lower_the_bound(kind):
    (X, y), (others, _) = noise(60, 20), noise(60, 50, seed=1)
    is_first, options = np.arange(70) < 20, {}
    if kind == "bounded":
        options = {"bounds": (-1.0 * is_first, 1.0 * is_first)}
    elif kind == "explained":
        others = others[:, :2] @ noise(2, 50)[0]
        options = {"penalty_weights": ~np.isin(np.arange(70), [20, 21])}
    else:
        others = X[:, np.arange(50) % 20] if kind == "copies" else 0 * others + 3
    selector = StabilitySelection(psca.PSCALasso(**options), n_resamples=2)
    selector.fit(np.c_[X, others], y)
    assert selector.max_features_ == 3
    assert selector.expected_false_ == pytest.approx(9 / (0.5 * 20))


@pytest.mark.parametrize(
    ("n_resamples", "expected"), [(1, 2 / 0.75), (3, 4 / 30), (5, 4 / 15), (6, 4 / 15)]
)
def test_the_bound_does_not_count_a_half_without_its_pair(n_resamples, expected):
    selector = StabilitySelection(psca.PSCALasso(), max_features=2)
    selector.set_params(n_resamples=n_resamples).fit(*noise(40, 30))
    assert selector.expected_false_ == pytest.approx(expected)


@pytest.mark.parametrize("model", [psca.PSCALasso(), psca.PSCALogisticLasso()])
@pytest.mark.parametrize("is_lazy", [False, True])
def test_halves_of_whole_clusters_do_not_select_noise(model, is_lazy):
    X, y = (each.repeat(25, axis=0) for each in noise(40, 100))
    labels = np.array([f"patient {k // 25}" for k in range(1000)])
    selector = StabilitySelection(model, n_resamples=12, random_state=0)
    assert selector.fit(X, y > 0).get_support().sum() >= 4
    X = pytest.importorskip("dask.array").from_array(X, 500) if is_lazy else X
    assert selector.fit(X, y > 0, clusters=labels).get_support().sum() <= 1


@pytest.mark.parametrize(
    ("clusters", "message"),
    [
        (np.zeros(20), "two clusters"),
        (np.arange(19), "clusters must hold one label"),
        (np.r_[np.arange(19), np.nan], "clusters"),
        (np.arange(20) // 10, "two classes of two clusters"),
    ],
)
def test_bad_clusters_are_refused(clusters, message):
    selector = StabilitySelection(psca.PSCALogisticLasso())
    with pytest.raises(ValueError, match=message):
        selector.fit(noise(20, 3)[0], np.arange(20) < 10, clusters=clusters)


def test_an_absurd_number_of_resamples_is_refused():
    with pytest.raises(ValueError, match="n_resamples"):
        StabilitySelection(psca.PSCALasso(), n_resamples=10**8).fit(
            np.eye(9), np.arange(9)
        )

import threading
import time

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import linear_model
from sklearn.metrics import log_loss
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    ShuffleSplit,
    TimeSeriesSplit,
)
from threadpoolctl import threadpool_info, threadpool_limits

import sklearn_psca as psca
from sklearn_psca._fitting.gram import Products
from sklearn_psca._kernels.threads import resolve_n_jobs
from tests.estimators.test_logistic import classification
from tests.oracles import STORAGES, regression

GRID = [0.3, 0.1, 0.03, 0.01]


@pytest.mark.parametrize("storage", ["C", "csr"])
@pytest.mark.parametrize(
    ("name", "settings"),
    [("LassoCV", {}), ("ElasticNetCV", {}), ("ElasticNetCV", {"l1_ratio": [0.3, 0.9]})],
)
def test_attributes_equal_scikit_learns(name, settings, storage):
    X, y = regression(density=0.6)
    weights, settings = np.arange(1.0, 61), settings | {"tol": 1e-12, "max_iter": 10**5}
    ours = getattr(psca, f"PSCA{name}")(eps=1e-3, **settings).fit(
        STORAGES[storage](X), y, weights
    )
    theirs = getattr(linear_model, name)(**settings).fit(X, y, weights)
    for attribute in (
        "alpha_",
        "alphas_",
        "mse_path_",
        "coef_",
        "intercept_",
        "l1_ratio_",
    ):
        value, expected = getattr(ours, attribute, -1), getattr(theirs, attribute, -1)
        assert np.shape(value) == np.shape(expected)
        assert_allclose(value, expected, atol=1e-7)


@pytest.mark.parametrize(
    ("name", "n_classes", "settings", "scoring", "cv"),
    [
        ("PSCALasso", 0, {}, "neg_mean_absolute_error", TimeSeriesSplit(3)),
        ("PSCALasso", 0, {}, lambda m, X, y: -abs(m.coef_ @ X[0]), 3),
        ("PSCAGroupLasso", 0, {"groups": 3}, "r2", ShuffleSplit(3, random_state=0)),
        ("PSCALogisticLasso", 2, {"class_weight": "balanced"}, "roc_auc", 3),
        ("PSCALogisticLasso", 2, {}, None, 3),
        ("PSCALogisticLasso", 3, {}, None, 3),
        ("PSCALogisticLasso", 3, {"groups": 2}, "accuracy", 3),
    ],
)
def test_scores_equal_a_grid_search_that_standardises_in_each_fold(
    name, n_classes, settings, scoring, cv
):
    X, y = classification(n_classes) if n_classes else regression(density=0.8)
    X = X * np.geomspace(1, 10, len(X))[:, None]
    X[10:, 0] = 0  # empty in one fold only
    settings = settings | {"standardize": True, "tol": 1e-10}
    ours = getattr(psca, f"{name}CV")(
        alphas=GRID, scoring=scoring, cv=cv, **settings
    ).fit(X, y)
    search = GridSearchCV(
        getattr(psca, name)(**settings),
        {"alpha": GRID},
        scoring=scoring or "neg_log_loss",
        cv=cv,
    ).fit(X, y)
    for k in range(3):
        assert_allclose(
            ours.score_path_[:, k],
            search.cv_results_[f"split{k}_test_score"],
            atol=1e-6,
        )
    assert ours.alpha_ == search.best_params_["alpha"]
    assert_allclose(ours.coef_, search.best_estimator_.coef_, atol=1e-7)


def test_the_one_standard_error_rule():
    model = psca.PSCALassoCV(rule="1se").fit(*regression())
    mean, best = model.mse_path_.mean(axis=1), model.mse_path_.mean(axis=1).argmin()
    limit = mean[best] + model.mse_path_[best].std(ddof=1) / np.sqrt(5)
    assert (
        model.alpha_
        == model.alphas_[mean <= limit].max()
        > model.alpha_min_
        == model.alphas_[best]
    )


def test_groups_reach_the_splitter_by_routing():
    X, y = regression()
    groups, model = np.arange(60) % 7, psca.PSCALassoCV(alphas=GRID, cv=GroupKFold(3))
    with pytest.raises(ValueError, match="enable_metadata_routing"):
        model.fit(X, y, groups=groups)
    with sklearn.config_context(enable_metadata_routing=True):
        routed = model.fit(X, y, groups=groups).mse_path_
    model.set_params(cv=GroupKFold(3).split(X, y, groups))
    assert_array_equal(routed, model.fit(X, y).mse_path_)


def test_a_class_that_a_fold_lacks_gets_no_probability():
    X, y = classification(3)
    train, test = np.flatnonzero(y != 2), np.arange(90)
    model = psca.PSCALogisticLassoCV(alphas=[10.0], cv=[(train, test)]).fit(X, y)
    shares = np.bincount(y[train], minlength=3) / len(train)
    assert -model.score_path_[0, 0] == pytest.approx(
        log_loss(y, np.tile(shares, (90, 1)))
    )


def test_folds_on_threads_give_the_same_bits():
    X, y = regression(200, 3000)
    model = psca.PSCALassoCV(alphas=8, eps=0.1, selection="random", random_state=0)
    assert_array_equal(
        *(model.set_params(n_jobs=n).fit(X, y).mse_path_ for n in (1, 2))
    )


def test_verbose_shows_a_progress_bar_and_nothing_else(capsys):
    psca.PSCALassoCV(alphas=GRID).fit(*regression())
    assert capsys.readouterr() == ("", "")
    psca.PSCALassoCV(alphas=GRID, verbose=1).fit(*regression())
    out, err = capsys.readouterr()
    assert out == ""
    assert "20/20" in err


@pytest.mark.parametrize(
    "settings", [{"rule": "best"}, {"scoring": "nope"}, {"l1_ratio": [2]}, {"cv": []}]
)
def test_a_bad_parameter_is_named(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        psca.PSCAElasticNetCV(**settings).fit(*regression())


@pytest.mark.skipif(resolve_n_jobs(None) < 2, reason="needs two cores")
def test_a_failing_scorer_leaves_no_thread_running_and_blas_restored():
    both_started, ended = threading.Barrier(2, timeout=60), []

    def scorer(model, X, y):
        if both_started.wait() == 0:
            raise ZeroDivisionError
        time.sleep(0.3)
        ended.append(True)
        return 0.0

    model = psca.PSCALassoCV(alphas=[1.0], cv=2, scoring=scorer, n_jobs=2)
    with threadpool_limits(2, user_api="blas"):
        before = threadpool_info()
        with pytest.raises(ZeroDivisionError):
            model.fit(*regression(200, 3000))
        assert ended
        assert all(pool in threadpool_info() for pool in before)


@pytest.mark.parametrize("cv", [3, ShuffleSplit(2), TimeSeriesSplit(2)])
@pytest.mark.parametrize("kind", [psca.PSCALassoCV, psca.PSCALogisticLassoCV])
def test_splitting_does_not_convert_a_csc_matrix(kind, cv, monkeypatch):
    X, y = regression(density=0.5)
    X, shapes, convert = sparse.csc_array(X), [], sparse.csc_array.tocsr

    def spy(matrix, *args, **kwargs):
        shapes.append(matrix.shape)
        return convert(matrix, *args, **kwargs)

    monkeypatch.setattr(sparse.csc_array, "tocsr", spy)
    kind(alphas=[10.0], cv=cv, scoring="r2").fit(X, 1 * (y > 3))
    assert X.shape not in shapes


def test_a_users_splitter_sees_the_data():
    class BySign:
        def split(self, X, y):
            is_positive = X[:, [0]].toarray().ravel() > 0
            yield np.flatnonzero(is_positive), np.flatnonzero(~is_positive)

    X, y = regression()
    model = psca.PSCALassoCV(alphas=GRID, cv=[(X[:, 0] > 0, X[:, 0] <= 0)])
    expected = model.fit(X, y).mse_path_
    model.set_params(cv=BySign()).fit(sparse.csc_array(X), y)
    assert_allclose(model.mse_path_, expected)


@pytest.mark.parametrize("kind", [psca.PSCALassoCV, psca.PSCALogisticLassoCV])
def test_among_equal_models_the_largest_alpha_is_chosen(kind):
    X, y = regression(333)
    model = kind(alphas=np.arange(100.0, 111)).fit(X, y > 3)
    assert not np.ptp(model.score_path_, axis=0).any()
    assert model.alpha_ == 110


def test_tiny_classes_get_fewer_folds_by_default():
    X, y = regression(9)[0], np.arange(9) % 3
    assert psca.PSCALogisticLassoCV(alphas=GRID).fit(X, y).score_path_.shape == (4, 3)
    with pytest.warns(UserWarning, match="n_splits=5"):
        search = psca.PSCALogisticLassoCV(alphas=GRID, cv=5).fit(X, y)
    assert np.isfinite(search.score_path_).all() and search.score_path_.shape == (4, 5)


def test_many_folds_of_tall_data_read_each_row_once(monkeypatch):
    counts, of = [], Products.of

    def counted(design, weights, *rest):
        counts.append(np.count_nonzero(weights))
        return of(design, weights, *rest)

    monkeypatch.setattr(Products, "of", counted)
    X = np.random.default_rng(0).standard_normal((20_000, 40))
    psca.PSCALassoCV(cv=50, alphas=5).fit(X, X[:, 0] + np.sin(X[:, 1]))
    assert sum(counts) == len(X)

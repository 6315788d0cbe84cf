"""Rows stay with the workers, passes are few, and a support may be of any size."""

import pickle
import re
import threading

import dask
import dask.array as da
import numpy as np
import pytest
from dask.callbacks import Callback
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.base import clone

import sklearn_psca as psca
from sklearn_psca._dask.data import chunks
from sklearn_psca._dask.fitting import median, passes
from tests.dask.test_passes import assert_same_model
from tests.oracles import regression

SEARCH = {"alphas": 3, "cv": 2, "eps": 0.1}


def count_passes(fit, X, y):
    """Both come from one table, as they would from a file."""
    reads, table = [], np.column_stack([X, y])

    def read(chunk):
        reads.append(1)
        return chunk

    lazy = da.from_array(table, (len(X) // 2, -1)).map_blocks(read, meta=table[:0])
    fit(lazy[:, :-1], lazy[:, -1])
    return len(reads) / 2


@pytest.mark.parametrize(
    ("fit", "shape", "most"),
    [
        (psca.PSCALasso(0.03).fit, (600, 200), 2),
        (psca.PSCALasso(0.03).fit, (600, 2000), 10),
        (lambda X, y: psca.lasso_path(X, y, eps=0.02), (600, 2000), 2),
        (psca.PSCAElasticNetCV(l1_ratio=[0.5, 1]).fit, (600, 200), 2),
        (psca.PSCAGroupLassoCV(groups=4, standardize=True).fit, (600, 40), 2),
        (lambda X, y: psca.PSCALogisticLasso().fit(X, y > 3), (600, 40), 16),
    ],
)
def test_a_fit_takes_few_passes(fit, shape, most):
    assert 0 < count_passes(fit, *regression(*shape, correlation=0.8)) <= most


def with_rare_levels(n=3000, n_levels=12):
    rng = np.random.default_rng(0)
    chances = np.arange(1, n_levels + 1) ** -2.5
    levels = rng.choice(n_levels, n, p=chances / chances.sum())
    X = np.c_[rng.standard_normal((n, 4)), np.eye(n_levels)[levels]]
    scores = X @ rng.standard_normal(4 + n_levels) / 2
    rows = {"offset": rng.uniform(-1, 0, n), "sample_weight": rng.random(n)}
    classes = np.digitize(scores + rng.logistic(size=n), [-1, 1])
    return X, rows, classes, rng.poisson(np.exp(scores)), rng.gamma(1, np.exp(scores))


RARE_X, ROWS, CLASSES, COUNTS, AMOUNTS = with_rare_levels()


@pytest.mark.parametrize(
    ("search", "y", "rows"),
    [
        (psca.PSCALogisticLassoCV(class_weight="balanced"), CLASSES > 1, {}),
        (psca.PSCALogisticLassoCV(), CLASSES, {}),
        (psca.PSCAGLMLassoCV(groups=np.minimum(np.arange(16), 4)), COUNTS, ROWS),
        (psca.PSCAGLMLassoCV(family="gamma"), AMOUNTS, ROWS),
        (psca.PSCAGLMLassoCV(family="tweedie"), COUNTS * AMOUNTS, ROWS),
        (psca.PSCACoxLassoCV(), np.c_[COUNTS > 0, AMOUNTS], {}),
    ],
    ids=["logistic", "multinomial", "poisson", "gamma", "tweedie", "cox"],
)
def test_a_default_search_takes_at_most_twenty_passes(search, y, rows):
    lazy, eager = (clone(search).set_params(standardize=True) for _ in range(2))
    assert count_passes(lambda X, _: lazy.fit(X, y, **rows), RARE_X, COUNTS) <= 20
    for model, X in (lazy, da.from_array(RARE_X, 1500)), (eager, RARE_X):
        model.set_params(alphas=12, tol=1e-9).fit(X, y, **rows)
    assert_allclose(lazy.score_path_, eager.score_path_, rtol=1e-5)
    assert_allclose(lazy.coef_, eager.coef_, atol=1e-5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("n_free", [1, 12], ids=["one level", "a whole factor"])
@pytest.mark.parametrize(
    ("search", "y"),
    [
        (psca.PSCALogisticLassoCV(), CLASSES > 1),
        (psca.PSCALogisticLassoCV(), CLASSES),
        (psca.PSCAGLMLassoCV(), COUNTS),
        (psca.PSCAGLMLassoCV(family="tweedie"), COUNTS * AMOUNTS),
    ],
    ids=["logistic", "multinomial", "poisson", "tweedie"],
)
def test_an_unpenalised_level_without_events_takes_no_more_passes(search, y, n_free):
    X, weights = RARE_X[:, [*range(4), *range(15, 3, -1)]], np.ones(16)
    y, weights[4 : 4 + n_free] = y * (X[:, 4] == 0), 0.0
    lazy = clone(search).set_params(penalty_weights=weights)
    with pytest.warns(UserWarning, match="features 4 have no finite"):
        assert count_passes(lambda X, _: lazy.fit(X, y), X, COUNTS) <= 20
    with pytest.warns(UserWarning, match="features 4 have no finite"):
        eager = clone(lazy).set_params(alphas=[lazy.alpha_], tol=1e-9).fit(X, y)
    predict = "predict_proba" if hasattr(lazy, "predict_proba") else "predict"
    assert_allclose(*(getattr(m, predict)(X) for m in (lazy, eager)), 1e-3, 1e-4)


@pytest.mark.filterwarnings("error")
def test_levels_may_move_far_where_other_columns_cancel_that():
    X = RARE_X[:, :9] + np.r_[np.full(4, 50.0), np.zeros(5)]
    X[:, 4] = 1.0 - X[:, 5:].sum(axis=1)
    weights = np.r_[np.ones(4), np.zeros(5)]
    lazy = psca.PSCAGLMLasso(1e-3, penalty_weights=weights, fit_intercept=False)
    assert count_passes(lambda X, _: lazy.fit(X, COUNTS), X, COUNTS) <= 20
    eager = clone(lazy).set_params(tol=1e-9).fit(X, COUNTS)
    assert_allclose(lazy.predict(X), eager.predict(X), rtol=1e-3)


def test_requests_that_are_too_large_for_one_pass_take_turns(monkeypatch):
    search = psca.PSCALogisticLassoCV(**SEARCH)
    before = count_passes(search.fit, RARE_X, CLASSES)
    scores = search.score_path_
    monkeypatch.setattr("sklearn_psca._dask.data.table.PASS_ENTRIES", 3000)
    assert count_passes(search.fit, RARE_X, CLASSES) > before
    assert_allclose(search.score_path_, scores, rtol=1e-12)


def test_an_error_in_one_fold_ends_all_threads():
    before, rows = set(threading.enumerate()), np.arange(len(RARE_X))
    splits = [(rows[::2], rows[1::2]), (rows[CLASSES == 0], rows[CLASSES > 0])]
    with (
        dask.config.set(scheduler="sync"),
        pytest.raises(ValueError, match="one class"),
    ):
        psca.PSCALogisticLassoCV(cv=splits).fit(da.from_array(RARE_X, 1500), CLASSES)
    assert set(threading.enumerate()) <= before


def test_predicting_takes_no_pass():
    X, y = regression()
    model = psca.PSCALasso(0.1).fit(X, y)
    assert count_passes(lambda lazy, _: model.predict(lazy), X, y) == 0


def largest_message(model, n_rows):
    """Return the most bytes that a round's graph and its results take."""
    X = da.random.default_rng(0).standard_normal((n_rows, 4), chunks=(n_rows // 2, 4))
    y, sizes = X[:, 0] + X[:, 1] ** 3 / 9, []

    class Messages(Callback):
        def _start(self, graph):
            sizes.append(len(pytest.importorskip("cloudpickle").dumps(dict(graph))))

        def _finish(self, graph, state, failed):
            sizes.append(len(pickle.dumps(list(state["cache"].values()))))

    with Messages():
        clone(model).fit(
            X, y > 0 if hasattr(model, "predict_proba") else y, X[:, 2] ** 2
        )
    return max(sizes)


@pytest.mark.parametrize(
    "model",
    [
        psca.PSCALasso(0.01),
        psca.PSCALassoCV(**SEARCH),
        psca.PSCALogisticLassoCV(**SEARCH),
        psca.PSCANonconvexRegressor(0.1, penalty="l1", loss="huber"),
    ],
    ids=repr,
)
def test_messages_do_not_grow_with_the_rows(model):
    assert (
        largest_message(model, 200_000)
        <= 1.1 * largest_message(model, 20_000)
        < 100_000
    )


def test_the_median_of_many_rows_is_exact(monkeypatch):
    monkeypatch.setattr(median, "_SKETCH_SIZE", 16)
    X, y = regression(300, 5)
    model = psca.PSCANonconvexRegressor(0.1, penalty="l1", loss="huber", tol=1e-9)
    weights = np.arange(300) % 4
    for target in y, y.round():
        lazy = clone(model).fit(da.from_array(X, 100), target, weights)
        assert lazy.threshold_ == pytest.approx(
            model.fit(X, target, weights).threshold_
        )


@pytest.mark.parametrize(
    "model",
    [psca.PSCALogisticLasso(0.002), psca.PSCAGroupLasso(0.002, groups=3)],
    ids=repr,
)
def test_a_support_may_be_larger_than_a_gram_matrix(model, monkeypatch):
    monkeypatch.setattr(passes, "MAX_HESSIAN_SIZE", 40)
    monkeypatch.setattr("sklearn_psca._dask.fitting.source._FEW_COLUMNS", 0)
    X, y = regression(900, 90, correlation=0.2, density=0.3)
    y = y > 3 if hasattr(model, "predict_proba") else y
    model = clone(model).set_params(tol=1e-8)
    lazy = clone(model).fit(da.from_array(X, (450, 90)).map_blocks(sparse.csr_array), y)
    assert np.count_nonzero(lazy.coef_) > 40
    assert_same_model(lazy, model.fit(X, y), atol=1e-6)


def test_rows_too_long_for_a_task_are_cut(monkeypatch):
    monkeypatch.setattr(chunks, "LARGEST_ROW_BLOCK", 600)
    X, y = regression(100, 30)
    for model, target in (
        (psca.PSCALassoCV(**SEARCH), y),
        (psca.PSCALogisticLasso(0.02), y // 4),
    ):
        lazy = clone(model.set_params(tol=1e-9)).fit(da.from_array(X, (50, 12)), target)
        assert_same_model(lazy, model.fit(X, target), atol=1e-6)


def test_verbose_shows_each_pass(capsys):
    X, y = regression()
    psca.PSCALasso(0.1, verbose=1).fit(da.from_array(X, 30), y)
    assert "Pass 2 over the data" in capsys.readouterr().out
    psca.PSCALogisticLassoCV(verbose=1, **SEARCH).fit(da.from_array(X, 30), y > 3)
    assert re.search(r"Pass \d+ .*, [6-9] fits left", capsys.readouterr().out)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(4))
def test_a_robust_fit_of_the_intercept_alone_converges(seed):
    rng = np.random.default_rng(seed)
    X, y = rng.standard_normal((50, 3)), rng.standard_t(3, 50)
    model = psca.PSCANonconvexRegressor(100.0, loss="tukey")
    lazy = clone(model).fit(da.from_array(X, (25, -1)), y)
    assert_allclose(lazy.intercept_, model.fit(X, y).intercept_, atol=1e-2)

"""Dask collections give the model that the same data gives in memory."""

import os
import pickle
import signal
import subprocess
import sys
from contextlib import contextmanager

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.model_selection import ShuffleSplit

import sklearn_psca as psca
from tests.oracles import regression

X, Y = regression(300, 40, density=0.5)
WEIGHTS = np.r_[np.zeros(120), np.random.default_rng(0).random(180)]
FRAME = pd.DataFrame(X).add_prefix("x")


def unknown_rows():
    padded = da.from_array(
        np.vstack([X[:100], np.full((100, 40), np.nan), X[100:]]), (100, 15)
    )
    return padded[~da.isnan(padded[:, 0])]


LAYOUTS = {
    "rows": lambda: da.from_array(X, (100, 40)),
    "columns": lambda: da.from_array(X, (300, 7)),
    "both": lambda: da.from_array(X, (50, 13)),
    "empty chunks": lambda: da.from_array(X, ((0, 120, 0, 180), (25, 0, 15))),
    "unknown rows": unknown_rows,
    "unknown columns": lambda: da.from_array(X, (150, 20))[
        :, da.ones(40, chunks=20) > 0
    ],
    "csr": lambda: da.from_array(X, (100, 40)).map_blocks(sparse.csr_matrix),
    "coo, both": lambda: da.from_array(X, (100, 25)).map_blocks(sparse.coo_array),
    "frame": lambda: dd.from_pandas(FRAME, npartitions=3),
}


def assert_same_model(lazy, eager, atol=1e-7):
    assert_allclose(lazy.coef_, eager.coef_, atol=atol)
    assert_allclose(lazy.intercept_, eager.intercept_, atol=atol)
    assert_array_equal(lazy.coef_ == 0, eager.coef_ == 0)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_model_and_lazy_predictions(layout):
    lazy_X, model = LAYOUTS[layout](), psca.PSCALasso(0.02, standardize=True, tol=1e-10)
    y, weights = da.from_array(Y, 77), da.from_array(WEIGHTS, 41)
    lazy, eager = clone(model).fit(lazy_X, y, weights), model.fit(X, Y, WEIGHTS)
    assert_same_model(lazy, eager)
    assert lazy.dual_gap_ <= 1e-10 * Y.var()
    assert b"dask" not in pickle.dumps(lazy)
    predictions = lazy.predict(lazy_X)
    assert isinstance(predictions, da.Array)
    assert_allclose(predictions.compute(), eager.predict(X), atol=1e-7)
    assert lazy.score(lazy_X, y, weights) == pytest.approx(eager.score(X, Y, WEIGHTS))


CLASSES = np.array(["low", "mid", "top"])[np.digitize(Y, np.quantile(Y, [0.3, 0.6]))]
SEARCH = {"alphas": 4, "cv": 2, "eps": 0.05}


@pytest.mark.parametrize(
    ("model", "y"),
    [
        (psca.PSCALasso(0.05, accelerate=False, max_iter=5000), Y),
        (
            psca.PSCALasso(0.05, penalty_weights=np.resize([0, 1, np.inf], 40)),
            np.c_[Y, -Y],
        ),
        (psca.PSCAElasticNet(0.05, positive=True, fit_intercept=False), Y),
        (psca.PSCAGroupLasso(0.05, groups=np.arange(40) % 9, sparse_ratio=0.2), Y),
        (psca.PSCANonconvexRegressor(0.1, loss="huber", threshold=1.0), Y),
        (psca.PSCALogisticLasso(0.01, class_weight="balanced"), Y > 3),
        (psca.PSCALogisticLasso(0.02), CLASSES),
        (psca.PSCALassoCV(scoring="r2", **SEARCH), Y),
        (
            psca.PSCALassoCV(
                relax=[0, 1], alphas=4, cv=ShuffleSplit(2, random_state=0)
            ),
            Y,
        ),
        (psca.PSCALassoCV(penalty_weights=psca.AdaptiveWeights(), **SEARCH), Y),
        (psca.PSCALasso(0.05, bounds=(-0.5, 1), relax=0.5, standardize=True), Y),
        (psca.PSCAGroupLasso(0.05, groups=[range(25), range(15, 40)], overlap=True), Y),
        (psca.PSCAMultiTaskLasso(0.05), np.c_[Y, X[:, 0] - Y]),
        (psca.PSCAMultiTaskElasticNetCV(**SEARCH), np.c_[Y, X[:, 0] - Y]),
        (psca.PSCANonconvexRegressor(0.1, penalty="l1", loss="tukey"), Y),
        (psca.PSCANonconvexRegressorCV(**SEARCH), Y),
        (
            psca.PSCALogisticLassoCV(
                class_weight="balanced", tie_classes=True, **SEARCH
            ),
            CLASSES,
        ),
        (
            psca.PSCALogisticLasso(0.02, penalty_weights=np.arange(40) > 1, relax=1),
            Y > 3,
        ),
        (psca.PSCAElasticNetCV(**SEARCH), Y),
        (psca.PSCAGroupLassoCV(groups=4, **SEARCH), Y),
        (psca.PSCALogisticLassoCV(scoring="roc_auc", **SEARCH), Y > 3),
    ],
    ids=lambda value: type(value).__name__,
)
def test_every_estimator_gives_the_same_model(model, y):
    lazy_X, model = da.from_array(X, (150, 20)), clone(model).set_params(tol=1e-9)
    lazy, eager = clone(model).fit(lazy_X, y), model.fit(X, y)
    assert_same_model(lazy, eager, atol=1e-5)
    if hasattr(model, "score_path_"):
        assert_allclose(lazy.score_path_, eager.score_path_, atol=1e-5)
    assert lazy.score(lazy_X, y) == pytest.approx(eager.score(X, y))
    if hasattr(model, "predict_proba"):
        assert_allclose(
            lazy.predict_proba(lazy_X).compute(), eager.predict_proba(X), atol=1e-5
        )


@pytest.mark.parametrize(
    "path", [psca.lasso_path, psca.enet_path, psca.group_lasso_path]
)
def test_paths_are_the_same(path):
    lazy = path(
        LAYOUTS["frame"](),
        dd.from_pandas(pd.Series(Y), npartitions=2),
        alphas=10,
        tol=1e-10,
    )
    eager = path(X, Y, alphas=10, tol=1e-10)
    assert_allclose(lazy[0], eager[0])
    assert_allclose(lazy[1], eager[1], atol=1e-7)


@pytest.mark.parametrize("convert", [np.asarray, sparse.csc_array])
def test_constant_and_far_off_columns_keep_their_digits(convert):
    data = X.copy()
    data[:, 0], data[:, 1] = 0.1, Y + X[:, 1] + 1e8
    model = psca.PSCALasso(0.02, standardize=True, tol=1e-10)
    lazy = clone(model).fit(da.from_array(data, (70, 40)).map_blocks(convert), Y)
    assert_allclose(lazy.coef_, model.fit(data, Y).coef_, atol=1e-7)


def test_parquet_files_keep_their_feature_names(tmp_path):
    LAYOUTS["frame"]().assign(y=dd.from_pandas(pd.Series(Y), npartitions=3)).to_parquet(
        tmp_path
    )
    frame = dd.read_parquet(tmp_path)
    model = psca.PSCAGroupLasso(0.05, groups=lambda name: name[-1], tol=1e-10)
    lazy = clone(model).fit(frame.drop(columns="y"), frame["y"])
    assert_same_model(lazy, model.fit(FRAME, Y))
    assert lazy.feature_names_in_.tolist() == list(FRAME)
    with pytest.raises(ValueError, match="same order"):
        lazy.predict(frame[list(FRAME)[::-1]])


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (da.from_array(np.where(np.eye(300, 40), np.nan, X), 100), "NaN"),
        (dd.from_pandas(FRAME.assign(x3="text"), npartitions=2), "'x3'"),
        (da.from_array(X[:200], 100), "inconsistent"),
        (da.from_array(Y, 100), "2D"),
        (da.zeros((0, 3)), "a sample"),
    ],
)
def test_bad_data_is_named(bad, message):
    with pytest.raises(ValueError, match=message):
        psca.PSCALasso().fit(bad, Y)


def _die_once(chunk, marker, block_id=None):
    """Kill this worker when the second chunk is read for the second time."""
    if block_id[0] == 1:
        with open(marker, "a") as file:
            file.write(".")
        if os.path.getsize(marker) == 2:
            os.kill(os.getpid(), signal.SIGKILL)
    return chunk


@contextmanager
def cluster(folder):
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set({"temporary-directory": str(folder)}),
        LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as local,
        Client(local),
    ):
        yield


def test_a_cluster_survives_the_death_of_a_worker(tmp_path):
    model, marker = psca.PSCALasso(0.02, tol=1e-10), tmp_path / "reads"
    lazy_X = LAYOUTS["rows"]().map_blocks(_die_once, str(marker), meta=X[:0])
    with cluster(tmp_path):
        lazy = clone(model).fit(lazy_X, Y)
        classifier = psca.PSCALogisticLasso(tol=1e-9)
        on_cluster = clone(classifier).fit(LAYOUTS["csr"]().persist(), Y > 3)
    assert marker.stat().st_size > 2
    assert_same_model(lazy, model.fit(X, Y))
    assert_same_model(on_cluster, classifier.fit(X, Y > 3), atol=1e-5)


def test_the_package_needs_no_extra():
    code = (
        "import sys; sys.modules.update(dask=None, matplotlib=None);"
        "import sklearn_psca as p;"
        "p.PSCALasso(0.1).fit([[0], [1]], [0, 1]).predict([[2]])"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_default_scheduler_works_before_distributed_is_imported():
    code = (
        "import dask.array as da, sklearn_psca as p; X = da.eye(4, chunks=2);"
        "p.PSCALasso(0.01).fit(X, X[:, 0]).score(X, X[:, 0]);"
        "import dask, distributed; dask.config.get('distributed.comm.timeouts')"
    )
    subprocess.run([sys.executable, "-c", code], check=True)

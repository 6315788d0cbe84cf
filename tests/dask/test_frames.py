"""Everyday Dask frames give the right model, and a wrong chunk gives an error."""

from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.base import clone
from sklearn.model_selection import LeaveOneGroupOut
from sklearn.pipeline import make_pipeline

import sklearn_psca as psca
from tests.dask.test_passes import assert_same_model, cluster
from tests.oracles import regression

X, Y = regression(400, 3)
NAMES = ["a", "b", "c"]
FRAME = pd.DataFrame(X, columns=NAMES).assign(
    y=Y, w=np.arange(400) % 3, key=np.arange(400)
)
LASSO = psca.PSCALasso(0.02, tol=1e-10)


def merged():
    left = dd.from_pandas(FRAME[[*NAMES, "key"]], npartitions=4)
    right = dd.from_pandas(
        FRAME[["key", "y", "w"]][::-1].reset_index(drop=True), npartitions=3
    )
    return left.merge(right, on="key", broadcast=False)


@pytest.mark.parametrize("model", [LASSO, psca.PSCALogisticLasso(tol=1e-10)], ids=repr)
def test_rows_keep_their_targets_and_weights_through_a_shuffle(model):
    def arguments(frame):
        return frame[NAMES], frame.y if model is LASSO else frame.y > 3, frame.w

    lazy, eager = (clone(model).fit(*arguments(frame)) for frame in (merged(), FRAME))
    assert_same_model(lazy, eager)
    assert lazy.score(*arguments(merged())) == pytest.approx(
        eager.score(*arguments(FRAME))
    )


def test_folds_keep_their_rows_through_a_shuffle():
    search = psca.PSCALogisticLassoCV(alphas=[0.1], cv=2, scoring="accuracy")
    frames = merged(), merged()
    first, second = (clone(search).fit(d[NAMES], d.y > 3).score_path_ for d in frames)
    assert_allclose(first, second)
    assert first.min() > 0.8


def test_rows_in_an_order_of_their_own_keep_their_targets():
    frame = dd.from_pandas(FRAME, npartitions=3).map_partitions(
        lambda p: p.sample(frac=1), meta=FRAME
    )
    lazy, eager = (clone(LASSO).fit(d[NAMES], d.y) for d in (frame, FRAME))
    assert_same_model(lazy, eager)
    assert lazy.score(frame[NAMES], frame.y) == pytest.approx(
        eager.score(FRAME[NAMES], Y)
    )


def test_what_cannot_be_kept_in_step_is_refused():
    frame, fitted = merged(), clone(LASSO).fit(X, Y)
    for arguments in [
        (frame[NAMES].to_dask_array(), frame.y.to_dask_array()),
        (frame[NAMES], Y),
        (X, frame.y),
    ]:
        with pytest.raises(ValueError, match="persist"):
            clone(LASSO).fit(*arguments)
    with pytest.raises(ValueError, match="persist"):
        fitted.score(X, frame.y)
    restless = dd.from_pandas(FRAME, npartitions=3).map_partitions(
        lambda p: p.sample(frac=1), meta=FRAME
    )
    with pytest.raises(ValueError, match="persist"):
        clone(LASSO).fit(restless[NAMES], Y)
    with pytest.raises(ValueError, match="persist"):
        psca.PSCALogisticLassoCV(alphas=2).fit(restless[NAMES], restless.y > 3)


RNG = np.random.default_rng(0)
PATIENTS = FRAME.assign(
    key=RNG.permutation(400),
    day=RNG.integers(0, 20, 400),
    event=RNG.random(400) < 0.8,
    time=RNG.exponential(np.exp(-X[:, 0])),
)
ORDERS = {
    "sorted": lambda frame: frame.sort_values("key"),
    "indexed": lambda frame: frame.set_index("key"),
    "shuffled": lambda frame: frame.shuffle("key"),
    "sorted, then shuffled": lambda frame: frame.sort_values("day").shuffle("key"),
    "shuffled, then sorted": lambda frame: frame.shuffle("day").sort_values("key"),
}


def check_results_follow_their_rows(order):
    lazy = ORDERS[order](dd.from_pandas(PATIENTS, npartitions=3))
    eager = lazy.compute()
    cox, glm = (
        [
            psca.PSCACoxLasso(tol=1e-9).fit(d[NAMES], d[["time", "event"]], strata=d.w)
            for d in (lazy, eager)
        ],
        psca.PSCAGLMLasso().fit(eager[NAMES], eager.time, offset=eager.w),
    )
    for predict in (
        lambda d: cox[d is eager].predict_survival_function(d[NAMES], [1.0], d.w),
        lambda d: glm.predict(d[NAMES], offset=d.w),
    ):
        (found,) = dask.compute(predict(lazy))
        assert hasattr(found, "loc") == order.endswith("shuffled")
        found = found.loc[eager.index] if hasattr(found, "loc") else found
        assert_allclose(found, predict(eager), atol=1e-7)


@pytest.mark.parametrize("order", ORDERS)
def test_results_come_in_the_frames_order_or_carry_its_index(order):
    check_results_follow_their_rows(order)


def test_the_same_holds_for_shuffles_between_workers(tmp_path):
    with cluster(tmp_path):
        for order in "sorted", "shuffled":
            check_results_follow_their_rows(order)
        with pytest.raises(ValueError, match="persist"):
            clone(LASSO).fit(merged()[NAMES], Y)


@pytest.mark.parametrize("order", ORDERS)
def test_a_splitters_groups_stay_with_their_rows(order):
    lazy = ORDERS[order](dd.from_pandas(PATIENTS, npartitions=3))
    first = psca.AdaptiveWeights(psca.PSCALasso(0.01, tol=1e-10))
    search = psca.PSCALassoCV(
        alphas=[0.1], cv=LeaveOneGroupOut(), penalty_weights=first
    )
    with config_context(enable_metadata_routing=True):
        paths = [
            clone(search).fit(d[NAMES], d.y + d.w, groups=d.w).mse_path_
            for d in (lazy, PATIENTS)
        ]
    assert_allclose(*paths, rtol=1e-6)


def test_a_sort_with_ties_keeps_its_order_for_a_splitter():
    lazy = dd.from_pandas(PATIENTS, npartitions=3).sort_values("day")
    eager = PATIENTS.sort_values("day")
    cut = np.count_nonzero(eager.day < 9)
    search = psca.PSCALogisticLassoCV(
        alphas=[0.01], cv=[(np.arange(cut), np.arange(cut, 400))], tol=1e-9
    )
    paths = (clone(search).fit(d[NAMES], d.y > 3).score_path_ for d in (lazy, eager))
    assert_allclose(*paths, rtol=1e-6)


@pytest.mark.filterwarnings("error")
def test_slices_of_arrays_stay_in_step():
    array = merged()[[*NAMES, "y"]].to_dask_array(lengths=True)
    search = psca.PSCALassoCV(alphas=[0.01], cv=2, scoring="r2")
    assert search.fit(array[:, :3], array[:, 3]).score_path_.min() > 0.8
    lazy = clone(LASSO).fit(da.from_array(X, 100)[:, [2, 0]], Y)
    assert_same_model(lazy, clone(LASSO).fit(X[:, [2, 0]], Y))


def test_parquet_files_that_the_optimiser_would_merge(tmp_path):
    dd.from_pandas(FRAME, npartitions=4).to_parquet(tmp_path)
    lazy_X = dd.read_parquet(tmp_path)[NAMES[:2]].fillna(0)
    eager = clone(LASSO).fit(FRAME[NAMES[:2]], Y)
    for y in (
        Y,
        dd.read_parquet(tmp_path).y,
        da.from_array(Y, 100),
        da.from_array(Y, 130),
    ):
        lazy = clone(LASSO).fit(lazy_X, y)
        assert_same_model(lazy, eager)
    assert_allclose(lazy.predict(lazy_X).compute(), eager.predict(FRAME[NAMES[:2]]))


def test_partitions_are_read_by_name():
    def parts(names, last):
        frames = [FRAME[names][:200], FRAME[last][200:]]
        return dd.from_map(
            lambda k: frames[k], [0, 1], meta=frames[0], enforce_metadata=False
        )

    lazy_X, targets = parts(NAMES, NAMES[::-1]), parts(["y", "w"], ["w", "y"])
    lazy = clone(LASSO).fit(lazy_X, targets)
    eager = clone(LASSO).fit(FRAME[NAMES], FRAME[["y", "w"]])
    assert_same_model(lazy, eager)
    assert_allclose(
        lazy.predict(lazy_X).compute(), eager.predict(FRAME[NAMES]), atol=1e-9
    )
    with pytest.raises(ValueError, match="declares"):
        clone(LASSO).fit(parts(NAMES, ["a", "b", "w"]), Y)


@pytest.mark.parametrize("shape", [(401, 3), (399, 3), (400, 4), (400,)])
def test_a_chunk_must_have_its_declared_shape(shape):
    wrong = da.from_delayed(dask.delayed(np.ones)(shape), X.shape, float)
    with pytest.raises(ValueError, match="declared"):
        clone(LASSO).fit(wrong, Y)
    with pytest.raises(ValueError, match="declared"):
        clone(LASSO).fit(X, Y).predict(wrong).compute()
    with pytest.raises(ValueError, match="declared"):
        clone(LASSO).fit(
            da.from_array(X), da.from_delayed(dask.delayed(Y[1:]), Y.shape, float)
        )


def test_fits_in_several_threads_leave_dasks_settings_alone():
    before, lazy_X = deepcopy(dask.config.config), da.from_array(X, 100)
    with ThreadPoolExecutor(2) as pool:
        models = list(pool.map(lambda _: clone(LASSO).fit(lazy_X, Y), range(6)))
    assert dask.config.config == before
    assert_same_model(models[-1], clone(LASSO).fit(X, Y))


def test_a_data_array_is_read_lazily():
    xarray = pytest.importorskip("xarray")
    lazy_X, y = (xarray.DataArray(da.from_array(values, 100)) for values in (X, Y))
    lazy, eager = clone(LASSO).fit(lazy_X, y), clone(LASSO).fit(X, Y)
    assert_same_model(lazy, eager)
    assert lazy.score(lazy_X, y) == pytest.approx(eager.score(X, Y))


@pytest.mark.parametrize(
    ("y", "weights", "message"),
    [
        (np.where(Y > 5, np.nan, Y), None, "NaN"),
        (Y, -np.ones(400), "Negative"),
        (Y, np.zeros(400), "non-zero"),
        (1e200 * Y, None, "too large"),
    ],
)
def test_lazy_targets_and_weights_are_checked(y, weights, message):
    lazy = [
        None if values is None else da.from_array(values, 100)
        for values in (X, y, weights)
    ]
    with pytest.raises(ValueError, match=message):
        clone(LASSO).fit(*lazy)


def test_only_a_sort_with_ties_lacks_an_order():
    frame, model = (
        dd.from_pandas(PATIENTS, npartitions=3),
        clone(LASSO).fit(FRAME[NAMES], Y),
    )
    tied, distinct = frame.sort_values("day"), frame.sort_values("key")
    predicted = model.predict(tied[NAMES]).compute().sort_index()
    assert_allclose(predicted, model.predict(FRAME[NAMES]))
    assert_same_model(clone(LASSO).fit(distinct[NAMES], distinct.y.compute()), model)
    with pytest.raises(ValueError, match="persist"):
        clone(LASSO).fit(tied[NAMES], Y)
    with pytest.raises(ValueError, match="persist"):
        psca.PSCALassoCV(store_cv_predictions=True).fit(tied[NAMES], tied.y)


def test_rows_that_change_between_passes_are_refused():
    frame = dd.from_pandas(FRAME, npartitions=2)
    frame = frame.map_partitions(lambda part: part.sample(100), meta=FRAME)
    with pytest.raises(ValueError, match="change from one computation"):
        clone(LASSO).fit(frame[NAMES], frame.y)


def test_a_selector_leaves_a_frame_lazy_and_in_step():
    frame, selector = (
        merged(),
        psca.StabilitySelection(psca.PSCALasso(), max_features=2, n_resamples=2),
    )
    lazy = make_pipeline(selector, clone(LASSO)).fit(frame[NAMES], frame.y)[-1]
    assert_same_model(
        lazy, clone(LASSO).fit(FRAME[selector.get_feature_names_out()], Y)
    )


def test_a_column_may_be_called_dims():
    frame = FRAME.rename(columns={"a": "dims"})
    lazy, eager = (
        clone(LASSO).fit(d[["dims", "b"]], d.y)
        for d in (dd.from_pandas(frame, npartitions=3), frame)
    )
    assert_same_model(lazy, eager)


def test_a_masked_target_is_missing_however_it_is_cut():
    y = da.ma.masked_greater(da.from_array(Y, 100), 5)
    for call in clone(LASSO).fit, clone(LASSO).fit(X, Y).score:
        for rows in X, da.from_array(X, 100), da.from_array(X, 150):
            with pytest.raises(ValueError, match="missing"):
                call(rows, y)

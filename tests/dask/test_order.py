"""Rows are paired by position only through steps that are known to keep their order."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import sklearn_psca as psca
from tests.dask.test_passes import cluster

pytestmark = pytest.mark.filterwarnings("ignore:X does not have valid feature names")

RNG = np.random.default_rng(0)
NAMES, COEF = ["a", "b"], [1.5, -0.5]
# The target is linear without noise or intercept, and so is any sum or mean of rows.
FRAME = pd.DataFrame(RNG.standard_normal((320, 2)), columns=NAMES).assign(
    y=lambda d: d[NAMES] @ COEF,
    key=RNG.permutation(320),
    group=RNG.integers(0, 50, 320),
    row=np.arange(320),
)
LOOKUP = pd.DataFrame({"group": np.arange(50)[::-1], "extra": 1.0})
LASSO = psca.PSCALasso(1e-8, tol=1e-10)
FITTED = clone(LASSO).fit(FRAME[NAMES], FRAME.y)


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    dd.from_pandas(FRAME, npartitions=6).to_parquet(folder)
    return {
        "few": dd.from_pandas(FRAME, npartitions=3),
        "many": dd.from_pandas(FRAME, npartitions=16),
        "files": dd.read_parquet(folder),
    }


def positive(frame):
    return frame[frame.a > -1]


def backwards(frame):
    return frame.map_partitions(lambda part: part.iloc[::-1])


def means(frame, **options):
    return frame.groupby("group", **options).mean()


def half(frame):
    return frame.sample(frac=0.5, random_state=0)


ORDERED = {
    "filter": ("files", lambda d: positive(d).dropna().loc[lambda e: e.b < 2]),
    "centred": ("few", lambda d: d.assign(z=d.a - d.a.mean())),
    "concat": ("files", lambda d: dd.concat([d, positive(d)])),
    "repartition": ("few", lambda d: positive(d.repartition(npartitions=5))),
    "lookup": ("files", lambda d: d.merge(LOOKUP, on="group", how="left")),
    "small groupby": ("few", means),
    "sample": ("few", half),
    "split": ("few", lambda d: d.random_split([0.5, 0.5], random_state=0)[0]),
    "set_index": ("few", lambda d: d.set_index("key")),
    "sort, filter": ("few", lambda d: positive(d.sort_values("key"))),
    "groupby, sort": ("many", lambda d: means(d).reset_index().sort_values("group")),
    "merged files": ("files", lambda d: backwards(d[[*NAMES, "y"]])),
    "filter moved": ("few", lambda d: backwards(positive(d.sort_values("key")))),
    "persisted": ("few", lambda d: d.shuffle("group").persist()),
}
UNORDERED = {
    "large groupby": ("many", means),
    "groupby of files": ("files", means),
    "sample of files": ("files", half),
    "sorted sample": ("files", lambda d: half(d).sort_values("key")),
    "drop_duplicates": ("few", lambda d: d.drop_duplicates("group")),
    "ties": ("few", lambda d: d.set_index("group")),
    "second shuffle": ("few", lambda d: d.sort_values("key").shuffle("group")),
    "delayed": ("few", lambda d: dd.from_delayed(d.shuffle("group").to_delayed())),
}


def assert_fits(X, y, model=LASSO):
    assert_allclose(clone(model).fit(X, y).coef_, COEF, atol=1e-4)


@pytest.mark.parametrize("case", ORDERED)
def test_known_steps_pair_by_position(case, sources):
    source, step = ORDERED[case]
    frame = step(sources[source])
    y = frame.y.compute()
    assert_fits(frame[NAMES], frame.y)
    assert_fits(frame[NAMES].compute(), frame.y)
    for X in frame[NAMES], frame[NAMES].to_dask_array():
        assert_fits(X, y)
        predicted = FITTED.predict(X).compute()
        assert isinstance(predicted, np.ndarray)
        assert_allclose(predicted, y, atol=1e-4)


@pytest.mark.parametrize("case", UNORDERED)
def test_other_steps_pair_only_within_their_frame(case, sources):
    source, step = UNORDERED[case]
    frame = step(sources[source])
    X, y = frame[NAMES], frame.y.compute()
    assert_fits(X, frame.y)
    assert FITTED.score(X, frame.y) == pytest.approx(1.0)
    assert isinstance(FITTED.predict(X), dd.Series)
    for call in (
        lambda: clone(LASSO).fit(X, y),
        lambda: FITTED.score(X.compute(), frame.y),
        lambda: FITTED.predict(X.to_dask_array()),
        lambda: psca.PSCALassoCV(store_cv_predictions=True).fit(X, frame.y),
    ):
        with pytest.raises(ValueError, match="persist"):
            call()


def test_predictions_of_groups_carry_their_keys(sources):
    predicted = FITTED.predict(means(sources["many"])[NAMES]).compute()
    assert_allclose(predicted.sort_index(), means(FRAME).y, atol=1e-4)


def test_one_more_step_for_the_target_must_keep_the_order(sources):
    frame = sources["few"].shuffle("group")
    assert_fits(frame[NAMES], (frame.y + 1).map_partitions(np.negative) * -1)
    assert_fits(frame[NAMES], FITTED.predict(frame[NAMES]))
    for y in frame.shuffle("key").y, frame.sort_values("key").y, half(frame).y:
        with pytest.raises(ValueError, match="persist"):
            clone(LASSO).fit(frame[NAMES], y)


def test_picked_partitions_of_a_sample_have_no_order(sources):
    frame = half(sources["few"]).partitions[1:]
    with pytest.raises(ValueError, match="persist"):
        clone(LASSO).fit(frame[NAMES], frame.y.compute())


@pytest.mark.parametrize("key", ["key", "group"])
def test_a_join_has_an_order_unless_a_side_has_ties(key, sources):
    other = dd.from_pandas(pd.DataFrame({"id": FRAME.key, "extra": 1.0}), 2)
    frame = sources["few"].set_index(key).join(other.set_index("id"))
    assert isinstance(FITTED.predict(frame[NAMES]), dd.Series) == (key == "group")


def test_a_join_of_files_on_a_sorted_column_keeps_every_row(sources):
    files = sources["files"]
    frame = files.set_index("row")[NAMES].join(
        sources["few"].set_index("row")[["y"]], how="inner"
    )
    assert_allclose(FITTED.predict(frame[NAMES]).compute(), FRAME.y, atol=1e-4)


def test_the_folds_of_a_sorted_frame_keep_a_target_in_memory(sources):
    frame = sources["few"].sort_values("key")
    first = psca.AdaptiveWeights(LASSO)
    search = psca.PSCALassoCV(alphas=[1e-8], cv=2, penalty_weights=first, tol=1e-10)
    assert_fits(frame[NAMES], frame.y.compute(), search)


def test_arrays_are_traced_through_shuffles_between_workers(sources, tmp_path):
    frame = sources["few"]
    with cluster(tmp_path):
        for rows in frame.sort_values("key"), frame.shuffle("group").persist():
            assert_fits(rows[NAMES].to_dask_array(), rows.y.compute())
            assert_fits(rows[NAMES], rows.y.to_dask_array())
        for rows in frame.sort_values("group"), frame.shuffle("group"):
            with pytest.raises(ValueError, match="persist"):
                clone(LASSO).fit(rows[NAMES].to_dask_array(), rows.y.compute())

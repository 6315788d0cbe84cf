"""Survival times, strata and entries, in the forms that people keep them."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_psca import PSCACoxLasso, PSCAGLMLasso, PSCALasso
from tests.estimators.test_cox import ROWS, TIME, X, Y

pytestmark = pytest.mark.filterwarnings("error")
FORMS = {
    "array": lambda columns: np.column_stack(list(columns.values())),
    "list": lambda columns: list(zip(*columns.values(), strict=True)),
    "records": lambda columns: np.rec.fromarrays(columns.values(), names=list(columns)),
    "pandas": pd.DataFrame,
    "polars": pl.DataFrame,
    "arrow": pa.table,
}
CASE, PAIR = np.arange(len(X)) % 2, np.arange(len(X)) // 2
DAYS = TIME.astype(int).astype("m8[D]")


def fit(y, **rows):
    return PSCACoxLasso().fit(X, y, **rows)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("kind", [bool, int])
def test_any_form_and_order_gives_the_same_fit(form, step, kind):
    columns = dict([("a", Y.event.astype(kind)), ("b", TIME)][::step])
    assert_array_equal(fit(FORMS[form](columns)).coef_, fit(Y).coef_)


@pytest.mark.parametrize("step", [1, -1])
def test_times_that_are_all_one_are_told_by_name_or_the_order_is_reported(step):
    ones = np.ones(len(X), int)
    expected = fit(pd.DataFrame({"a": CASE == 1, "b": 2 * ones}), strata=PAIR).coef_
    for names in ("status", "b"), ("a", "days"), ("event", "event_time"):
        y = pd.DataFrame(dict(list(zip(names, (CASE, ones), strict=True))[::step]))
        assert_array_equal(fit(y, strata=PAIR).coef_, expected)
    with pytest.warns(UserWarning, match=", ".join(["event", "time"][::step])):
        assert_array_equal(fit(y.to_numpy(), strata=PAIR).coef_, expected)


@pytest.mark.parametrize(
    "times",
    [
        DAYS,
        pd.Series(DAYS),
        pl.Series(DAYS.astype("m8[ms]")),
        DAYS.tolist(),
        [datetime.date(2020, 1, 1) + each for each in DAYS.tolist()],
        pd.Series(np.datetime64("2020-01-01") + DAYS).dt.tz_localize("UTC"),
    ],
)
def test_dates_and_durations_are_refused_by_name(times):
    for name, call in [
        ("entry", lambda: fit(Y, entry=times)),
        ("times", lambda: fit(Y).predict_survival_function(X, times)),
        (r"y\['t'\]", lambda: fit(pd.DataFrame({"e": Y.event, "t": list(times)}))),
        ("offset", lambda: PSCAGLMLasso().fit(X, TIME, offset=times)),
        ("y", lambda: PSCALasso().fit(X, times)),
    ]:
        with pytest.raises(ValueError, match=f"{name} holds dates or durations"):
            call()


@pytest.mark.parametrize("form", ["records", "pandas", "polars", "arrow"])
@pytest.mark.parametrize("kind", [bool, int, float])
@pytest.mark.parametrize("dtype", ["m8[ms]", "M8[ms]", "M8[D]"])
def test_a_column_of_times_is_named_beside_any_other(form, kind, dtype):
    y = FORMS[form]({"e": Y.event.astype(kind), "t": TIME.astype(int).astype(dtype)})
    with pytest.raises(ValueError, match=r"y\['t'\] holds dates or durations"):
        fit(y)


@pytest.mark.parametrize("form", ["records", "pandas", "polars", "arrow"])
def test_a_missing_date_in_a_frame_is_refused(form):
    dates = np.where(CASE, np.datetime64("NaT", "D"), np.datetime64("2020-01-01"))
    with pytest.raises(ValueError, match="missing values"):
        fit(FORMS[form]({"e": Y.event, "t": dates}))


def test_an_event_as_text_is_refused_by_name():
    y = pd.DataFrame({"vital": np.where(Y.event, "dead", "alive"), "days": TIME})
    with pytest.raises(ValueError, match="'vital' of y holds text"):
        fit(y)


@pytest.mark.parametrize("form", FORMS)
def test_strata_of_two_columns_are_their_combinations(form):
    strata = FORMS[form]({"site": np.array(list("abc"))[ROWS["strata"]], "sex": CASE})
    joint = 2 * ROWS["strata"] + CASE
    assert_allclose(
        fit(Y, strata=strata).predict_survival_function(X, strata=strata),
        fit(Y, strata=joint).predict_survival_function(X, strata=joint),
    )


@pytest.mark.parametrize("names", [("followup", "death_1year"), ("observed", "y")])
def test_a_misleading_name_does_not_decide_in_silence(names):
    with pytest.warns(UserWarning, match="order"):
        fit(pd.DataFrame(dict(zip(names, (1, CASE), strict=True))), strata=PAIR)


@pytest.mark.parametrize("form", ["records", "pandas", "polars", "arrow"])
@pytest.mark.parametrize("name", ["censored", "isCensored", "right.censored", "Alive"])
def test_a_name_that_says_the_opposite_of_an_event_warns(form, name):
    with pytest.warns(UserWarning, match=f"'{name}' of y is read as the event"):
        model = fit(FORMS[form]({"time": TIME, name: Y.event}))
    assert_array_equal(model.coef_, fit(Y).coef_)


@pytest.mark.parametrize("names", [("cens", "t"), ("uncensored", "t"), ("e", "alive")])
def test_other_names_do_not_warn(names):
    y = pd.DataFrame(dict(zip(names, (Y.event, TIME), strict=True)))
    assert_array_equal(fit(y).coef_, fit(Y).coef_)


@pytest.mark.parametrize("strata", [[np.nan, "a"] * 40, np.ma.array(CASE, mask=CASE)])
def test_missing_strata_are_refused(strata):
    with pytest.raises(ValueError, match=r"strata.*missing"):
        fit(Y, strata=strata)


def test_dates_as_strata_match_in_any_unit():
    days = CASE.astype("M8[D]")
    medians = fit(Y, strata=days.astype("M8[ns]")).predict_median_time(X, days)
    assert_array_equal(medians, fit(Y, strata=CASE).predict_median_time(X, CASE))

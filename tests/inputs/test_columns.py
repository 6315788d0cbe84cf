"""Columns as people keep them give the clean result, or name what is wrong."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline

import sklearn_psca as psca

pytestmark = pytest.mark.filterwarnings("error")

RNG, N = np.random.default_rng(5), 90
SOIL = RNG.choice(["clay", "loam", "sand"], N)
FRAME = pd.DataFrame({"rain": RNG.uniform(1, 9, N).round(2), "soil": SOIL})
Y = FRAME.rain + 3 * (SOIL == "loam") + RNG.standard_normal(N)
SURVIVAL = pd.DataFrame({"event": RNG.random(N) < 0.8, "time": np.exp(-Y / 4)})
MODEL = psca.PSCALasso(0.01, categorical_features="from_dtype", tol=1e-10)
GAPPY = [None if row % 7 == 0 else str(soil) for row, soil in enumerate(SOIL)]


def fitted(X, y=Y, **params):
    return clone(MODEL).set_params(**params).fit(X, y)


@pytest.mark.parametrize("kind", [float, lambda v: Decimal(str(v))])
def test_objects_that_are_numbers_are_a_number(kind):
    rain = pd.Series(list(map(kind, FRAME.rain)), dtype=object)
    assert_allclose(fitted(FRAME.assign(rain=rain)).coef_, fitted(FRAME).coef_)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ([" ", *FRAME.rain[1:].astype(str)], "numbers as text"),
        ([f"{v:.1f}".replace(".", ",") for v in FRAME.rain], "numbers as text"),
        ([f"2020-03-{1 + row % 28:02}" for row in range(N)], "dates as text"),
        ([f"plot {row}" for row in range(N)], "a level for nearly every row"),
    ],
)
def test_text_that_is_no_factor_is_refused_unless_declared(values, cause):
    X = FRAME.assign(odd=values)
    with pytest.raises(ValueError, match=f"'odd' of X holds {cause}"):
        fitted(X)
    assert "odd" in fitted(X, categorical_features=["soil", "odd"]).categories_
    assert "odd" in fitted(X.astype({"odd": "category"})).categories_


@pytest.mark.parametrize(
    "X",
    [
        pa.table({"soil": pa.array(GAPPY).dictionary_encode()}),
        pl.DataFrame({"soil": GAPPY}, schema={"soil": pl.Categorical}),
        pd.DataFrame(
            {"soil": pd.arrays.ArrowExtensionArray(pa.array(GAPPY).dictionary_encode())}
        ),
    ],
)
def test_a_null_is_the_missing_level_in_every_library(X):
    plain, model = pd.DataFrame({"soil": GAPPY}), fitted(X)
    assert model.coef_names_[-1] == "soil=nan"
    assert_allclose(model.predict(X), fitted(plain).predict(plain), atol=1e-4)


@pytest.mark.parametrize(
    ("pair", "cause"), [(["a", "a "], "padding"), ([1, "1"], "type")]
)
def test_levels_that_look_alike_are_refused(pair, cause):
    with pytest.raises(ValueError, match=f"'soil'.*only in their {cause}"):
        fitted(FRAME.assign(soil=pd.Series(pair * (N // 2), dtype=object)))


def test_levels_that_differ_in_case_warn_unless_declared():
    X = FRAME.assign(soil=["Aa", "aa"] * (N // 2))
    with pytest.warns(UserWarning, match="only in case"):
        fitted(X)
    assert len(fitted(X.astype({"soil": "category"})).categories_["soil"]) == 2


def test_a_target_with_the_index_in_another_order_is_refused():
    X, y = FRAME.rename(index=str), Y.rename(index=str)
    with pytest.raises(ValueError, match="y has the index of X in another order"):
        fitted(X, y.sort_values())
    with pytest.raises(ValueError, match="y has the index of X in another order"):
        fitted(X, y).score(X, y.sort_values())


def test_a_mask_of_factors_is_read_by_name():
    mask = pd.Series({"soil": True, "rain": False})
    assert list(fitted(FRAME, categorical_features=mask).categories_) == ["soil"]


def test_integer_labels_are_not_taken_for_positions():
    X = pd.DataFrame(np.random.default_rng(0).integers(0, 3, (N, 3)), columns=[2, 0, 1])
    with pytest.raises(ValueError, match="label or its position"):
        fitted(X, categorical_features=[2])
    with pytest.raises(ValueError, match="label or its position"):
        psca.PSCAGroupLasso(groups=[[0, 1], [2]]).fit(X, Y)
    with pytest.raises(ValueError, match="another order"):
        fitted(X).predict(X[[0, 1, 2]])
    # Without a label 0, these can only be positions.
    model = psca.PSCAGroupLasso(groups=[[0, 1], [2]])
    assert model.fit(X.set_axis([1, 2, 3], axis=1), Y).groups_.tolist() == [0, 0, 1]


def test_columns_of_strata_are_matched_by_name():
    strata = pd.DataFrame({"ward": np.arange(N) % 2, "sex": np.arange(N) // 45})
    X = FRAME[["rain"]]
    model = psca.PSCACoxLasso().fit(X, SURVIVAL, strata=strata)
    assert_allclose(
        model.predict_survival_function(X, 0.3, strata=strata[["sex", "ward"]]),
        model.predict_survival_function(X, [0.3], strata=strata)[:, 0],
    )


def test_a_flag_of_censoring_is_refused():
    with pytest.raises(ValueError, match="CNSR == 0"):
        psca.PSCACoxLasso().fit(
            Y.to_frame(), SURVIVAL.rename(columns={"event": "CNSR"})
        )


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas, pa.table])
def test_stability_selection_hands_on_numbers_and_factors(convert):
    selector = psca.StabilitySelection(MODEL, max_features=2, n_resamples=4)
    X = convert(FRAME.assign(noise=np.cos(np.arange(N))))
    pipeline = make_pipeline(selector.set_params(random_state=0), clone(MODEL))
    assert_allclose(pipeline.fit(X, Y)[-1].coef_, fitted(FRAME).coef_)


def test_a_float32_column_that_only_rounding_varies_is_constant():
    level = np.where(Y.median() < Y, np.nextafter(np.float32(7), np.float32(8)), 7)
    X = np.c_[FRAME.rain, level].astype(np.float32)
    assert psca.PSCALasso(0.01, standardize=True).fit(X, Y).coef_[1] == 0.0


def test_a_bound_on_a_number_beside_a_factor_equals_an_offset():
    model = psca.PSCAGroupLasso(0.05, categorical_features=["soil"], tol=1e-10)
    bounded = clone(model).set_params(bounds=(-np.inf, {"rain": 0.5})).fit(FRAME, Y)
    rest = model.fit(FRAME[["soil"]], Y - 0.5 * FRAME.rain)
    assert_allclose(bounded.coef_, [0.5, *rest.coef_], atol=1e-4)


def test_a_warm_refit_takes_a_new_level():
    model = fitted(FRAME[SOIL != "loam"], Y[SOIL != "loam"], warm_start=True)
    assert_allclose(
        model.fit(FRAME, Y).predict(FRAME), fitted(FRAME).predict(FRAME), atol=1e-4
    )


def test_a_rate_may_be_missing_where_its_weight_is_zero():
    years, X = np.arange(N) % 4, FRAME[["rain"]]
    rate, model = Y.abs().where(years > 0), psca.PSCAGLMLasso(tol=1e-10)
    kept = clone(model).fit(X[years > 0], rate.dropna(), years[years > 0])
    assert_allclose(model.fit(X, rate, years).coef_, kept.coef_, atol=1e-5)
    assert_allclose(model.predict(X, offset=1.0), np.e * model.predict(X))


def test_a_binomial_search_takes_a_classifiers_scorer():
    X, y = FRAME[["rain"]].to_numpy(), (Y > 6).to_numpy(float)
    search = psca.PSCAGLMLassoCV(
        family="binomial", alphas=[0.01], cv=KFold(3), scoring="roc_auc"
    )
    expected = [roc_auc_score(y[test], X[test]) for _, test in KFold(3).split(X)]
    assert_allclose(search.fit(X, y).score_path_.ravel(), expected)

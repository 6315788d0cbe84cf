"""Tables in terms of a base level, and curves from a time already survived."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression

import sklearn_psca as psca

RNG, N = np.random.default_rng(6), 150
FRAME = pd.DataFrame({"dose": RNG.normal(size=N), "arm": RNG.choice([*"abc"], N)})
Y = FRAME.dose + (FRAME.arm == "c") + RNG.normal(size=N)
MODEL = psca.PSCALasso(0.0, categorical_features=["arm"], tol=1e-12).fit(FRAME, Y)


@pytest.mark.parametrize(("reference", "base"), [("first", "a"), ({"arm": "b"}, "b")])
def test_a_reference_gives_the_model_without_that_dummy(reference, base):
    dummies = pd.get_dummies(FRAME, prefix_sep="=").drop(columns=f"arm={base}")
    peer = LinearRegression().fit(dummies, Y)
    table = MODEL.coef_table(True, reference=reference, intercept=True).coef
    assert_allclose(table[dummies.columns], peer.coef_, atol=1e-6)
    assert_allclose(
        table[["intercept", f"arm={base}"]], [peer.intercept_, 0], atol=1e-6
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"reference": "last"}, 'must be "first"'),
        ({"reference": {"dose": 1}}, "the factors are"),
        ({"reference": {"arm": "z"}}, "the levels of 'arm'"),
        ({"feature_names": ["one"]}, "the 2 columns"),
    ],
)
def test_a_table_refuses_what_the_model_lacks(arguments, message):
    with pytest.raises(ValueError, match=message):
        MODEL.coef_table(**arguments)


def test_feature_names_name_an_array_and_its_factors():
    model = psca.PSCALasso(0.0, categorical_features=[1]).fit(FRAME.to_numpy(), Y)
    table = model.coef_table(feature_names=FRAME.columns)
    assert table.index.tolist() == ["dose", "arm=a", "arm=b", "arm=c"]


def test_a_table_says_whose_odds_it_shows():
    y = pd.Categorical(np.where(Y > 0, "high", "low"), ["low", "high"], ordered=True)
    table = psca.PSCALogisticLasso().fit(FRAME[["dose"]], y).coef_table()
    assert "odds of low" in str(table)
    assert table.exp_coef["dose"] < 1


def test_curves_after_a_time_survived_are_conditional():
    X, time = FRAME[["dose"]], np.exp(-Y)
    model = psca.PSCACoxLasso().fit(X, np.c_[np.ones(N, bool), time])
    times, survived = np.sort(time), np.quantile(time, [0.1, 0.3, 0.5])
    so_far = model.predict_survival_function(X[:3], survived).diagonal()
    curves = np.minimum(
        model.predict_survival_function(X[:3], times) / so_far[:, None], 1
    )
    assert_allclose(
        model.predict_survival_function(X[:3], times, survived=survived), curves
    )
    medians = model.predict_median_time(X[:3], survived=survived)
    assert_allclose(medians, times[(curves <= 0.5).argmax(axis=1)])

"""Every kind of data frame works as a dense pandas one does."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import sklearn_psca as psca
from sklearn_psca.plotting import CoefficientPathDisplay
from tests.oracles import regression

X, Y = regression(p=4, density=0.7)
COLUMNS = {"a1": X[:, 0], "b1": X[:, 1] > 0, "a2": X[:, 2].astype(int), "b2": X[:, 3]}
PANDAS = pd.DataFrame(COLUMNS)
NAMED = {"groups": lambda name: name[0], "penalty_weights": {"b": 1, "a": 2}}


def sparse_frame(columns):
    return pd.DataFrame(
        {
            name: pd.arrays.SparseArray(values, fill_value=values.dtype.type(0).item())
            for name, values in columns.items()
        }
    )


FRAMES = [pl.DataFrame, pa.table, pa.RecordBatch.from_pydict, sparse_frame]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("frame", FRAMES)
@pytest.mark.parametrize(
    ("model", "y"),
    [
        (psca.PSCAGroupLasso(0.1, **NAMED), Y),
        (psca.PSCALasso(0.1, penalty_weights={"b2": 0, "b1": 1, "a2": 2, "a1": 3}), Y),
        (psca.PSCAGroupLassoCV(alphas=3, scoring="r2", **NAMED), Y),
        (psca.PSCALogisticLassoCV(alphas=3, eps=0.1, scoring="f1", **NAMED), Y > 3),
    ],
)
def test_an_estimator_reads_the_names_and_the_values(frame, model, y):
    expected, data = model.fit(PANDAS, y).coef_, frame(COLUMNS)
    score = model.score(PANDAS, y)
    assert_allclose(model.fit(data, y).coef_, expected, atol=1e-8)
    assert model.feature_names_in_.tolist() == list(COLUMNS)
    assert model.score(data, y) == pytest.approx(score)
    with pytest.raises(ValueError, match="feature names"):
        model.predict(frame(dict(reversed(COLUMNS.items()))))


@pytest.mark.parametrize("frame", FRAMES)
def test_paths_and_plots_read_the_names(frame):
    data = frame(COLUMNS)
    expected = psca.group_lasso_path(PANDAS, Y, alphas=3, **NAMED)[1]
    coefs = psca.group_lasso_path(data, Y, alphas=3, **NAMED)[1]
    assert_allclose(coefs, expected, atol=1e-8)
    display = CoefficientPathDisplay.from_estimator(
        psca.PSCALasso(), data, Y, alphas=3, ax=Figure().subplots()
    )
    assert list(display.names) == list(COLUMNS)


@pytest.mark.parametrize(
    "column", [pl.Series, pa.array, lambda v: pa.chunked_array([v])]
)
def test_other_arguments_may_be_columns_of_any_frame(column):
    def fit(form):
        model = psca.PSCALogisticLassoCV(alphas=3, eps=0.1, scoring="accuracy")
        model.set_params(groups=form(list("abab")), penalty_weights=form([1, 2]))
        return model.fit(X, form(np.where(Y > 3, "u", "v")), form(Y**2)).coef_

    assert_allclose(fit(column), fit(np.array))


@pytest.mark.parametrize("frame", [pd.DataFrame, *FRAMES[:3]])
@pytest.mark.parametrize("odd", [["text"] * 60, np.arange(60).astype("datetime64[us]")])
def test_a_column_that_is_not_numeric_is_named(frame, odd):
    with pytest.raises(ValueError, match="Column 'odd'"):
        psca.PSCALasso().fit(frame(COLUMNS | {"odd": odd}), Y)

"""Coefficients that the data cannot determine, or that run off, are named."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import sklearn_psca as psca

pytestmark = pytest.mark.filterwarnings("error")

RNG, N = np.random.default_rng(3), 360
SHOP = np.arange(N) % 12
FRAME = pd.DataFrame(RNG.standard_normal((N, 3)), columns=["a", "b", "c"]).assign(
    shop=pd.Categorical(SHOP), urban=(SHOP % 3 == 0) * 1.0
)
RISK = 0.6 * FRAME.a.to_numpy()
TIME = RNG.exponential(np.exp(-RISK))
FACTORS = {"categorical_features": "from_dtype"}


def survival(event):
    return np.rec.fromarrays([event, TIME], names="event,time")


def outcomes(has_events):
    """Estimators with their targets, which have no event in the unmarked rows."""
    rng = np.random.default_rng(4)
    counts = rng.poisson(np.exp(RISK)) * has_events
    return [
        pytest.param(psca.PSCALogisticLasso, counts > 0, id="logistic"),
        pytest.param(psca.PSCAGLMLasso, counts, id="poisson"),
        pytest.param(psca.PSCACoxLasso, survival(counts > 0), id="cox"),
    ]


ALL = [pytest.param(psca.PSCALasso, TIME, id="squares"), *outcomes(True)]


@pytest.mark.parametrize(("cls", "y"), ALL)
def test_a_column_that_a_factor_absorbs_is_named_once(cls, y):
    model = cls(0.02, penalty_weights={"shop": 0, "urban": 0, "b": 0}, **FACTORS)
    with pytest.warns(UserWarning, match="features 'urban', 'shop':") as caught:
        model.fit(FRAME, y)
    assert len(caught) == 1


@pytest.mark.parametrize(("cls", "y"), ALL)
@pytest.mark.parametrize("as_dummies", [False, True])
def test_a_whole_factor_beside_the_intercept_is_no_fault(cls, y, as_dummies):
    X = FRAME.drop(columns="urban")
    X = pd.get_dummies(X, dtype=float) if as_dummies else X
    assert abs(cls(0.0, **FACTORS).fit(X, y).coef_.ravel()[3:].sum()) < 1e-8


def test_a_column_that_strata_absorb_is_named():
    model = psca.PSCACoxLasso(0.02, penalty_weights={"urban": 0, "b": 0})
    with pytest.warns(UserWarning, match="features 'urban':"):
        model.fit(FRAME.drop(columns="shop"), survival(TIME < 2), strata=SHOP)


def test_a_column_that_thousands_of_levels_absorb_is_named():
    rng, firm = np.random.default_rng(0), np.arange(7500) % 2500
    X = pd.DataFrame({"firm": firm, "old": firm % 2, "x": rng.normal(size=7500)})
    model = psca.PSCALasso(0.0, categorical_features=["firm"])
    with pytest.warns(UserWarning, match="features 'old', 'firm':"):
        model.fit(X, X.x + rng.normal(size=7500))


@pytest.mark.parametrize(
    "store", [np.asarray, sparse.csc_array, lambda X: da.from_array(X, (120, -1))]
)
def test_a_copy_is_named_however_the_data_is_stored(store):
    X = FRAME[["a", "b", "c", "b"]].to_numpy()
    with pytest.warns(UserWarning, match="determine .* features 1, 3:"):
        psca.PSCALasso(0.05, penalty_weights=[1, 0, 0, 0]).fit(store(X), TIME)


@pytest.mark.parametrize(("cls", "y"), outcomes(SHOP != 5))
def test_a_separated_level_leaves_the_others_as_without_its_rows(cls, y):
    X, model = FRAME.drop(columns="urban"), cls(0.0, tol=1e-8, **FACTORS)
    with pytest.warns(UserWarning, match="features 'shop=5' have no finite"):
        table = model.fit(X, y).coef_table().drop("shop=5")
    expected = model.fit(X[SHOP != 5], y[SHOP != 5]).coef_table()
    assert_allclose(table.coef, expected.coef, atol=1e-3)


@pytest.mark.parametrize(("cls", "y"), outcomes(SHOP != 5))
@pytest.mark.parametrize(
    "setting", [{"relax": 1.0}, {"penalty_weights": [1, 0]}], ids=["relax", "weight"]
)
def test_separation_is_named_whatever_lifts_the_penalty(cls, y, setting):
    with pytest.warns(UserWarning, match="features 1 have no finite"):
        cls(0.002, **setting).fit(np.c_[RISK, SHOP == 5], y)


def test_separation_is_named_on_dask():
    X = da.from_array(np.c_[RISK, SHOP == 5], (120, -1))
    with pytest.warns(UserWarning, match="features 1 have no finite"):
        psca.PSCALogisticLasso(0.0).fit(X, (TIME < 1) & (SHOP != 5))


def test_hundreds_of_levels_are_eliminated_and_not_decomposed(monkeypatch):
    sizes, eigh = [], np.linalg.eigh
    monkeypatch.setattr(np.linalg, "eigh", lambda a: sizes.append(len(a)) or eigh(a))
    rng, firm = np.random.default_rng(0), np.arange(1800) % 600
    X = pd.DataFrame({"firm": firm, "x": rng.normal(size=1800), "old": firm % 2})
    model = psca.PSCALasso(0.0, categorical_features=["firm"], tol=1e-10)
    with pytest.warns(UserWarning, match="features 'old', 'firm':"):
        model.fit(X, y := X.x + rng.normal(size=1800))
    assert sizes == [2]
    within = X.x - X.x.groupby(firm).transform("mean")
    assert_allclose(model.coef_[-2], within @ y / (within @ within), rtol=1e-5)

"""Every estimator and path function is right on awkward data, or says what is wrong."""

import copy
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone, is_classifier
from sklearn.linear_model import LinearRegression

import sklearn_psca as psca
from tests.oracles import STORAGES, Objective, regression

ROWS = np.arange(40)
SEARCH = {"alphas": [0.2, 0.02], "cv": 2}
REGRESSORS = [
    psca.PSCALasso(0.05),
    psca.PSCAElasticNet(0.05),
    psca.PSCAGroupLasso(0.05, groups=2),
    psca.PSCANonconvexRegressor(0.05),
    psca.PSCANonconvexRegressor(0.05, loss="huber"),
    psca.PSCANonconvexRegressor(0.05, loss="tukey"),
]
SEARCHES = [
    psca.PSCALassoCV(**SEARCH),
    psca.PSCAElasticNetCV(**SEARCH),
    psca.PSCAGroupLassoCV(groups=2, **SEARCH),
]
CLASSIFIERS = [psca.PSCALogisticLasso(), psca.PSCALogisticLassoCV(**SEARCH)]
PATHS = [psca.lasso_path, psca.enet_path, psca.group_lasso_path]
EVERYTHING = REGRESSORS + SEARCHES + CLASSIFIERS + PATHS


def each(models):
    return pytest.mark.parametrize(
        "model", models, ids=lambda m: getattr(m, "__name__", type(m).__name__)
    )


def fit(model, X, y, weights=None, **settings):
    """Return the intercept and the coefficients."""
    if callable(model):
        settings = {"alphas": [0.2, 0.05], "fit_intercept": True} | settings
        path = model(X, y, sample_weight=weights, return_intercept=True, **settings)
        return np.r_[path[3][-1], path[1][:, -1]]
    y = np.asarray(y) > 3 if is_classifier(model) else y
    model = clone(model).set_params(**settings).fit(X, y, weights)
    return np.r_[model.intercept_, model.coef_.ravel()]


@each(REGRESSORS + SEARCHES + PATHS)
@pytest.mark.parametrize("storage", ["C", "csc"])
@pytest.mark.filterwarnings("error")
def test_a_constant_target_gives_zeros_and_that_intercept(model, storage):
    X = STORAGES[storage](regression(40, 6)[0])
    grid = {"alphas": 5} if callable(model) or "cv" in model.get_params() else {}
    assert_array_equal(
        fit(model, X, np.full(40, 0.1), ROWS + 1.0, **grid), [0.1] + [0] * 6
    )


@each(REGRESSORS)
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_units_of_the_target_do_not_matter(model, unit):
    X, y = regression(100, 60)
    settings = {"alpha": 0.05 * unit}
    if isinstance(model, psca.PSCAElasticNet):
        settings = {"alpha": 0.025 * unit + 0.025, "l1_ratio": unit / (unit + 1)}
    assert_allclose(
        fit(model, X, unit * y, **settings) / unit, fit(model, X, y), atol=1e-6
    )


@each(EVERYTHING)
@pytest.mark.parametrize("storage", ["F", "csr"])
def test_empty_constant_and_far_off_columns_change_nothing(model, storage):
    X, y = regression(40, 6)
    X = np.round(X * 1024) / 1024  # so that the offset below is exact
    awkward = np.c_[
        X * [1e-8, 1, 1e8, 1, 1, 1] + [0, 2.0**30, 0, 0, 0, 0],
        np.zeros(40),
        np.full(40, 0.1),
    ]
    found = fit(model, STORAGES[storage](awkward), y, standardize=True)[1:]
    expected = fit(model, X, y, standardize=True)[1:]
    assert_allclose(found * [1e-8, 1, 1e8, 1, 1, 1, 1, 1], [*expected, 0, 0], atol=1e-6)


@each(REGRESSORS + PATHS)
def test_one_row_gives_its_target_as_the_intercept(model):
    assert_array_equal(fit(model, [[1.0, 2.0]], [5.0]), [5, 0, 0])


@each([*REGRESSORS[:4], *PATHS])
@pytest.mark.parametrize("way", ["alpha", "weights"])
@pytest.mark.parametrize("shape", [(40, 1), (400, 30)])
def test_no_penalty_gives_least_squares(model, way, shape):
    X, y = regression(*shape, correlation=0.95)
    settings = {"alphas": [0.0]} if callable(model) else {"alpha": 0.0}
    if way == "weights":
        size = getattr(model, "groups", 1)
        settings = {"penalty_weights": np.zeros(-(-shape[1] // size))}
    expected = LinearRegression().fit(X, y)
    assert_allclose(
        fit(model, X, y, **settings, tol=1e-8),
        [expected.intercept_, *expected.coef_],
        atol=1e-5,
    )


@each(REGRESSORS + CLASSIFIERS[:1])
def test_an_infinite_weight_excludes_even_at_alpha_zero(model):
    X, y = regression(40, 6)
    X[:, :2] = np.random.default_rng(1).random((40, 2))
    weights = (
        [1, np.inf, np.inf] if getattr(model, "groups", None) else [1, 1] + [np.inf] * 4
    )
    found = fit(model, X, y, alpha=0.0, penalty_weights=weights)
    assert_allclose(found, [*fit(model, X[:, :2], y, alpha=0.0), 0, 0, 0, 0], atol=1e-7)


@each(REGRESSORS + CLASSIFIERS[:1] + PATHS)
def test_integer_weights_repeat_or_drop_rows(model):
    X, y = regression(40, 6)
    X[0], counts = 1e12, ROWS % 3
    repeated = fit(model, X.repeat(counts, axis=0), y.repeat(counts), standardize=True)
    assert_allclose(fit(model, X, y, counts, standardize=True), repeated, atol=1e-7)


@each(REGRESSORS[:3] + CLASSIFIERS[:1])
def test_a_warm_start_after_any_change_finds_the_same_optimum(model):
    X, y = regression(40, 6)
    y = y > 3 if is_classifier(model) else y
    warm = clone(model).set_params(warm_start=True).fit(1e-6 * X[::-1], y, ROWS)
    weights = (
        [np.inf, 1, 0] if getattr(model, "groups", None) else [np.inf, 1, 1, 1, 0.5, 1]
    )
    for change in (
        {},
        {"penalty_weights": weights},
        {"fit_intercept": False, "standardize": True},
    ):
        warm.set_params(**change).fit(X, y)
        assert_allclose(warm.coef_, clone(warm).fit(X, y).coef_, atol=1e-7)
    with pytest.raises(ValueError, match="same shape"):
        warm.set_params(penalty_weights=None).fit(X[:, :4], y)


def scrambled(X, format):
    """Return a matrix with each entry stored as two halves, in no order."""
    rows, columns = np.nonzero(X)
    major, minor = (rows, columns) if format == "csr" else (columns, rows)
    order = np.tile(np.random.default_rng(0).permutation(len(rows)), 2)
    order = order[np.argsort(major[order], kind="stable")]
    indptr = np.r_[
        0, 2 * np.bincount(major, minlength=X.shape[format == "csc"]).cumsum()
    ]
    kind = sparse.csr_array if format == "csr" else sparse.csc_matrix
    return kind((X[rows, columns][order] / 2, minor[order], indptr), X.shape)


def wide_indices(X):
    X = sparse.csr_array(X)
    X.indices, X.indptr = X.indices.astype(np.int64), X.indptr.astype(np.int64)
    return X


FORMS = [
    np.ndarray.tolist,
    *(
        lambda X, t=t: X.astype(t)
        for t in (np.int8, np.uint64, bool, np.float16, np.float32, ">f8", object)
    ),
    lambda X: X.repeat(2, axis=1)[:, ::2],
    lambda X: X[::-1].copy()[::-1],
    pd.DataFrame,
    lambda X: pd.DataFrame(X).astype("Int64"),
    lambda X: pd.DataFrame(X).astype(pd.SparseDtype(float, 0.0)),
    lambda X: pd.DataFrame(X).astype(pd.SparseDtype(float, 1.0)),
    pl.DataFrame,
    *(
        lambda X, f=f: sparse.coo_array(X).asformat(f)
        for f in ("coo", "lil", "dok", "bsr", "dia")
    ),
    lambda X: sparse.csc_array(X.astype(bool)),
    lambda X: scrambled(X, "csr"),
    lambda X: scrambled(X, "csc"),
    wide_indices,
]


@each(EVERYTHING)
def test_every_form_of_the_same_numbers_gives_the_same_model(model, tmp_path):
    X, y = regression(40, 6)
    X, y = 1.0 * (X > 0.5), y.astype(np.float32).astype(float)
    np.save(tmp_path / "X.npy", X)
    expected = fit(model, X, y)
    for given in (
        np.load(tmp_path / "X.npy", mmap_mode="r"),
        *(form(X) for form in FORMS),
    ):
        before = copy.deepcopy(given)
        assert_allclose(fit(model, given, y), expected, atol=1e-5)
        if sparse.issparse(given) and given.format in ("csr", "csc"):
            assert_array_equal(given.indices, before.indices)
            assert_array_equal(given.data, before.data)
        elif isinstance(given, np.ndarray):
            assert_array_equal(given, before)
    for given in (
        y.tolist(),
        pd.Series(y, dtype="Float64"),
        pl.Series(y),
        y.astype(">f4"),
    ):
        assert_allclose(fit(model, X, given), expected, atol=1e-7)


def malformed(**changes):
    X = sparse.csr_array(regression(40, 6)[0])
    for name, (position, value) in changes.items():
        getattr(X, name)[position] = value
    return X


FRAME = pd.DataFrame(regression(40, 6)[0], columns=list("abcdef"))
BAD_MATRICES = [
    (FRAME.assign(c="text"), "'c'"),
    (pl.DataFrame(FRAME.to_dict("list")).with_columns(c=pl.lit("text")), "'c'"),
    (FRAME.assign(c=pd.array([1, None] * 20, dtype="Int64")), "NaN"),
    (np.ma.masked_greater(FRAME.to_numpy(), 1), "missing"),
    (FRAME.to_numpy() * 1j, "Complex"),
    (malformed(indices=(3, 6)), "malformed"),
    (malformed(indices=(3, -1)), "malformed"),
    (malformed(indptr=(3, 0)), "malformed"),
    (malformed(indptr=(-1, 10**6)), "malformed"),
    (FRAME.to_numpy() * 1e200, "too large"),
    (sparse.csc_array(FRAME.to_numpy() * 1e200), "too large"),
]


@each(EVERYTHING)
def test_bad_data_is_named(model):
    y = regression(40, 6)[1]
    for X, message in BAD_MATRICES:
        with pytest.raises(ValueError, match=message):
            fit(model, X, y)
    for weights, message in ((-ROWS, "Negative"), (0 * ROWS, "non-zero")):
        with pytest.raises(ValueError, match=message):
            fit(model, FRAME, y, weights)


@each(REGRESSORS + SEARCHES + CLASSIFIERS)
def test_predict_checks_its_data_too(model):
    model = clone(model).fit(FRAME, 1.0 * (regression(40, 6)[1] > 3))
    with pytest.raises(ValueError, match="same order"):
        model.predict(FRAME[list("fedcba")])
    with pytest.raises(ValueError, match="malformed"):
        model.predict(malformed(indices=(3, 10**6)))


@each(REGRESSORS + SEARCHES + CLASSIFIERS)
def test_a_pickle_holds_no_training_data(model):
    X, y = regression(5000, 6)
    model = clone(model).fit(X, 1.0 * (y + 5 * np.cos(1e6 * y) > 3))
    assert len(pickle.dumps(model)) < len(y)


def test_a_huge_group_takes_no_square_of_its_size():
    X, y = regression(20, 20_000)
    model = psca.PSCAGroupLasso(0.1, groups=20_000).fit(X, y)
    tracemalloc.start()
    model.fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20_000**2 / 10
    assert model.coef_.any()
    assert Objective(model, X, y).violation() < 1e-3

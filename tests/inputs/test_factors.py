"""A factor is its indicators, wherever the frame comes from."""

import pickle
import sys

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone

import sklearn_psca as psca
from sklearn_psca._fitting import collinearity
from sklearn_psca._inputs.factors import Factors
from tests.test_stored_models import MODELS

RNG, N = np.random.default_rng(0), 120
AREAS = ["south", "north", "unused", "east"]
FRAME = pd.DataFrame(
    {
        "area": pd.Categorical(RNG.choice(["south", "north", "east"], N), AREAS),
        "age": RNG.standard_normal(N),
        "body": RNG.choice([*"hgfedcba", None], N),
    }
)
NAMES = ["area=south", "area=north", "area=east", "age"]
NAMES += [f"body={level}" for level in [*"abcdefgh", "nan"]]
SOURCES = [name.split("=")[0] for name in NAMES]
DUMMIES = pd.get_dummies(FRAME, prefix_sep="=", dummy_na=True)[NAMES].astype(float)
Y = DUMMIES.to_numpy() @ RNG.standard_normal(13) + RNG.standard_normal(N)
FACTORS = {"categorical_features": "from_dtype", "tol": 1e-10}
COLUMNS = {"age": FRAME.age, "body": [v if v == v else None for v in FRAME.body]}
FRAMES = {
    "pandas": lambda: FRAME,
    "polars": lambda: pl.DataFrame(
        {"area": pl.Series(FRAME.area.tolist(), dtype=pl.Enum(AREAS)), **COLUMNS}
    ),
    "arrow": lambda: pa.concat_tables([pa.table(FRAME[:50]), pa.table(FRAME[50:])]),
    "batch": lambda: pa.RecordBatch.from_pandas(FRAME),
    "dask": lambda: dd.from_pandas(FRAME, npartitions=3),
}


def target(name):
    if "Cox" in name:
        return np.c_[np.arange(N) % 4 > 0, np.exp(-Y)]
    if "MultiTask" in name:
        return np.c_[Y, -Y + FRAME.age]
    return (
        (Y > 0) ^ (np.arange(N) % 4 == 0)
        if "Logistic" in name
        else np.exp(Y / 2)
        if "GLM" in name
        else Y
    )


@pytest.mark.parametrize("kind", [type(model) for model in MODELS])
@pytest.mark.parametrize("form", FRAMES)
def test_every_estimator_gives_the_fit_on_dummies(kind, form):
    model, y, X = kind(**FACTORS), target(kind.__name__), FRAMES[form]()
    is_search = hasattr(model, "cv")
    model.set_params(
        **{"alphas": [0.2, 0.05], "cv": 2} if is_search else {"alpha": 0.05}
    )
    groups = {"groups": SOURCES} if hasattr(model, "groups") else {}
    weights = {"penalty_weights": [1, 1, 1]} if groups else {}
    expected = clone(model).set_params(**groups, **weights).fit(DUMMIES, y)
    model = pickle.loads(pickle.dumps(model.fit(X, y)))
    assert model.coef_names_.tolist() == NAMES
    assert model.feature_names_in_.tolist() == list(FRAME) and model.n_features_in_ == 3
    assert model.categories_["area"].tolist() == ["south", "north", "east"]
    assert_allclose(model.coef_, expected.coef_, atol=1e-5)
    assert_allclose(np.asarray(model.predict(X)), expected.predict(DUMMIES), atol=1e-5)
    assert not groups or model.groups_.tolist() == SOURCES


def test_listed_columns_of_an_array_are_factors_in_paths_and_scorers():
    array = FRAME.to_numpy()
    path = psca.regularization_path(
        psca.PSCALasso(categorical_features=[0, 2], tol=1e-10),
        array,
        Y,
        alphas=3,
        eps=0.1,
    )
    assert path.coef_names[:4].tolist() == ["x0=east", "x0=north", "x0=south", "x1"]
    expected = psca.lasso_path(
        FRAME, Y, alphas=3, eps=0.1, fit_intercept=True, **FACTORS
    )
    assert_allclose(path.coefs[[2, 1, 0, *range(3, 13)]], expected[1], atol=1e-7)
    search = psca.PSCALassoCV(alphas=3, categorical_features=[0, 2])
    scores = clone(search).set_params(scoring=lambda m, X, y: m.score(X.copy(), y))
    assert_allclose(
        scores.fit(array, Y).score_path_,
        search.set_params(scoring="r2").fit(array, Y).score_path_,
    )


def test_many_levels_are_sparse_and_few_are_dense():
    for frame, is_sparse in (FRAME, True), (FRAME[["area", "age"]], False):
        encoded = Factors.find("from_dtype", frame, None).encode(frame, True)
        assert sparse.issparse(encoded) == is_sparse


def test_levels_are_matched_by_value_and_a_new_one_is_no_level():
    model = psca.PSCALasso(0.01, **FACTORS).fit(FRAME, Y)
    other = FRAME.assign(area=FRAME.area.cat.reorder_categories(AREAS[::-1]))
    assert_array_equal(model.predict(other), model.predict(FRAME))
    with pytest.warns(UserWarning, match="'area'.*'west'"):
        predicted = model.predict(FRAME.assign(area="west"))
    assert_allclose(predicted, DUMMIES[NAMES[3:]] @ model.coef_[3:] + model.intercept_)


def test_a_factor_of_one_level_and_a_level_that_a_fold_lacks():
    frame = FRAME.assign(one="a", rare=["x"] + ["y"] * (N - 1))
    search = psca.PSCALassoCV(alphas=[0.1], penalty_weights={"rare": 0}, **FACTORS)
    assert search.fit(frame, Y).coef_table(True).coef["one=a"] == 0.0
    fold = psca.PSCALasso(0.1, **FACTORS).fit(FRAME[24:], Y[24:])
    expected = np.mean((fold.predict(FRAME[:24]) - Y[:24]) ** 2)
    assert search.mse_path_[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("X", "given", "message"),
    [
        (FRAME, None, "'area'.*categorical_features"),
        (FRAME.to_numpy(), None, "categorical_features"),
        (FRAME.to_numpy().tolist(), None, "categorical_features"),
        (pl.DataFrame({"a": [[1]] * N}), [0], "cannot be a factor"),
        (FRAME, ["area"], "'body'.*categorical_features"),
        (FRAME, ["region"], "'region'"),
        (FRAME, [3], "from 0 to 2"),
        (FRAME.assign(**{"body=a": 1}), "from_dtype", "same name: 'body=a'"),
        (sparse.eye_array(N), [0], "dense"),
    ],
)
def test_errors_name_the_cause(X, given, message):
    with pytest.raises(ValueError, match=message):
        psca.PSCALasso(categorical_features=given).fit(X, Y)


def test_a_category_of_numbers_is_read_as_numbers_with_a_warning():
    X = pd.DataFrame({"band": np.arange(N) % 3})
    with pytest.warns(UserWarning, match="'band'.*categorical_features"):
        model = psca.PSCALasso(0.01).fit(X.astype("category"), Y)
    assert_array_equal(model.coef_, clone(model).fit(X, Y).coef_)


def test_settings_by_name_speak_of_columns_and_may_be_partial():
    def fit(X, **settings):
        return psca.PSCAGroupLasso(0.05, **FACTORS | settings).fit(X, Y).coef_

    upper = np.where(np.array(SOURCES) == "body", 0, np.inf)
    assert_allclose(
        fit(FRAME, penalty_weights={"age": 0}, bounds=(None, {"body": 0})),
        fit(
            DUMMIES,
            groups=SOURCES,
            penalty_weights=[0, 1, 1],
            bounds=(None, upper),
        ),
        atol=1e-7,
    )
    expected = fit(DUMMIES, groups=[0] * 4 + [1] * 9, penalty_weights=[2**0.5, 1])
    for groups in {"area": "who", "age": "who"}, {"who": ["area", "age"]}:
        assert_allclose(fit(FRAME, groups=groups), expected, atol=1e-7)
    assert_allclose(
        fit(FRAME, groups=[["area", "age"], ["age", "body"]], overlap=True),
        fit(
            DUMMIES,
            groups=[range(4), range(3, 13)],
            overlap=True,
            penalty_weights=[2**0.5] * 2,
        ),
        atol=1e-7,
    )
    with pytest.raises(ValueError, match="leaves out the column 'age'"):
        fit(FRAME, groups={"area": "age"})


@pytest.mark.parametrize(
    "first", [None, psca.PSCALasso(0.01), psca.PSCALasso(0.01, **FACTORS)]
)
def test_multipliers_scale_adaptive_weights_and_zero_frees_a_column(first):
    def weights(multipliers):
        adaptive = psca.AdaptiveWeights(first, multipliers=multipliers)
        search = psca.PSCAGroupLassoCV(alphas=2, penalty_weights=adaptive, **FACTORS)
        return search.fit(FRAME, Y).penalty_weights_

    assert_allclose(weights({"body": 3}), weights(None) * [1, 1, 3])
    assert weights({"area": 0})[0] == 0.0
    assert (weights({"area": 0})[1] != weights(None)[1]) == (first is None)


@pytest.mark.parametrize("name", ["Lasso", "GLMLasso", "CoxLasso", "LogisticLassoCV"])
@pytest.mark.parametrize("form", ["pandas", "dask", "many levels"])
def test_an_unpenalised_factor_gets_the_least_norm(name, form, monkeypatch):
    if form == "many levels":
        monkeypatch.setattr(collinearity, "MOST_COLUMNS", 2)
    model = getattr(psca, f"PSCA{name}")(penalty_weights={"area": 0}, **FACTORS)
    model.set_params(standardize=True, **{"alphas": [0.01]} if "CV" in name else {})
    coef = model.fit(FRAMES.get(form, FRAME.copy)(), target(name)).coef_.ravel()
    assert abs(coef[:3].sum()) < 1e-9 < np.abs(coef[:3]).min()
    other = FRAME.assign(area=FRAME.area.cat.reorder_categories(AREAS[::-1]))
    assert_allclose(
        model.fit(other, target(name)).coef_.ravel()[2::-1], coef[:3], atol=1e-6
    )


def test_without_a_penalty_the_fit_is_the_pseudoinverses():
    expected = np.linalg.pinv(DUMMIES - DUMMIES.mean(), 1e-10) @ Y
    assert_allclose(
        psca.PSCALasso(0.0, **FACTORS).fit(FRAME, Y).coef_, expected, atol=1e-7
    )


def test_several_targets_keep_their_unpenalised_columns():
    y = np.c_[Y, 9 - Y]
    model = psca.PSCAMultiTaskLasso(0.0, accelerate=False, max_iter=9999, **FACTORS)
    expected = np.linalg.pinv(DUMMIES - DUMMIES.mean(), 1e-10) @ y
    assert_allclose(model.fit(FRAME, y).coef_.T, expected, atol=1e-6)


def test_the_table_has_names_groups_and_ratios(monkeypatch):
    model = psca.PSCAGLMLasso(0.1, **FACTORS).fit(FRAME, target("GLM"))
    table = model.coef_table(include_zeros=True)
    assert table.index.tolist() == NAMES and table.group.tolist() == SOURCES
    assert_array_equal(table.exp_coef, np.exp(model.coef_))
    assert model.coef_table().equals(table[table.coef != 0])
    model = psca.PSCALasso(0.1).fit(DUMMIES, pd.DataFrame({"u": Y, "v": -Y}))
    table = model.coef_table()
    assert list(table) == ["coef"]
    for name, coef in zip("uv", model.coef_, strict=True):
        expected = pd.Series(coef, NAMES)[coef != 0]
        assert table.coef[name].to_dict() == expected.to_dict()
    assert_allclose(table.coef["u"], -table.coef["v"], rtol=1e-12)
    model = psca.PSCALogisticLasso().fit(DUMMIES.to_numpy(), FRAME.area).sparsify()
    assert model.coef_table().coef["north", "x1"] == model.coef_[1, 1]
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="needs pandas"):
        model.coef_table()


def test_a_first_fit_with_other_factors_is_refused():
    first = psca.AdaptiveWeights(psca.PSCALasso(**FACTORS))
    model = psca.PSCALasso(categorical_features=[0, 1, 2], penalty_weights=first)
    with pytest.raises(ValueError, match="model's categorical_features"):
        model.fit(FRAME.round(), Y)

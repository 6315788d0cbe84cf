"""Several targets, or classes, with one support."""

import inspect
import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import linear_model
from sklearn.base import clone
from sklearn.metrics import r2_score
from sklearn.model_selection import KFold

import sklearn_psca as psca
from sklearn_psca import (
    PSCALogisticLasso,
    PSCALogisticLassoCV,
    PSCAMultiTaskElasticNet,
    PSCAMultiTaskLasso,
    PSCAMultiTaskLassoCV,
    regularization_path,
)
from sklearn_psca._fitting import gram
from tests.oracles import STORAGES, Objective, regression

TIGHT = {"tol": 1e-12, "max_iter": 100_000}
NAMES = ["MultiTaskLasso", "MultiTaskElasticNet"]


def counted(maker, count):
    """Return the argument by which this version of scikit-learn counts alphas."""
    old = inspect.signature(maker).parameters.get("n_alphas")
    return {"n_alphas" if old and old.default == 100 else "alphas": count}


def tasks(n=60, p=12, count=3):
    X, y = regression(n, p, density=0.7)
    noise = np.random.default_rng(1).standard_normal((n, count))
    return X, y[:, None] * np.linspace(-1, 2, count) + X[:, :count] + noise


X, Y = tasks()
LABELS = np.digitize(Y[:, 2], np.quantile(Y[:, 2], [0.3, 0.6]))
WEIGHTS = np.random.default_rng(2).integers(0, 4, len(X)).astype(float)


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("shape", [(60, 12), (40, 300), (2000, 20)])
@pytest.mark.parametrize("name", NAMES)
def test_a_fit_is_scikit_learns(name, shape, storage):
    X, Y = tasks(*shape)
    ours = getattr(psca, f"PSCA{name}")(0.2, tol=1e-11).fit(STORAGES[storage](X), Y)
    theirs = getattr(linear_model, name)(0.2, **TIGHT).fit(X, Y)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-6)
    assert_allclose(ours.intercept_, theirs.intercept_, atol=1e-6)
    assert_array_equal(ours.coef_ == 0, theirs.coef_ == 0)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("name", [*NAMES, *(f"{name}CV" for name in NAMES)])
def test_parameters_and_attributes_are_scikit_learns(name, count, fit_intercept, dtype):
    ours, theirs = getattr(psca, f"PSCA{name}")(), getattr(linear_model, name)()
    expected = theirs.get_params()
    if "n_alphas" in expected:  # deprecated, with a stand-in for the default of alphas
        del expected["n_alphas"]
    if name.endswith("CV"):  # whose grid ends where the data say
        expected |= {"alphas": "auto", "eps": "auto"}
    assert expected.items() <= ours.get_params().items()
    for model in ours, theirs:
        model.set_params(
            **{"alphas": [0.5, 0.05, 0.005]} if name.endswith("CV") else {}
        )
        model.set_params(fit_intercept=fit_intercept).fit(X.astype(dtype), Y[:, :count])
    leftovers = {"n_alphas", "param", "positive", "precompute"}  # no user's to read
    public = {each for each in dir(theirs) if each[0] != "_"} - leftovers
    assert public <= set(dir(ours))
    for attribute in (each for each in public if each.endswith("_")):
        shapes = [np.shape(getattr(model, attribute)) for model in (ours, theirs)]
        assert shapes[0] == shapes[1], attribute
    assert ours.coef_.dtype == dtype
    assert_allclose(ours.predict(X), theirs.predict(X), atol=0.02)
    assert getattr(ours, "eps_", 0) == pytest.approx(getattr(theirs, "eps_", 0), 1e-4)


@pytest.mark.parametrize("accelerate", [True, False])
@pytest.mark.parametrize(
    "options",
    [
        {"groups": 3},
        {"groups": 4, "sparse_ratio": 0.4, "standardize": True},
        {"penalty_weights": np.r_[0, np.inf, np.linspace(0.5, 2, 10)], "l1_ratio": 1},
        {"fit_intercept": False, "sparse_ratio": 0.5},
    ],
)
def test_the_options_reach_the_minimum_that_cvxpy_finds(options, accelerate):
    model = PSCAMultiTaskElasticNet(0.2, accelerate=accelerate, tol=1e-9, **options)
    objective = Objective(model.fit(X, Y, WEIGHTS), X, Y, WEIGHTS)
    W, b = cp.Variable(model.coef_.shape), cp.Variable((1, 3))
    errors = (
        Y - (X / objective.scale) @ W.T - model.fit_intercept * np.ones((60, 1)) @ b
    )
    loss = cp.sum(objective.s @ cp.square(errors)) / 2
    total = loss + objective.penalty(W, cp.norm, cp.sum_squares)
    out = [W[:, objective.groups[k]] == 0 for k in np.flatnonzero(objective.excluded)]
    least = cp.Problem(cp.Minimize(total), out).solve("CLARABEL")
    assert objective.value() == pytest.approx(least, rel=1e-6)
    assert model.history_["objective"][-1] == pytest.approx(objective.value())
    assert model.history_["gap"][-1] == pytest.approx(model.dual_gap_, abs=1e-20)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("max_iter", [1, 2, 5])
@pytest.mark.parametrize(
    ("model", "y"),
    [
        (PSCAMultiTaskLasso(0.1), Y),
        (PSCALogisticLasso(0.02, tie_classes=True), LABELS),
    ],
)
def test_the_gap_of_an_early_stop_bounds_its_error(model, y, max_iter):
    best = clone(model).set_params(tol=1e-12).fit(X, y).history_["objective"][-1]
    early = clone(model).set_params(accelerate=False, max_iter=max_iter).fit(X, y)
    assert 0 < early.history_["objective"][-1] - best <= early.dual_gap_


def test_a_warm_start_resumes_and_refuses_other_targets():
    X, Y = tasks(40, 300)
    model = PSCAMultiTaskLasso(0.1, warm_start=True, tol=1e-10).fit(X, Y)
    coef = model.coef_
    assert model.n_iter_ > 1 and model.fit(X, Y).n_iter_ == 1
    assert_allclose(model.fit(X, Y[:, ::-1]).coef_, coef[::-1], atol=1e-6)
    with pytest.raises(ValueError, match="3 output"):
        model.fit(X, Y[:, :2])


@pytest.mark.parametrize("storage", ["C", "csc"])
@pytest.mark.parametrize("shape", [(60, 12), (30, 80)])
def test_cross_validation_on_binary_features_is_scikit_learns(shape, storage):
    X, Y = tasks(*shape)
    X = X > 0.5
    X[:, 1], X[:, 2] = True, np.arange(len(X)) == 0  # constant, and so in one fold
    grid = {"l1_ratio": [0.5, 1.0], "alphas": 6, "eps": 0.05, "cv": 3}
    ours = psca.PSCAMultiTaskElasticNetCV(tol=1e-11, **grid)
    ours.fit(STORAGES[storage](X), Y)
    grid |= counted(linear_model.MultiTaskElasticNetCV, grid.pop("alphas"))
    theirs = linear_model.MultiTaskElasticNetCV(**grid, **TIGHT).fit(1.0 * X, Y)
    assert_allclose(ours.alphas_, theirs.alphas_)
    assert_allclose(ours.mse_path_, theirs.mse_path_, rtol=1e-5)
    assert ours.l1_ratio_ == theirs.l1_ratio_
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-5)


def test_a_scorer_sees_all_the_targets():
    model = PSCAMultiTaskLassoCV(alphas=[0.2], scoring="r2", cv=3, tol=1e-10).fit(X, Y)
    for score, (train, test) in zip(model.score_path_[0], KFold(3).split(X)):  # noqa: B905
        own = linear_model.MultiTaskLasso(0.2, **TIGHT).fit(X[train], Y[train])
        assert score == pytest.approx(r2_score(Y[test], own.predict(X[test])))


@pytest.mark.parametrize("name", ["lasso_path", "enet_path"])
def test_a_path_of_several_targets_is_scikit_learns(name):
    ours = getattr(psca, name)(X, Y, alphas=6, eps=0.02, tol=1e-11)
    path = getattr(linear_model, name)
    theirs = path(X, Y, **counted(path, 6), eps=0.02, **TIGHT)
    for found, expected in zip(ours, theirs, strict=True):
        assert found.shape == expected.shape
        assert_allclose(found, expected, atol=1e-6)


def test_a_group_path_of_several_targets_starts_empty_and_takes_a_start():
    options = {"groups": 3, "fit_intercept": True, "tol": 1e-10}
    alphas, coefs, _, intercepts = psca.group_lasso_path(
        X, Y, alphas=4, eps=0.97, return_intercept=True, **options
    )
    assert not coefs[..., 0].any() and coefs[..., 1].any()
    model = PSCAMultiTaskLasso(alphas[-1], **options).fit(X, Y)
    assert_allclose(coefs[..., -1], model.coef_, atol=1e-8)
    assert_allclose(intercepts[:, -1], model.intercept_, atol=1e-8)
    again = psca.group_lasso_path(
        X, Y, alphas=alphas[-1:], coef_init=model.coef_, **options
    )
    assert_allclose(again[1][..., 0], model.coef_, atol=1e-8)


@pytest.mark.parametrize("name", [*NAMES, *(f"{name}CV" for name in NAMES)])
def test_one_target_is_sent_to_the_plain_model(name):
    with pytest.raises(ValueError, match=f"use PSCA{name.removeprefix('MultiTask')}"):
        getattr(psca, f"PSCA{name}")().fit(X, Y[:, 0])


def peak_memory(model, X, y):
    model.fit(X, y)  # so that compiling does not count
    tracemalloc.start()
    try:
        model.fit(X, y)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_the_columns_are_not_copied_for_each_target():
    X, Y = tasks(1000, 3000, count=4)
    assert peak_memory(PSCAMultiTaskLasso(0.5), X, Y) < X.nbytes / 2


def test_threads_do_not_change_the_result():
    X, Y = tasks(300, 1500, count=6)
    one, two = (PSCAMultiTaskLasso(0.2, n_jobs=n).fit(X, Y).coef_ for n in (1, 2))
    assert_array_equal(one, two)


@pytest.mark.parametrize("accelerate", [True, False])
@pytest.mark.parametrize("options", [{}, {"groups": 3, "l1_ratio": 0.5}])
def test_tied_classes_reach_the_minimum_that_cvxpy_finds(options, accelerate):
    model = PSCALogisticLasso(0.05, tie_classes=True, tol=1e-9, **options)
    model.set_params(accelerate=accelerate).fit(X, LABELS, WEIGHTS)
    objective = Objective(model, X, LABELS, WEIGHTS)
    W, b = cp.Variable(model.coef_.shape), cp.Variable((1, 3))
    scores = X @ W.T + np.ones((60, 1)) @ b
    own = cp.sum(cp.multiply(scores, np.eye(3)[LABELS]), axis=1)
    loss = objective.s @ (cp.log_sum_exp(scores, axis=1) - own)
    total = loss + objective.penalty(W, cp.norm, cp.sum_squares)
    least = cp.Problem(cp.Minimize(total)).solve("CLARABEL")
    W.value, b.value = model.coef_, model.intercept_[None]
    assert total.value == pytest.approx(least, rel=1e-6)
    assert set((model.coef_ != 0).sum(axis=0)) <= {0, 3}


def test_tying_has_no_effect_on_two_classes():
    tied, plain = (PSCALogisticLasso(tie_classes=tie) for tie in (True, False))
    assert_array_equal(tied.fit(X, LABELS > 0).coef_, plain.fit(X, LABELS > 0).coef_)


def test_the_grid_of_tied_classes_starts_where_the_first_feature_enters():
    model = PSCALogisticLasso(tie_classes=True, tol=1e-10)
    path = regularization_path(model, X, LABELS, alphas=2, eps=0.999)
    assert (path.coefs != 0).sum(axis=(0, 1)).tolist() == [0, 3]
    chosen = PSCALogisticLassoCV(tie_classes=True, alphas=5, eps=0.05, tol=1e-10)
    assert chosen.fit(X, LABELS).alphas_[0] == pytest.approx(path.alphas[0])
    model.set_params(alpha=chosen.alpha_).fit(X, LABELS)
    assert_allclose(chosen.coef_, model.coef_, atol=1e-6)


@pytest.mark.parametrize("storage", [np.asarray, sparse.csc_array])
def test_separate_targets_are_right_when_read_a_few_at_a_time(storage, monkeypatch):
    monkeypatch.setattr(gram, "_TARGETS_PER_PASS", 7)
    monkeypatch.setattr(gram, "_ENTRIES_PER_PASS", 0)
    rng = np.random.default_rng(0)
    X, weights = 2 + rng.standard_normal((300, 12)), rng.integers(0, 3, 300)
    Y = 50 + X @ rng.standard_normal((12, 30)) + rng.standard_normal((300, 30))
    Y[:, 20] = 0.1
    ours = psca.PSCALasso(0.2, tol=1e-12).fit(storage(X), Y, weights)
    theirs = linear_model.Lasso(0.2, tol=1e-12).fit(X, np.delete(Y, 20, 1), weights)
    assert_allclose(np.delete(ours.coef_, 20, 0), theirs.coef_, atol=1e-9)
    assert_allclose(np.delete(ours.intercept_, 20), theirs.intercept_, atol=1e-8)
    assert not ours.coef_[20].any()
    assert ours.intercept_[20] == 0.1

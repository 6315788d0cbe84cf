"""The scikit-learn contract."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import linear_model
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.feature_selection import SelectFromModel
from sklearn.linear_model import Lasso
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import sklearn_psca as psca
from sklearn_psca import (
    PSCAElasticNet,
    PSCAElasticNetCV,
    PSCAGroupLasso,
    PSCAGroupLassoCV,
    PSCALasso,
    PSCALassoCV,
    PSCALogisticLasso,
    PSCALogisticLassoCV,
    PSCANonconvexRegressor,
)
from tests.estimators.test_logistic import classification
from tests.oracles import regression


@parametrize_with_checks(
    [
        PSCALasso(),
        PSCALasso(alpha=0.01, categorical_features="from_dtype"),
        PSCAGroupLasso(),
        PSCAGroupLasso(alpha=0.01),
        PSCAGroupLasso(alpha=0.01, groups=2),
        PSCAElasticNet(),
        PSCAElasticNet(alpha=0.01),
        PSCALogisticLasso(),
        PSCALogisticLasso(groups=2, l1_ratio=0.5),
        PSCANonconvexRegressor(),
        PSCANonconvexRegressor(alpha=0.1, penalty="scad"),
        PSCANonconvexRegressor(alpha=0.1, loss="huber"),
        PSCANonconvexRegressor(alpha=0.1, loss="tukey"),
        PSCALassoCV(),
        PSCAElasticNetCV(),
        PSCAGroupLassoCV(),
        PSCALogisticLassoCV(),
        psca.PSCAMultiTaskLasso(),
        psca.PSCAMultiTaskElasticNet(),
        psca.PSCAMultiTaskElasticNet(0.01, groups=2, relax=0.5, standardize=True),
        psca.PSCAMultiTaskLassoCV(alphas=10),
        psca.PSCAMultiTaskElasticNetCV(alphas=10),
        psca.PSCANonconvexRegressorCV(alphas=10),
        PSCALasso(0.01, bounds=(-50, 50), relax=1.0),
        PSCALassoCV(alphas=5, relax=[0, 1], penalty_weights=psca.AdaptiveWeights()),
        PSCAGroupLasso(0.01, groups=2, overlap=True),
        PSCALogisticLasso(tie_classes=True, penalty_weights=psca.AdaptiveWeights()),
        PSCALogisticLasso(bounds=(-5, 5), relax=0.5),
        PSCALogisticLasso(penalty="mcp", l1_ratio=0.9),
        PSCAGroupLasso(0.1, groups=2, penalty="scad"),
        psca.PSCAGLMLasso(family="negative_binomial"),
        psca.PSCAQuantileLasso(0.01),
        psca.PSCAQuantileLassoCV(alphas=5, eps=0.01),
    ]
)
def test_estimator_checks(estimator, check):
    check(estimator)


def test_takes_every_parameter_of_lasso_with_its_default():
    assert Lasso().get_params().items() <= PSCALasso().get_params().items()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("n_targets", [None, 1, 3])
def test_attributes_have_the_shapes_and_dtypes_of_lasso(
    dtype, fit_intercept, n_targets
):
    X, y = regression()
    X = X.astype(dtype)
    y = y if n_targets is None else np.outer(y, np.arange(1, n_targets + 1))
    ours = PSCALasso(0.1, fit_intercept=fit_intercept).fit(X, y)
    theirs = Lasso(0.1, fit_intercept=fit_intercept).fit(X, y)
    for name in ("coef_", "intercept_", "n_iter_", "dual_gap_", "sparse_coef_"):
        value, expected = getattr(ours, name), getattr(theirs, name)
        assert np.shape(value) == np.shape(expected), name
        assert type(value) is type(expected), name
        assert getattr(value, "dtype", None) == getattr(expected, "dtype", None), name
    assert ours.predict(X).shape == theirs.predict(X).shape
    assert ours.predict(X).dtype == theirs.predict(X).dtype
    assert sparse.issparse(ours.sparse_coef_)


def test_history_has_an_entry_for_each_iteration_and_target():
    X, y = regression(p=300)
    model = PSCALasso(0.01).fit(X, np.c_[y, -y])
    for history, n_iter, gap in zip(
        model.history_, model.n_iter_, model.dual_gap_, strict=True
    ):
        assert {"objective", "gap", "n_steps", "n_cutbacks", "seconds"} <= set(history)
        assert {len(values) for values in history.values()} == {n_iter}
        assert history["gap"][-1] == gap
        assert (np.diff(history["objective"]) <= 1e-15).all()
        assert (np.diff(history["n_steps"]) >= 0).all()


def test_feature_names_follow_the_latest_fit():
    X, y = regression(p=3)
    model = PSCALasso(0.1).fit(pd.DataFrame(X, columns=list("abc")), y)
    assert model.feature_names_in_.tolist() == list("abc")
    assert not hasattr(model.fit(X, y), "feature_names_in_")


def test_running_out_of_iterations_warns_at_the_callers_line():
    X, y = regression(p=300)
    with pytest.warns(ConvergenceWarning, match="Duality gap") as caught:
        model = PSCALasso(0.001, max_iter=1).fit(X, y)
    assert model.n_iter_ == 1
    assert caught[0].filename == __file__


def test_warm_start_resumes_from_the_solution():
    X, y = regression(p=300)
    model = PSCALasso(0.02, warm_start=True).fit(X, y)
    assert model.n_iter_ > 1
    assert model.fit(X, y).n_iter_ == 1
    assert model.set_params(warm_start=False).fit(X, y).n_iter_ > 1


def test_only_verbose_prints(capsys):
    X, y = regression()
    PSCALasso(0.1).fit(X, y)
    assert capsys.readouterr() == ("", "")
    PSCALasso(0.1, verbose=1).fit(X, y)
    assert "Iteration 1: objective" in capsys.readouterr().out


def test_predict_before_fit_is_refused():
    with pytest.raises(NotFittedError):
        PSCALasso().predict([[1.0]])


@pytest.mark.parametrize("model", [PSCALasso(), PSCAGroupLasso(groups=3)], ids=repr)
def test_grid_search_scores_depend_on_alpha_alone(model):
    X, y = regression(correlation=0.99)
    X[:, 1] = X[:, 0]
    pipeline = make_pipeline(StandardScaler(), model)
    name = pipeline.steps[-1][0]
    grid = {
        "alpha": [0.01, 0.1],
        "batch_size": [30],
        "gamma": ["auto", "diminishing", 0.2, 1.0],
        "selection": ["cyclic", "random", "greedy"],
        "tol": [1e-10],
    }
    grid = {f"{name}__{key}": values for key, values in grid.items()}
    search = GridSearchCV(pipeline, grid, n_jobs=2, cv=3, error_score="raise")
    scores = search.fit(X, y).cv_results_["mean_test_score"].reshape(2, -1)
    assert np.isfinite(scores).all()
    assert np.ptp(scores, axis=1).max() < 1e-6 < abs(scores[0, 0] - scores[1, 0])


@pytest.mark.parametrize("name", ["Lasso", "ElasticNet", "LassoCV", "ElasticNetCV"])
def test_a_regressor_has_the_public_members_of_scikit_learns(name):
    X, y = regression(p=3)
    ours, theirs = getattr(psca, f"PSCA{name}")(), getattr(linear_model, name)()
    lacking = set(dir(theirs.fit(X, y))) - set(dir(ours.fit(X, y)))
    assert {each for each in lacking if each[0] != "_"} <= {"n_alphas"}
    assert ours.path is getattr(psca, theirs.path.__name__)


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize(
    "model", [PSCALogisticLasso(warm_start=True), PSCALogisticLassoCV(alphas=[0.01])]
)
def test_a_classifier_works_with_sparse_coefficients(model, n_classes):
    X, y = classification(n_classes)
    for convert in (clone(model).sparsify, clone(model).densify):
        with pytest.raises(NotFittedError):
            convert()
    model = clone(model).fit(X, y)
    coef, expected = model.coef_, model.predict_proba(X)
    assert sparse.issparse(model.sparsify().sparsify().coef_)
    for data in (X, sparse.csr_matrix(X), sparse.csc_array(X)):
        assert_allclose(model.predict_proba(data), expected)
    assert_array_equal(model.densify().densify().coef_, coef)
    assert_allclose(model.sparsify().fit(X, y).coef_, coef, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("Lasso", {"alpha": 0.05}),
        ("ElasticNet", {"alpha": 0.05, "l1_ratio": 1}),
        ("ElasticNet", {"alpha": 0.05, "l1_ratio": 0.5}),
        ("ElasticNetCV", {"alphas": [0.05], "l1_ratio": [0.1, 1.0]}),
        ("ElasticNetCV", {"alphas": [0.05], "l1_ratio": 0.5}),
    ],
)
def test_select_from_model_keeps_what_it_does_around_scikit_learns(name, settings):
    ours, theirs = getattr(psca, f"PSCA{name}"), getattr(linear_model, name)
    supports = [
        SelectFromModel(kind(tol=1e-8, **settings)).fit(*regression()).get_support()
        for kind in (ours, theirs)
    ]
    assert_array_equal(*supports)


def test_the_documented_threshold_keeps_the_support_of_mcp():
    assert "threshold=1e-12" in PSCANonconvexRegressor.__doc__
    selector = SelectFromModel(PSCANonconvexRegressor(0.03), threshold=1e-12)
    support = selector.fit(*regression()).get_support()
    assert_array_equal(support, selector.estimator_.coef_ != 0)

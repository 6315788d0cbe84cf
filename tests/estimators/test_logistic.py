import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp
from sklearn.ensemble import VotingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.tree import DecisionTreeClassifier
from sklearn.utils.class_weight import compute_sample_weight

from sklearn_psca import PSCALogisticLasso, PSCALogisticLassoCV
from sklearn_psca._solver import workspace
from tests.oracles import STORAGES, Objective, regression


def classification(n_classes, n=90, p=12, density=0.8):
    X, y = regression(n, p, density=density)
    y += np.random.default_rng(0).standard_normal(n)
    return X, np.searchsorted(
        np.quantile(y, np.arange(1, n_classes) ** 0.9 / n_classes), y
    )


def error_against_a_convex_solver(model, X, y, weights):
    """Return the model's objective less that of the solver's minimiser."""
    objective, truth = Objective(model, X, y, weights), np.eye(y.max() + 1)[y]
    coef, intercept = cp.Variable(model.coef_.shape), cp.Variable((1, len(model.coef_)))
    scores = X @ coef.T + np.ones((len(X), 1)) @ intercept * model.fit_intercept
    if len(model.coef_) == 1:
        scores = cp.hstack([np.zeros((len(X), 1)), scores])
    losses = cp.log_sum_exp(scores, axis=1) - cp.sum(cp.multiply(truth, scores), axis=1)
    rows = [cp.multiply(coef[k], objective.scale) for k in range(coef.shape[0])]
    total = objective.s @ losses + sum(
        objective.penalty(w, cp.norm, cp.sum_squares) for w in rows
    )
    minimum = cp.Problem(cp.Minimize(total)).solve(solver="CLARABEL")
    coef.value, intercept.value = model.coef_, model.intercept_[None]
    assert model.history_["objective"][-1] == pytest.approx(total.value, abs=1e-10)
    return total.value - minimum


@pytest.mark.parametrize("n_classes", [2, 4])
@pytest.mark.parametrize(
    ("storage", "settings"),
    [
        ("C", {}),
        ("csr", {"l1_ratio": 0.5, "standardize": True}),
        ("F", {"l1_ratio": 0.0, "fit_intercept": False}),
        ("csc", {"groups": 3, "sparse_ratio": 0.3, "l1_ratio": 0.8}),
        ("C", {"groups": 4, "penalty_weights": [0, 1, 2]}),
        ("csr", {"accelerate": False, "tol": 1e-7, "batch_size": 6}),
    ],
    ids=str,
)
def test_objective_equals_a_convex_solvers(n_classes, storage, settings):
    X, y = classification(n_classes)
    weights = np.random.default_rng(1).random(len(y))
    model = PSCALogisticLasso(0.02, **settings).fit(STORAGES[storage](X), y, weights)
    assert abs(error_against_a_convex_solver(model, X, y, weights)) < 1e-6


@pytest.mark.parametrize("groups", [None, 3])
@pytest.mark.parametrize("has_hessian", [True, False])
def test_both_forms_of_the_multinomial_model_reach_the_optimum(
    groups, has_hessian, monkeypatch
):
    if not has_hessian:
        monkeypatch.setattr(workspace, "MAX_HESSIAN_SIZE", 1)
    X, y = classification(3)
    model = PSCALogisticLasso(0.01, groups=groups, batch_size=5).fit(X, y)
    assert abs(error_against_a_convex_solver(model, X, y, None)) < 1e-6
    assert model.n_iter_ <= 5


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("n_classes", [2, 3])
def test_the_gap_bounds_the_error_of_an_early_stop(n_classes):
    X, y = classification(n_classes)
    model = PSCALogisticLasso(0.02, accelerate=False, max_iter=3).fit(X, y)
    assert 1e-5 < error_against_a_convex_solver(model, X, y, None) <= model.dual_gap_


@pytest.mark.parametrize("n_classes", [2, 3])
def test_predictions_equal_scikit_learns_ridge_model(n_classes):
    X, y = classification(n_classes)
    y = np.array(["c", "a", "b"])[y]
    ours = PSCALogisticLasso(1 / 90, l1_ratio=0.0).fit(X, y)
    theirs = LogisticRegression(solver="newton-cg", tol=1e-12).fit(X, y)
    for name in ("decision_function", "predict_proba", "predict_log_proba"):
        assert_allclose(getattr(ours, name)(X), getattr(theirs, name)(X), atol=1e-6)
    assert_array_equal(ours.predict(X), theirs.predict(X))
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-6)


@pytest.mark.parametrize("class_weight", ["balanced", {0: 3.0, 2: 0.5}])
def test_class_weights_are_sample_weights(class_weight):
    X, y = classification(3)
    weighted = PSCALogisticLasso().fit(X, y, compute_sample_weight(class_weight, y))
    model = PSCALogisticLasso(class_weight=class_weight).fit(X, y)
    assert_allclose(model.coef_, weighted.coef_, atol=1e-8)


def test_groups_of_one_give_the_l1_model():
    X, y = classification(3)
    model = PSCALogisticLasso(groups=np.arange(12)[::-1]).fit(X, y)
    assert_allclose(model.coef_, PSCALogisticLasso().fit(X, y).coef_, atol=1e-8)


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize(("alpha", "unit"), [(0.0, 1.0), (1e-6, 1.0), (0.01, 1e6)])
def test_separable_data_and_large_features_do_not_overflow(n_classes, alpha, unit):
    rng = np.random.default_rng(0)
    y = np.arange(60) % n_classes
    X = unit * (rng.standard_normal((60, 5)) + 10 * np.eye(5)[y])
    model = PSCALogisticLasso(alpha).fit(X, y)
    assert model.score(X, y) == 1
    logs = model.predict_log_proba(1e6 * X)
    assert np.isfinite(logs).all()
    assert_allclose(logsumexp(logs, axis=1), 0, atol=1e-12)


@pytest.mark.parametrize(("n_classes", "dead"), [(3, 0), (3, 2), (4, 1)])
@pytest.mark.parametrize("settings", [{}, {"l1_ratio": 0.3, "fit_intercept": False}])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_class_without_weight_has_probability_zero(n_classes, dead, settings, dtype):
    X, y = classification(n_classes)
    X, is_live = X.astype(dtype), y != dead
    model = PSCALogisticLasso(warm_start=True, **settings).fit(X, y, is_live)
    alone = PSCALogisticLasso(**settings).fit(X[is_live], y[is_live])
    assert model.classes_.tolist() == list(range(n_classes))
    assert np.isfinite(model.intercept_).all()
    expected = np.insert(alone.predict_proba(X), dead, 0.0, axis=1)
    assert_allclose(model.predict_proba(X), expected, atol=1e-5)
    assert not model.predict_proba(1e12 * X)[:, dead].any()
    assert model.fit(X, y, is_live).n_iter_ == 1
    model.set_params(class_weight={dead: 0}).fit(X, y)
    assert_allclose(model.predict_proba(X), expected, atol=1e-5)


@pytest.mark.parametrize("scoring", [None, "roc_auc", "neg_log_loss"])
def test_soft_voting_works_with_a_class_without_weight(scoring):
    X, y = classification(3)
    members = [
        ("ours", PSCALogisticLassoCV(alphas=4, eps=0.1, scoring=scoring)),
        ("theirs", DecisionTreeClassifier(random_state=0)),
    ]
    vote = VotingClassifier(members, voting="soft").fit(
        X, y, sample_weight=1.0 * (y != 1)
    )
    assert_allclose(vote.predict_proba(X).sum(axis=1), 1)
    assert not vote.predict_proba(X)[:, 1].any()


@pytest.mark.parametrize(
    ("y", "settings", "message"),
    [
        ([1] * 4, {}, "one class"),
        ([0, 1] * 2, {"class_weight": {0: 0}}, "one class"),
        ([0, 1] * 2, {"class_weight": {7: 1}}, r"\[7\]"),
        ([0, 1] * 2, {"class_weight": {0: -1}}, "class_weight"),
        (["a", None, "b", "a"], {}, "missing"),
        ([0.5, 1.5, 2.1, 3], {}, "continuous"),
    ],
)
def test_bad_labels_are_named(y, settings, message):
    with pytest.raises(ValueError, match=message):
        PSCALogisticLasso(**settings).fit(np.eye(4), y)


@pytest.mark.parametrize("class_weight", [None, {0: 3.0, 1: 0.5}])
def test_the_manuals_alpha_gives_scikit_learns_weighted_model(class_weight):
    X, y = classification(2)
    weights, C = np.arange(1.0, 91), 0.01
    total = weights @ compute_sample_weight(class_weight, y)
    ours = PSCALogisticLasso(1 / (C * total), l1_ratio=0.0, class_weight=class_weight)
    theirs = LogisticRegression(
        C=C, solver="newton-cg", tol=1e-12, class_weight=class_weight
    )
    assert_allclose(
        ours.fit(X, y, weights).coef_, theirs.fit(X, y, weights).coef_, atol=1e-6
    )

"""Groups that share columns."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import sklearn_psca as psca
from sklearn_psca import PSCAGroupLasso, PSCALogisticLasso, PSCAMultiTaskLasso
from tests.estimators.test_multi_task import LABELS, WEIGHTS, X, Y, peak_memory
from tests.oracles import STORAGES, regression

GROUPS = [[0, 1, 2, 3], [3, 2, 4, 5], [5, 6, 7], [7, 8, 9, 10, 11], [0, 11], [6]]
COLUMNS = np.concatenate(GROUPS)
MEMBERS = np.repeat(np.arange(len(GROUPS)), list(map(len, GROUPS)))


@pytest.mark.parametrize("accelerate", [True, False])
def test_the_fit_is_the_sum_of_the_vectors_that_cvxpy_finds(accelerate):
    model = PSCAGroupLasso(0.5, groups=GROUPS, overlap=True, tol=1e-10)
    model.set_params(accelerate=accelerate).fit(X, Y[:, 2])
    parts, b = [cp.Variable(len(group)) for group in GROUPS], cp.Variable()
    w = sum(np.eye(12)[:, g] @ part for g, part in zip(GROUPS, parts, strict=True))
    penalty = sum(np.sqrt(part.size) * cp.norm(part) for part in parts)
    total = cp.sum_squares(Y[:, 2] - X @ w - b) / 120 + 0.5 * penalty
    least = cp.Problem(cp.Minimize(total)).solve("CLARABEL")
    assert model.history_["objective"][-1] == pytest.approx(least, rel=1e-7)
    assert_allclose(model.coef_, w.value, atol=1e-3)
    active = [k for k, part in enumerate(parts) if abs(part.value).max() > 1e-4]
    assert model.active_groups_.tolist() == active and len(active) < len(GROUPS)
    assert set(model.coef_.nonzero()[0]) == {j for k in active for j in GROUPS[k]}


@pytest.mark.parametrize(
    ("storage", "options"),
    [
        ("C", {"standardize": True}),
        ("F", {"sparse_ratio": 0.3, "penalty_weights": [1, 2, np.inf, 1, 3, 0.5]}),
        ("csc", {"fit_intercept": False}),
        ("csr", {"penalty_weights": [1, 0, 1, 2, 1, 1], "standardize": True}),
    ],
)
@pytest.mark.parametrize(
    ("model", "y"),
    [
        (PSCAGroupLasso(0.2, positive=True), Y[:, 2]),
        (PSCAGroupLasso(0.2), Y),
        (PSCAMultiTaskLasso(0.2), Y),
        (PSCALogisticLasso(0.03), LABELS > 0),
        (PSCALogisticLasso(0.03, l1_ratio=0.5), LABELS),
        (PSCALogisticLasso(0.03, tie_classes=True), LABELS),
        (psca.PSCAGroupLassoCV(alphas=4, eps=0.05, cv=3), Y[:, 2]),
        (psca.PSCAMultiTaskLassoCV(alphas=4, eps=0.05, cv=3), Y),
        (psca.PSCALogisticLassoCV(alphas=3, eps=0.2, cv=2), LABELS > 0),
    ],
)
def test_it_equals_a_fit_on_repeated_columns(model, y, storage, options):
    model = clone(model).set_params(tol=1e-11, **options)
    repeated = clone(model).set_params(groups=MEMBERS).fit(X[:, COLUMNS], y, WEIGHTS)
    model.set_params(groups=GROUPS, overlap=True).fit(STORAGES[storage](X), y, WEIGHTS)
    difference = model.coef_ - repeated.coef_ @ np.eye(12)[COLUMNS]
    if len(getattr(model, "classes_", ())) > 2:  # only differences of classes count
        difference -= difference.mean(axis=0)
    assert_allclose(difference, 0.0, atol=1e-5)
    assert model.active_groups_.tolist() == repeated.active_groups_.tolist()
    if hasattr(model, "alphas_"):
        assert_allclose(model.alphas_, repeated.alphas_)
        assert_allclose(model.score_path_, repeated.score_path_, rtol=1e-4)


def test_a_group_given_twice_and_a_warm_start_change_nothing():
    model = PSCAGroupLasso(0.2, groups=GROUPS, overlap=True, tol=1e-11)
    coef = model.fit(X, Y[:, 2]).coef_
    model.set_params(groups=GROUPS + GROUPS[:2], warm_start=True)
    assert_allclose(model.fit(X, Y[:, 2]).coef_, coef, atol=1e-6)
    assert_allclose(model.fit(X.astype(np.float32), Y[:, 2]).coef_, coef, atol=1e-4)


def test_the_path_function_takes_overlaps():
    options = {"groups": GROUPS, "overlap": True, "fit_intercept": True, "tol": 1e-10}
    alphas, coefs, _ = psca.group_lasso_path(X, Y[:, 2], alphas=4, eps=0.1, **options)
    model = PSCAGroupLasso(alphas[-1], **options).fit(X, Y[:, 2])
    assert not coefs[:, 0].any()
    assert_allclose(coefs[:, -1], model.coef_, atol=1e-6)


def test_each_feature_lists_its_groups():
    frame = pd.DataFrame(X[:, :3], columns=list("xyz"))
    groups, weights = {"b": ["x", "y"], "a": ["z", "y"]}, {"a": np.inf, "b": 1}
    model = PSCAGroupLasso(0.01, groups=groups, overlap=True, penalty_weights=weights)
    assert model.fit(frame, Y[:, 0]).groups_.tolist() == [["b"], ["b", "a"], ["a"]]
    assert model.active_groups_.tolist() == ["b"]
    assert (model.coef_ != 0).tolist() == [True, True, False]


def test_the_columns_are_not_copied_for_each_group():
    X, y = regression(1500, 2000)
    groups = [np.arange(first, first + 10) % 2000 for first in range(0, 2000, 2)]
    model = PSCAGroupLasso(0.3, groups=groups, overlap=True)
    assert peak_memory(model, X, y) < X.nbytes / 2 and model.coef_.any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"overlap": False}, "unless you pass overlap=True"),
        ({"groups": [[0, 0], list(range(12))]}, "Column 0 is listed twice"),
        ({"groups": GROUPS[:3]}, "Column 8 is in no group"),
        ({"bounds": (-1, 1)}, "only be 0 or infinite"),
    ],
)
def test_what_has_no_meaning_is_refused(options, message):
    model = PSCAGroupLasso(groups=GROUPS, overlap=True).set_params(**options)
    with pytest.raises(ValueError, match=message):
        model.fit(X, Y[:, 0])

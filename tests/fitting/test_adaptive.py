"""Adaptive weights, against the two steps taken by hand."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.linear_model import Lasso, LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.neighbors import KNeighborsRegressor
from sklearn.preprocessing import StandardScaler

import sklearn_psca as psca
from sklearn_psca import AdaptiveWeights, PSCALasso, PSCALassoCV
from tests.estimators.test_multi_task import LABELS, WEIGHTS, X, Y
from tests.objective.test_overlap import GROUPS
from tests.oracles import STORAGES

SINGLES = [[j] for j in range(12)]
THREES = np.arange(12).reshape(4, 3)
SCALER = StandardScaler().fit(X, sample_weight=WEIGHTS)


@pytest.mark.parametrize(("storage", "standardize"), [("C", False), ("csr", True)])
@pytest.mark.parametrize(
    ("model", "y", "blocks"),
    [
        (PSCALasso(0.1, bounds=(-1, 1)), Y[:, 2], SINGLES),
        (psca.PSCAElasticNet(0.1), Y[:, 2], SINGLES),
        (psca.PSCANonconvexRegressor(0.1), Y[:, 2], SINGLES),
        (psca.PSCAGroupLasso(0.1, groups=3), Y[:, 2], THREES),
        (psca.PSCAGroupLasso(0.1, groups=GROUPS, overlap=True), Y[:, 2], GROUPS),
        (psca.PSCAMultiTaskLasso(0.1), Y, SINGLES),
        (psca.PSCALogisticLasso(), LABELS > 0, SINGLES),
        (psca.PSCALogisticLasso(groups=3, tie_classes=True), LABELS, THREES),
    ],
)
def test_the_default_is_a_ridge_fit(model, y, blocks, storage, standardize):
    strength = 0.01 * WEIGHTS.sum()
    first = Ridge(strength)
    if hasattr(model, "predict_proba"):
        first = LogisticRegression(C=1 / strength, solver="newton-cg", tol=1e-10)
    coef = np.atleast_2d(first.fit(SCALER.transform(X), y, WEIGHTS).coef_)
    coef = coef if standardize else coef / SCALER.scale_
    weights = [np.linalg.norm(coef[:, block]) ** -2 for block in blocks]
    model = clone(model).set_params(standardize=standardize, tol=1e-11)
    by_hand = clone(model).set_params(penalty_weights=weights).fit(X, y, WEIGHTS)
    model.set_params(penalty_weights=AdaptiveWeights(power=2))
    model.fit(STORAGES[storage](X), y, WEIGHTS)
    assert_allclose(model.penalty_weights_, weights, rtol=1e-4)
    assert_allclose(model.coef_, by_hand.coef_, atol=1e-5)


@pytest.mark.parametrize("standardize", [False, True])
def test_a_first_coefficient_of_zero_excludes_its_feature(standardize):
    first = Lasso(0.3)
    model = PSCALasso(0.0, penalty_weights=AdaptiveWeights(first))
    model.set_params(standardize=standardize).fit(X, Y[:, 2], WEIGHTS)
    assert not hasattr(first, "coef_")
    sizes = abs(first.fit(X, Y[:, 2], WEIGHTS).coef_) * SCALER.scale_**standardize
    assert not sizes.all()
    assert_allclose(1 / model.penalty_weights_, sizes)
    assert_array_equal(model.coef_ == 0, sizes == 0)


def test_a_first_fit_that_is_empty_leaves_the_mean():
    model = PSCALassoCV(penalty_weights=AdaptiveWeights(Lasso(1e3))).fit(X, Y[:, 2])
    assert_allclose(model.predict(X), Y[:, 2].mean())


@pytest.mark.parametrize("first", [None, Ridge(), Lasso(0.2)])
@pytest.mark.parametrize(
    ("name", "y"),
    [
        ("PSCALasso", Y[:, 2]),
        ("PSCAMultiTaskLasso", Y),
        ("PSCANonconvexRegressor", Y[:, 2]),
    ],
)
def test_each_fold_finds_its_own_weights(name, y, first):
    options = {"penalty_weights": AdaptiveWeights(first), "standardize": True}
    model = getattr(psca, f"{name}CV")(alphas=[0.1], cv=3, tol=1e-10, **options)
    plain = getattr(psca, name)(0.1, tol=1e-10, **options)
    scores = cross_val_score(plain, X, y, cv=3, scoring="neg_mean_squared_error")
    assert_allclose(model.fit(X, y).mse_path_, -scores, rtol=1e-5)
    assert_allclose(model.penalty_weights_, plain.fit(X, y).penalty_weights_)


def test_the_first_fit_gets_the_training_rows_of_the_users_frame():
    seen = []

    class Spy(LinearRegression):
        def fit(self, X, y):
            seen.append(X.index.tolist())
            return super().fit(X, y)

    frame = pd.DataFrame(X).add_prefix("x")
    PSCALassoCV(penalty_weights=AdaptiveWeights(Spy()), cv=3).fit(frame, list(Y[:, 2]))
    trains = [train.tolist() for train, _ in KFold(3).split(X)]
    assert sorted(seen) == sorted([list(range(60)), *trains])


def test_it_is_searched_and_pickled():
    model = PSCALasso(0.1, penalty_weights=AdaptiveWeights(Ridge()))
    grid = {
        "penalty_weights__power": [0.5, 2],
        "penalty_weights__estimator__alpha": [1, 100],
    }
    search = GridSearchCV(model, grid, cv=2, error_score="raise").fit(X, Y[:, 2])
    assert len(set(search.cv_results_["mean_test_score"])) == 4
    loaded = pickle.loads(pickle.dumps(search.best_estimator_))
    assert_array_equal(clone(loaded).fit(X, Y[:, 2]).predict(X), search.predict(X))
    loaded.set_params(penalty_weights=None).fit(X, Y[:, 2])
    assert not hasattr(loaded, "penalty_weights_")


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (AdaptiveWeights(power=-1), "'power' parameter"),
        (AdaptiveWeights("ridge"), "'estimator' parameter"),
        (AdaptiveWeights(KNeighborsRegressor()), "finite coef_"),
    ],
)
def test_wrong_settings_are_refused(weights, message):
    with pytest.raises(ValueError, match=message):
        PSCALasso(penalty_weights=weights).fit(X, Y[:, 2])

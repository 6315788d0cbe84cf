"""What a scorer is given in a CV class."""

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import metrics
from sklearn.exceptions import UnsetMetadataPassedError
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold

import sklearn_psca as psca
from tests.oracles import regression

GRID = [0.1, 0.03]
X, Y = regression()
WEIGHTS = np.arange(1.0, 61)


@pytest.fixture
def routing():
    with sklearn.config_context(enable_metadata_routing=True):
        yield


def total_error(y, predicted, sample_weight=None, price=1.0):
    weights = 1.0 if sample_weight is None else sample_weight
    return np.sum(weights * price * np.abs(y - predicted))


@pytest.mark.parametrize("is_routed", [False, True])
@pytest.mark.parametrize("weights", [WEIGHTS, list(WEIGHTS), 7])
@pytest.mark.parametrize("kind", [psca.PSCALassoCV, psca.PSCALogisticLassoCV])
def test_a_scorer_gets_the_users_weights(kind, weights, is_routed):
    def scorer(model, X, y, sample_weight):
        return sample_weight.sum()

    with sklearn.config_context(enable_metadata_routing=is_routed):
        model = kind(alphas=GRID, cv=KFold(3), scoring=scorer).fit(X, Y > 3, weights)
    expected = np.broadcast_to(weights, 60).reshape(3, 20).sum(axis=1)
    assert_array_equal(model.score_path_[0], expected)


@pytest.mark.parametrize("weight_request", [True, False, "importance"])
def test_routing_gives_a_scorer_what_a_grid_search_would(routing, weight_request):
    scorer = metrics.make_scorer(total_error, greater_is_better=False)
    scorer.set_score_request(sample_weight=weight_request, price=True)
    params = {"sample_weight": WEIGHTS % 5, "price": np.cos(Y) ** 2}
    params |= {"groups": np.arange(60) % 7}
    if weight_request == "importance":
        params["importance"] = WEIGHTS[::-1]
    shared = {"scoring": scorer, "cv": GroupKFold(3)}
    ours = psca.PSCALassoCV(alphas=GRID, **shared).fit(X, Y, **params)
    lasso = psca.PSCALasso().set_fit_request(sample_weight=True)
    search = GridSearchCV(lasso, {"alpha": GRID}, **shared).fit(X, Y, **params)
    expected = [search.cv_results_[f"split{k}_test_score"] for k in range(3)]
    assert_allclose(ours.score_path_.T, expected)


def test_a_scorer_object_must_say_whether_it_wants_routed_weights(routing):
    model = psca.PSCALassoCV(alphas=GRID, scoring=metrics.get_scorer("r2"))
    with pytest.raises(UnsetMetadataPassedError, match="sample_weight"):
        model.fit(X, Y, WEIGHTS)
    model.scoring.set_score_request(sample_weight=True)
    named = psca.PSCALassoCV(alphas=GRID, scoring="r2").fit(X, Y, WEIGHTS)
    assert_array_equal(model.fit(X, Y, WEIGHTS).score_path_, named.score_path_)


def test_a_scorer_that_takes_no_weights_warns():
    with pytest.warns(UserWarning, match="takes no sample_weight"):
        psca.PSCALassoCV(alphas=GRID, scoring="neg_max_error").fit(X, Y, WEIGHTS)

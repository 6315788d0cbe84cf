"""A dict or a Series is read by name."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sklearn_psca as psca
from sklearn_psca.plotting import CoefficientPathDisplay
from tests.oracles import regression

X, _ = regression(p=6)
Y = X.sum(axis=1)
FRAME = pd.DataFrame(X, columns=list("abcdef"))
WEIGHTS = [np.inf, 1, 2, 0, 1, 3]
BY_NAME = dict(zip("fedcba", WEIGHTS[::-1], strict=True))
SEARCH = {"alphas": 3, "cv": 2, "eps": 0.1}


def fit(kind, y=Y, **settings):
    return lambda X, weights: kind(penalty_weights=weights, **settings).fit(X, y).coef_


def plotted(X, weights):
    model = psca.PSCALasso(penalty_weights=weights)
    axes = pytest.importorskip("matplotlib.figure").Figure().subplots()
    return CoefficientPathDisplay.from_estimator(model, X, Y, alphas=3, ax=axes).coefs


SOLVERS = [
    fit(psca.PSCALasso, alpha=0.1),
    fit(psca.PSCAElasticNet, alpha=0.1),
    fit(psca.PSCAGroupLasso, alpha=0.1),
    fit(psca.PSCANonconvexRegressor, alpha=0.1),
    fit(psca.PSCALogisticLasso, Y > 3),
    fit(psca.PSCALassoCV, **SEARCH),
    fit(psca.PSCAElasticNetCV, **SEARCH),
    fit(psca.PSCAGroupLassoCV, **SEARCH),
    fit(psca.PSCALogisticLassoCV, Y > 3, **SEARCH),
    lambda X, weights: psca.lasso_path(X, Y, penalty_weights=weights, alphas=3)[1],
    lambda X, weights: psca.enet_path(X, Y, penalty_weights=weights, alphas=3)[1],
    lambda X, weights: psca.group_lasso_path(X, Y, penalty_weights=weights)[1],
    plotted,
]


@pytest.mark.parametrize("solve", SOLVERS)
@pytest.mark.parametrize("form", [dict, pd.Series])
def test_penalty_weights_are_read_by_feature_name(solve, form):
    assert_array_equal(solve(FRAME, form(BY_NAME)), solve(FRAME, WEIGHTS))


@pytest.mark.parametrize("form", [dict, pd.Series])
@pytest.mark.parametrize("labels", ["xyz", [1, 2, 3]])
def test_groups_and_their_weights_are_read_by_name(form, labels):
    first, second, third = labels
    in_order = [second, second, first, third, first, third]
    groups = form(dict(zip("fedcba", in_order[::-1], strict=True)))
    weights = form({third: 1.0, first: np.inf, second: 2.0})
    model = psca.PSCAGroupLasso(0.1, groups=groups, penalty_weights=weights)
    expected = fit(psca.PSCAGroupLasso, alpha=0.1, groups=in_order)
    assert_array_equal(model.fit(FRAME, Y).coef_, expected(FRAME, [np.inf, 2, 1]))
    assert model.groups_.tolist() == in_order


@pytest.mark.parametrize("groups", [list("zyxwvu"), [5, 3, 4, 0, 1, 2]])
def test_groups_of_one_feature_take_weights_by_feature_name(groups):
    coef = fit(psca.PSCAGroupLasso, alpha=0.1, groups=groups)(FRAME, BY_NAME)
    assert_allclose(coef, SOLVERS[0](FRAME, WEIGHTS), atol=1e-8)


def test_a_series_of_lists_names_its_groups():
    groups = pd.Series({"z": list("ab"), "y": list("cdef")})
    model = psca.PSCAGroupLasso(groups=groups).fit(FRAME, Y)
    assert model.groups_.tolist() == list("zzyyyy")


def test_a_series_without_names_is_read_by_position():
    solve = SOLVERS[0]
    assert_array_equal(solve(FRAME, pd.Series(WEIGHTS)), solve(FRAME, WEIGHTS))
    unrelated = pd.Series(WEIGHTS, index=list("uvwxyz"))
    assert_array_equal(solve(X, unrelated), solve(X, WEIGHTS))
    with pytest.warns(UserWarning, match="by position"):
        assert_array_equal(solve(FRAME, unrelated), solve(FRAME, WEIGHTS))
    solve = fit(psca.PSCAGroupLasso, alpha=0.1, groups=[1, 1, 2, 2, 3, 3])
    assert_array_equal(solve(X, pd.Series([9, 1, 2])), solve(X, [9, 1, 2]))


@pytest.mark.parametrize(
    ("kind", "parameter"),
    [
        (psca.PSCALasso, "penalty_weights"),
        (psca.PSCAGroupLasso, "penalty_weights"),
        (psca.PSCAGroupLasso, "groups"),
    ],
)
@pytest.mark.parametrize(
    ("data", "values", "message"),
    [
        (FRAME, pd.Series(1, index=list("abcdez")), "Unknown: 'z'"),
        (FRAME, pd.Series(1, index=list("abcdeff")), "Repeated: 'f'"),
        (X, dict.fromkeys("abcdef", 1), "needs feature names"),
    ],
)
def test_keys_that_do_not_match_are_named(kind, parameter, data, values, message):
    with pytest.raises(ValueError, match=f"{parameter}.*{message}"):
        kind(**{parameter: values}).fit(data, Y)

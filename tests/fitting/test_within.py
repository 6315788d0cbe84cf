"""Many unpenalised levels are swept out of least squares, which changes no result."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import sklearn_psca as psca
from sklearn_psca._fitting import within
from sklearn_psca._solver.workspace import Workspace


def panel(n_firms, n_years=4):
    rng = np.random.default_rng(0)
    firms = rng.permutation(np.arange(n_firms * n_years) // n_years)
    effects = rng.standard_normal(n_firms)[firms]
    X = rng.standard_normal((len(firms), 6)) + effects[:, None]
    X[:, 5] = 100 + effects  # which the firms absorb
    frame = pd.DataFrame(X, columns=list("abcdef")).assign(firm=pd.Categorical(firms))
    return frame, X[:, 0] - X[:, 1] + 2 * effects + rng.standard_normal(len(firms))


FRAME, Y = panel(300)
FREE = {"penalty_weights": {"firm": 0}, "categorical_features": "from_dtype"}
WEIGHTS = np.random.default_rng(1).integers(0, 3, len(Y))
GROUPS = ["x", "x", "y", "y", "z", "z", "firm"]


@pytest.mark.parametrize(
    ("model", "y", "weights"),
    [
        (psca.PSCALasso(0.02), Y, None),
        (psca.PSCALasso(0.02, standardize=True, relax=0.5), Y, WEIGHTS),
        (
            psca.PSCALasso(0.02, fit_intercept=False, bounds=({"a": -1}, {"a": 0.5})),
            Y,
            None,
        ),
        (psca.PSCALasso(0.02), np.c_[Y, FRAME["c"]], None),
        (psca.PSCAMultiTaskElasticNet(0.05), np.c_[Y, FRAME["c"]], WEIGHTS),
        (psca.PSCAGroupLasso(0.02, groups=GROUPS), Y, WEIGHTS),
        (psca.PSCANonconvexRegressor(0.1), Y, None),
        (psca.PSCALassoCV(alphas=5, eps=0.01, cv=2), Y, None),
    ],
)
def test_the_model_is_that_of_all_the_columns(model, y, weights, monkeypatch):
    sizes, solve = [], Workspace.solve

    def spy(self, *arguments):
        sizes.append(self.ws.n_coordinates)
        return solve(self, *arguments)

    monkeypatch.setattr(Workspace, "solve", spy)
    model = clone(model).set_params(tol=1e-10, **FREE)
    swept = clone(model).fit(FRAME, y, weights)
    assert sizes[0] <= 12
    monkeypatch.setattr(within, "_LEAST_WORK", np.inf)
    whole = clone(model).fit(FRAME, y, weights)
    assert sizes[-1] > 200
    assert_allclose(swept.coef_, whole.coef_, atol=1e-6)
    assert_allclose(swept.intercept_, whole.intercept_, atol=1e-5)
    if hasattr(model, "cv"):
        assert_allclose(swept.mse_path_, whole.mse_path_, rtol=1e-6)


def test_a_warm_start_is_kept():
    model = psca.PSCALasso(0.02, warm_start=True, tol=1e-8, **FREE).fit(FRAME, Y)
    first = model.coef_
    assert model.fit(FRAME, Y).history_["n_steps"].tolist() == [0]
    assert_allclose(model.coef_, first, atol=1e-10)

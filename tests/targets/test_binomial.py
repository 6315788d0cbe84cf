"""Proportions, with their numbers of trials."""

import cvxpy as cp
import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from sklearn_psca import PSCAGLMLasso, PSCAGLMLassoCV, PSCALogisticLasso
from tests.oracles import regression

RNG = np.random.default_rng(0)
X, _ = regression(80, 6)
TRIALS, OFFSET = RNG.integers(1, 20, 80), RNG.uniform(-2, 2, 80)
HITS = RNG.binomial(TRIALS, expit(X[:, 0] - X[:, 1] + OFFSET))
ROWS = {"y": HITS / TRIALS, "sample_weight": TRIALS, "offset": OFFSET}


def objective(coef, intercept):
    scores = X @ coef + intercept + OFFSET
    loss = TRIALS @ cp.logistic(scores) - HITS @ scores
    return loss / TRIALS.sum() + 0.02 * cp.norm1(coef)


@pytest.mark.parametrize("convert", [np.asarray, lambda X: da.from_array(X, 30)])
@pytest.mark.parametrize("tol", [1e-1, 1e-9])
def test_the_gap_bounds_the_distance_from_a_convex_solvers_optimum(convert, tol):
    least = cp.Problem(cp.Minimize(objective(cp.Variable(6), cp.Variable()))).solve()
    model = PSCAGLMLasso(0.02, family="binomial", tol=tol).fit(convert(X), **ROWS)
    excess = objective(model.coef_, model.intercept_).value - least
    assert excess - 1e-8 <= model.dual_gap_ <= tol
    assert_allclose(
        model.predict(X, OFFSET), expit(X @ model.coef_ + model.intercept_ + OFFSET)
    )


def test_zeros_and_ones_are_logistic_regression():
    y = HITS > TRIALS / 2
    model = PSCAGLMLasso(family="binomial", tol=1e-10).fit(X, y)
    assert_allclose(
        model.coef_, PSCALogisticLasso(tol=1e-10).fit(X, y).coef_[0], atol=1e-7
    )


def test_a_search_starts_at_the_null_model_and_is_the_same_on_dask():
    eager, lazy = (
        PSCAGLMLassoCV(family="binomial", alphas=5, tol=1e-9).fit(each, **ROWS)
        for each in (X, da.from_array(X, 30))
    )
    assert_allclose(lazy.score_path_, eager.score_path_, rtol=1e-6)
    null = PSCAGLMLasso(eager.alphas_[0], family="binomial").fit(X, **ROWS)
    assert null.score(X, **ROWS) == pytest.approx(0, abs=1e-9)
    assert null.set_params(alpha=0.999 * null.alpha).fit(X, **ROWS).coef_.any()


@pytest.mark.parametrize(
    ("y", "message"),
    [(HITS, "proportions"), (np.eye(80, 2), "one column"), (np.ones(80), "y is 1")],
)
def test_errors_name_the_cause(y, message):
    with pytest.raises(ValueError, match=message):
        PSCAGLMLasso(family="binomial").fit(X, y)

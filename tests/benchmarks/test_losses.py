"""The benchmark's Poisson and Cox losses, against their definitions and SciPy."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import logsumexp
from sklearn.metrics import mean_poisson_deviance

from benchmarks.data import correlated, counts, survival
from benchmarks.problems import single

X, y = correlated(60, 5, 0.5, 3)
POISSON = single(X, counts(y), 0.2, loss="poisson")
COX = single(X, survival(y), 0.2, loss="cox", fit_intercept=False)
COEF = np.linspace(-0.5, 0.3, 5)


def solve(problem):
    """Minimise over positive and negative parts, in which the objective is smooth."""

    def model(x):
        return x[:5] - x[5:10], x[10] * problem.fit_intercept

    def objective(x):
        return problem.objective(0.0, *model(x)) + problem.alpha * x[:10].sum()

    bounds, exact = [(0, None)] * 10 + [(None, None)], {"ftol": 0, "gtol": 1e-10}
    found = minimize(
        objective, np.zeros(11), jac="3-point", bounds=bounds, options=exact
    )
    return model(found.x)


def test_the_poisson_loss_is_half_the_mean_deviance():
    deviance = mean_poisson_deviance(POISSON.y, np.exp(X @ COEF + 0.2))
    assert POISSON.objective(0.0, COEF, 0.2) == pytest.approx(deviance / 2)


def test_the_cox_loss_sums_over_the_risk_sets():
    scores, (times, events) = X @ COEF, COX.y.T
    terms = [logsumexp(scores[times >= time]) for time in times] - scores
    assert COX.objective(0.0, COEF, 0.0) == pytest.approx(np.mean(events * terms))


@pytest.mark.parametrize("problem", [POISSON, COX], ids=["poisson", "cox"])
def test_the_lower_bound_is_tight_at_the_solution_and_holds_elsewhere(problem):
    coef, intercept = solve(problem)
    optimum = problem.objectives(coef, intercept)
    assert problem.lower_bounds(coef, intercept) == pytest.approx(optimum, rel=1e-5)
    for size in (0.01, 0.1, 1):
        assert problem.lower_bounds(coef + size * COEF, intercept - size) <= optimum


@pytest.mark.parametrize("problem", [POISSON, COX], ids=["poisson", "cox"])
def test_the_first_coefficient_enters_at_alpha_max(problem):
    assert not solve(problem.down_to(1.02))[0].any()
    assert solve(problem.down_to(0.98))[0].any()

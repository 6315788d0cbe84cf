"""The benchmark's measure of accuracy, against scikit-learn's solutions."""

import numpy as np
import pytest

from benchmarks.data import (
    correlated,
    many_classes,
    shared_targets,
    targets,
    two_classes,
)
from benchmarks.problem import Problem
from benchmarks.problems import many_targets, path, single
from benchmarks.solvers import scikit_learn

X, y = correlated(80, 12, 0.5, 4)
PROBLEMS = {
    "lasso": single(X, y, 0.1),
    "elastic net path": path(X, y, 5, 0.05, l1_ratio=0.3),
    "targets": many_targets(X, targets(X, 3, 4), 0.1),
    "tasks": single(X, shared_targets(X, 3, 4), 0.1, is_multi_task=True),
    "tasks path": path(X, shared_targets(X, 3, 4), 5, 0.05, is_multi_task=True),
    "logistic": single(X, two_classes(y, 0.3), 0.2, loss="logistic", l1_ratio=0.9),
    "multinomial": single(X, many_classes(X, 3, 4), 0.2, loss="multinomial"),
}


@pytest.fixture(params=PROBLEMS)
def problem(request):
    return PROBLEMS[request.param]


def test_the_lower_bound_is_tight_at_the_solution(problem):
    models = scikit_learn.fit(problem, 1e-12)
    bounds, objectives = problem.lower_bounds(*models), problem.objectives(*models)
    np.testing.assert_allclose(bounds, objectives, rtol=1e-8)


def test_the_lower_bound_holds_away_from_the_solution(problem):
    coefs, intercepts = scikit_learn.fit(problem, 1e-12)
    optima = problem.objectives(coefs, intercepts)
    noise = np.random.default_rng(0).normal(0, 0.1, coefs.shape)
    wrong = coefs + noise, intercepts + 0.3
    assert np.all(problem.lower_bounds(*wrong) <= optima + 1e-12)
    assert np.all(optima < problem.objectives(*wrong))


def test_the_first_coefficient_enters_at_alpha_max(problem):
    above, below = (scikit_learn.fit(problem.down_to(s), 1e-8)[0] for s in (1.02, 0.98))
    assert not above.any()
    assert below.any()


def test_a_worker_loads_the_problem_that_was_saved(problem, tmp_path):
    problem.save(tmp_path / "problem")
    np.testing.assert_equal(vars(Problem.load(tmp_path / "problem")), vars(problem))

"""Budgets on passes and steps, which catch a slowdown without a clock.

Each is about half as much again as the solver needs.
"""

import pytest

import sklearn_psca as psca
from benchmarks.problems import at_share, correlated, text
from benchmarks.solvers import psca as solve
from sklearn_psca._design.dense import DenseDesign
from sklearn_psca._design.sparse import CscDesign
from sklearn_psca._solver.outer import Solver

WIDE = correlated(300, 4000, 0.8, 30)
PROBLEMS = {
    "wide": (lambda: at_share("lasso", *WIDE, 0.05), 6, 17_000),
    "dense solution": (lambda: at_share("lasso", *WIDE, 0.005), 14, 60_000),
    "tall": (
        lambda: at_share("lasso", *correlated(10_000, 120, 0.9, 30), 0.001),
        3,
        4_500,
    ),
    "sparse": (lambda: at_share("lasso", *text(2000, 20_000, 50), 0.01), 5, 10_000),
    "groups": (lambda: at_share("groups", *WIDE, 0.05, 10), 6, 8_000),
    "path": (lambda: at_share("path", *WIDE, 0.01), 24, 60_000),
    "logistic": (
        lambda: at_share("logistic", WIDE[0], 1.0 * (WIDE[1] > 0), 0.05),
        6,
        12_000,
    ),
    "mcp": (lambda: at_share("mcp", *WIDE, 0.05), 12, 40_000),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_fit_stays_within_its_budget(name, monkeypatch):
    build, most_passes, most_steps = PROBLEMS[name]
    problem, passes, steps, solve_once = build(), [], [], Solver.solve
    for kind in (DenseDesign, CscDesign):

        def correlate(self, vectors, original=kind.correlate):
            passes.append(self.n_features == problem.X.shape[1])
            return original(self, vectors)

        monkeypatch.setattr(kind, "correlate", correlate)

    def count(*arguments):
        solutions = solve_once(*arguments)
        for k in range(len(solutions.gaps)):
            steps.append(solutions.history(k)["n_steps"][-1])
        return solutions

    monkeypatch.setattr(Solver, "solve", count)
    solve(problem, 1e-6)
    assert 0 < sum(passes) <= most_passes
    assert 0 < sum(steps) <= most_steps


def test_nearly_collinear_columns_take_few_iterations():
    X, y = correlated(60, 400, 0.9999, 5)
    top = abs(X.T @ (y - y.mean())).max() / 60
    assert psca.PSCALasso(1e-4 * top, tol=1e-8).fit(X, y).n_iter_ <= 12

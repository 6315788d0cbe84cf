"""What the paper proves, on problems whose constants are known.

With the linear surrogate, ``tau`` is the proximal weight, and a surrogate's gradient
``grad_i f(y) + tau (x_i - y_i)`` is Lipschitz in ``y`` with ``Ls = L + tau``.
"""

from itertools import pairwise

import numpy as np
import pytest

from sklearn_psca import minimize, safe_step_size
from sklearn_psca._general.iterate import Iterate
from sklearn_psca.penalties import L1

N, N_BLOCKS, ALPHA = 12, 4, 0.05
RNG = np.random.default_rng(0)
BASIS = np.linalg.qr(RNG.standard_normal((N, N)))[0]
CENTRE = 2 * RNG.standard_normal(N)
# Eigenvalues from 1e-3 to 1: so wide a spread makes convergence sublinear for long.
HESSIAN = BASIS * np.geomspace(1e-3, 1, N) @ BASIS.T


class Convex:
    lipschitz = 1.0

    def fun(self, x):
        return (x - CENTRE) @ HESSIAN @ (x - CENTRE) / 2

    def jac(self, x):
        return HESSIAN @ (x - CENTRE)

    def objective(self, x):
        return self.fun(x) + ALPHA * abs(x).sum()

    def run(self, x0=CENTRE + 3, **settings):
        settings = {"proximal": self.lipschitz, "tol": 0, "random_state": 0} | settings
        return minimize(
            self.fun, x0, jac=self.jac, penalty=L1(ALPHA), blocks=3, **settings
        )

    def residual(self, x):
        z = x - self.jac(x)
        return x - np.sign(z) * np.maximum(abs(z) - ALPHA, 0)


class Nonconvex(Convex):
    """The cosines add eigenvalues from -1 to 1, and are never negative."""

    lipschitz = 2.0

    def fun(self, x):
        return super().fun(x) + (1 + np.cos(x)).sum()

    def jac(self, x):
        return super().jac(x) - np.sin(x)


@pytest.fixture
def steps(monkeypatch):
    """Collect each step's start, its move to the best responses, and its end."""
    records, step = [], Iterate.step

    def spy(self, batch, gradient, responses, gamma):
        start = self.x
        taken = step(self, batch, gradient, responses, gamma)
        records.append((start, responses.values - start[batch.indices], self.x))
        return taken

    monkeypatch.setattr(Iterate, "step", spy)
    return records


def test_the_safe_step_is_the_smaller_of_the_papers_two_bounds():
    assert safe_step_size(lipschitz=10, surrogate_lipschitz=1, tau=2, n_blocks=4) == 0.2
    assert safe_step_size(lipschitz=1, surrogate_lipschitz=3, tau=2, n_blocks=4) == 0.25


@pytest.mark.parametrize("problem", [Convex(), Nonconvex()])
@pytest.mark.parametrize("selection", ["cyclic", "random", "greedy"])
@pytest.mark.parametrize("gamma", [0.1, 0.9])
def test_every_step_decreases_by_the_proven_amount(problem, selection, gamma, steps):
    tau = L = problem.lipschitz
    result = problem.run(selection=selection, gamma=gamma, batch_size=2, max_iter=20)
    assert result.history["n_cutbacks"][-1] == 0
    assert len(steps) == 40
    for start, move, end in steps:
        assert np.linalg.norm(end - start) == pytest.approx(
            gamma * np.linalg.norm(move)
        )
        promised = gamma * (tau - gamma * L) / 2 * (move @ move)
        assert problem.objective(end) <= problem.objective(start) - promised + 1e-14


@pytest.mark.parametrize("tau", [0.1, 5.0])
def test_the_best_response_is_lipschitz(tau, steps):
    problem = Nonconvex()
    for x in np.cumsum(0.1 * np.random.default_rng(1).standard_normal((30, N)), axis=0):
        problem.run(x, proximal=tau, batch_size=N_BLOCKS, max_iter=1)
    ratios = [
        np.linalg.norm(x + d - y - e) / np.linalg.norm(x - y)
        for (x, d, _), (y, e, _) in pairwise(steps)
    ]
    bound = np.sqrt(N_BLOCKS) * (problem.lipschitz + tau) / tau
    assert bound / 10 < max(ratios) <= bound


@pytest.mark.parametrize("selection", ["cyclic", "random", "greedy"])
@pytest.mark.parametrize(
    "rule", ["constant", "diminishing", "down to a constant", "search"]
)
def test_the_limit_is_stationary(selection, rule):
    problem = Nonconvex()
    safe = 0.99 * safe_step_size(
        lipschitz=2, surrogate_lipschitz=4, tau=2, n_blocks=N_BLOCKS
    )
    gamma = {
        "constant": safe,
        "diminishing": "diminishing",
        "down to a constant": lambda k: max(safe, 1 / (k + 1)),
        "search": "auto",
    }[rule]
    result = problem.run(selection=selection, gamma=gamma, batch_size=2, tol=1e-6)
    assert result.success
    assert abs(problem.residual(result.x)).max() <= 1e-6


@pytest.mark.parametrize("selection", ["cyclic", "random"])
def test_convex_error_falls_as_one_over_the_steps(selection):
    """The bound is that of proximal gradient steps, which is below the paper's."""
    problem, gamma, x0 = Convex(), 0.5, CENTRE + 3
    best = problem.run(proximal="auto", tol=1e-12, max_iter=10_000)
    runs = [
        problem.run(
            selection=selection,
            gamma=gamma,
            batch_size=1,
            max_iter=100,
            random_state=seed,
        )
        for seed in range(1 if selection == "cyclic" else 10)
    ]
    errors = np.mean([run.history["objective"] for run in runs], axis=0) - best.fun
    constant = (
        (x0 - best.x) @ (x0 - best.x) / 2 + problem.objective(x0) - best.fun
    ) / gamma
    assert 0 < (errors * np.arange(1, 101)).max() <= constant
    assert errors[99] <= errors[9] / 10


def test_nonconvex_residual_falls_as_one_over_the_steps(steps):
    problem, gamma, L, squares = Nonconvex(), 0.5, 2.0, []
    for seed in range(10):
        steps.clear()
        problem.run(
            selection="random",
            gamma=gamma,
            batch_size=1,
            max_iter=25,
            random_state=seed,
        )
        squares.append([np.sum(problem.residual(x) ** 2) for x, _, _ in steps])
    lowest = np.minimum.accumulate(np.mean(squares, axis=0))
    # The theorem's kappa, in which 0 bounds the optimal objective from below.
    beta = gamma * (L - gamma * L) / 2 / N_BLOCKS
    kappa = 2 * (L**2 + 2 * L + 2) * problem.objective(CENTRE + 3) / beta
    assert (lowest * np.arange(1, 101) <= kappa).all()
    assert lowest[99] <= lowest[9] / 10

"""The general solver finds what independent solvers find."""

import threading

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, rosen, rosen_der

from sklearn_psca import minimize
from sklearn_psca.penalties import (
    L1,
    Ball,
    Box,
    ElasticNet,
    GroupL2,
    Simplex,
    SparseGroup,
)
from tests.oracles import regression

X, Y = regression(40, 12)


def fun(x, X=X):
    return np.mean((Y - X @ x) ** 2) / 2


def jac(x, X=X):
    return X.T @ (X @ x - Y) / len(Y)


def solve(**settings):
    result = minimize(fun, np.full(12, 5.0), jac=jac, **settings)
    assert result.success, result.message
    return result


def convex_minimiser(term, lower=-1e3, upper=1e3):
    """``term`` gives a block of three's penalty and constraints."""
    x = cp.Variable(12)
    terms = [term(x[k : k + 3]) for k in range(0, 12, 3)]
    total = cp.sum_squares(Y - X @ x) / 80 + sum(value for value, _ in terms)
    constraints = [x >= lower, x <= upper, *(c for _, each in terms for c in each)]
    cp.Problem(cp.Minimize(total), constraints).solve(solver="CLARABEL")
    return x.value, total.value


class OwnL1:
    def value(self, x):
        return 0.3 * abs(x).sum()

    def prox(self, z, step):
        return np.sign(z) * np.maximum(abs(z) - 0.3 * step, 0)


PENALTIES = [
    (None, lambda x: (0, [])),
    (L1(0.3), lambda x: (0.3 * cp.norm1(x), [])),
    (ElasticNet(1, 0.3), lambda x: (0.3 * cp.norm1(x) + 0.35 * cp.sum_squares(x), [])),
    (Box(-0.5, 1), lambda x: (0, [x >= -0.5, x <= 1])),
    (GroupL2(2), lambda x: (2 * cp.norm2(x), [])),
    (SparseGroup(1, 0.3), lambda x: (0.7 * cp.norm2(x) + 0.3 * cp.norm1(x), [])),
    (Ball(0.8), lambda x: (0, [cp.norm2(x) <= 0.8])),
    (Ball(0.8, L1(0.3)), lambda x: (0.3 * cp.norm1(x), [cp.norm2(x) <= 0.8])),
    (Simplex(2), lambda x: (0, [x >= 0, cp.sum(x) == 2])),
    (OwnL1(), lambda x: (0.3 * cp.norm1(x), [])),
]


@pytest.mark.parametrize("surrogate", ["linear", "exact"])
@pytest.mark.parametrize(("penalty", "term"), PENALTIES)
def test_each_penalty_equals_a_convex_solvers(penalty, term, surrogate):
    result = solve(penalty=penalty, blocks=3, surrogate=surrogate, tol=1e-10)
    x, minimum = convex_minimiser(term)
    assert result.fun == pytest.approx(minimum, abs=1e-6)
    assert_allclose(result.x, x, atol=1e-3)


@pytest.mark.parametrize(("penalty", "term"), PENALTIES[:-1])
def test_a_penalty_with_a_sign_bound_is_exact(penalty, term):
    result = solve(penalty=penalty, blocks=3, bounds=(0, None))
    assert result.fun == pytest.approx(convex_minimiser(term, lower=0)[1], abs=1e-6)
    assert result.x.min() >= 0


@pytest.mark.parametrize(
    "bounds", [(0.1, 0.9), [(0.1, 0.9)] * 12, Bounds(0.1, [0.9] * 12)]
)
@pytest.mark.parametrize(("penalty", "term"), PENALTIES[:4])
def test_a_separable_penalty_takes_any_bounds(penalty, term, bounds):
    result = solve(penalty=penalty, blocks=3, bounds=bounds)
    assert result.fun == pytest.approx(convex_minimiser(term, 0.1, 0.9)[1], abs=1e-6)


@pytest.mark.parametrize("penalty", [penalty for penalty, _ in PENALTIES[4:]])
def test_bounds_that_cannot_be_met_exactly_are_refused_by_name(penalty):
    with pytest.raises(ValueError, match=type(penalty).__name__):
        solve(penalty=penalty, blocks=3, bounds=(0.1, 0.9))


def test_each_block_has_its_own_size_and_penalty():
    blocks = [[0, 5], [1, 2, 3, 11], [4], [6, 7, 8, 9, 10]]
    result = solve(blocks=blocks, penalty=[Simplex(), GroupL2(0.5), None, Ball(0.3)])
    x = cp.Variable(12)
    total = cp.sum_squares(Y - X @ x) / 80 + 0.5 * cp.norm2(x[blocks[1]])
    sets = [x[blocks[0]] >= 0, cp.sum(x[blocks[0]]) == 1, cp.norm2(x[blocks[3]]) <= 0.3]
    assert result.fun == pytest.approx(
        cp.Problem(cp.Minimize(total), sets).solve(), abs=1e-5
    )


@pytest.mark.parametrize("selection", ["cyclic", "random", "greedy"])
@pytest.mark.parametrize(
    "gamma", ["auto", 1.0, "diminishing", lambda k: max(0.4, 1 / (k + 1))]
)
def test_every_rule_ends_at_the_same_exact_zeros(selection, gamma):
    result = solve(
        penalty=L1(0.3), selection=selection, gamma=gamma, random_state=0, max_iter=5000
    )
    x, _ = convex_minimiser(PENALTIES[1][1])
    assert_allclose(result.x, x, atol=1e-4)
    assert_array_equal(result.x == 0, abs(x) < 1e-5)
    residual = result.x - L1(0.3).prox(result.x - jac(result.x), 1.0)
    assert result.stationarity == abs(residual).max() <= 1e-6


@pytest.mark.parametrize("surrogate", ["linear", "exact"])
@pytest.mark.parametrize("unit", [1e-3, 1.0, 1e3])
def test_defaults_converge_on_badly_scaled_variables(surrogate, unit):
    scaled = X * unit * np.geomspace(1e-3, 1e3, 12)
    result = minimize(fun, np.zeros(12), jac=jac, args=(scaled,), surrogate=surrogate)
    assert result.success, result.message
    assert result.fun == pytest.approx(
        fun(np.linalg.lstsq(X, Y, rcond=None)[0]), rel=1e-4
    )


@pytest.mark.parametrize("surrogate", ["linear", "exact"])
@pytest.mark.parametrize("blocks", [None, 2])
def test_defaults_solve_rosenbrocks_valley(surrogate, blocks):
    result = minimize(
        rosen, [-1.2, 1], jac=rosen_der, surrogate=surrogate, blocks=blocks
    )
    assert result.success, result.message
    assert_allclose(result.x, 1, atol=1e-4)


@pytest.mark.parametrize("proximal", ["auto", 0.0, 0.01])
def test_the_exact_surrogate_copes_with_a_concave_block(proximal):
    result = minimize(
        lambda x: ((x**2 - 4) ** 2).sum(),
        [0.1, -0.2, 0.3],
        jac=lambda x: 4 * x * (x**2 - 4),
        blocks=3,
        surrogate="exact",
        proximal=proximal,
    )
    assert_allclose(result.x, [2, -2, 2], atol=1e-6)


def test_the_exact_surrogate_solves_its_block():
    x = minimize(
        fun,
        np.zeros(12),
        jac=jac,
        blocks=12,
        surrogate="exact",
        proximal=0.5,
        max_iter=1,
    ).x
    assert_allclose(
        x, np.linalg.solve(X.T @ X / 40 + 0.5 * np.eye(12), X.T @ Y / 40), atol=1e-7
    )


def test_a_trial_outside_the_domain_is_cut_back():
    result = minimize(
        lambda x: (50 * x - np.log(x)).sum(), [3.0], jac=lambda x: 50 - 1 / x
    )
    assert result.success
    assert_allclose(result.x, 0.02)


def respond(x, indices):
    part = X[:, indices]
    return x[indices] + np.linalg.lstsq(part, Y - X @ x, rcond=None)[0]


def test_the_users_partition_is_followed():
    asked = []

    def surrogate(x, indices):
        asked.append((indices[0] // 3, x.tobytes()))
        return respond(x, indices)

    result = solve(blocks=3, surrogate=surrogate, batches=[[3, 0], [2], [1]], tol=1e-10)
    blocks, points = zip(*asked[:8], strict=True)
    assert blocks == (3, 0, 2, 1) * 2
    assert points[0] == points[1] != points[2]
    assert_allclose(result.x, np.linalg.lstsq(X, Y, rcond=None)[0], atol=1e-8)


def test_the_users_probabilities_are_followed():
    counts, chances = np.zeros(4), np.array([0.1, 0.2, 0.3, 0.4])

    def surrogate(x, indices):
        counts[indices[0] // 3] += 1
        return x[indices]

    settings = {"selection": "random", "batch_size": 1, "random_state": 0}
    minimize(
        fun,
        np.zeros(12),
        jac=jac,
        blocks=3,
        surrogate=surrogate,
        probabilities=chances,
        **settings,
    )
    assert_allclose(counts / 4000, chances, atol=0.03)


def test_a_batch_responds_on_threads_with_the_same_result():
    meeting = threading.Barrier(2, timeout=30)

    def surrogate(x, indices):
        meeting.wait()
        return respond(x, indices)

    threaded = solve(blocks=3, batch_size=2, surrogate=surrogate, n_jobs=2)
    assert_array_equal(threaded.x, solve(blocks=3, batch_size=2, surrogate=respond).x)
    for kind in ("linear", "exact"):
        assert_array_equal(
            *(solve(blocks=3, surrogate=kind, n_jobs=n).x for n in (1, 2))
        )


def test_block_gradients_spare_the_whole_one():
    calls = []

    def whole(x):
        calls.append(1)
        return jac(x)

    result = minimize(
        fun, np.zeros(12), jac=whole, block_jac=lambda x, i: jac(x)[i], batch_size=1
    )
    assert result.success
    assert len(calls) <= result.nit + 15


def test_fun_may_return_its_gradient_and_spoil_its_argument():
    def both(x):
        answer = fun(x), jac(x)
        x[:] = np.nan
        return answer

    x0 = np.full(12, 5.0)
    assert_array_equal(minimize(both, x0, jac=True).x, solve().x)
    assert (x0 == 5).all()


@pytest.mark.parametrize(
    "settings",
    [{}, {"blocks": 4, "penalty": GroupL2(0.1)}, {"gamma": 0.5}, {"blocks": 12}],
    ids=str,
)
def test_a_fun_that_returns_its_gradient_is_called_once_at_each_point(settings):
    points, gradient = [], np.empty(12)

    def both(x):
        points.append(x.tobytes())
        gradient[:] = jac(x)
        return fun(x), gradient

    result = minimize(both, np.zeros(12), jac=True, **settings)
    assert len(points) == len(set(points))
    assert_array_equal(result.x, minimize(fun, np.zeros(12), jac=jac, **settings).x)


def test_callbacks_follow_scipy():
    points, values = [], []

    def stop(intermediate_result):
        values.append(intermediate_result.fun)
        if intermediate_result.nit == 2:
            raise StopIteration

    result = solve(callback=points.append)
    assert len(points) == result.nit == len(result.history["objective"])
    assert_array_equal(points[-1], result.x)
    stopped = minimize(fun, np.zeros(12), jac=jac, callback=stop)
    assert (stopped.success, stopped.status, stopped.fun) == (False, 99, values[1])

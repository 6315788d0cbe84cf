"""A run that cannot succeed says why."""

import numpy as np
import pytest

from sklearn_psca import minimize, safe_step_size
from sklearn_psca.penalties import L1, Ball, Box, ElasticNet, Simplex
from tests.general.test_minimize import fun, jac, respond

START = np.ones(12)


@pytest.mark.parametrize("surrogate", ["linear", "exact"])
@pytest.mark.parametrize(
    ("f", "gradient", "cause"),
    [
        (lambda x: np.nan, jac, "NaN"),
        (fun, lambda x: jac(x) * np.nan, "NaN"),
        (lambda x: x.sum() if x.min() > 0 else np.nan, np.ones_like, "NaN"),
        (np.sum, np.ones_like, "unbounded"),
        (lambda x: -x @ x, lambda x: -2 * x, "unbounded"),
        (lambda x: -np.exp(x).sum(), lambda x: -np.exp(x), "unbounded"),
        (fun, lambda x: -jac(x), "gradient"),
        (fun, lambda x: 2 * jac(x), "gradient"),
        (fun, lambda x: jac(x) + 0.05, "gradient"),
        (fun, lambda x: jac(x) + 0.1 * (x - 1), "gradient"),
        (fun, np.zeros_like, "gradient"),
    ],
)
def test_the_message_names_the_cause(f, gradient, cause, surrogate):
    result = minimize(
        f, START, jac=gradient, penalty=L1(0.1), surrogate=surrogate, max_iter=200
    )
    assert not result.success
    assert cause in result.message
    assert np.isfinite(result.x).all()


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"block_jac": lambda x, i: -jac(x)[i]}, "block_jac"),
        ({"surrogate": lambda x, i: x[i] + jac(x)[i]}, "surrogate"),
        ({"surrogate": respond, "bounds": (0.9, 1.1)}, "infeasible"),
        ({"surrogate": lambda x, i: x[i] * np.nan}, "NaN"),
        ({"max_iter": 2}, "max_iter"),
        ({"tol": 0.0, "max_iter": 3000}, "rounding|max_iter"),
    ],
)
def test_other_endings(settings, cause):
    result = minimize(fun, START, jac=jac, **settings)
    assert not result.success
    assert any(word in result.message for word in cause.split("|"))


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize("name", ["jac", "block_jac", "surrogate", "callback"])
def test_the_users_exception_reaches_the_caller(name, n_jobs):
    def fail(*args):
        raise KeyError("mine")

    with pytest.raises(KeyError, match="mine"):
        minimize(fun, START, **{"jac": jac, name: fail}, n_jobs=n_jobs)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"proximal": 0}, "proximal"),
        ({"jac": None}, "jac"),
        ({"jac": lambda x: x[:3]}, "jac must return 12"),
        ({"fun": lambda x: x}, "fun must return one"),
        ({"x0": [np.nan]}, "x0"),
        ({"x0": np.ones((2, 2))}, "x0"),
        ({"bounds": (1, 0)}, "variable 0"),
        ({"bounds": [(0, 1)] * 5}, "bounds must"),
        ({"bounds": (2, 3), "penalty": Ball(1)}, "No point"),
        ({"penalty": [L1()] * 2}, "2 entries for 12"),
        ({"penalty": "l1"}, "prox"),
        ({"blocks": [[0, 1]]}, "blocks"),
        ({"batches": [[0, 1]]}, "batches"),
        ({"batches": [range(12)], "selection": "random"}, "cyclic"),
        ({"probabilities": [1] * 12}, "random"),
        ({"probabilities": range(12), "selection": "random"}, "positive"),
    ],
)
def test_a_bad_argument_is_named(settings, message):
    with pytest.raises(ValueError, match=message):
        minimize(**{"fun": fun, "x0": START, "jac": jac} | settings)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: L1(-1), "alpha"),
        (lambda: ElasticNet(1, 2), "l1_ratio"),
        (lambda: Ball(-1), "radius"),
        (lambda: Ball(1, Simplex()), "penalty"),
        (lambda: Box(1, 0), "empty"),
        (
            lambda: safe_step_size(
                lipschitz=1, surrogate_lipschitz=1, tau=0, n_blocks=1
            ),
            "tau",
        ),
    ],
)
def test_a_bad_constant_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_a_simplex_without_blocks_is_pointed_out():
    with pytest.warns(UserWarning, match="blocks=12"):
        minimize(fun, START, jac=jac, penalty=Simplex())

"""The solver runs the paper's method, and each of its parameters has an effect."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from sklearn_psca import PSCAGroupLasso, PSCALasso
from sklearn_psca._general.batches import select_sweep
from sklearn_psca._solver.options import Options
from tests.oracles import STORAGES, regression

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

STEP_RULES = {
    "auto": ("auto", None),
    "one": (1.0, lambda k: 1.0),
    "constant": (0.4, lambda k: 0.4),
    "diminishing": ("diminishing", lambda k: 1 / np.sqrt(k + 1)),
    "callable": (lambda k: 0.9**k, lambda k: 0.9**k),
}


def transcription(X, y, alpha, selection, step_rule, size, proximal, n_sweeps):
    (n, p), rng = X.shape, Options(selection, random_state=0).seeded().random_state
    w, stiffness = np.zeros(p), (X**2).mean(axis=0) + proximal

    def h(w):
        return np.mean((y - X @ w) ** 2) / 2 + alpha * abs(w).sum()

    for k in range(n_sweeps):
        if selection == "random":
            drawn = next(select_sweep("random", p, size, rng, None)).split()
        for t, start in enumerate(range(0, p, size)):
            gradient = -X.T @ (y - X @ w) / n
            z = w - gradient / stiffness
            d = np.sign(z) * np.maximum(abs(z) - alpha / stiffness, 0) - w
            D = gradient * d + alpha * (abs(w + d) - abs(w))
            batch = np.arange(p)[start : start + size]
            if selection == "greedy":
                batch = np.argsort(D + stiffness * d**2 / 2, kind="stable")[:size]
            elif selection == "random":
                batch = drawn[t]
            d, D = d * np.isin(np.arange(p), batch), D[batch].sum()
            if D < 0 and step_rule is None:
                w = w + min(1, -D / np.mean((X @ d) ** 2)) * d
            elif D < 0:
                gamma = step_rule(k)
                while h(w + gamma * d) > h(w) + 0.1 * gamma * D:
                    gamma /= 2
                w = w + gamma * d
    return w


@pytest.mark.parametrize("selection", ["cyclic", "random", "greedy"])
@pytest.mark.parametrize("rule", STEP_RULES)
@pytest.mark.parametrize(
    ("size", "proximal", "storage"), [(1, 0.0, "F"), (7, 0.0, "C"), (12, 0.3, "csr")]
)
def test_iterates_equal_a_transcription(selection, rule, size, proximal, storage):
    X, y = regression(correlation=0.95)
    gamma, step_rule = STEP_RULES[rule]
    model = PSCALasso(0.05, selection=selection, gamma=gamma, batch_size=size)
    model.set_params(proximal=proximal, accelerate=False, tol=0, random_state=0)
    for n_sweeps in (1, 4):
        model.set_params(max_iter=n_sweeps).fit(STORAGES[storage](X), y)
        expected = transcription(
            X - X.mean(axis=0),
            y - y.mean(),
            *(0.05, selection, step_rule, size, proximal, n_sweeps),
        )
        assert_allclose(model.coef_, expected, atol=1e-11)


def test_a_step_that_is_too_long_is_cut_back_and_counted():
    X, y = regression(correlation=0.99)
    model = PSCALasso(0.05, gamma=1.0, accelerate=False, max_iter=5)
    assert model.set_params(batch_size=30).fit(X, y).history_["n_cutbacks"][-1] > 0
    assert model.set_params(batch_size=1).fit(X, y).history_["n_cutbacks"][-1] == 0


@pytest.mark.parametrize(
    "change",
    [
        {"selection": "random"},
        {"selection": "greedy"},
        {"gamma": 0.3},
        {"gamma": "diminishing"},
        {"gamma": lambda k: 0.5},
        {"batch_size": 1},
        {"batch_size": 25},
        {"proximal": 1.0},
    ],
    ids=lambda change: "-".join(change),
)
@pytest.mark.parametrize("accelerate", [True, False])
@pytest.mark.parametrize("model", [PSCALasso(0.02), PSCAGroupLasso(0.02, groups=2)])
def test_each_parameter_changes_the_history(model, change, accelerate):
    X, y = regression(80, 300, correlation=0.8)
    model = clone(model).set_params(accelerate=accelerate, max_iter=5, random_state=0)
    before = model.fit(X, y).history_["objective"][:2]
    after = model.set_params(**change).fit(X, y).history_["objective"][:2]
    assert not np.allclose(before, after, rtol=1e-9, atol=0)


@pytest.mark.parametrize(
    "change",
    [{"selection": "greedy"}, {"gamma": 0.3}, {"batch_size": 25}, {"proximal": 1.0}],
    ids=str,
)
def test_each_parameter_governs_the_approach_to_a_small_alpha(change):
    X, y = regression(80, 300, correlation=0.8)
    before, after = (
        PSCAGroupLasso(1e-3, groups=2, **own).fit(X, y).history_["objective"][:6]
        for own in ({}, change)
    )
    assert not np.allclose(before, after, rtol=1e-9, atol=0)


def test_acceleration_saves_iterations():
    X, y = regression(80, 300, correlation=0.8)
    fast, plain = (PSCALasso(0.02, accelerate=on).fit(X, y) for on in (True, False))
    assert 5 * fast.n_iter_ < plain.n_iter_


def test_random_state_decides_the_random_batches():
    X, y = regression()
    model = PSCALasso(0.05, selection="random", accelerate=False, max_iter=2)
    a, b, c = (model.set_params(random_state=s).fit(X, y).coef_ for s in (0, 0, 1))
    assert np.array_equal(a, b)
    assert not np.array_equal(a, c)

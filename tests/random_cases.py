"""Seeded random problems, awkward ones among them, checked for optimality.

``python -m tests.random_cases FIRST COUNT`` runs any number of them.
"""

import sys
import warnings

import numpy as np

from sklearn_psca import PSCAGroupLasso, PSCALasso
from tests.oracles import STORAGES, Objective, regression


def _pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def _awkward_data(rng):
    n, p = _pick(rng, 1, 2, 5, 20, 40, 90, 200), _pick(rng, 1, 2, 7, 20, 60, 150)
    correlation, density = _pick(rng, 0, 0.5, 0.95), _pick(rng, 1, 1, 0.3, 0.05)
    X, y = regression(n, p, correlation, density, seed=rng.integers(1 << 30))
    for _ in range(rng.integers(4)):
        j, k = rng.integers(p, size=2)
        X[:, j] = _pick(
            rng, 0.0, 0.1, X[:, k], -2 * X[:, k], X[:, j] + 1e4, X[:, j] > 0
        )
    if rng.random() < 0.2:
        X *= 10.0 ** rng.integers(-3, 4, p)
    weights = _pick(
        rng, None, None, rng.random(n) + 0.01, rng.integers(0, 3, n) + np.eye(n)[0]
    )
    return X, y, weights


def _penalty(rng, p, grouped):
    parameters = {}
    n_blocks = p
    if grouped:
        labels = _pick(
            rng, np.arange(p) // 3, rng.integers(1 + p // 4, size=p), np.zeros(p, int)
        )
        n_blocks = len(np.unique(labels))
        parameters.update(groups=labels, sparse_ratio=_pick(rng, 0.0, 0.0, 0.4, 1.0))
    if rng.random() < 0.4:
        choices = [0, 0.3, 1, 2, np.inf]
        parameters["penalty_weights"] = rng.choice(
            choices, n_blocks, p=[0.1, 0.2, 0.4, 0.2, 0.1]
        )
    return parameters


def _solver(rng):
    return {
        "selection": _pick(rng, "cyclic", "cyclic", "random", "greedy"),
        "gamma": _pick(rng, "auto", "auto", 1.0, 0.4, "diminishing"),
        "batch_size": _pick(rng, "auto", "auto", 1, 5, 1000),
        "proximal": _pick(rng, 0.0, 0.0, 0.0, 0.01),
        "fit_intercept": rng.random() < 0.7,
        "standardize": rng.random() < 0.3,
        "random_state": 0,
        "tol": 1e-9,
    }


def _top_alpha(X, y, parameters):
    if parameters["standardize"]:
        X = X / np.where(np.ptp(X, axis=0) > 0, X.std(axis=0), 1.0)
    if parameters["fit_intercept"]:
        X, y = X - X.mean(axis=0), y - y.mean()
    return max(np.abs(X.T @ y).max() / len(y), 1e-3)


def check_case(seed):
    rng = np.random.default_rng(seed)
    X, y, weights = _awkward_data(rng)
    stored = STORAGES[_pick(rng, *STORAGES)](X.copy())
    estimator = _pick(rng, PSCALasso, PSCAGroupLasso)
    parameters = _solver(rng) | _penalty(rng, X.shape[1], estimator is PSCAGroupLasso)
    share, unit = (
        _pick(rng, 2, 0.5, 0.1, 0.1, 0.01, 0.001, 0),
        _pick(rng, 1, 1, 1e-9, 1e9),
    )
    alpha, y = unit * share * _top_alpha(X, y, parameters), unit * y
    model = estimator(alpha, positive=rng.random() < 0.25, **parameters)
    if rng.random() < 0.2:
        model.set_params(warm_start=True).fit(stored, rng.permutation(y))
    model.fit(stored, y, sample_weight=weights)

    objective = Objective(model, X, y, weights)
    size = np.sqrt(objective.s @ y**2)
    assert objective.violation() <= 1e-6 * size
    assert abs(model.history_["objective"][-1] - objective.value()) <= 1e-8 * size**2
    assert 0 <= model.dual_gap_ <= 1e-9 * size**2
    assert np.array_equal(stored.toarray() if hasattr(stored, "nnz") else stored, X)


def main(first, count):
    warnings.simplefilter("error")
    n_failed = 0
    for seed in range(first, first + count):
        try:
            check_case(seed)
        except Exception as error:
            n_failed += 1
            print(
                f"seed {seed}: {type(error).__name__}: {str(error)[:200]}", flush=True
            )
    print(f"{count - n_failed} passed, {n_failed} failed")
    return n_failed > 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))

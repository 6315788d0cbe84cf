"""``dual_gap_`` bounds the error, in exact rational arithmetic."""

import warnings
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

from sklearn_psca import (
    PSCAElasticNet,
    PSCAGroupLasso,
    PSCALasso,
    PSCALogisticLasso,
    regularization_path,
)
from tests.oracles import STORAGES, regression

exact = np.vectorize(lambda value: Fraction(float(value)), otypes=[object])


def _solve(matrix, vector):
    """Gauss-Jordan elimination on a semidefinite matrix; None if it is singular."""
    rows = np.column_stack([matrix, vector])
    for k in range(len(rows)):
        if rows[k, k] == 0:
            return None
        rows[k] = rows[k] / rows[k, k]
        for other in set(range(len(rows))) - {k}:
            rows[other] = rows[other] - rows[other, k] * rows[k]
    return rows[:, -1]


class ExactProblem:
    """A small elastic net, whose optimum is found by trying every pattern of signs."""

    def __init__(self, X, y, alpha, l1_ratio=1.0):
        self.X, self.y = exact(X), exact(y)
        self.l1, self.ridge = exact(np.array([l1_ratio, 1 - l1_ratio])) * Fraction(
            alpha
        )

    def value(self, coef, intercept):
        errors = self.y - self.X @ coef - intercept
        penalty = self.l1 * abs(coef).sum() + self.ridge * (coef @ coef) / 2
        return errors @ errors / (2 * len(errors)) + penalty

    def optimum(self):
        (n, p), values = self.X.shape, []
        means, level = self.X.sum(axis=0) / n, self.y.sum() / n
        centred = self.X - means
        gram = centred.T @ centred / n + self.ridge * np.eye(p, dtype=int)
        pulls = centred.T @ self.y / n
        for signs in map(np.array, product((-1, 0, 1), repeat=p)):
            on, coef = signs != 0, exact(np.zeros(p))
            found = _solve(gram[on][:, on], pulls[on] - self.l1 * signs[on])
            if found is not None:
                coef[on] = found
                values.append(self.value(coef, level - means @ coef))
        return min(values)

    def error(self, coef, intercept):
        return float(self.value(exact(coef), Fraction(intercept)) - self.optimum())


def time_stamps(n=500, origin=1.7e12, span=3e10, duration=100.0, seed=0):
    rng = np.random.default_rng(seed)
    start, duration = origin + rng.uniform(0, span, n), rng.exponential(duration, n)
    return np.column_stack([start, start + duration]), duration


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize(
    "model", [PSCALasso(), PSCALasso(0.0), PSCAElasticNet(), PSCAGroupLasso()], ids=repr
)
def test_start_and_end_times_give_the_duration(model, storage):
    X, y = time_stamps()
    model.fit(STORAGES[storage](X), y)
    problem = ExactProblem(X, y, model.alpha, getattr(model, "l1_ratio", 1.0))
    assert problem.error(model.coef_, model.intercept_) <= model.dual_gap_
    assert model.dual_gap_ <= 1e-4 * y.var()


def test_a_path_and_a_group_of_start_and_end_times():
    X, y = time_stamps()
    path = regularization_path(PSCALasso(), X, y, alphas=[1e6, 1e3, 10.0, 1.0])
    for k, alpha in enumerate(path.alphas):
        error = ExactProblem(X, y, alpha).error(path.coefs[:, k], path.intercepts[k])
        assert error <= path.dual_gaps[k] <= 1e-4 * y.var()
    assert np.allclose(PSCAGroupLasso(groups=2).fit(X, y).coef_, [-1, 1], atol=1e-2)


def test_a_classifier_finds_the_duration_too():
    X, duration = time_stamps()
    y = duration + np.random.default_rng(1).normal(0, 50, len(X)) > 100
    model = PSCALogisticLasso(0.01).fit(X, y)
    # Both columns of X are needed to express the duration, so it costs twice as much.
    plain = PSCALogisticLasso(0.02, tol=1e-12).fit(X[:, 1:] - X[:, :1], y)
    objective, upper = (fit.history_["objective"][-1] for fit in (model, plain))
    assert objective - model.dual_gap_ <= upper
    assert model.dual_gap_ <= 1e-4


@pytest.mark.parametrize("seed", range(60))
def test_the_gap_is_a_bound_however_dependent_the_columns_are(seed):
    rng = np.random.default_rng(seed)
    span = 10.0 ** rng.integers(0, 14)
    origin, duration = span * 10.0 ** rng.integers(0, 5), 10.0 ** rng.integers(-1, 4)
    # Differences within the rounding of the stored values count as none.
    duration = max(duration, 1e-13 * origin)
    X, y = time_stamps(30, origin, span, duration, seed)
    X = np.column_stack([X, rng.standard_normal(30)])
    y = y / duration + 0.1 * X[:, 2] + 0.1 * rng.standard_normal(30)
    model = PSCAElasticNet(
        rng.choice([0.0, 1e-6, 1e-2]),
        l1_ratio=rng.choice([1.0, 1.0, 0.5]),
        accelerate=seed % 4 > 0,
        max_iter=50,
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ConvergenceWarning)
        model.fit(STORAGES[rng.choice(list(STORAGES))](X), y)
    problem = ExactProblem(X, y, model.alpha, model.l1_ratio)
    assert problem.error(model.coef_, model.intercept_) <= model.dual_gap_
    assert bool(caught) or model.dual_gap_ <= 1e-4 * y.var()


def test_past_the_reach_of_float64_a_warning_gives_the_cause_and_the_remedy():
    X, y = time_stamps(origin=1.7e15, span=3e13, duration=3.0)
    with pytest.warns(ConvergenceWarning, match="nearly dependent.*differences"):
        model = PSCALasso(1e-3, tol=1e-8).fit(X, y)
    error = ExactProblem(X, y, 1e-3).error(model.coef_, model.intercept_)
    assert error <= model.dual_gap_


@pytest.mark.parametrize("alpha", [0.0, 1e-12, 0.1])
@pytest.mark.parametrize("shape", [(60, 8), (8, 60), (3000, 40)])
def test_duplicates_are_certified_without_a_warning(shape, alpha):
    X, y = regression(*shape)
    model = PSCALasso(alpha).fit(np.column_stack([X, X[:, :3]]), y)
    assert model.dual_gap_ <= 1e-4 * y.var()

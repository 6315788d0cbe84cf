"""Small problems in exact rational arithmetic, and data that needs it."""

import warnings
from fractions import Fraction
from itertools import product

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from sklearn_psca import PSCAElasticNet
from tests.oracles import STORAGES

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
        correlations = centred.T @ self.y / n
        for signs in map(np.array, product((-1, 0, 1), repeat=p)):
            on, coef = signs != 0, exact(np.zeros(p))
            found = _solve(gram[on][:, on], correlations[on] - self.l1 * signs[on])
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


def check_nearly_dependent(rng):
    """The gap is a bound, and is small unless there is a warning."""
    span = 10.0 ** rng.integers(0, 14)
    origin, duration = span * 10.0 ** rng.integers(0, 5), 10.0 ** rng.integers(-1, 4)
    # Differences within the rounding of the stored values count as none.
    duration = max(duration, 1e-13 * origin)
    X, y = time_stamps(30, origin, span, duration, rng)
    X = np.column_stack([X, rng.standard_normal(30)])
    y = y / duration + 0.1 * X[:, 2] + 0.1 * rng.standard_normal(30)
    model = PSCAElasticNet(
        rng.choice([0.0, 1e-6, 1e-2]),
        l1_ratio=rng.choice([1.0, 1.0, 0.5]),
        accelerate=rng.random() < 0.75,
        max_iter=50,
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ConvergenceWarning)
        model.fit(STORAGES[rng.choice(list(STORAGES))](X), y)
    problem = ExactProblem(X, y, model.alpha, model.l1_ratio)
    assert problem.error(model.coef_, model.intercept_) <= model.dual_gap_
    assert bool(caught) or model.dual_gap_ <= 1e-4 * y.var()

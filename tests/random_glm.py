"""Random Poisson, Gamma, Tweedie and Cox problems, checked for optimality."""

import numpy as np
import pytest
from scipy.special import logsumexp

from sklearn_psca import PSCACoxLasso, PSCAGLMLasso
from tests.oracles import Objective


def survival(event, time):
    return np.rec.fromarrays([np.asarray(event, bool), time], names="event,time")


def cox_loss(scores, y, ties, sample_weight=None, strata=None, entry=None):
    """Return the loss and minus its gradient in the scores, a risk set at a time."""
    n = len(y)
    weights = np.ones(n) if sample_weight is None else sample_weight
    strata = np.zeros(n) if strata is None else strata
    entry = np.full(n, -np.inf) if entry is None else entry
    residual = weights * y.event * 1.0
    value, is_event = -residual @ scores, residual > 0
    for stratum, time in set(zip(strata[is_event], y.time[is_event], strict=True)):
        rows = (strata == stratum) & (entry < time) & (time <= y.time) & (weights > 0)
        fails = (is_event & (y.time == time))[rows]
        mass = weights[rows][fails].mean()
        for k in range(fails.sum()):
            shares = 1 - fails * (ties == "efron") * k / fails.sum()
            logs = scores[rows] + np.log(weights[rows] * shares)
            value += mass * (log_pool := logsumexp(logs))
            residual[rows] -= mass * np.exp(logs - log_pool)
    return value / weights.sum(), residual / weights.sum()


def _case(rng):
    """Return a case, a signal of unit size in its rows, and a scale for alpha."""
    from tests.random_cases import Case  # which imports this module

    case = Case(rng, rng.random() < 0.4)
    case.bound(1.0)
    case.parameters["l1_ratio"] = rng.choice([1.0, 1.0, 0.5, 0.0])
    signal = (case.y - case.y.mean()) / (case.y.std() or 1.0)
    return case, signal


def _alpha(case, objective, residual):
    correlations = residual @ case.X / objective.scale
    return max(case.share, 0.01) * max(np.abs(correlations).max(), 1e-3)


def glm_case(rng):
    case, signal = _case(rng)
    X, n, power = case.X, len(signal), rng.choice([1.0, 1.0, 1.01, 1.5, 1.9, 2.0])
    offset = rng.standard_normal(n) if rng.random() < 0.5 else None
    known = np.zeros(n) if offset is None else offset
    unit = (
        rng.choice([1.0, 1.0, 1e-3, 1e6]) if case.parameters["fit_intercept"] else 1.0
    )
    y = unit * rng.poisson(np.exp(signal + known)) * rng.gamma(9.0, 1 / 9, n)
    # Unpenalised features could separate zeros, and leave no minimiser.
    if power == 2.0 or 0 in case.parameters.get("penalty_weights", ()):
        y += 0.1 * unit
    model = PSCAGLMLasso(family="tweedie", power=power, **case.parameters)
    objective = Objective(model, X, y, case.weights)
    weights, size = objective.s, unit ** (2 - power)
    if model.fit_intercept and weights @ y == 0:
        with pytest.raises(ValueError, match="y is 0 in every row"):
            model.fit(case.stored, y, case.weights, offset)
        return
    model.alpha = size * _alpha(case, objective, weights * (y - weights @ y) / unit)
    model.fit(case.stored, y, case.weights, offset)
    rows, residual = weights > 0, np.zeros(n)
    logs = X[rows] @ model.coef_ + model.intercept_ + known[rows]
    lifts = y[rows] * np.exp((1 - power) * logs * (y[rows] > 0))
    residual[rows] = weights[rows] * (lifts - np.exp((2 - power) * logs))
    assert Objective(model, X, y, case.weights).violation(residual) <= 1e-5 * size
    assert 0 <= model.dual_gap_ <= 1e-7 * size


def cox_case(rng):
    case, signal = _case(rng)
    X, n, ties = case.X, len(signal), rng.choice(["efron", "breslow"])
    del case.parameters["fit_intercept"]
    if "penalty_weights" in case.parameters:
        # Unpenalised features could order the events, and leave no minimiser.
        weights = case.parameters["penalty_weights"]
        weights[np.flatnonzero(weights == 0)[2 * (n >= 90 and X.all()) :]] = 0.1
    time = rng.exponential(np.exp(-signal))
    time = np.ceil(time * rng.choice([1, 5, 1e9]))
    y = survival(rng.random(n) < rng.choice([0.4, 0.7, 1.0]), time)
    rows = {
        "sample_weight": case.weights,
        "strata": rng.integers(3, size=n) if rng.random() < 0.4 else None,
        "entry": np.floor(time * rng.random(n)) if rng.random() < 0.4 else None,
    }
    model = PSCACoxLasso(ties=ties, **case.parameters)
    objective = Objective(model, X, y, case.weights)
    if objective.s @ y.event == 0:
        with pytest.raises(ValueError, match="no events"):
            model.fit(case.stored, y, **rows)
        return
    model.alpha = _alpha(case, objective, cox_loss(np.zeros(n), y, ties, **rows)[1])
    model.fit(case.stored, y, **rows)
    objective = Objective(model, X, y, case.weights)
    objective.fit_intercept = True  # the loss ignores a shift
    assert objective.violation(cox_loss(X @ model.coef_, y, ties, **rows)[1]) <= 1e-5
    assert 0 <= model.dual_gap_ <= 1e-8

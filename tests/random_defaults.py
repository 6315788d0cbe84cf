"""A true gap can belong to a poor model, so compare default fits with converged ones.

Units, noise and the effects of unpenalised columns each span many powers of ten.
"""

import numpy as np
from sklearn.base import clone

import sklearn_psca as psca
from tests.oracles import regression

# An error of a fit may be this share of what the noise or the penalty costs.
_MOST_SHARE = 0.05
# The manual has held-out scores within about 1% of converged ones.
_MOST_SCORE_ERROR = 0.02


def _draw(rng):
    """Return a model's name, X, y, its settings, and the noise of the scores."""
    n, p, n_free = (
        rng.choice([80, 300]),
        rng.choice([10, 50, 200]),
        rng.choice([0, 0, 1, 3]),
    )
    Z, _ = regression(n, p, rng.choice([0, 0.5, 0.9]), seed=rng.integers(1 << 30))
    Z = (Z - Z.mean(axis=0)) / Z.std(axis=0)
    scores, weights = Z[:, -4:] @ rng.normal(0, 0.5, 4), 1.0 * (np.arange(p) >= n_free)
    name = rng.choice(
        ["Lasso", "Lasso", "ElasticNet", "LogisticLasso", "GLMLasso", "CoxLasso"]
    )
    noise = 1.0
    if name == "LogisticLasso":
        y = scores > rng.logistic(size=n)
    elif name == "GLMLasso":
        y = rng.poisson(np.exp(scores / 2))
    elif name == "CoxLasso":
        y = np.rec.fromarrays(
            [rng.random(n) < 0.7, rng.exponential(np.exp(-scores))], names="event,time"
        )
    else:
        unit, noise = 10 ** rng.uniform([-6, -3], [6, 0.5])
        free = Z[:, :n_free] @ 10 ** rng.uniform(-1, 3, n_free)
        y, noise = unit * (scores + free + rng.normal(0, noise, n)), unit * noise
    is_standardised = rng.random() < 0.5
    units = (
        10 ** rng.uniform(-4, 4, p)
        if is_standardised
        else 10 ** rng.uniform(-4, 4) * 10 ** rng.uniform(-0.5, 0.5, p)
    )
    units[:n_free] = 10 ** rng.uniform(-6, 6, n_free)
    X = (Z + rng.choice([0, 5])) * units
    return (
        name,
        X,
        y,
        {"penalty_weights": weights, "standardize": is_standardised},
        noise,
    )


def check_defaults(seed):
    rng = np.random.default_rng([seed, 1])
    name, X, y, settings, noise = _draw(rng)
    search = getattr(psca, f"PSCA{name}CV")(**settings).fit(X, y)
    converged = clone(search).set_params(alphas=search.alphas_, tol=1e-10).fit(X, y)
    losses = -converged.score_path_.mean(axis=-1)
    chosen = losses[np.isclose(converged.alphas_, search.alpha_, 1e-9, 0)].min()
    assert chosen - losses.min() <= _MOST_SCORE_ERROR * abs(losses.min())

    def distance(first, second):
        return np.std(X @ np.ravel(first.coef_ - second.coef_))

    single = getattr(psca, f"PSCA{name}")(search.alpha_, **settings)
    exact = clone(single).set_params(tol=1e-10).fit(X, y)
    cost = max(
        noise,
        np.sqrt(converged.mse_path_.mean(axis=-1).min())
        if name in ("Lasso", "ElasticNet")
        else 0.0,
    )
    assert distance(single.fit(X, y), exact) <= _MOST_SHARE * cost
    assert distance(search, exact) <= _MOST_SHARE * cost

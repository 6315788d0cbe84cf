"""How often do the intervals cover? ``python -m tests.inference.simulation [N]``."""

import sys
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter
from scipy.special import expit

import sklearn_psca as psca
from benchmarks.report import table

SEARCHES = {
    "least squares": psca.PSCALassoCV,
    "logistic": psca.PSCALogisticLassoCV,
    "Poisson": psca.PSCAGLMLassoCV,
    "Cox": psca.PSCACoxLassoCV,
}
N_CLUSTERS = 50


class Setting(NamedTuple):
    model: str
    n_rows: int
    n_columns: int
    correlation: float  # of neighbouring columns
    n_true: int
    effect: float
    noise: str = ""


SETTINGS = [
    Setting("least squares", 100, 300, 0.9, 3, 1.0),
    Setting("least squares", 150, 300, 0.5, 10, 0.5),
    Setting("least squares", 200, 300, 0.5, 5, 0.5, "unequal"),
    Setting("least squares", 1000, 300, 0.5, 5, 0.3, "clustered"),
    Setting("least squares", 600, 40, 0.8, 5, 0.3, "unequal"),
    Setting("logistic", 400, 300, 0.7, 5, 0.8),
    Setting("logistic", 1000, 50, 0.7, 10, 0.5),
    Setting("Poisson", 300, 300, 0.7, 5, 0.3),
    Setting("Poisson", 300, 300, 0.7, 5, 0.3, "overdispersed"),
    Setting("Poisson", 1000, 40, 0.5, 5, 0.2, "clustered"),
    Setting("Cox", 300, 300, 0.5, 5, 0.5),
    Setting("Cox", 600, 40, 0.5, 5, 0.3),
]


def _columns(rng, n_rows, setting):
    rho = setting.correlation
    noise = rng.standard_normal((n_rows, setting.n_columns))
    noise[:, 1:] *= np.sqrt(1 - rho**2)
    return lfilter([1], [1, -rho], noise)


def draw(rng, setting):
    """Return X in mixed units, y, the clusters and the true coefficients."""
    n, p, clusters = setting.n_rows, setting.n_columns, None
    X, coef, shared = _columns(rng, n, setting), np.zeros(p), 0.0
    sizes = setting.effect * rng.uniform(0.5, 1.5, setting.n_true)
    coef[rng.permutation(p)[: len(sizes)]] = sizes * rng.choice([-1, 1, 1], len(sizes))
    if setting.noise == "clustered":
        clusters = rng.permutation(n) % N_CLUSTERS
        X = 0.8 * X + 0.6 * _columns(rng, N_CLUSTERS, setting)[clusters]
        shared = 0.5 * rng.standard_normal(N_CLUSTERS)[clusters]
    scores = X @ coef + shared
    match setting.model:
        case "least squares":
            spread = np.abs(X[:, 0]) if setting.noise == "unequal" else 1.0
            y = rng.normal(scores, spread)
        case "logistic":
            y = rng.random(n) < expit(scores)
        case "Poisson":
            means = np.exp(scores)
            y = rng.poisson(
                rng.gamma(means) if setting.noise == "overdispersed" else means
            )
        case _:
            failure, leaving = rng.exponential(np.exp(-scores)), rng.exponential(2, n)
            y = np.rec.fromarrays(
                [failure < leaving, np.minimum(failure, leaving)], names="event,time"
            )
    units = 10 ** rng.uniform(-2, 2, p)
    return X * units, y, clusters, coef / units


def rates(setting, repeats, seed=0):
    """Return the coverage of true effects and of zeros, Holm's errors and its power."""
    rng, rows = np.random.default_rng(seed), []
    model = psca.DebiasedLasso(SEARCHES[setting.model](standardize=True))
    for _ in range(repeats):
        X, y, clusters, coef = draw(rng, setting)
        found = model.fit(X, y, clusters=clusters).coef_table()
        covers = ((found["lower"] <= coef) & (coef <= found["upper"])).to_numpy()
        is_found, is_true = found["p_adjusted"].to_numpy() < 0.05, coef != 0
        rows.append(
            [
                covers[is_true].mean(),
                covers[~is_true].mean(),
                is_found[~is_true].any(),
                is_found[is_true].mean(),
            ]
        )
    return np.mean(rows, axis=0)


if __name__ == "__main__":
    repeats = int(sys.argv[1]) if sys.argv[1:] else 200
    rows = [
        [
            "model",
            "X",
            "correlation",
            "noise",
            "true effects",
            "zeros",
            "any false",
            "found",
        ]
    ]
    for each in SETTINGS:
        shape = f"{each.n_rows:,} x {each.n_columns}"
        shares = (f"{share:.1%}" for share in rates(each, repeats))
        rows.append([each.model, shape, str(each.correlation), each.noise, *shares])
    print(table(rows))

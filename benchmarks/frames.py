"""Searches on frames of factors: ``python -m benchmarks.frames``."""

from typing import Any

import numpy as np
import pandas as pd
from glum import GeneralizedLinearRegressorCV
from sklearn.model_selection import KFold

from benchmarks.report import milliseconds, table
from benchmarks.timing import peak_bytes, run_parts, shortest
from sklearn_psca import PSCAGLMLasso, PSCAGLMLassoCV

FACTORS = ["veh_body", "veh_age", "gender", "area", "agecat"]


def claims(options: Any) -> str:
    """All have the same folds and alphas, and an L1 penalty on each level."""
    data = np.load(options.data / "car_insurance.npz")
    X, y, offset = data["X"], data["y"], np.log(data["exposure"])
    frame = pd.DataFrame({"veh_value": X[:, 0]})
    for name, group in zip(FACTORS, np.unique(data["groups"])[1:], strict=True):
        frame[name] = pd.Categorical(X[:, data["groups"] == group].argmax(axis=1))
    alphas = PSCAGLMLassoCV().fit(X, y, offset=offset).alphas_
    common = {"alphas": alphas, "cv": KFold(5)}
    ours = PSCAGLMLassoCV(categorical_features="from_dtype", sparse_ratio=1.0, **common)
    ours.set_params(
        penalty_weights=np.bincount(data["groups"] - data["groups"].min()) ** 0.5
    )
    fits = {
        "ours, on the frame": (ours, frame),
        "ours, on dummies": (PSCAGLMLassoCV(**common), X),
        "glum, on the frame": (
            GeneralizedLinearRegressorCV(family="poisson", l1_ratio=1.0, **common),
            frame,
        ),
        "ours, each factor a group": (
            PSCAGLMLassoCV(categorical_features="from_dtype", **common),
            frame,
        ),
    }
    calls = [lambda m=m, X=X: m.fit(X, y, offset=offset) for m, X in fits.values()]
    rows = [
        [name, milliseconds(seconds), f"{fits[name][0].alpha_:.2e}"]
        for name, seconds in zip(fits, shortest(calls, options.seconds), strict=True)
    ]
    return table([["Poisson search", "ms", "alpha chosen"], *rows])


def many_levels(options: Any, n_rows: int = 200_000, n_levels: int = 5000) -> str:
    rng = np.random.default_rng(0)
    codes, age = rng.integers(n_levels, size=n_rows), rng.standard_normal(n_rows)
    frame = pd.DataFrame({"postcode": pd.Categorical(codes), "age": age})
    y = rng.poisson(np.exp(rng.normal(0, 0.5, n_levels)[codes] + age / 3))
    rows = [[f"{n_levels:,} levels on {n_rows:,} rows", "ms", "peak MB"]]
    for name, model in {
        "fit, as a group": PSCAGLMLasso(5e-5),
        "fit, level by level": PSCAGLMLasso(5e-5, sparse_ratio=1.0),
        "fit, unpenalised": PSCAGLMLasso(penalty_weights={"postcode": 0}),
        "search, as a group": PSCAGLMLassoCV(),
    }.items():
        model.set_params(categorical_features="from_dtype")
        (seconds,) = shortest([fit := lambda m=model: m.fit(frame, y)], 0.0)
        rows.append([name, milliseconds(seconds), f"{peak_bytes(fit) / 1e6:.0f}"])
    return table(rows)


if __name__ == "__main__":
    run_parts(__doc__, [claims, many_levels])

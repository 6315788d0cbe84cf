"""R's glmnet, if ``Rscript`` has it. R times the call, so passing the data is free."""

import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from benchmarks.problem import N_FOLDS, Problem
from benchmarks.solvers.common import SHORT_PATH, Fit, Settings

FIRST_TOL = 1e-5
# The seconds that starting R and passing the data may take.
OVERHEAD = 10.0
_FAMILIES = {"squared": "gaussian", "logistic": "binomial"}
# Repeats for so long include one call that has no code to load.
_WARM_SECONDS = 0.5

last_seconds = 0.0


@cache
def is_installed() -> bool:
    command = ["Rscript", "-e", "library(glmnet)"]
    return bool(shutil.which("Rscript")) and not (
        subprocess.run(command, capture_output=True).returncode
    )


def call(X: Any, settings: str, seconds: float, **arrays: Any) -> dict[str, Any]:
    """Run ``glmnet``, or ``cv.glmnet`` if there are ``folds``."""
    arrays |= {"X": X, "shape": X.shape}
    if sparse.issparse(X):
        X = X.tocsc()
        arrays |= {"X": X.data, "indices": X.indices, "indptr": X.indptr}
    with tempfile.TemporaryDirectory() as folder:
        for name, values in arrays.items():
            if values is not None:
                np.asarray(values, np.float64).ravel("F").tofile(Path(folder, name))
        script = Path(__file__).with_suffix(".R")
        command = ["Rscript", str(script), folder, f"list({settings})", str(seconds)]
        subprocess.run(command, check=True, capture_output=True)
        results = (path for path in Path(folder).iterdir() if path.name not in arrays)
        return {path.name: np.fromfile(path) for path in results}


def settings_to_try(problem: Problem) -> list[Settings]:
    if problem.group_size > 1 or problem.is_mcp or problem.job == "targets":
        return []
    if problem.job == "single":
        return [{"n_alphas": SHORT_PATH}, {}]
    return (
        [{}, {"kind": "covariance"}]
        if problem.loss == "squared" and problem.is_tall
        else [{}]
    )


def fit(problem: Problem, tol: float, n_alphas: int = 1, kind: str = "") -> Fit:
    global last_seconds
    y, alphas, ratio = problem.y, np.array(problem.alphas), problem.l1_ratio
    if problem.job == "single":
        alphas = np.geomspace(20 * problem.alpha, problem.alpha, n_alphas + 1)[1:]
    family = _FAMILIES.get(problem.loss, problem.loss)
    if problem.is_multi_task:
        family = "mgaussian"
    elif family == "gaussian":  # whose ridge term glmnet divides by the spread of y
        spread = y.std() if problem.fit_intercept else np.sqrt(np.mean(y**2))
        total = ratio + (1 - ratio) * spread
        alphas, ratio = alphas * total, ratio / total
    settings = (
        f"family='{family}', alpha={ratio}, standardize=FALSE, thresh={tol}, maxit=1e8"
    )
    settings += ", intercept=FALSE" * (not problem.fit_intercept and family != "cox")
    settings += f", type.gaussian='{kind}'" * bool(kind)
    n_rows, n_features = problem.X.shape
    folds = 1 + np.arange(n_rows) * N_FOLDS // n_rows if problem.job == "cv" else None
    found = call(problem.X, settings, _WARM_SECONDS, y=y, alphas=alphas, folds=folds)
    last_seconds = found["seconds"].item()
    if problem.job == "cv":
        return np.zeros(n_features), 0.0
    coefs = found["coefs"].reshape(-1, len(alphas), n_features).swapaxes(0, 1)
    kept = slice(-len(problem.alphas), None)
    return coefs[kept], found["intercepts"].reshape(len(alphas), -1)[kept]

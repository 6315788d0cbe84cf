"""The first fit, with an empty numba cache: ``python -m benchmarks.first_fit``."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from typing import Any

from scipy import sparse
from sklearn.datasets import load_breast_cancer, load_diabetes, load_wine
from sklearn.preprocessing import scale

from benchmarks.data import (
    correlated,
    counts,
    many_classes,
    shared_targets,
    survival,
    text,
    two_classes,
)
from benchmarks.jobs import single
from benchmarks.report import table
from benchmarks.runner import ROOT
from benchmarks.solvers.common import survival_records

GROUP_SIZE = 5
# Each model's estimator and its parameters.
MODELS: dict[str, tuple[str, dict[str, Any]]] = {
    "lasso": ("PSCALasso", {}),
    "cv": ("PSCALassoCV", {}),
    "groups": ("PSCAGroupLasso", {"groups": GROUP_SIZE}),
    "logistic": ("PSCALogisticLasso", {}),
    "elastic-net": ("PSCAElasticNet", {}),
    "sparse-group": ("PSCAGroupLasso", {"groups": GROUP_SIZE, "sparse_ratio": 0.5}),
    "multinomial": ("PSCALogisticLasso", {}),
    "mcp": ("PSCANonconvexRegressor", {}),
    "csc": ("PSCALasso", {}),
    "multi-task": ("PSCAMultiTaskLasso", {}),
    "poisson": ("PSCAGLMLasso", {}),
    "cox": ("PSCACoxLasso", {}),
}
N_TASKS = 5
# The fields of the problem that sets a model's alpha, where they are not the Lasso's.
PROBLEM_FIELDS: dict[str, dict[str, Any]] = {
    "logistic": {"loss": "logistic"},
    "multinomial": {"loss": "multinomial"},
    "multi-task": {"is_multi_task": True},
    "poisson": {"loss": "poisson"},
    "cox": {"loss": "cox", "fit_intercept": False},
}
SIZES = ("small", "large")
REFERENCE = "skglm"
# Alpha, as a share of the one that gives all zeros.
SHARE = 0.05
# One on each side of the default, as either may reach another kernel.
OTHER_TOLS = (1e-2, 1e-10)


def _target(model: str, X: Any, y: Any) -> Any:
    """Turn a real target into the model's kind."""
    if model == "multi-task":
        return shared_targets(X, N_TASKS, min(30, X.shape[1] // 2))
    kinds = {"logistic": two_classes, "poisson": counts, "cox": survival}
    return kinds[model](y - y.mean()) if model in kinds else y


def _small_data(model: str) -> tuple[Any, Any]:
    if model in ("logistic", "multinomial"):
        load = load_breast_cancer if model == "logistic" else load_wine
        X, y = load(return_X_y=True)
        return scale(X), y
    X, y = load_diabetes(return_X_y=True)
    return sparse.csc_matrix(X) if model == "csc" else X, _target(model, X, y)


def _large_data(model: str) -> tuple[Any, Any]:
    if model == "csc":
        return text(5000, 20_000, 60)
    if model == "cv":
        return correlated(500, 2000, 0.8, 30)
    size = GROUP_SIZE if "groups" in MODELS[model][1] else 1
    X, y = correlated(1000, 5000, 0.8, 50 // size, size)
    if model == "multinomial":
        return X, many_classes(X, 4, 15)
    return X, _target(model, X, y)


def _estimator(model: str, X: Any, y: Any) -> Any:
    alpha = single(X, y, SHARE, **PROBLEM_FIELDS.get(model, {})).alpha
    if model == REFERENCE:
        import skglm

        return skglm.Lasso(alpha)
    import sklearn_psca

    name, parameters = MODELS[model]
    strength = {} if model == "cv" else {"alpha": alpha}
    return getattr(sklearn_psca, name)(**parameters, **strength)


def waits_here(model: str, size: str) -> tuple[float, float]:
    """Return the first fit's seconds, and what other tolerances add to warm fits."""
    X, y = _small_data(model) if size == "small" else _large_data(model)
    estimator = _estimator(model, X, y)
    y = survival_records(y) if model == "cox" else y

    def seconds() -> float:
        start = time.perf_counter()
        estimator.fit(X, y)
        return time.perf_counter() - start

    first, further = seconds(), 0.0
    for tol in OTHER_TOLS:
        estimator.set_params(tol=tol)
        cold, warm = seconds(), seconds()
        further += max(cold - warm, 0.0)
    return first, further


def _run_with_empty_cache(*module_and_arguments: str) -> bytes:
    command = [sys.executable, "-m", *module_and_arguments]
    with tempfile.TemporaryDirectory() as cache:
        variables = os.environ | {"NUMBA_CACHE_DIR": cache}
        return subprocess.check_output(command, env=variables, cwd=ROOT)


def waits(model: str, size: str) -> list[float]:
    """Measure in a fresh process."""
    answer = _run_with_empty_cache("benchmarks.first_fit", "--here", model, size)
    return json.loads(answer)


def seconds_to_compile_all() -> float:
    start = time.perf_counter()
    _run_with_empty_cache("sklearn_psca")
    return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--sizes", nargs="+", choices=SIZES, default=SIZES)
    parser.add_argument(
        "--no-compile-all", action="store_true", help="skip python -m sklearn_psca"
    )
    parser.add_argument("--here", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.here:
        print(json.dumps(waits_here(*options.here)))
        return
    reference, _ = waits(REFERENCE, "small")
    rows = [["first fit", "seconds", "over skglm's", "more after a new tol"]]
    for model in options.models:
        for size in options.sizes:
            first, further = waits(model, size)
            cells = f"{first:.1f}", f"{first / reference:.2f}", f"{further:.1f}"
            rows.append([f"{model}, {size}", *cells])
            print(*rows[-1], sep="  ", file=sys.stderr, flush=True)
    print(f"{table(rows)}\n\nskglm's first Lasso fit on diabetes: {reference:.1f} s.")
    if not options.no_compile_all:
        seconds = seconds_to_compile_all()
        print(f"``python -m sklearn_psca`` with an empty cache: {seconds:.0f} s.")


if __name__ == "__main__":
    main()

"""Small jobs, start-up, threads and memory: ``python -m benchmarks.overheads``."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from sklearn import linear_model
from sklearn.datasets import load_breast_cancer, load_diabetes
from sklearn.preprocessing import scale

import sklearn_psca as psca
from benchmarks.data import correlated, targets
from benchmarks.problems import at_share, long_suite, models_suite
from benchmarks.report import milliseconds, table
from benchmarks.runner import ROOT
from benchmarks.solvers import ours
from benchmarks.timing import peak_bytes, run_parts, shortest

Call = Callable[[], Any]
# It prints the seconds of the script with one fit, and the first fit's extra ones.
SCRIPT = """
import time
start = time.perf_counter()
import numpy as np
from {} import {} as Model
X = np.random.default_rng(0).standard_normal({})
y, marks = X[:, :5].sum(axis=1), [time.perf_counter()]
for _ in range(2):
    Model(alpha=0.1).fit(X, y)
    marks.append(time.perf_counter())
print(marks[1] - start, 2 * marks[1] - marks[0] - marks[2])
"""


def _everyday_jobs() -> dict[str, tuple[Call, Call]]:
    """Return our call and scikit-learn's for each job."""
    diabetes = load_diabetes(return_X_y=True)
    medium = correlated(2000, 60, 0.5, 10)
    few_rows, _ = correlated(100, 20, 0.5, 5)
    many = few_rows, targets(few_rows, 1000, 5)
    X, y = load_breast_cancer(return_X_y=True)
    ratios, logistic = [0.1, 0.5, 0.9], psca.PSCALogisticLasso()
    liblinear = linear_model.LogisticRegression(
        C=1 / (logistic.alpha * len(y)), l1_ratio=1, solver="liblinear"
    )

    def fits(ours: Any, theirs: Any, data: tuple[Any, Any]) -> tuple[Call, Call]:
        return partial(ours.fit, *data), partial(theirs.fit, *data)

    return {
        "LassoCV, diabetes": fits(psca.PSCALassoCV(), linear_model.LassoCV(), diabetes),
        "ElasticNetCV, three ratios": fits(
            psca.PSCAElasticNetCV(l1_ratio=ratios),
            linear_model.ElasticNetCV(l1_ratio=ratios),
            medium,
        ),
        "lasso_path": (
            partial(psca.lasso_path, *medium),
            partial(linear_model.lasso_path, *medium),
        ),
        # The default alpha would leave most targets with next to no coefficients.
        "1,000 targets": fits(psca.PSCALasso(0.1), linear_model.Lasso(0.1), many),
        "Lasso, diabetes": fits(psca.PSCALasso(0.1), linear_model.Lasso(0.1), diabetes),
        "logistic, breast cancer": fits(logistic, liblinear, (scale(X), y)),
    }


def everyday(options: Any) -> str:
    rows = [["job", "psca", "scikit-learn", "ratio"]]
    for name, calls in _everyday_jobs().items():
        own, theirs = shortest(calls, options.seconds)
        rows.append([name, *map(milliseconds, (own, theirs)), f"{theirs / own:.2f}"])
    return table(rows)


def _first_run(site: str, *model: Any) -> list[float]:
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, "-c", SCRIPT.format(*model)]
        variables = os.environ | {"NUMBA_CACHE_DIR": cache}
        output = subprocess.check_output(command, cwd=site, env=variables)
    return list(map(float, output.split()))


def start_up(options: Any) -> str:
    rows = [["package", "small script", "extra, 400 x 10", "extra, 2,000 x 10,000"]]
    with tempfile.TemporaryDirectory() as site:
        install = ["pip", "install", "-q", "--no-deps", "--target", site, ROOT]
        subprocess.run([sys.executable, "-m", *install], check=True)
        for model, n_runs in (
            (("sklearn_psca", "PSCALasso"), 7),
            (("skglm", "Lasso"), 1),
            (("sklearn.linear_model", "Lasso"), 7),
        ):
            small, large = (
                np.median(
                    [_first_run(site, *model, shape) for _ in range(n_runs)], axis=0
                )
                for shape in ((400, 10), (2000, 10_000))
            )
            rows.append([model[0], *(f"{max(t, 0):.2f}" for t in (*small, large[1]))])
    return table(rows)


def threads(options: Any) -> str:
    builders = models_suite(1, None) | long_suite(1, None)
    rows = [["problem", "one thread's time over two's"]]
    for name in "5-fold CV", "tall CV", "logistic CV", "group CV", "many targets":
        fit = partial(ours.fit, builders[name](), 1e-4)
        one, two = shortest([partial(fit, n_jobs=n) for n in (1, 2)], options.seconds)
        rows.append([name, f"{one / two:.2f}"])
    return table(rows)


def memory(options: Any) -> str:
    rows = [["Lasso on", "ms", "peak MB", "share of X"]]
    for n, p in (2000, 5000), (20_000, 5000), (2000, 50_000):
        problem = at_share("lasso", *correlated(n, p, 0.8, 20), 0.1)
        (seconds,) = shortest(
            [fit := partial(ours.fit, problem, 1e-4)], options.seconds
        )
        sizes = (
            f"{(peak := peak_bytes(fit)) / 1e6:.0f}",
            f"{peak / problem.X.nbytes:.1%}",
        )
        rows.append([f"{n:,} x {p:,}", milliseconds(seconds), *sizes])
    return table(rows)


if __name__ == "__main__":
    run_parts(__doc__, [everyday, start_up, threads, memory])

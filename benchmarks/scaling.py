"""Threads, passes, memory, growth and start-up: ``python -m benchmarks.scaling``."""

import argparse
import os
import signal
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.datasets import load_diabetes
from sklearn.linear_model import Lasso, Ridge
from sklearn.model_selection import GridSearchCV
from threadpoolctl import threadpool_limits

from benchmarks.data import correlated, targets, two_classes
from benchmarks.jobs import Builders, many_targets, path
from benchmarks.long_jobs import long_suite
from benchmarks.problem import Problem
from benchmarks.problems import QUICK_SHRINK, at_share, main_suite, models_suite
from benchmarks.solvers import psca
from benchmarks.timing import peak_bytes, shortest
from sklearn_psca import PSCAElasticNet, PSCALasso, PSCALogisticLasso, minimize

SCRIPT = """
from sklearn.datasets import load_diabetes
from {} import {} as Model
Model(alpha=0.1).fit(*load_diabetes(return_X_y=True))
"""


def _two_threads_over_one(builders: Builders, shrink: int) -> None:
    for name, build in builders.items():
        fit = partial(psca, build(), 1e-4)
        one, two = shortest([partial(fit, n_jobs=n) for n in (1, 2)], 1.0 / shrink**2)
        print(f"Two threads over one, {name}: {one / two:.2f}")


def threads(shrink: int, data: Path | None) -> None:
    """The main suite, whose large dense problems come first."""
    _two_threads_over_one(main_suite(shrink, data), shrink)


def threads_on_many_fits(shrink: int, data: Path | None) -> None:
    """Jobs whose independent fits can fill the threads."""
    builders = models_suite(shrink, None) | long_suite(shrink, None)
    names = "5-fold CV", "tall CV", "logistic CV", "group CV", "many targets"
    _two_threads_over_one({name: builders[name] for name in names}, shrink)


def tall_cv(shrink: int, data: Path | None) -> None:
    problem = models_suite(shrink, None)["tall CV"]()
    fits = [partial(psca, replace(problem, job=job), 1e-4) for job in ("cv", "path")]
    folds, one = shortest(fits, 1.0 / shrink**2)
    print(f"5-fold CV on tall data: {1000 * folds:.0f} ms, {folds / one:.2f} paths")


def nearly_ridge(shrink: int, data: Path | None) -> None:
    X, y = correlated(100, 10_000 // shrink, 0.5, 10)
    net = PSCAElasticNet(0.1, l1_ratio=0.001)
    models = net, Ridge(net.alpha * len(y))
    ours, ridge = shortest([partial(m.fit, X, y) for m in models], 1.0 / shrink**2)
    print(
        f"An elastic net with {np.count_nonzero(net.coef_)} non-zeros, {len(y)} rows: "
        f"{1000 * ours:.0f} ms, {ours / ridge:.1f} of scikit-learn's Ridge"
    )


def separation(shrink: int, data: Path | None) -> None:
    """Unpenalised indicators that only one class has, so there is no minimiser."""
    X, y = correlated(2000 // shrink, 500 // shrink, 0.5, 10)
    y, weights = two_classes(y), np.ones(X.shape[1])
    for label in (0, 1):
        X[:, label], weights[label] = 0, 0
        X[np.flatnonzero(y == label)[::20], label] = 1
    models = PSCALogisticLasso(penalty_weights=weights), PSCALogisticLasso()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        free, usual = shortest([partial(m.fit, X, y) for m in models], 1.0 / shrink**2)
    print(
        f"Unpenalised features that separate some rows: {1000 * free:.0f} ms, "
        f"{free / usual:.1f} of a fit that penalises them; {models[0].n_iter_} "
        f"iterations, {'a' if caught else 'no'} warning"
    )


def passes(shrink: int, data: Path | None) -> None:
    """A fit that ends at zero only reads ``X``: to check it, and for the gradient."""
    rng = np.random.default_rng(0)
    X, y = rng.random((2000 // shrink, 50_000)), rng.random(2000 // shrink)
    with ThreadPoolExecutor(2) as pool:
        reads = [X.max, lambda: list(pool.map(np.max, np.split(X, 2)))]
        for order, matrix in (("C", X), ("Fortran", X.reshape(X.shape[::-1]).T)):
            # With entries below 1, no gradient reaches the default alpha of 1.
            fits = [partial(PSCALasso(n_jobs=n).fit, matrix, y) for n in (1, 2)]
            read, fit = np.reshape(shortest(reads + fits, 2.0 / shrink), (2, 2))
            print(
                "On one and two threads, numpy.max reads "
                "{:.0f} and {:.0f} GB/s;".format(*X.nbytes / read / 1e9),
                f"a fit that ends at zero, in {order} order, takes",
                "{:.1f} and {:.1f} such reads".format(*fit / read),
            )


def _peak(problem: Problem) -> int:
    return peak_bytes(partial(psca, problem, 1e-4))


def growth(shrink: int, data: Path | None) -> None:
    for n, p in ((2000, 5000), (20_000, 5000), (2000, 50_000)):
        problem = at_share("lasso", *correlated(n // shrink, p // shrink, 0.8, 20), 0.1)
        (seconds,) = shortest([partial(psca, problem, 1e-4)], 1.0 / shrink)
        peak = _peak(problem)
        print(
            f"{problem.X.shape}: {1000 * seconds:.0f} ms; "
            f"{peak / 1e6:.1f} MB at the peak, {peak / problem.X.nbytes:.1%} of X"
        )


def _report_peak(name: str, problem: Problem) -> None:
    output = psca(problem, 1e-4)[0].nbytes  # also keeps the compiler out of the peak
    print(
        f"{name}: {_peak(problem) / 1e6:.1f} MB at the peak, for an output of "
        f"{output / 1e6:.1f} MB and an X of {problem.X.nbytes / 1e6:.1f} MB"
    )


def outputs(shrink: int, data: Path | None) -> None:
    """Peak memory as the numbers of targets and of alphas grow."""
    for n, p in ((20_000, 200), (500, 5000)):
        X, y = correlated(n // shrink, p // shrink, 0.7, 15)
        counts, shape = (20, 100, 500) if shrink == 1 else (2, 10), f"on {X.shape}"
        Y = targets(X, counts[-1], 15)
        for count in counts:
            _report_peak(
                f"{count} targets {shape}", many_targets(X, Y[:, :count].copy(), 0.1)
            )
        for count in counts:
            _report_peak(f"{count} alphas {shape}", path(X, y, count, 0.02))


def small(shrink: int, data: Path | None) -> None:
    X, y = load_diabetes(return_X_y=True)
    for alpha in (1.0, 0.1, 0.01):
        fits = [partial(model(alpha).fit, X, y) for model in (PSCALasso, Lasso)]
        ours, theirs = shortest(fits, 1.0 / shrink)
        print(
            f"Diabetes, alpha {alpha}: {1e6 * ours:.0f} us, "
            f"{ours / theirs:.2f} of scikit-learn's"
        )


def grid_search(shrink: int, data: Path | None) -> None:
    problem = at_share(
        "lasso", *correlated(1000 // shrink, 10_000 // shrink, 0.8, 20), 0.1
    )
    grid = {"alpha": problem.alpha * np.array([0.5, 1, 2, 4])}
    searches = [GridSearchCV(PSCALasso(n_jobs=n), grid, n_jobs=2) for n in (None, 1)]
    default, single = shortest(
        [partial(s.fit, problem.X, problem.y) for s in searches], 8.0 / shrink**2
    )
    print(
        f"GridSearchCV(n_jobs=2), default n_jobs over n_jobs=1: {default / single:.2f}"
    )


def start_up(shrink: int, data: Path | None) -> None:
    """A whole script once the cache is filled. ``first_fit`` measures an empty one."""
    models = ("sklearn_psca", "PSCALasso"), ("sklearn.linear_model", "Lasso")
    commands = [[sys.executable, "-c", SCRIPT.format(*model)] for model in models]
    ours, theirs = shortest(
        [partial(subprocess.check_call, command) for command in commands], 0.0
    )
    print(f"A script with a cache: {ours:.1f} s, {ours / theirs:.2f} of scikit-learn's")


def interrupts(shrink: int, data: Path | None) -> None:
    signal.signal(signal.SIGINT, signal.default_int_handler)
    waits = []
    for n, p in ((4000, 20_000), (60_000, 2000)):
        problem = at_share(
            "lasso", *correlated(n // shrink, p // shrink, 0.9, 1000 // shrink), 1e-4
        )
        psca(problem, 1e-2)  # the wait for the compiler is not the solver's
        for delay in (0.3, 0.9, 1.5) if shrink == 1 else (0.05,):
            timer = threading.Timer(delay, os.kill, (os.getpid(), signal.SIGINT))
            start = time.perf_counter()
            timer.start()
            try:
                while True:
                    psca(problem, 1e-8)
            except KeyboardInterrupt:
                waits.append(time.perf_counter() - start - delay)
    print(f"The longest wait after Ctrl-C: {max(waits):.2f} s")


def general(shrink: int, data: Path | None) -> None:
    """Blocks that solve a linear system, which releases the GIL, or loop in Python."""
    X, y = correlated(4000 // shrink, 1600 // shrink, 0.5, 10)
    X, size = np.asfortranarray(X), 200 // shrink

    def solve(x: Any, indices: Any) -> Any:
        part = X[:, indices[0] : indices[-1] + 1]
        return x[indices] + np.linalg.solve(part.T @ part, part.T @ (y - X @ x))

    def loop(x: Any, indices: Any) -> Any:
        return x[indices] + [
            sum(X[:, j] * y) / 1e9 for j in indices[::4] for _ in range(4)
        ]

    def run(surrogate: Any, n_jobs: int) -> None:
        with threadpool_limits(1):
            minimize(
                lambda x: np.sum((y - X @ x) ** 2) / 2,
                np.zeros(X.shape[1]),
                jac=lambda x: X.T @ (X @ x - y),
                blocks=size,
                surrogate=surrogate,
                batch_size=8,
                max_iter=10 if surrogate is solve else 1,
                n_jobs=n_jobs,
            )

    for name, surrogate in (("release", solve), ("hold", loop)):
        one, two = shortest([partial(run, surrogate, n) for n in (1, 2)], 1.0 / shrink)
        print(f"Two threads over one, blocks that {name} the GIL: {one / two:.2f}")


PARTS = {
    part.__name__: part
    for part in (
        threads,
        threads_on_many_fits,
        tall_cv,
        nearly_ridge,
        separation,
        passes,
        growth,
        outputs,
        small,
        grid_search,
        start_up,
        interrupts,
        general,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--data", type=Path, help="the folder of real data sets")
    parser.add_argument("--quick", action="store_true")
    options = parser.parse_args()
    for name in options.parts:
        PARTS[name](QUICK_SHRINK if options.quick else 1, options.data)


if __name__ == "__main__":
    main()

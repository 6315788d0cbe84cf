"""What each accelerating device contributes: ``python -m benchmarks.devices``."""

import argparse
import timeit
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any
from unittest import mock

from benchmarks.data import two_classes
from benchmarks.long_jobs import dense_data
from benchmarks.posing import Builders, path, single
from benchmarks.problem import Problem
from benchmarks.problems import QUICK_SHRINK, main_suite
from benchmarks.report import milliseconds, table
from benchmarks.solvers import psca
from sklearn_psca._inputs import settings
from sklearn_psca._solver.options import Devices, Options

DEVICES = {
    "working sets": "working_sets",
    "Gram": "gram",
    "float32": "rough_gram",
    "support step": "support_step",
    "extrapolation": "extrapolation",
    "prediction": "prediction",
    "bundles": "bundles",
    "old Hessians": "old_hessians",
}
FROM_MAIN_SUITE = "paper, small", "wide, Fortran order", "sparse", "groups", "path"
# Seconds of repeats with all devices, and without each. A longer fit runs just once.
EFFORT = 0.3
TOL = 1e-4  # the estimators' default


def problems(shrink: int) -> Builders:
    """The last two are smaller than their long jobs, to keep the run short."""

    def logistic_path() -> Problem:
        X, y = dense_data(shrink, 500, 4000, 0.8, 30)
        return path(X, two_classes(y), 50, 0.02, loss="logistic")

    builders = main_suite(shrink, None)
    return {name: builders[name] for name in FROM_MAIN_SUITE} | {
        "logistic path": logistic_path,
        "nearly ridge": lambda: single(
            *dense_data(shrink, 300, 5000, 0.8, 100), 0.002, l1_ratio=0.02
        ),
    }


def fit_without(device: str, problem: Problem) -> None:
    devices = replace(Devices(), **{device: False})
    with mock.patch.object(settings, "Options", partial(Options, devices=devices)):
        psca(problem, TOL)


def _seconds(call: Callable[[], Any], effort: float) -> float:
    """Return the shortest time, with no call spent on warming up."""
    times: list[float] = []
    while not times or sum(times) < effort:
        times.append(timeit.timeit(call, number=1))
    return min(times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    quick = parser.parse_args().quick
    warnings.simplefilter("error")
    rows, effort = [["problem", "ms", *DEVICES]], 0.0 if quick else EFFORT
    for name, build in problems(QUICK_SHRINK if quick else 1).items():
        problem = build()
        calls = [partial(psca, problem, TOL)]
        calls += [partial(fit_without, device, problem) for device in DEVICES.values()]
        for call in calls:  # each may reach a kernel that is not compiled yet
            call()
        full, *times = (_seconds(call, effort) for call in calls)
        rows.append([name, milliseconds(full), *(f"{t / full:.1f}" for t in times)])
    print(f"Time without each device, over the time with all\n\n{table(rows)}")


if __name__ == "__main__":
    main()

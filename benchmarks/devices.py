"""What each accelerating device contributes: ``python -m benchmarks.devices``."""

import argparse
import warnings
from dataclasses import replace
from functools import partial
from unittest import mock

from benchmarks.problem import Problem
from benchmarks.problems import main_suite
from benchmarks.report import milliseconds, table
from benchmarks.solvers import psca
from benchmarks.timing import shortest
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
PROBLEMS = ("paper, small", "wide, Fortran order", "sparse", "groups", "path")


def fit_without(device: str, problem: Problem) -> None:
    devices = replace(Devices(), **{device: False})
    with mock.patch.object(settings, "Options", partial(Options, devices=devices)):
        psca(problem, 1e-4)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    quick = parser.parse_args().quick
    warnings.simplefilter("error")
    builders, rows = main_suite(20 if quick else 1, None), [["problem", "ms", *DEVICES]]
    for name in PROBLEMS:
        problem = builders[name]()
        (full,) = shortest([partial(psca, problem, 1e-4)], 0.0 if quick else 0.5)
        times = shortest(
            [partial(fit_without, d, problem) for d in DEVICES.values()], 0.0
        )
        rows.append([name, milliseconds(full), *(f"{t / full:.1f}" for t in times)])
    print(f"Time without each device, over the time with all\n\n{table(rows)}")


if __name__ == "__main__":
    main()

"""Time or profile our solver alone: ``python -m benchmarks.tune "tall path"``.

In a Python session, ``problem, call = job("tall path")`` gives a job's data, as
``problem.X``, ``.y`` and ``.alphas``, and our call on it.
"""

import argparse
import cProfile
import pstats
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.problem import Problem
from benchmarks.problems import QUICK_SHRINK, SUITES, UnknownProblem, choose
from benchmarks.race import optimal_objectives, worst_error
from benchmarks.report import milliseconds
from benchmarks.solvers import psca
from benchmarks.solvers.common import Fit
from benchmarks.timing import shortest

DEFAULT_TOL = 1e-4  # the estimators'
_PROFILE_LINES = 25


def job(
    name: str,
    data: Path | str | None = None,
    tol: float = DEFAULT_TOL,
    shrink: int = 1,
    **settings: Any,
) -> tuple[Problem, Callable[[], Fit]]:
    """Return a problem of any suite, and our call with these solver parameters."""
    ((_, _, build),) = choose(SUITES, [name], shrink, Path(data) if data else None)
    problem = build()
    return problem, partial(psca, problem, tol, **settings)


def _accuracy(problem: Problem, models: Fit) -> str:
    if problem.job == "cv":
        return "cross-validation has no single objective"
    if problem.is_mcp:
        return f"stationarity {problem.stationarity(*models):.0e}"
    error = worst_error(problem.objectives(*models), optimal_objectives(problem))
    return f"suboptimality {error:.0e}"


def _print_profile(call: Callable[[], Fit]) -> None:
    with cProfile.Profile() as profile:
        call()
    pstats.Stats(profile).strip_dirs().sort_stats("tottime").print_stats(_PROFILE_LINES)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("problems", nargs="*", help="by name; by default all those of the suites")
    add("--suites", nargs="+", choices=SUITES, default=list(SUITES))
    add("--data", type=Path, help="the folder of real data sets")
    add("--tol", type=float, default=DEFAULT_TOL)
    add("--n-jobs", type=int)
    add("--seconds", type=float, default=1.0, help="of repeats, for each problem")
    add("--check", action="store_true", help="also measure the accuracy")
    add("--profile", action="store_true", help="also list the slowest functions")
    add("--list", action="store_true", help="only name the problems")
    add("--quick", action="store_true", help="tiny problems, to find errors only")
    options = parser.parse_args()
    shrink = QUICK_SHRINK if options.quick else 1
    try:
        chosen = choose(options.suites, options.problems, shrink, options.data)
    except UnknownProblem as error:
        parser.error(str(error))
    for suite, name, build in chosen:
        if options.list:
            print(f"{suite}: {name}")
            continue
        problem = build()
        call = partial(psca, problem, options.tol, n_jobs=options.n_jobs)
        (seconds,) = shortest([call], 0.0 if options.quick else options.seconds)
        accuracy = f"; {_accuracy(problem, call())}" if options.check else ""
        print(f"{name}: {milliseconds(seconds)} ms{accuracy}", flush=True)
        if options.profile:
            _print_profile(call)


if __name__ == "__main__":
    main()

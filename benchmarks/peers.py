"""Race every solver on the problems: ``python -m benchmarks.peers --help``."""

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from benchmarks.problem import Problem
from benchmarks.problems import SUITES
from benchmarks.race import ROOT, Race, Runner
from benchmarks.report import plot, summarise
from benchmarks.solvers import SOLVERS, settings_to_try

QUICK_SHRINK = 10


def adelie_python(folder: Path) -> str:
    """Give adelie an environment of its own, as it needs NumPy below 2."""
    python = str(folder / "bin" / "python")
    if not folder.exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    install = [
        "-m",
        "pip",
        "install",
        "-q",
        "adelie==1.1.52",
        "numpy<2",
        "scikit-learn",
    ]
    subprocess.run([python, *install], check=True)
    return python


def _small_copy(problem: Problem) -> Problem:
    """Return a corner of the problem with the same types, to compile on."""
    X = problem.X[:60, :40]
    X = X.copy(order="K") if hasattr(X, "flags") else X
    y = problem.y[:60].copy()
    y[:2] = 0, 1
    small = Problem(**vars(problem) | {"X": X, "y": y})
    small.alphas = [small.alpha_max() * share for share in (0.5, 0.2)]
    small.alphas = small.alphas[-len(problem.alphas) :]
    return small


def race_all(problem: Problem, runners: list[Runner], options: Any) -> dict[str, Any]:
    results: dict[str, Any] = {}
    best_peer = math.inf
    with tempfile.TemporaryDirectory() as folder:
        race = Race(problem, _small_copy(problem), Path(folder))
        for runner in runners:
            name = runner.solver
            outcomes: list[Any] = []
            for settings in settings_to_try(name, problem, os.cpu_count() or 1):
                limit = max(options.patience, 1.3 * best_peer)
                # Another setting needs about the same tolerance as the last.
                tols = [o["tol"] for o in outcomes if "tol" in o]
                loosest = max(1, int(-math.log10(max(tols))) - 1) if tols else 1
                effort = 0.6 * (not options.quick)
                outcome = race.time(runner, settings, limit, effort, loosest)
                outcomes.append(outcome)
                if name != "psca":
                    best_peer = min(best_peer, outcome.get("seconds", math.inf))
            if outcomes:
                results[name] = min(outcomes, key=lambda o: o.get("seconds", math.inf))
    return results


def parse() -> Any:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--data", type=Path, help="the folder of real data sets")
    add("--suites", nargs="+", choices=SUITES, default=list(SUITES))
    add("--problems", nargs="+", help="only these, by name")
    add("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS))
    add("--quick", action="store_true", help="tiny problems, to find errors only")
    add("--patience", type=float, default=1.0, help="seconds that any fit may take")
    add("--adelie", type=Path, default=ROOT / ".venv-adelie", help="its environment")
    add("--output", type=Path, help="a folder for the tables and the plot")
    return parser.parse_args()


def main() -> int:
    options = parse()
    runners = [
        Runner(
            name, adelie_python(options.adelie) if name == "adelie" else sys.executable
        )
        for name in options.solvers
    ]
    results: dict[str, Any] = {}
    try:
        for suite in options.suites:
            builders = SUITES[suite](QUICK_SHRINK if options.quick else 1, options.data)
            for name, build in builders.items():
                if options.problems is None or name in options.problems:
                    row = race_all(build(), runners, options)
                    results.setdefault(suite, {})[name] = row
                    print(name, json.dumps(row), file=sys.stderr, flush=True)
    finally:
        for runner in runners:
            runner.close()
    for suite, rows in results.items():
        print(f"\n{suite}\n\n{summarise(rows)}")
        if options.output:
            (options.output / f"{suite}.txt").write_text(summarise(rows) + "\n")
    if options.output:
        plot(results, options.output / "ratios.png")
    ours = [row.get("psca", {}) for rows in results.values() for row in rows.values()]
    return int(any("failure" in outcome for outcome in ours))


if __name__ == "__main__":
    sys.exit(main())

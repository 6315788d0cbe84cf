"""Race every solver on the problems: ``python -m benchmarks.peers --help``."""

import argparse
import json
import math
import sys
import tempfile
from pathlib import Path
from typing import Any

from benchmarks.problem import Problem
from benchmarks.problems import QUICK_SHRINK, SUITES, UnknownProblem, choose
from benchmarks.race import Race
from benchmarks.report import line, summarise
from benchmarks.runner import ROOT, Runner, adelie_python
from benchmarks.solvers import OURS, PEERS, SOLVERS, is_missing, running_order

# Seconds of repeats, enough for the shortest to be steady.
EFFORT = 1.0
# The first peer may take this many times our time, whatever the patience.
CLEAR_LEAD = 5.0
# Repeats differ by a third, so a peer this far behind the fastest is not the fastest.
CLEARLY_SLOWER = 1.3
# Seconds that are too few to be worth saving.
SHORTEST_LIMIT = 0.25


def _seconds(outcome: Any) -> float:
    return outcome.get("seconds", math.inf)


def _limit(name: str, row: dict[str, Any], patience: float) -> float:
    """Return the seconds after which a solver's fit is stopped."""
    if name not in PEERS:
        return math.inf
    best_peer = min(_seconds(row.get(peer, {})) for peer in PEERS)
    longest = max(patience, CLEAR_LEAD * row.get(OURS, {}).get("seconds", 0.0))
    # Another setting matters only if it beats the same library's best so far.
    useful = min(CLEARLY_SLOWER * best_peer, _seconds(row.get(name, {})))
    return min(longest, max(SHORTEST_LIMIT, useful))


def _rank(outcome: Any) -> tuple[float, float]:
    return _seconds(outcome), outcome.get("more_than", math.inf)


def race_all(problem: Problem, runners: dict[str, Runner], options: Any) -> Any:
    """Return each solver's best outcome."""
    row: dict[str, Any] = {}
    effort = 0.0 if options.quick else options.effort
    with tempfile.TemporaryDirectory() as folder:
        try:
            race = Race(problem, Path(folder))
        except Exception as error:  # one broken problem should not cost a whole run
            return {OURS: {"failure": f"no reference: {error!r}"}}
        for name in filter(runners.__contains__, running_order(problem)):
            for settings in SOLVERS[name].settings_to_try(problem):
                # Another setting needs about the same tolerance as the last.
                tol = row.get(name, {}).get("tol", SOLVERS[name].FIRST_TOL)
                limit = _limit(name, row, options.patience)
                outcome = race.time(runners[name], settings, tol, limit, effort)
                row[name] = min(row.get(name, outcome), outcome, key=_rank)
    return row


def parse() -> Any:
    parser = argparse.ArgumentParser(description=__doc__)
    add, names = parser.add_argument, [OURS, *PEERS]
    add("--data", type=Path, help="the folder of real data sets")
    add("--suites", nargs="+", choices=SUITES, default=list(SUITES))
    add("--problems", nargs="+", help="only these, by name")
    add("--solvers", nargs="+", choices=names, default=names)
    add("--quick", action="store_true", help="tiny problems, to find errors only")
    add("--patience", type=float, default=5.0, help="seconds for the first peer's fit")
    add("--effort", type=float, default=EFFORT, help="seconds of repeats of each fit")
    add("--adelie", type=Path, default=ROOT / ".venv-adelie", help="its environment")
    add("--output", type=Path, help="a folder for the tables and raw results")
    options = parser.parse_args()
    shrink = QUICK_SHRINK if options.quick else 1
    try:
        options.chosen = choose(options.suites, options.problems, shrink, options.data)
    except UnknownProblem as error:
        parser.error(str(error))
    return options


def _write(results: dict[str, Any], suite: str, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    (folder / f"{suite}.json").write_text(json.dumps(results[suite], indent=1) + "\n")
    (folder / f"{suite}.txt").write_text(summarise(results[suite]) + "\n")


def main() -> int:
    options = parse()
    if options.data is None:
        print("Without --data, problems on real data are left out.", file=sys.stderr)
    if missing := list(filter(is_missing, options.solvers)):
        print(f"Not installed, so left out: {', '.join(missing)}.", file=sys.stderr)
    runners = {name: Runner(name) for name in options.solvers if name not in missing}
    if "adelie" in runners:
        runners["adelie"] = Runner("adelie", adelie_python(options.adelie))
    results: dict[str, Any] = {}
    try:
        for suite, name, build in options.chosen:
            row = race_all(build(), runners, options)
            results.setdefault(suite, {})[name] = row
            print(line(name, row), file=sys.stderr, flush=True)
            if options.output:
                _write(results, suite, options.output)
    finally:
        for runner in runners.values():
            runner.close()
    for suite, rows in results.items():
        print(f"\n{suite}\n\n{summarise(rows)}")
    ours = [row.get(OURS, {}) for rows in results.values() for row in rows.values()]
    return int(any("failure" in outcome for outcome in ours))


if __name__ == "__main__":
    sys.exit(main())

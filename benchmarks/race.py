"""Find each solver's shortest time to the target accuracy on one problem."""

import json
import math
import select
import subprocess
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.problem import Problem
from benchmarks.solvers import psca

TARGET = 1e-6
ROOT = Path(__file__).parent.parent


class Runner:
    """A worker process, which is replaced when a fit outlasts its limit."""

    def __init__(self, solver: str, python: str) -> None:
        self.solver, self._python = solver, python
        self._process: subprocess.Popen[str] | None = None

    def fit(
        self, folder: Path, tol: float, settings: Any, limit: float, effort: float = 0.0
    ) -> Any:
        """Return the worker's answer, or ``None`` after ``limit`` seconds."""
        if self._process is None:
            self._process = subprocess.Popen(
                [self._python, "-m", "benchmarks.worker"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
                cwd=ROOT,
            )
        requests, answers = self._process.stdin, self._process.stdout
        assert requests is not None
        assert answers is not None
        request = {"solver": self.solver, "folder": str(folder), "tol": tol}
        print(
            json.dumps(request | {"settings": settings, "effort": effort}),
            file=requests,
            flush=True,
        )
        if not select.select([answers], [], [], min(limit, 1e6))[0]:
            self.close()
            return None
        line = answers.readline()
        if not line:
            self.close()
        return json.loads(line) if line else {"failure": "the process died"}

    def close(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.communicate()
        self._process = None


def optimal_objectives(problem: Problem) -> Any:
    """Return lower bounds on the optima, proved tight by the benchmark's dual."""
    if problem.task in ("mcp", "cv"):
        return None
    exact = Problem(**vars(problem) | {"X": problem.X.astype(float, copy=False)})
    coefs, intercept = psca(exact, 1e-13)
    models = list(zip(problem.alphas, np.atleast_2d(coefs), strict=True))
    lower = np.array([exact.lower_bound(*model, intercept) for model in models])
    upper = np.array([exact.objective(*model, intercept) for model in models])
    if (upper - lower > 0.01 * TARGET * upper).any():
        raise RuntimeError("The reference solution is not accurate enough.")
    return lower


class Race:
    """A stored problem, a small one of its kind to warm up on, and its optima."""

    def __init__(self, problem: Problem, small: Problem, folder: Path) -> None:
        self._task, self._optima = problem.task, optimal_objectives(problem)
        self._full, self._small = folder / "full", folder / "small"
        problem.save(self._full)
        small.save(self._small)

    def _error(self, answer: Any) -> float:
        if self._optima is None:
            return answer.get("stationarity", 0.0)
        return (np.array(answer["objectives"]) / self._optima - 1).max()

    def time(
        self,
        runner: Runner,
        settings: Any,
        limit: float,
        effort: float,
        loosest: int = 1,
    ) -> Any:
        """Time the loosest tolerance, in half decades, that reaches the target.

        Repeats take about ``effort`` seconds, and the shortest counts.
        """
        runner.fit(self._small, 1e-2, settings, math.inf)
        # Cross-validation has no single objective: both libraries run at 1e-4.
        for exponent in [4] if self._task == "cv" else range(loosest, 13):
            # Loading the data and judging the answer take time too.
            answer = runner.fit(self._full, 10**-exponent, settings, 1.2 * limit + 2)
            if answer is not None and "failure" in answer:
                return answer
            if answer is None or answer["seconds"] > limit:
                return {"more_than": limit}
            if self._error(answer) <= TARGET:
                break
        else:
            return {"failure": "not reached"}
        tol = 10**-exponent
        if self._task != "cv":
            looser = runner.fit(self._full, tol * 10**0.5, settings, math.inf)
            if "failure" not in looser and self._error(looser) <= TARGET:
                tol, answer = tol * 10**0.5, looser
        times = [answer["seconds"]]
        if effort:
            answer = runner.fit(self._full, tol, settings, math.inf, effort)
            times.append(answer.get("seconds", math.inf))
        objective = answer.get("objectives", [math.nan])[-1]
        return {"seconds": min(times), "tol": tol, "objective": objective, **settings}

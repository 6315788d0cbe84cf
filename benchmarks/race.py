"""Find a solver's shortest time to the target accuracy on one problem."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.problem import Problem
from benchmarks.runner import Runner
from benchmarks.solvers import psca

TARGET = 1e-6
# The reference's own relative gap, which counts against every solver.
_REFERENCE_GAP = 0.01 * TARGET
_REFERENCE_TOLS = (1e-10, 1e-13)
# Tolerances are rungs half a decade apart, from 1e-1 to 1e-12.
_RUNGS_PER_DECADE, _LOOSEST, _TIGHTEST = 2, 2, 24
# An error falls as tol or as its square: by a decade in two rungs or in one.
_RUNGS_PER_DECADE_OF_ERROR = 1.5
# A longer jump risks a needlessly slow fit.
_LONGEST_JUMP = 4
# Enough rows for every class to be in every fold, and enough groups to choose among.
_SMALL_ROWS, _SMALL_GROUPS = 120, 20


class InaccurateReference(RuntimeError):
    """No solver can be scored on this problem."""


def optimal_objectives(problem: Problem) -> Any:
    """Return lower bounds on the optima, proved tight by the benchmark's dual."""
    exact = replace(problem, X=problem.X.astype(float, copy=False))
    for tol in _REFERENCE_TOLS:
        models = psca(exact, tol)
        lower = exact.lower_bounds(*models)
        gap = np.abs(1 - lower / exact.objectives(*models)).max()
        if gap <= _REFERENCE_GAP:
            return lower
    raise InaccurateReference(f"The reference solution has a gap of {gap:.0e}.")


def worst_error(objectives: Any, optima: Any) -> float:
    """Return the largest relative suboptimality of a solution's models."""
    errors = np.array(objectives) / optima - 1
    return float(np.nan_to_num(errors, nan=np.inf).max())


def _small_copy(problem: Problem) -> Problem:
    """Return a corner of the problem with the same types, to compile on."""
    X = problem.X[:_SMALL_ROWS, : _SMALL_GROUPS * problem.group_size]
    X = X if problem.is_sparse else X.copy(order="K")
    y = problem.y[:_SMALL_ROWS].copy()
    if problem.job == "targets":
        y = y[:, :2]
    if problem.loss in ("logistic", "multinomial"):
        y = np.resize(np.unique(problem.y), len(y))
    return replace(problem, X=X, y=y).down_to(0.2, min(len(problem.alphas), 3))


def _tol(rung: int) -> float:
    return 10 ** (-rung / _RUNGS_PER_DECADE)


def _jump(error: float) -> int:
    """Return the signed number of rungs that should bring an error to the target."""
    decades = math.log10(max(error, np.finfo(float).eps) / TARGET)
    rungs = np.clip(_RUNGS_PER_DECADE_OF_ERROR * decades, -_LONGEST_JUMP, _LONGEST_JUMP)
    return round(rungs)


class Race:
    """A stored problem, a small one of its kind to warm up on, and its optima.

    Cross-validation has no single objective. A solver runs it at the tolerance with
    which its path on all the rows reaches the target.
    """

    def __init__(self, problem: Problem, folder: Path) -> None:
        self._job = problem.job
        scored = replace(problem, job="path") if problem.job == "cv" else problem
        self._scored_job = scored.job
        self._optima = None if problem.is_mcp else optimal_objectives(scored)
        self._full, self._small = folder / "full", folder / "small"
        problem.save(self._full)
        _small_copy(problem).save(self._small)

    def time(
        self, runner: Runner, settings: Any, tol: float, limit: float, effort: float
    ) -> Any:
        """Time the loosest tolerance that reaches the target, searching from ``tol``.

        Repeats take about ``effort`` seconds, and the shortest counts.
        """
        outcome = self._search(runner, settings, tol, limit)
        if "seconds" not in outcome:
            return outcome | settings
        request = {"job": self._job, "tol": outcome["tol"], "settings": settings}
        if self._job == "cv":
            self._warm_up(runner, settings, self._job)
            answer = runner.fit(self._full, limit, **request)
            if "seconds" not in answer:
                return answer | settings
            outcome["seconds"] = answer["seconds"]
        # Even a long fit is repeated once, as the first may have compiled something.
        if effort:
            if not runner.is_running:
                self._warm_up(runner, settings, self._job)
            answer = runner.fit(self._full, effort=effort, **request)
            outcome["seconds"] = min(
                outcome["seconds"], answer.get("seconds", math.inf)
            )
        return outcome | settings

    def _warm_up(self, runner: Runner, settings: Any, job: str) -> None:
        runner.fit(self._small, job=job, tol=1e-4, settings=settings)
        runner.load(self._full)

    def _error(self, answer: Any) -> float:
        if self._optima is None:
            return answer["stationarity"]
        return worst_error(answer["objectives"], self._optima)

    def _search(self, runner: Runner, settings: Any, tol: float, limit: float) -> Any:
        """Narrow the rungs between one that is too loose and one that is not."""
        job, outcome = self._scored_job, {"failure": "not reached"}
        too_loose, enough = _LOOSEST - 1, _TIGHTEST + 1
        first = rung = round(-_RUNGS_PER_DECADE * math.log10(tol))
        while enough - too_loose > 1:
            if rung == first or not runner.is_running:
                self._warm_up(runner, settings, job)
            answer = runner.fit(
                self._full, limit, job=job, tol=_tol(rung), settings=settings
            )
            if "failure" in answer or ("more_than" in answer and rung == first):
                return outcome if "seconds" in outcome else answer
            if "more_than" in answer:
                outcome = outcome if "seconds" in outcome else answer
                enough, rung = rung, (too_loose + rung) // 2
            elif (error := self._error(answer)) > TARGET:
                too_loose, rung = rung, rung + _jump(error)
            else:
                if answer["seconds"] < outcome.get("seconds", math.inf):
                    outcome = {
                        "seconds": answer["seconds"],
                        "tol": _tol(rung),
                        "error": error,
                        "objective": answer["objectives"][-1],
                    }
                if _jump(error) == 0:  # the next looser rung would miss
                    break
                enough, rung = rung, rung + _jump(error)
            rung = min(max(rung, too_loose + 1), enough - 1)
        return outcome

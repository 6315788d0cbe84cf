"""Run one library in a process of its own: a request and an answer to a line."""

import json
import logging
import math
import os
import signal
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from benchmarks.problem import Problem
from benchmarks.solvers import SOLVERS

# The shortest of more repeats than this is hardly shorter.
_MOST_REPEATS = 30

_load = lru_cache(maxsize=2)(Problem.load)  # a problem and its small copy


class _OutOfTime(BaseException):
    """Not an ``Exception``, so that libraries let it through."""


def _stop(*_: Any) -> None:
    raise _OutOfTime


def _timed(call: Callable[[], Any], limit: float) -> tuple[Any, float]:
    """Interrupt the call at the limit. The process, and what it compiled, lives on."""
    start, result = time.perf_counter(), None
    try:
        try:
            signal.setitimer(signal.ITIMER_REAL, limit if math.isfinite(limit) else 0)
            result = call()
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
    except (Exception, _OutOfTime):
        # Compiled code may turn the interruption into an error of its own.
        if time.perf_counter() - start < limit:
            raise
    return result, time.perf_counter() - start


def load(folder: str) -> dict[str, Any]:
    _load(Path(folder))
    return {}


def fit(
    solver: str,
    folder: str,
    job: str,
    tol: float,
    settings: Any,
    limit: float = math.inf,
    effort: float = 0.0,
) -> dict[str, Any]:
    """Fit for about ``effort`` seconds, but at least once, and score the models."""
    problem = replace(_load(Path(folder)), job=job)
    call = partial(SOLVERS[solver].fit, problem, tol, **settings)
    times: list[float] = []
    spent, allowed = 0.0, limit + getattr(SOLVERS[solver], "OVERHEAD", 0.0)
    while not times or (spent < effort and len(times) < _MOST_REPEATS):
        models, elapsed = _timed(call, allowed)
        seconds = getattr(SOLVERS[solver], "last_seconds", elapsed)
        if elapsed >= allowed or seconds >= limit:
            return {"more_than": limit}
        times.append(seconds)
        spent += elapsed
    result: dict[str, Any] = {"seconds": min(times)}
    if job != "cv" and not effort:
        result["objectives"] = problem.objectives(*models).tolist()
    if problem.is_mcp:
        result["stationarity"] = problem.stationarity(*models)
    return result


def main() -> None:
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)  # adelie logs each interruption
    signal.signal(signal.SIGALRM, _stop)
    # What a library prints must not mix with the answers.
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    for line in sys.stdin:
        action, arguments = json.loads(line)
        try:
            result = {"load": load, "fit": fit}[action](**arguments)
        except Exception as error:
            result = {"failure": repr(error)}
        print(json.dumps(result), file=answers, flush=True)


if __name__ == "__main__":
    main()

"""Run one library in a process of its own: a request and an answer to a line."""

import json
import os
import sys
import time
import warnings
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.problem import Problem
from benchmarks.solvers import SOLVERS

_load = lru_cache(maxsize=1)(Problem.load)


def answer(
    solver: str, folder: str, tol: float, settings: Any, effort: float
) -> dict[str, Any]:
    """Fit for about ``effort`` seconds, but at least once, and judge the model."""
    problem = _load(Path(folder))
    times: list[float] = []
    while not times or (sum(times) < effort and len(times) < 30):
        start = time.perf_counter()
        coefs, intercepts = SOLVERS[solver](problem, tol, **settings)
        times.append(time.perf_counter() - start)
    seconds = min(times)
    coefs = np.atleast_2d(coefs).astype(float)
    intercepts = np.broadcast_to(np.ravel(intercepts), len(coefs)).astype(float)
    models = zip(problem.alphas[-len(coefs) :], coefs, intercepts, strict=True)
    result = {"seconds": seconds, "objectives": [problem.objective(*m) for m in models]}
    if problem.task == "mcp":
        result["stationarity"] = problem.stationarity(coefs[0], intercepts[0])
    return result


def main() -> None:
    warnings.simplefilter("ignore")
    # What a library prints must not mix with the answers.
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    for line in sys.stdin:
        try:
            result = answer(**json.loads(line))
        except Exception as error:
            result = {"failure": repr(error)}
        print(json.dumps(result), file=answers, flush=True)


if __name__ == "__main__":
    main()

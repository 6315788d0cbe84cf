"""Jobs with several targets on one support, with counts, and with survival times."""

from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.data import counts, shared_targets, survival
from benchmarks.jobs import Builders, path, single
from benchmarks.long_jobs import dense_data


def tasks_suite(shrink: int, data: Path | None) -> Builders:
    def tasks(n: int, p: int, n_targets: int) -> tuple[Any, Any]:
        X, _ = dense_data(shrink, n, p, 0.8, 30)
        return X, shared_targets(X, max(2, n_targets // shrink), 30 // shrink)

    return {
        "tasks, wide": lambda: single(*tasks(300, 8000, 40), 0.05, is_multi_task=True),
        "tasks, path": lambda: path(
            *tasks(1000, 2000, 10), 50, 0.02, is_multi_task=True
        ),
    }


def glm_suite(shrink: int, data: Path | None) -> Builders:
    def drawn(target: Any, n: int, p: int, n_true: int, order: str = "F") -> Any:
        X, y = dense_data(shrink, n, p, 0.8, n_true, order=order)
        return X, target(y)

    counted, timed = partial(drawn, counts), partial(drawn, survival)
    cox: dict[str, Any] = {"loss": "cox", "fit_intercept": False}
    return {
        "Poisson, tall": lambda: single(
            *counted(100_000, 200, 40, "C"), 0.002, loss="poisson"
        ),
        "Poisson path": lambda: path(
            *counted(1000, 5000, 30), 50, 0.03, loss="poisson"
        ),
        "Cox, tall": lambda: single(*timed(50_000, 200, 40), 0.005, **cox),
        "Cox path": lambda: path(*timed(600, 10_000, 30), 50, 0.1, **cox),
    }

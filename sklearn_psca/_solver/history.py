"""Record, and on request print, the end of each iteration."""

import time
from collections.abc import Iterable
from copy import copy

import numpy as np

from sklearn_psca._typing import Array


def report(n_iter: int, values: dict[str, float]) -> None:
    fields = ", ".join(f"{name} {value:.6g}" for name, value in values.items())
    print(f"Iteration {n_iter}: {fields}", flush=True)


class History:
    """Named columns of numbers, with the time since the start."""

    def __init__(self, verbose: int) -> None:
        self._verbose = verbose
        self._start = time.perf_counter()
        self._rows: list[dict[str, float]] = []

    def restarted(self) -> "History":
        """Return an empty history, whose clock goes on."""
        new = copy(self)
        new._rows = []
        return new

    def record(self, **values: float) -> None:
        values["seconds"] = time.perf_counter() - self._start
        self._rows.append(values)
        if self._verbose:
            report(len(self._rows), values)

    def arrays(self, names: Iterable[str] = ()) -> dict[str, Array]:
        names = names or self._rows[0]
        return {name: np.array([row[name] for row in self._rows]) for name in names}

"""Record, and on request print, the end of each iteration."""

import time
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from sklearn_psca._typing import Array

# Those of an estimator's ``history_``.
FIELDS = {
    "objective": float,
    "gap": float,
    "stationarity": float,
    "n_nonzero": int,
    "n_steps": int,
    "n_cutbacks": int,
    "seconds": float,
}


def row_of(measures: Mapping[str, Array], fit: int) -> dict[str, float]:
    return {name: measures[name][fit] for name in FIELDS}


class History:
    """The iterations of the fit that is being solved, with the time since the start."""

    def __init__(self, verbose: int) -> None:
        self._verbose = verbose
        self._start = time.perf_counter()
        self.rows: list[dict[str, float]] = []

    def _print(self, n_iter: int, row: dict[str, float]) -> None:
        fields = ", ".join(f"{name} {value:.6g}" for name, value in row.items())
        print(f"Iteration {n_iter}: {fields}", flush=True)

    def record(self, **values: float) -> None:
        values["seconds"] = time.perf_counter() - self._start
        self.rows.append(values)
        if self._verbose:
            self._print(len(self.rows), values)

    def close(self, measures: dict[str, Array]) -> list[Sequence[dict[str, float]]]:
        """End this fit, and later ones that took one iteration; return earlier rows."""
        earlier, self.rows, n_iters = self.rows, [], measures["n_iter"]
        measures["seconds"][:] = time.perf_counter() - self._start
        n_iters[:] = 1
        n_iters[0] += len(earlier)
        if self._verbose:
            for fit, n_iter in enumerate(n_iters):
                self._print(int(n_iter), row_of(measures, fit))
        return [earlier, *[()] * (len(n_iters) - 1)]

    def arrays(self, names: Iterable[str]) -> dict[str, Array]:
        return {name: np.array([row[name] for row in self.rows]) for name in names}

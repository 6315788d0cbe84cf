"""Note the end of each iteration of a bundle, and collect its solutions."""

import time
from typing import NamedTuple, Self

import numpy as np

from sklearn_psca._kernels.measure import N_NONZERO, REACH
from sklearn_psca._smooth.base import Points
from sklearn_psca._solver.bundle import Bundle
from sklearn_psca._solver.certificate import Certificates
from sklearn_psca._solver.history import report
from sklearn_psca._solver.stopping import Verdicts
from sklearn_psca._typing import Array

_FLOATS = "objective", "gap", "seconds"
_COUNTS = "n_nonzero", "n_steps", "n_cutbacks"
_ORDER = *_FLOATS[:2], *_COUNTS, _FLOATS[2]


class Solutions(NamedTuple):
    """A row for each problem of a bundle."""

    points: Points
    gaps: Array
    tolerances: Array
    reach: Array  # the size of the terms of the scores
    converged: Array
    n_iters: Array
    floats: Array  # by problem, name and iteration
    counts: Array

    def take(self, indices: Array) -> Self:
        return type(self)(self.points.take(indices), *(a[indices] for a in self[1:]))

    def history(self, k: int) -> dict[str, Array]:
        length = self.n_iters[k]
        objective, gap, seconds = self.floats[k, :, :length].copy()
        values = objective, gap, *self.counts[k, :, :length].copy(), seconds
        return dict(zip(_ORDER, values, strict=True))


class Ledger:
    def __init__(self, count: int, verbose: int) -> None:
        self._count = count
        self._verbose = verbose
        self._start = time.perf_counter()
        self._rows: list[Array] = []
        self._points: Points | None = None
        self._ends = np.zeros((4, count))
        self._n_iters = np.zeros(count, np.intp)

    def record(self, bundle: Bundle, found: Certificates, verdicts: Verdicts) -> None:
        own, row = bundle.indices, np.zeros((self._count, 6))
        row[own, 0], row[own, 1] = found.objectives, found.gaps
        row[own, 2] = time.perf_counter() - self._start
        row[own, 3], row[own, 4:] = found.measures[:, N_NONZERO], bundle.tallies[:, 1:]
        self._rows.append(row)
        self._n_iters[own] = len(self._rows)
        converged = verdicts.is_close & verdicts.is_still
        self._ends[:, own] = (
            found.gaps,
            verdicts.tolerances,
            found.measures[:, REACH],
            converged,
        )
        if len(own) == self._count:
            self._points = bundle.points
        elif self._points is not None:
            self._points.put(own, bundle.points)
        for k in own if self._verbose else ():
            values = dict(zip(_FLOATS + _COUNTS, row[k], strict=True))
            report(len(self._rows), {name: values[name] for name in _ORDER})

    def solutions(self) -> Solutions:
        assert self._points is not None
        table = np.stack(self._rows, axis=2)
        *ends, converged = self._ends
        counts = table[:, 3:].astype(np.intp)
        rest = converged > 0, self._n_iters, table[:, :3], counts
        return Solutions._make([self._points, *ends, *rest])

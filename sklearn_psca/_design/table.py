"""``X`` with its target and weights, by row block. A pass computes them together."""

import math
import time
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from sklearn_psca._design.chunks import Chunks, by_name, measured
from sklearn_psca._design.row_order import is_frame, joined, row_blocks
from sklearn_psca._design.scheduling import compute, fold, is_dask, shared, task
from sklearn_psca._kernels.threads import thread_budget
from sklearn_psca._typing import MatrixLike


class RowBlock(NamedTuple):
    """Some rows: their ``X``, their other ``values`` by name, and a pass's own."""

    X: MatrixLike
    values: dict[str, Any]
    own: Any


class _MisalignedError(ValueError):
    """Collections with as many blocks are cut at other rows."""


def _visit(
    job: Callable[[RowBlock], Any], X: Any, values: dict[str, Any], own: Any
) -> Any:
    if any(len(each) != X.shape[0] for each in values.values()):
        raise _MisalignedError(
            "A block of y or of the weights is not as long as declared."
        )
    with thread_budget(1), np.errstate(all="ignore"):
        return job(RowBlock(X, values, own))


def _stretch(first: int, last: int, *blocks: Any) -> Any:
    return getattr(whole := joined(list(blocks)), "iloc", whole)[first:last]


class Table:
    """``values`` have a row for each of ``chunks``. They may be cut anyhow."""

    def __init__(
        self, chunks: Chunks, values: Mapping[str, Any], verbose: bool
    ) -> None:
        self.chunks, self._values, self._verbose = chunks, values, verbose
        self._n_passes, self._start = 0, time.perf_counter()
        heights = [chunks.heights, *map(self._heights, values.values())]
        self._is_guess = any(np.isnan(each).any() for each in heights)
        self._blocks = {name: self._paired(each) for name, each in values.items()}

    @staticmethod
    def _heights(values: Any) -> list[Any]:
        if not is_dask(values):
            return [len(values)]
        return (
            [math.nan] * values.npartitions
            if is_frame(values)
            else list(values.chunks[0])
        )

    @staticmethod
    def _own_blocks(values: Any) -> list[Any]:
        blocks = row_blocks(values)
        if not (is_frame(values) and values.ndim == 2):
            return blocks
        return [task(by_name, block, shared(list(values.columns))) for block in blocks]

    def _paired(self, values: Any) -> list[Any]:
        """Take blocks to be aligned, unless their number or their heights deny it."""
        own, heights = self._heights(values), self.chunks.heights
        if (
            is_dask(values)
            and len(own) == len(heights)
            and not (np.abs(np.subtract(own, heights)) > 0).any()
        ):
            return self._own_blocks(values)
        return self._recut(values)

    def _recut(self, values: Any) -> list[Any]:
        self.chunks.measure()
        blocks = self._own_blocks(values) if is_dask(values) else []
        ends, cuts = (
            np.cumsum([0, *h])
            for h in (measured(blocks, self._heights(values)), self.chunks.heights)
        )
        if ends[-1] != cuts[-1]:
            raise ValueError(
                "Found input variables with inconsistent numbers of samples: "
                f"[{cuts[-1]}, {ends[-1]}]"
            )
        if not blocks:
            return [shared(values[top:bottom]) for top, bottom in pairwise(cuts)]
        parts = []
        for top, bottom in pairwise(cuts):
            first = min(np.searchsorted(ends, top, "right"), len(blocks)) - 1
            last = max(np.searchsorted(ends, bottom), first + 1)
            parts.append(
                task(
                    _stretch,
                    top - ends[first],
                    bottom - ends[first],
                    *blocks[first:last],
                )
            )
        return parts

    def reduce(
        self,
        job: Callable[[RowBlock], Any],
        merge: Callable[..., Any],
        owns: list[Any] | None = None,
    ) -> Any:
        """Make a pass: the workers run ``job`` on each block, and merge the results."""
        lazy_job = shared(job)
        results = [
            task(
                _visit,
                lazy_job,
                X,
                {name: blocks[i] for name, blocks in self._blocks.items()},
                None if owns is None else shared(owns[i]),
            )
            for i, X in enumerate(self.chunks.row_blocks())
        ]
        is_guess, self._is_guess = self._is_guess, False
        try:
            (result,) = compute(fold(merge, results))
        except _MisalignedError as error:
            if not is_guess:
                raise ValueError(str(error)) from None
            self._blocks = {
                name: self._recut(each) for name, each in self._values.items()
            }
            return self.reduce(job, merge, owns)
        self._n_passes += 1
        if self._verbose:
            seconds = time.perf_counter() - self._start
            print(
                f"Pass {self._n_passes} over the data: seconds {seconds:.3g}",
                flush=True,
            )
        return result

    def fetch(self) -> dict[str, Any]:
        """Bring the values of all rows to this process."""
        return {name: joined(parts) for name, parts in compute(self._blocks)[0].items()}

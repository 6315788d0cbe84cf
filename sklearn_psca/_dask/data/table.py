"""``X`` and all else that has a value for each row: the one way to make a pass.

A task has all the values of its block, so they stay together whatever their order.
"""

import math
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sklearn_psca._dask.data import row_order
from sklearn_psca._dask.data.chunk_tasks import add, concatenate
from sklearn_psca._dask.data.chunks import Chunks, by_name, measured
from sklearn_psca._dask.data.frame_steps import are_sorts
from sklearn_psca._dask.data.lockstep import Lockstep
from sklearn_psca._dask.data.row_order import Signature
from sklearn_psca._dask.data.scheduling import (
    as_computed,
    compute,
    delayed_call,
    is_dask,
    is_frame,
    joined,
    merge_all,
    row_blocks,
    shared,
)
from sklearn_psca._kernels.threads import thread_budget
from sklearn_psca._rules import MAX_HESSIAN_SIZE, PASS_ENTRIES
from sklearn_psca._typing import Array, MatrixLike

# The jobs that share passes: as many as a robust search has fits, unless their Hessians
# would be too large for the client, and at least a default search's paths.
_LEAST_JOBS, _MOST_JOBS = 6, 600


class RowBlock(NamedTuple):
    """Some rows: their ``X``, other ``values`` by name, and a job's ``argument``."""

    X: MatrixLike
    values: dict[str, Any]
    argument: Any = None


class _Request(NamedTuple):
    job: Callable[[RowBlock], Any]
    merge: Callable[..., Any]
    arguments: Sequence[Any] | None
    n_entries: int
    n_fits: int


class _MisalignedError(ValueError):
    """Collections with as many blocks are cut at other rows."""


def _take(values: Any, rows: Any) -> Any:
    return getattr(values, "iloc", values)[rows]


def _assemble(X: MatrixLike, values: dict[str, Any]) -> RowBlock:
    if any(len(each) != X.shape[0] for each in values.values()):
        raise _MisalignedError(
            "A block of y or of another argument is not as long as declared."
        )
    return RowBlock(X, values)


def _ranks(block: RowBlock) -> list[Array]:
    order = row_order.content_order(block.X, *block.values.values())
    return [order.argsort().astype(np.min_scalar_type(len(order)))]


def _visit(jobs: list[Any], block: RowBlock, *arguments: Any) -> list[Any]:
    with thread_budget(1), np.errstate(all="ignore"):
        pairs = zip(jobs, arguments, strict=True)
        results = [job(block._replace(argument=argument)) for job, argument in pairs]
        return [*results, [Signature.of(block.X)]]


def _merge_each(merges: list[Any], *parts: list[Any]) -> list[Any]:
    with np.errstate(all="ignore"):
        return [merge(*results) for merge, *results in zip(merges, *parts, strict=True)]


def _stretch(first: int, last: int, *blocks: Any) -> Any:
    return _take(joined(list(blocks)), slice(first, last))


def _heights(values: Any) -> list[Any]:
    if not is_dask(values):
        return [len(values)]
    return [math.nan] * values.npartitions if is_frame(values) else [*values.chunks[0]]


def _declared_blocks(values: Any) -> list[Any]:
    blocks = row_blocks(values)
    if not (is_frame(values) and values.ndim == 2):
        return blocks
    return [
        delayed_call(by_name, block, shared(list(values.columns))) for block in blocks
    ]


def _named(names: list[str], block: RowBlock) -> list[dict[str, Any]]:
    return [{name: block.values[name] for name in names}]


def _apply(function: Any, empty: Array, block: RowBlock, argument: Any) -> Array:
    return function(block._replace(argument=argument)) if block.X.shape[0] else empty


def _without_rows(frame: Any) -> Any:
    return sys.modules["dask.dataframe"].utils.make_meta(frame)


def _labelled(results: Array, partition: Any) -> Any:
    pandas = sys.modules["pandas"]
    kind = pandas.Series if results.ndim == 1 else pandas.DataFrame
    return kind(results, index=partition.index[: len(results)])


def _rows_of(name: str | None, block: RowBlock) -> MatrixLike:
    rows = _take(block.X if name is None else block.values[name], block.argument)
    return rows if sparse.issparse(rows) else np.asarray(rows)


class Table:
    """``values`` have a row for each of ``chunks``. They may be cut anyhow."""

    def __init__(
        self, chunks: Chunks, values: Mapping[str, Any], verbose: bool = False
    ) -> None:
        is_in_step = row_order.check_in_step(chunks.collection, values)
        X, *others = as_computed(chunks.collection, *values.values())
        chunks, values = chunks.read_from(X), dict(zip(values, others, strict=True))
        self.chunks, self.values, self._verbose = chunks, values, verbose
        self.dtype = chunks.dtype
        self._n_passes, self._start = 0, time.perf_counter()
        heights = [chunks.heights, *map(_heights, values.values())]
        self._is_guess = any(np.isnan(each).any() for each in heights)
        self._blocks = {name: self._paired(each) for name, each in values.items()}
        self._ranks: list[Any] | None = None
        self._signatures: list[Signature] = []  # of the last pass
        self._minds_order = not (is_in_step and all(map(is_dask, values.values())))
        n_jobs = 4 * PASS_ENTRIES // min(chunks.shape[1], MAX_HESSIAN_SIZE) ** 2
        n_jobs = min(max(n_jobs, _LEAST_JOBS), _MOST_JOBS)
        self._lockstep = Lockstep(self._serve, n_jobs)

    @property
    def shape(self) -> tuple[Any, int]:
        return self.chunks.shape

    def _paired(self, values: Any) -> list[Any]:
        """Take blocks to be aligned, unless their number or their heights deny it."""
        their_heights, heights = _heights(values), self.chunks.heights
        is_like = is_dask(values) and len(their_heights) == len(heights)
        if is_like and not (np.abs(np.subtract(their_heights, heights)) > 0).any():
            return _declared_blocks(values)
        return self._recut(values)

    def _recut(self, values: Any) -> list[Any]:
        self.chunks.measure()
        blocks = _declared_blocks(values) if is_dask(values) else []
        ends = np.cumsum([0, *measured(blocks, _heights(values))])
        cuts = np.cumsum([0, *self.chunks.heights])
        if ends[-1] != cuts[-1]:
            raise ValueError(
                "Found input variables with inconsistent numbers of samples: "
                f"[{cuts[-1]}, {ends[-1]}]"
            )
        if not blocks:
            return [shared(_take(values, slice(*cut))) for cut in pairwise(cuts)]
        parts = []
        for top, bottom in pairwise(cuts):
            first = min(np.searchsorted(ends, top, "right"), len(blocks)) - 1
            last = max(np.searchsorted(ends, bottom), first + 1)
            span = top - ends[first], bottom - ends[first]
            parts.append(delayed_call(_stretch, *span, *blocks[first:last]))
        return parts

    def align(self) -> None:
        """Measure the blocks, and cut the values as ``X`` is, without a guess."""
        self._blocks = {name: self._recut(each) for name, each in self.values.items()}
        self._is_guess = False

    def _row_blocks(self) -> list[Any]:
        blocks = [
            delayed_call(
                _assemble,
                X,
                {name: of_name[i] for name, of_name in self._blocks.items()},
            )
            for i, X in enumerate(self.chunks.row_blocks())
        ]
        if self._ranks is None:
            return blocks
        pairs = zip(blocks, map(shared, self._ranks), strict=True)
        return [delayed_call(row_order.in_fixed_order, *pair) for pair in pairs]

    def fix_order(self) -> None:
        """From now on, give a row the same place in every pass, or raise.

        Rows without an order get that of their contents. Sorted ones keep that of one
        pass, which settles their ties.
        """
        X = self.chunks.collection
        if self._ranks is None and (breaks := row_order.breaks_of(X)):
            if are_sorts(breaks):
                self._ranks = self.reduce(_ranks, concatenate)
            else:
                self._ranks = [slice(None)] * len(self.chunks.heights)
            self._minds_order = False
        if not self._minds_order:
            self._signatures, self._minds_order = [], True

    def _check_rows(self, signatures: list[Signature]) -> None:
        pairs = zip(self._signatures, signatures, strict=False)
        if any(old.differs(new, self._minds_order) for old, new in pairs):
            raise ValueError(
                "The rows of X change from one computation to the next, so they "
                f"cannot be kept with their folds or targets. {row_order.ADVICE}"
            )
        self._signatures = signatures

    def _compute(self, requests: list[_Request]) -> list[Any]:
        jobs, merges, arguments, *_ = map(list, zip(*requests, strict=True))
        lazy_jobs = shared(jobs)
        parts = [
            delayed_call(
                _visit,
                lazy_jobs,
                block,
                *(argument and shared(argument[i]) for argument in arguments),
            )
            for i, block in enumerate(self._row_blocks())
        ]
        return compute(merge_all(partial(_merge_each, [*merges, concatenate]), parts))[
            0
        ]

    def _serve(self, requests: list[_Request]) -> list[Any]:
        """Make a pass, for as many of the requests as a task's result has room for."""
        sizes = np.cumsum([request.n_entries for request in requests])
        served = requests[: max(1, int(np.count_nonzero(sizes <= PASS_ENTRIES)))]
        try:
            *results, signatures = self._compute(served)
        except _MisalignedError as error:
            if not self._is_guess:
                raise ValueError(str(error)) from None
            self.align()
            return self._serve(requests)
        self._check_rows(signatures)
        self._n_passes, self._is_guess = self._n_passes + 1, False
        if self._verbose:
            seconds = time.perf_counter() - self._start
            n_fits = sum(request.n_fits for request in requests)
            left = f", {n_fits} fits left" if n_fits else ""
            report = f"Pass {self._n_passes} over the data: seconds {seconds:.3g}{left}"
            print(report, flush=True)
        return results

    def reduce(
        self,
        job: Callable[[RowBlock], Any],
        merge: Callable[..., Any] = add,
        arguments: Sequence[Any] | None = None,
        n_entries: int = 0,
        n_fits: int = 0,
    ) -> Any:
        """In a pass, run ``job`` on each block, and merge the results.

        A result has about ``n_entries`` numbers, and serves ``n_fits`` unfinished fits.
        """
        return self._lockstep.ask(_Request(job, merge, arguments, n_entries, n_fits))

    def share_passes(self, jobs: Sequence[Callable[[], Any]]) -> list[Any]:
        """Run the jobs such that their calls of ``reduce`` share passes."""
        return self._lockstep.run(jobs)

    def fetch(self, names: Sequence[str]) -> dict[str, Any]:
        """Bring these values of all rows to this process, and fix their order."""
        self.fix_order()
        lazy = [name for name in names if is_dask(self.values[name])]
        values = {name: self.values[name] for name in names}
        if lazy:
            parts = self.reduce(partial(_named, lazy), concatenate)
            values |= {name: joined([part[name] for part in parts]) for name in lazy}
            self.chunks.heights = [len(part[lazy[0]]) for part in parts]
        self.chunks.measure()
        return values

    def cut(self, rows: Array) -> list[Array]:
        """Return each block's share of these sorted rows, counted from its first."""
        starts = np.cumsum([0, *self.chunks.heights])
        parts = np.split(rows, np.searchsorted(rows, starts[1:-1]))
        return [part - start for part, start in zip(parts, starts, strict=False)]

    def map_blocks(
        self,
        function: Callable[[RowBlock], Any],
        empty: Array,
        rows: list[Array] | None = None,
    ) -> Any:
        """Stack the blocks' results lazily, shaped like ``empty``.

        They are for all rows, or for a block's own ``rows``. Rows of a frame that have
        no order keep their index, and those of such an array are refused.
        """
        import dask.array

        if self._is_guess and self.values:
            self.align()
        X, heights = self.chunks.collection, self.chunks.heights
        heights = heights if rows is None else list(map(len, rows))
        parts = [
            delayed_call(
                _apply, shared(function), empty, block, rows and shared(rows[i])
            )
            for i, block in enumerate(self._row_blocks())
        ]
        if self._ranks is None and row_order.lacks_order(X):
            if not is_frame(X):
                raise ValueError(
                    "The rows of X have no fixed order, and an array has no index to "
                    "match results with them. Pass the data frame, or persist X first."
                )
            from dask.dataframe import from_delayed

            pairs = zip(parts, row_blocks(X), strict=True)
            meta = _labelled(empty, _without_rows(X))
            labelled = [delayed_call(_labelled, *pair) for pair in pairs]
            return from_delayed(labelled, meta, verify_meta=False)
        return dask.array.concatenate(
            [
                dask.array.from_delayed(part, (height, *empty.shape[1:]), meta=empty)
                for part, height in zip(parts, heights, strict=True)
            ]
        )

    def take(self, rows: Array, name: str | None = None) -> Any:
        """Return these sorted rows of ``X``, or of a lazy value, lazily."""
        empty = np.empty((0, self.shape[1]), self.dtype)
        if name is not None:
            array = self.values[name]
            if is_frame(array):
                empty = np.asarray(_without_rows(array))
            else:
                empty = np.empty((0, *array.shape[1:]), array.dtype)
        return self.map_blocks(partial(_rows_of, name), empty, self.cut(rows))

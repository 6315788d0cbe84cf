"""Decide how many threads a fit may use, and keep thread settings private to it."""

import multiprocessing
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import joblib
import numba

from sklearn_psca._kernels.blas_threads import BlasLimit
from sklearn_psca._kernels.compile import Kernel
from sklearn_psca._kernels.crew import Crew
from sklearn_psca._kernels.records import Call, Record, call

# Waking a thread takes about a quarter of this many nanoseconds.
MIN_SHARED_COST = 2e5
# Counting the cores, and starting and ending a thread, take about half as many.
_CREW_COST = 2e6


def _pool_exists() -> bool:
    try:
        numba.threading_layer()
    except ValueError:
        return False
    return True


class _Process:
    """What the fits that run in one process share."""

    def __init__(self, inherited_pool: bool) -> None:
        # GNU OpenMP kills a forked child that enters its parent's pool.
        self.inherited_pool = inherited_pool
        # The workqueue layer aborts when two threads enter it at once.
        self.pool_lock = threading.Lock()
        self.blas = BlasLimit()


class _Fit(threading.local):
    """The request of the fit that runs in this Python thread."""

    active = False
    n_jobs: int | None = 1
    n_threads: int | None = 1
    crew: Crew | None = None
    unshared = 0.0  # the cost of the jobs that a crew could have shared so far


_process = _Process(multiprocessing.parent_process() is not None and _pool_exists())
_fit = _Fit()


def _reset_in_child() -> None:
    global _process
    _process.blas.restore(is_last=True)
    _process, _fit.crew = _Process(_pool_exists()), None


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_reset_in_child)


def _in_dask_worker() -> bool:
    distributed = sys.modules.get("distributed")
    if distributed is None:
        return False
    try:
        distributed.get_worker()
    except ValueError:
        return False
    return True


def resolve_n_jobs(n_jobs: int | None) -> int:
    """Return the number of threads that ``n_jobs`` stands for."""
    if n_jobs is not None and n_jobs > 0:
        return n_jobs
    available = 1 if _in_dask_worker() else joblib.cpu_count()
    # joblib gives each of its workers a share through these variables.
    for name in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS"):
        limit = os.environ.get(name, "").split(",")[0].strip()
        if limit.isdigit() and int(limit) > 0:
            available = min(available, int(limit))
    if _pool_exists() and not _process.inherited_pool:
        available = min(available, numba.get_num_threads())
    return available if n_jobs is None else max(1, available + 1 + n_jobs)


@contextmanager
def thread_budget(n_jobs: int | None) -> Iterator[None]:
    """Let kernels use ``n_jobs`` threads, and hold BLAS to one."""
    blas, previous = _process.blas, (_fit.active, _fit.n_jobs, _fit.n_threads)
    is_outermost = not _fit.active
    try:
        if is_outermost:
            blas.hold()
            _fit.unshared = 0.0
        _fit.active, _fit.n_jobs, _fit.n_threads = True, n_jobs, None
        yield
    finally:
        _fit.active, _fit.n_jobs, _fit.n_threads = previous
        if is_outermost:
            crew, _fit.crew = _fit.crew, None
            try:
                if crew is not None:
                    crew.dismiss()
            finally:
                blas.release()


def requested_threads() -> int | None:
    """Return the number of threads that the running fit was told to use, if any."""
    return resolve_n_jobs(_fit.n_jobs) if _fit.active and _fit.n_jobs else None


def available_threads() -> int:
    """Return the number of threads that the running fit may use now."""
    if _fit.n_threads is None:
        # Resolved late: reading the container's quota costs more than a tiny fit.
        cores = min(numba.config.NUMBA_NUM_THREADS, os.cpu_count() or 1)  # type: ignore[attr-defined]
        _fit.n_threads = min(resolve_n_jobs(_fit.n_jobs), cores)
    return max(1, _fit.n_threads // max(1, _process.blas.n_holders))


def share(job: Callable[[int], object], count: int, cost: float) -> None:
    """Run ``job`` for each index below ``count``, on threads if their ``cost`` pays.

    A job runs on one thread, and so does all that it shares in turn.
    """
    pays = count > 1 and cost > MIN_SHARED_COST
    if pays and _fit.crew is None:
        _fit.unshared += cost
        pays = _fit.unshared > _CREW_COST
    n_threads = available_threads() if pays else 1
    if n_threads == 1:
        for index in range(count):
            job(index)
        return
    if _fit.crew is None:
        _fit.crew = Crew(_process.blas.held_in_thread)
    crew = _fit.crew
    with thread_budget(1):
        crew.run(job, count, min(n_threads, count))


def share_tiles(kernel: Call, count: int, cost: float) -> None:
    """Run a kernel on each of its tiles. Python sees Ctrl-C between two."""
    share(lambda tile: kernel(tile, tile + 1), count, cost)


class _Lanes(Record):
    target: Call
    count: int


def _run_lanes(s: _Lanes, first: int, last: int) -> float:
    target, count, length = s.target, s.count, last - first
    for lane in numba.prange(count):
        start = first + length * lane // count
        call(target, start, first + length * (lane + 1) // count)
    return 0.0


run_lanes = Kernel(_run_lanes, parallel=True)


def in_parallel(target: Call) -> Call:
    """Return a call that deals its range out to numba's threads, in ``numba_pool``."""
    return run_lanes(_Lanes(target=target, count=available_threads()))


@contextmanager
def numba_pool() -> Iterator[bool]:
    """Take numba's threads for this fit, and tell whether it could have them."""
    n_threads, lock = available_threads(), _process.pool_lock
    if n_threads == 1 or _process.inherited_pool or not lock.acquire(blocking=False):
        yield False
        return
    try:
        previous = numba.get_num_threads()
        try:
            numba.set_num_threads(n_threads)
            yield True
        finally:
            numba.set_num_threads(previous)
    finally:
        lock.release()

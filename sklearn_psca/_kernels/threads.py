"""Decide how many threads a fit may use, and keep thread settings private to it."""

import math
import multiprocessing
import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from heapq import heappop, heappush

import joblib
import numba

from sklearn_psca._kernels.blas_threads import BlasLimit
from sklearn_psca._kernels.lanes import Lanes
from sklearn_psca._kernels.pool import Pool
from sklearn_psca._rules import POOL_JOB_WORK, POOL_START_WORK


def _limit(name: str) -> int | None:
    first = os.environ.get(name, "").split(",")[0].strip()
    return int(first) if first.isdigit() else None


# joblib gives each of its workers a share through these variables. Like OpenMP, we read
# them once, as a Dask cluster leaves its workers' values in its parent process.
_LIMITS = list(filter(None, map(_limit, ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS"))))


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
    pool: Pool | None = None
    unshared = 0.0  # the work of the jobs that a pool could have shared so far


_process = _Process(multiprocessing.parent_process() is not None and _pool_exists())
_fit = _Fit()


def _reset_in_child() -> None:
    global _process
    _process.blas.restore(is_last=True)
    _process, _fit.pool = _Process(_pool_exists()), None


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
    available = min([available, *_LIMITS])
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
            pool, _fit.pool = _fit.pool, None
            try:
                if pool is not None:
                    pool.close()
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


def share(job: Callable[[int], object], count: int, work: float) -> None:
    """Run ``job`` for each index below ``count``, on threads if their ``work`` pays.

    A job runs on one thread, and so does all that it shares in turn.
    """
    pays = count > 1 and work > POOL_JOB_WORK
    if pays and _fit.pool is None:
        _fit.unshared += work
        pays = _fit.unshared > POOL_START_WORK
    n_threads = available_threads() if pays else 1
    if n_threads == 1:
        for index in range(count):
            job(index)
        return
    if _fit.pool is None:
        _fit.pool = Pool(_process.blas.held_in_thread)
    pool = _fit.pool
    with thread_budget(1):
        pool.run(job, count, min(n_threads, count))


def take_turns(jobs: Sequence[Iterator[int]], work: float, are_abreast: bool) -> None:
    """Run generators to their ends, on threads if so much ``work`` for each pays.

    Each yields its progress, and the last goes next. Unless all ``are_abreast``, only a
    few more than there are threads have begun, so that no thread idles at the end.
    """
    pays = len(jobs) > 1 and work > POOL_JOB_WORK and len(jobs) * work > POOL_START_WORK
    n_threads = available_threads() if pays else 1
    n_begun = len(jobs) if are_abreast else min(len(jobs), 2 * n_threads - 1)
    begun = [(0, k) for k in range(n_begun)]  # a heap of progress and index
    waiting = deque((0, k) for k in range(n_begun, len(jobs)))
    lock, has_failed = threading.Lock(), threading.Event()

    def serve(_: int) -> None:
        while not has_failed.is_set():
            with lock:
                if not begun:
                    return
                _, k = heappop(begun)
            try:
                progress = next(jobs[k], None)
            except BaseException:
                has_failed.set()
                raise
            with lock:
                if progress is not None:
                    heappush(begun, (progress, k))
                elif waiting:
                    heappush(begun, waiting.popleft())

    share(serve, n_threads, math.inf)


@contextmanager
def numba_lanes(lanes: Lanes, pays: bool) -> Iterator[None]:
    """Let ``lanes`` have numba's threads, if that pays and no other fit has them."""
    n_threads, lock = available_threads() if pays else 1, _process.pool_lock
    if n_threads == 1 or _process.inherited_pool or not lock.acquire(blocking=False):
        yield
        return
    try:
        previous = numba.get_num_threads()
        try:
            numba.set_num_threads(n_threads)
            lanes.widen(n_threads)
            yield
        finally:
            lanes.count = 1
            numba.set_num_threads(previous)
    finally:
        lock.release()

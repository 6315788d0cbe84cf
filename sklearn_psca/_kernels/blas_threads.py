"""Hold BLAS to one thread while fits run, and give the caller's setting back.

Threaded BLAS would compete with the kernels' pool, and its rounding depends on its
thread count.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from itertools import product
from typing import Any, NamedTuple

from threadpoolctl import ThreadpoolController

# As a thread's own MKL limit, this makes it follow the limit of the process.
_FOLLOW_PROCESS = 0


class _Setting(NamedTuple):
    """A thread count. ``swap`` sets it, and returns the one before."""

    swap: Callable[[int], int]
    is_per_thread: bool
    held: int = 1


def _swap(read: Callable[[], int], write: Callable[[int], Any], count: int) -> int:
    previous = read()
    write(count)
    return previous


def _settings_of(controller: Any) -> Iterator[_Setting]:
    """Call the library itself: threadpoolctl's scopes differ between its versions."""
    library, api = controller.dynlib, controller.internal_api
    read, write = controller.get_num_threads, controller.set_num_threads
    is_per_thread = False
    if api == "mkl":
        # A thread's own limit hides the process's, which the kernels' pool obeys.
        yield _Setting(library.MKL_Set_Num_Threads_Local, True, _FOLLOW_PROCESS)
        write = library.MKL_Set_Num_Threads
    elif api == "openblas" and controller.threading_layer != "openmp":
        # From version 3.8 threadpoolctl obeys only the first thread that calls it.
        for prefix, suffix in product(("", "scipy_"), ("", "64_", "_64")):
            write = getattr(library, f"{prefix}openblas_set_num_threads{suffix}", write)
    elif api == "openblas" and hasattr(library, "omp_set_num_threads"):
        read, write = library.omp_get_max_threads, library.omp_set_num_threads
        is_per_thread = True
    yield _Setting(partial(_swap, read, write), is_per_thread)


@cache
def _settings() -> list[_Setting]:
    controllers = ThreadpoolController().select(user_api="blas").lib_controllers
    return [setting for each in controllers for setting in _settings_of(each)]


def _hold(is_per_thread: bool) -> list[tuple[_Setting, int]]:
    return [
        (setting, setting.swap(setting.held))
        for setting in _settings()
        if setting.is_per_thread == is_per_thread
    ]


def _give_back(saved: list[tuple[_Setting, int]]) -> None:
    while saved:
        setting, count = saved.pop()
        setting.swap(count)


class BlasLimit:
    """Each fit minds its thread's settings; the first and the last, the process's."""

    def __init__(self) -> None:
        self.n_holders = 0
        self._lock = threading.Lock()
        self._of_process: list[tuple[_Setting, int]] = []
        self._of_thread: dict[int, list[tuple[_Setting, int]]] = {}

    def hold(self) -> None:
        with self._lock:
            self.n_holders += 1
            self._of_thread[threading.get_ident()] = _hold(is_per_thread=True)
            if self.n_holders == 1:
                self._of_process = _hold(is_per_thread=False)

    def release(self) -> None:
        with self._lock:
            self.n_holders -= 1
            self.restore(is_last=self.n_holders == 0)

    def restore(self, is_last: bool) -> None:
        if is_last:
            _give_back(self._of_process)
        _give_back(self._of_thread.pop(threading.get_ident(), []))

    @staticmethod
    @contextmanager
    def held_in_thread() -> Iterator[None]:
        """Hold the settings of a thread that works for a running fit."""
        saved = _hold(is_per_thread=True)
        try:
            yield
        finally:
            _give_back(saved)

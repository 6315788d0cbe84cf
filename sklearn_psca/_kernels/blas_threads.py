"""Hold BLAS to one thread while fits run, and give the caller's setting back.

Threaded BLAS would compete with the kernels' pool, and its rounding depends on its
thread count.
"""

import threading
from collections.abc import Callable
from functools import cache
from itertools import product
from typing import Any, NamedTuple

from threadpoolctl import ThreadpoolController


class _Library(NamedTuple):
    get: Callable[[], int]
    set: Callable[[int], Any]
    is_process_wide: bool


def _wrap(controller: Any) -> _Library:
    if (
        controller.internal_api == "openblas"
        and controller.threading_layer == "pthreads"
    ):
        # From version 3.8 threadpoolctl obeys only the first thread that calls it.
        for prefix, suffix in product(("", "scipy_"), ("", "64_", "_64")):
            name = f"{prefix}openblas_set_num_threads{suffix}"
            if setter := getattr(controller.dynlib, name, None):
                return _Library(controller.get_num_threads, setter, True)
    return _Library(controller.get_num_threads, controller.set_num_threads, False)


@cache
def _libraries() -> list[_Library]:
    return list(
        map(_wrap, ThreadpoolController().select(user_api="blas").lib_controllers)
    )


class BlasLimit:
    """The first fit in saves the settings, and the last one out restores them."""

    def __init__(self) -> None:
        self.n_holders = 0
        self._lock = threading.Lock()
        self._saved: list[tuple[_Library, int]] = []

    def hold(self) -> None:
        with self._lock:
            self.n_holders += 1
            if self.n_holders == 1:
                self._saved = [(library, library.get()) for library in _libraries()]
            for library, _ in self._saved:
                library.set(1)

    def release(self) -> None:
        with self._lock:
            self.n_holders -= 1
            self.restore(is_last=self.n_holders == 0)

    def restore(self, is_last: bool) -> None:
        for library, n_threads in self._saved:
            # Another library's setting may belong to this thread alone.
            if is_last or not library.is_process_wide:
                library.set(n_threads)
        if is_last:
            self._saved = []

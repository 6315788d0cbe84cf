"""Turn Python functions into kernels: ``(record, first, last) -> float``."""

import ctypes
import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from numba import types
from numba.core.ccallback import CFunc

from sklearn_psca._kernels.cache import enable_disk_cache
from sklearn_psca._kernels.notice import notice
from sklearn_psca._kernels.pipeline import REORDER, ShortWay, fall_back, register_helper
from sklearn_psca._kernels.records import PROTOTYPE, Call, Layout, Record, RecordType

Function = TypeVar("Function", bound=Callable[..., Any])
Body = Callable[[Any, int, int], float]


def helper(function: Function) -> Function:
    """Make a short loop callable from kernels. It is compiled into each of them."""
    register_helper(function)
    return function


@contextmanager
def _without_collector() -> Iterator[None]:
    """Spare the compiler the search for garbage, which is a tenth of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class Kernel:
    """A function that is compiled once for each layout of its record, and cached.

    ``kernel(record)`` gives a call, which runs without the interpreter's lock.
    """

    def __init__(self, body: Body, **options: Any) -> None:
        self.body, self._options = body, {"error_model": "numpy", **options}
        self._builds: dict[Layout, tuple[int, Any, Any]] = {}

    def _compile(self, layout: Layout, *pipeline: Any) -> Any:
        signature = (RecordType(layout), types.int64, types.int64), types.float64
        # ``numba.cfunc`` would compile before the cache could be set up.
        compiled = CFunc(self.body, signature, {}, self._options, *pipeline)
        enable_disk_cache(compiled)
        compiled.compile()
        return compiled

    def _build(self, layout: Layout) -> tuple[int, Any, Any]:
        compiled = None
        with notice.waiting(), _without_collector():
            if ShortWay.is_open and "parallel" not in self._options:
                try:
                    compiled = self._compile(layout, ShortWay)
                except Exception:
                    fall_back()
            compiled = compiled or self._compile(layout)
        return compiled.address, PROTOTYPE(compiled.address), compiled

    def __call__(self, record: Record) -> Call:
        layout, data, _ = record.packed
        if layout not in self._builds:
            self._builds.setdefault(layout, self._build(layout))
        code, run, _ = self._builds[layout]
        return Call(code, data, run, record)


def kernel(body: Body) -> Kernel:
    """Make a kernel whose arithmetic is as written."""
    return Kernel(body)


def vector_kernel(body: Body) -> Kernel:
    """Make a kernel whose sums may be reordered."""
    return Kernel(body, fastmath=REORDER)


def callback(function: Callable[[], float], errors: list[BaseException]) -> Call:
    """Let a kernel call Python. An exception goes to ``errors``, and gives NaN."""

    def run(data: int, first: int, last: int) -> float:
        try:
            return function()
        except BaseException as error:
            errors.append(error)
            return float("nan")

    native = PROTOTYPE(run)
    return Call(ctypes.cast(native, ctypes.c_void_p).value or 0, 0, run, native)

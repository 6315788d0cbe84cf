"""Turn annotated Python functions into kernels, which run without the GIL."""

import ctypes
import gc
import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import MethodType
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from sklearn_psca._kernels.cache import compile_cached
from sklearn_psca._kernels.calls import RecordType, numba_type
from sklearn_psca._kernels.fields import ArrayKind, kind_of, words_of
from sklearn_psca._kernels.notice import notice, warn_of_fall_back
from sklearn_psca._kernels.records import Method

Function = TypeVar("Function", bound=Callable[..., Any])
# Sums may be reordered, which lets them be vectorised. NaN keeps its meaning.
_REORDER = {"reassoc", "contract"}
_HELPER_OPTIONS = {"fastmath": _REORDER, "error_model": "numpy", "forceinline": True}


class _Compiler:
    """It takes the short pipeline until that fails, and then numba's usual one."""

    def __init__(self) -> None:
        self.helpers: list[Callable[..., Any]] = []
        self.has_failed = False
        self._n_registered = 0

    def _take_new_helpers(self) -> list[Callable[..., Any]]:
        new, self._n_registered = self.helpers[self._n_registered :], len(self.helpers)
        return new

    def _compile_quickly(self, body: Any, signature: Any, options: Any) -> Any:
        from sklearn_psca._kernels import short_pipeline as short

        pipeline = (
            {} if "parallel" in options else {"pipeline_class": short.ShortPipeline}
        )
        try:
            for each in self._take_new_helpers():
                short.register_helper(each, _HELPER_OPTIONS)
            return compile_cached(body, signature, options, **pipeline)
        except Exception:
            short.forget_helpers()
            raise

    def compile(self, body: Any, signature: Any, options: dict[str, Any]) -> Any:
        if not self.has_failed:
            try:
                return self._compile_quickly(body, signature, options)
            except Exception as error:
                self.has_failed, self._n_registered = True, 0
                warn_of_fall_back("in about twice the time", error)
        for each in self._take_new_helpers():
            register_jitable(**_HELPER_OPTIONS)(each)
        return compile_cached(body, signature, options)


compiler = _Compiler()
# A fork waits for a compilation, whose locks no thread of the child could release.
_lock = threading.RLock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_lock.acquire,
        after_in_parent=_lock.release,
        after_in_child=_lock.release,
    )


def helper(function: Function) -> Function:
    """Make a short function callable from kernels. It is compiled into each of them."""
    compiler.helpers.append(function)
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


@contextmanager
def _interrupt_deferred() -> Iterator[None]:
    """Hold Ctrl-C back: LLVM calls Python through ctypes, which would drop it."""
    handler, caught = signal.getsignal(signal.SIGINT), []
    if threading.current_thread() is not threading.main_thread() or not callable(
        handler
    ):
        yield
        return
    signal.signal(signal.SIGINT, lambda *arguments: caught.append(arguments))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if caught:
            handler(*caught[0])


def _c_types(kind: Any) -> list[Any]:
    if isinstance(kind, ArrayKind):
        return [ctypes.c_int64] * kind.n_words
    return [ctypes.c_double if kind is float else ctypes.c_int64]


class Kernel(Method):
    """A function whose first argument is a record. It is compiled on first need.

    The methods of a record are all compiled when the first such record is made.
    """

    def __init__(self, body: Callable[..., Any], **options: Any) -> None:
        self.body, self._options = body, {"error_model": "numpy", **options}
        self.__doc__ = body.__doc__
        names = body.__code__.co_varnames[: body.__code__.co_argcount]
        self._owner, *self._arguments, self._result = (
            kind_of(body.__annotations__.get(name)) for name in (*names, "return")
        )
        self._builds: dict[tuple[ArrayKind, ...], tuple[int, Any, Any]] = {}

    def __set_name__(self, owner: type, name: str) -> None:
        self._owner = owner

    def __get__(self, record: Any, owner: type | None = None) -> Any:
        return self if record is None else MethodType(self, record)

    @property
    def numba_types(self) -> list[Any]:
        """The result's type, and those of the arguments after the record."""
        return [numba_type(kind) for kind in (self._result, *self._arguments)]

    def _compile(self, kinds: tuple[ArrayKind, ...]) -> Any:
        result, *arguments = self.numba_types
        signature = (RecordType(self._owner, kinds), *arguments), result
        if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
            raise RuntimeError(
                "sklearn_psca cannot fit while NUMBA_DISABLE_JIT is set, as its "
                "kernels only run compiled. Unset that variable."
            )
        with _lock, _interrupt_deferred(), notice.waiting(), _without_collector():
            return compiler.compile(self.body, signature, self._options)

    def _build(self, kinds: tuple[ArrayKind, ...]) -> tuple[int, Any, Any]:
        kinds = kinds[: len(self._owner.untyped)]
        if kinds not in self._builds:
            compiled = self._compile(kinds)
            words = [word for kind in self._arguments for word in _c_types(kind)]
            result = self._result and _c_types(self._result)[0]
            run = ctypes.CFUNCTYPE(result, ctypes.c_int64, *words)(compiled.address)
            self._builds.setdefault(kinds, (compiled.address, run, compiled))
        return self._builds[kinds]

    def address_for(self, kinds: tuple[ArrayKind, ...]) -> int:
        return self._build(kinds)[0]

    def __call__(self, record: Any, *arguments: Any) -> Any:
        words = [record.address]
        for value, kind in zip(arguments, self._arguments, strict=True):
            if type(kind) is ArrayKind:
                words += words_of(value, kind)
            else:
                words.append(
                    kind(value) if kind in (int, bool, float) else value.address
                )
        result = self._build(record.kinds)[1](*words)
        return bool(result & 1) if self._result is bool else result


def kernel(body: Function) -> Function:
    """Make a kernel whose arithmetic is as written, and which compiles quickly."""
    return cast(Function, Kernel(body))


def vector_kernel(body: Function) -> Function:
    """Make a kernel whose loops are vectorised, for which sums may be reordered."""
    return cast(Function, Kernel(body, fastmath=_REORDER))

"""Turn annotated Python functions into kernels, which run without the GIL."""

import ctypes
import os
import threading
from collections.abc import Callable
from functools import partial
from types import MethodType
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from sklearn_psca._kernels import cache
from sklearn_psca._kernels.calls import RecordType, numba_type
from sklearn_psca._kernels.fields import ArrayKind, kind_of, words_of
from sklearn_psca._kernels.notice import notice
from sklearn_psca._kernels.objects import load, object_code
from sklearn_psca._kernels.processors import host_level
from sklearn_psca._kernels.records import Method

Function = TypeVar("Function", bound=Callable[..., Any])
# Sums may be reordered, which lets them be vectorised. NaN keeps its meaning.
_REORDER = {"reassoc", "contract"}
# The levels of processor that a new kernel is compiled for, beside this machine's.
other_levels: list[str] = []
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
    options = {"fastmath": _REORDER, "error_model": "numpy", "forceinline": True}
    return register_jitable(**options)(function)


def _c_types(kind: Any) -> list[Any]:
    if isinstance(kind, ArrayKind):
        return [ctypes.c_int64] * kind.n_words
    return [ctypes.c_double if kind is float else ctypes.c_int64]


class Kernel(Method):
    """A function whose first argument is a record. It is loaded on first need.

    The methods of a record are all loaded when the first such record is made.
    """

    def __init__(self, body: Callable[..., Any], **options: Any) -> None:
        self.body, self._options = body, {"error_model": "numpy", **options}
        self.__doc__ = body.__doc__
        names = body.__code__.co_varnames[: body.__code__.co_argcount]
        self._owner, *self._arguments, self._result = (
            kind_of(body.__annotations__.get(name)) for name in (*names, "return")
        )
        self._builds: dict[tuple[ArrayKind, ...], tuple[int, Any]] = {}

    def __set_name__(self, owner: type, name: str) -> None:
        self._owner = owner

    def __get__(self, record: Any, owner: type | None = None) -> Any:
        return self if record is None else MethodType(self, record)

    @property
    def numba_types(self) -> list[Any]:
        """The result's type, and those of the arguments after the record."""
        return [numba_type(kind) for kind in (self._result, *self._arguments)]

    def _file_name(self, kinds: tuple[ArrayKind, ...], level: str) -> str | None:
        # Numba's threads have no interface that is sure to stay.
        version = numba.__version__ if "parallel" in self._options else None
        layout = [(kind.dtype.str, kind.ndim, kind.is_packed) for kind in kinds]
        has_checks = bool(numba.config.BOUNDSCHECK)  # type: ignore[attr-defined]
        return cache.file_name(self.body, level, (layout, version, has_checks))

    def _compile(self, kinds: tuple[ArrayKind, ...]) -> bytes:
        if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
            raise RuntimeError(
                "sklearn_psca cannot compile its kernels while NUMBA_DISABLE_JIT is "
                "set, and they only run compiled. Unset that variable."
            )
        result, *arguments = self.numba_types
        signature = result(RecordType(self._owner, kinds), *arguments)
        compiled = numba.cfunc(signature, **self._options)(self.body)
        source = compiled.inspect_llvm(), compiled.native_name
        codes = {
            level: object_code(*source, level, "fastmath" in self._options)
            for level in {*other_levels, host_level()}
        }
        for level, code in codes.items():
            if name := self._file_name(kinds, level):
                cache.write(name, code)
        return codes[host_level()]

    def _load(self, kinds: tuple[ArrayKind, ...]) -> tuple[int, Any]:
        if "parallel" in self._options:
            numba.get_num_threads()  # which loads the functions of its threads
        name = self._file_name(kinds, host_level())
        code = name and cache.read(name)
        address = load(code or notice.wait_for(partial(self._compile, kinds)))
        words = [word for kind in self._arguments for word in _c_types(kind)]
        result = self._result and _c_types(self._result)[0]
        return address, ctypes.CFUNCTYPE(result, ctypes.c_int64, *words)(address)

    def _build(self, kinds: tuple[ArrayKind, ...]) -> tuple[int, Any]:
        kinds = kinds[: len(self._owner.untyped)]
        if kinds not in self._builds:
            with _lock:
                if kinds not in self._builds:
                    self._builds[kinds] = self._load(kinds)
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

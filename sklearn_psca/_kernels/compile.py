"""Turn annotated Python functions into kernels, which run without the GIL."""

import ctypes
import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import MethodType
from typing import Any, TypeVar, cast

from sklearn_psca._kernels.cache import compile_cached
from sklearn_psca._kernels.calls import RecordType, numba_type
from sklearn_psca._kernels.fields import ArrayKind, kind_of, words_of
from sklearn_psca._kernels.notice import notice
from sklearn_psca._kernels.pipeline import REORDER, ShortWay, fall_back, register_helper
from sklearn_psca._kernels.records import Method

Function = TypeVar("Function", bound=Callable[..., Any])


def helper(function: Function) -> Function:
    """Make a short function callable from kernels. It is compiled into each of them."""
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
        with notice.waiting(), _without_collector():
            if ShortWay.is_open and "parallel" not in self._options:
                try:
                    return compile_cached(self.body, signature, self._options, ShortWay)
                except Exception as error:
                    fall_back(error)
            return compile_cached(self.body, signature, self._options)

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
    return cast(Function, Kernel(body, fastmath=REORDER))

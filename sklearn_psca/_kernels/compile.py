"""Decorators that turn Python functions into kernels."""

from collections.abc import Callable
from functools import cached_property
from types import FunctionType
from typing import Any, TypeVar

import numba
from numba.extending import overload, register_jitable

from sklearn_psca._kernels.cache import enable_disk_cache, source_digest
from sklearn_psca._kernels.threads import run_on_threads

Function = TypeVar("Function", bound=Callable[..., Any])

# Below this many array elements a kernel ends before a second thread has helped.
MIN_THREADED_WORK = 1 << 16

_COMMON = {"error_model": "numpy", "no_cfunc_wrapper": True}


def _helper_options(vectorize: bool, allocate: bool, inline: bool) -> Any:
    return {
        **_COMMON,
        # Sums may be reordered, but NaN and infinity keep their meaning.
        "fastmath": {"reassoc", "contract"} if vectorize else False,
        # Without numba's runtime, passing or slicing an array counts no references.
        "_nrt": allocate,
        # Inlined, a function does not copy the tuples that it is given.
        "forceinline": inline,
    }


def helper(
    *, vectorize: bool = False, allocate: bool = False, inline: bool = False
) -> Callable[[Function], Function]:
    """Make a function callable from kernels. Python can still call it as it is."""
    return register_jitable(**_helper_options(vectorize, allocate, inline))


def implements(
    operation: Callable[..., Any],
    kind: type,
    *,
    vectorize: bool = False,
    allocate: bool = False,
) -> Callable[[Function], Function]:
    """Use a function for ``operation`` when the first argument is a ``kind``.

    ``kind`` is a named tuple, and the choice is made while compiling, so a kernel
    holds the code for one kind alone.
    """

    def register(function: Function) -> Function:
        def choose(*types: Any) -> Any:
            return function if types[0].instance_class is kind else None

        options = _helper_options(vectorize, allocate, inline=not allocate)
        overload(operation, jit_options=options, strict=False)(choose)
        return function

    return register


class Kernel:
    """A function that Python calls, compiled on first use and cached on disk.

    Each turn of a ``prange`` in it must write to a place of its own, so that the
    serial and the parallel build agree to the last bit.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def _build(self, parallel: bool) -> Any:
        original = self._function
        function = FunctionType(original.__code__, original.__globals__)
        build = "parallel" if parallel else "serial"
        function.__qualname__ = f"{original.__name__}_{build}_{source_digest()}"
        dispatcher = numba.njit(  # type: ignore[call-overload]
            function, nogil=True, parallel=parallel, fastmath=False, **_COMMON
        )
        if dispatcher is not function:  # it is, under NUMBA_DISABLE_JIT
            enable_disk_cache(dispatcher)
        return dispatcher

    @cached_property
    def _serial(self) -> Any:
        return self._build(parallel=False)

    @cached_property
    def _parallel(self) -> Any:
        return self._build(parallel=True)

    def __call__(self, *args: Any, work: float = 0) -> Any:
        """Run the kernel; ``work`` is the number of elements that a loop touches."""
        if work < MIN_THREADED_WORK:
            return self._serial(*args)
        return run_on_threads(self._parallel, self._serial, args)

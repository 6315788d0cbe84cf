"""What kernels take from outside Python: BLAS, LAPACK, a clock, and a float's bits."""

import ctypes
import sys
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from sklearn_psca._kernels.views import WORD, View

_INT, _DOUBLE = ir.IntType(32), ir.DoubleType()
_POINTER = ir.IntType(8).as_pointer()


def _call_symbol(builder: Any, name: str, result: Any, values: list[Any]) -> Any:
    native = ir.FunctionType(result, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, native, name)
    return builder.call(function, values)


def _fortran(module: str, name: str) -> Any:
    """Return a routine of SciPy's, which takes a tuple of its arguments.

    A matrix stands for its address and its leading dimension. Fortran sees its
    transpose. The result is the last integer, in which LAPACK reports a failure.
    Integers take 64 bits, and a BLAS with 32 reads the low ones, which come first.
    """
    # Object code finds it by name, as its address differs between processes.
    symbol = f"sklearn_psca_{name}"
    address = get_cython_function_address(f"scipy.linalg.cython_{module}", name)
    binding.add_symbol(symbol, address)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = []
        given = cgutils.unpack_tuple(builder, values[0])
        for kind, value in zip(signature.args[0], given, strict=True):
            if isinstance(kind, View):
                data, ((_, value), _) = kind.open(builder, value)
                pointers.append(data)
            pointers.append(cgutils.alloca_once_value(builder, value))
            if value.type == WORD:
                last = pointers[-1]
        words = [builder.bitcast(each, _POINTER) for each in pointers]
        _call_symbol(builder, symbol, ir.VoidType(), words)
        return builder.load(last)

    def routine(typing_context: Any, arguments: Any) -> Any:
        return types.int64(arguments), generate

    return intrinsic(routine)


dgemm, dsyrk, dtrsm = (_fortran("blas", name) for name in ("dgemm", "dsyrk", "dtrsm"))
dpotrf = _fortran("lapack", "dpotrf")
PLAIN, TRANSPOSED, LOWER, LEFT, RIGHT = map(ord, "NTLLR")

_C_LIBRARY = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
_CLOCK = "_timespec64_get" if sys.platform == "win32" else "timespec_get"
binding.add_symbol(
    "sklearn_psca_clock", ctypes.cast(_C_LIBRARY[_CLOCK], ctypes.c_void_p).value
)


@intrinsic
def _seconds(typing_context: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        time = cgutils.alloca_once_value(builder, ir.ArrayType(WORD, 2)(None))
        _call_symbol(builder, "sklearn_psca_clock", _INT, [time, _INT(1)])
        whole, nano = (
            builder.sitofp(builder.extract_value(builder.load(time), k), _DOUBLE)
            for k in range(2)
        )
        return builder.fadd(whole, builder.fmul(nano, _DOUBLE(1e-9)))

    return types.float64(), generate


def _bitcast(source: Any, target: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], context.get_value_type(target))

    return intrinsic(lambda typing_context, value: (target(source), generate))


@intrinsic
def _nearest_integer(typing_context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _call_symbol(builder, "llvm.rint.f64", _DOUBLE, list(values))

    return types.float64(types.float64), generate


seconds: Any = _seconds
nearest_integer: Any = _nearest_integer
bits_of = _bitcast(types.float64, types.int64)
from_bits = _bitcast(types.int64, types.float64)

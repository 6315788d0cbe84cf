"""SciPy's BLAS routines, callable from cached kernels on parts of arrays.

``np.dot`` in numba has no symmetric product and wants contiguous operands.
"""

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

PLAIN, TRANSPOSED, UPPER = ord("N"), ord("T"), ord("U")


def _routine(name: str) -> Any:
    """Wrap routine ``d<name>`` or ``s<name>``, as the last array's type decides.

    It takes a tuple of Fortran's arguments: character codes, integers, floats,
    and arrays, which stand for the address of their first element.
    """
    for prefix in "sd":
        address = get_cython_function_address("scipy.linalg.cython_blas", prefix + name)
        # A symbol, unlike an address, stays valid in the cache.
        binding.add_symbol(f"sklearn_psca_{prefix}{name}", address)

    def call(typing_context: Any, arguments: Any) -> Any:
        real = [kind for kind in arguments if isinstance(kind, types.Array)][-1].dtype
        symbol = f"sklearn_psca_{'d' if real == types.float64 else 's'}{name}"

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pointers = []
            unpacked = cgutils.unpack_tuple(builder, values[0])
            for kind, value in zip(arguments, unpacked, strict=True):
                if isinstance(kind, types.Array):
                    pointer = context.make_array(kind)(context, builder, value).data
                else:
                    wanted = real if isinstance(kind, types.Float) else types.int32
                    value = context.cast(builder, value, kind, wanted)
                    pointer = cgutils.alloca_once_value(builder, value)
                pointers.append(builder.bitcast(pointer, cgutils.voidptr_t))
            shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
            function = cgutils.get_or_insert_function(builder.module, shape, symbol)
            builder.call(function, pointers)
            return context.get_dummy_value()

        return types.void(arguments), generate

    return intrinsic(call)


gemm = _routine("gemm")
syrk = _routine("syrk")

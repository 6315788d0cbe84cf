"""Records, which kernels take by address, and calls from one kernel to another.

Numba compiles a function anew into each of its callers, and for each mix of their
types. A call by address compiles nothing, so that kernels can be combined freely.
This file and ``views`` hold all of our use of numba's low-level extension API.
"""

import ctypes
import hashlib
import struct
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any, NamedTuple, dataclass_transform

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    models,
    register_model,
)

from sklearn_psca._kernels.views import WORD, View

# Every kernel is ``(address of a record, first, last) -> float``.
PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_double, *[ctypes.c_int64] * 3)
_address_of = ctypes.addressof
_from_buffer: Any = ctypes.c_char.from_buffer
_NATIVE = ir.FunctionType(ir.DoubleType(), [WORD] * 3)
_SCALARS = {"d": types.float64, "q": types.int64, "qq": types.UniTuple(types.int64, 2)}

# A record's field names, and for each a key of ``_SCALARS``, or an array's dtype, rank
# and order.
Layout = tuple[tuple[str, ...], tuple[Any, ...]]


class Call(NamedTuple):
    """A kernel that is bound to a record."""

    code: int
    data: int
    run: Callable[[int, int, int], float]
    record: Any  # which must outlive the call

    def __call__(self, first: int = 0, last: int = 0) -> float:
        return self.run(self.data, first, last)


NOTHING = Call(0, 0, lambda data, first, last: 0.0, None)


@dataclass_transform(kw_only_default=True, frozen_default=True)
class Record:
    """Numbers, contiguous arrays and calls. Only the arrays' entries may change."""

    def __init__(self, **fields: Any) -> None:
        self.__dict__.update(fields)

    @cached_property
    def packed(self) -> tuple[Layout, int, Any]:
        """The layout, the address of the words, and the buffer that holds them."""
        kinds: list[Any] = []
        words: list[Any] = []
        for name, value in self.__dict__.items():
            if isinstance(value, np.ndarray):
                try:  # this is thrice as fast as asking NumPy
                    address, order = _address_of(_from_buffer(value)), "C"
                except (TypeError, ValueError):
                    address, order = value.ctypes.data, _order(name, value)
                kinds.append((value.dtype.char, value.ndim, order))
                words.append(address)
                words += value.shape
            elif isinstance(value, Call):
                kinds.append("qq")
                words += value.code, value.data
            else:
                kinds.append("d" if isinstance(value, float) else "q")
                words.append(value if isinstance(value, float) else int(value))
        layout = tuple(self.__dict__), tuple(kinds)
        buffer = (ctypes.c_int64 * len(words))()
        _packer(layout[1]).pack_into(buffer, 0, *words)
        return layout, ctypes.addressof(buffer), buffer


def _order(name: str, array: Any) -> str:
    if not array.flags.forc:
        raise ValueError(f"The field {name} is not contiguous.")
    return "C" if array.flags.c_contiguous else "F"


def _format(kind: Any) -> str:
    return kind if kind in _SCALARS else "q" * (1 + kind[1])


@cache
def _packer(kinds: tuple[Any, ...]) -> struct.Struct:
    return struct.Struct("".join(map(_format, kinds)))


class RecordType(types.Type):
    """The address of a record. ``fields`` has each one's first word, and its type."""

    def __init__(self, layout: Layout) -> None:
        self.fields, word = {}, 0
        for name, kind in zip(*layout, strict=True):
            self.fields[name] = word, _field_type(kind)
            word += len(_format(kind))
        super().__init__(f"Record{layout}")

    @property
    def mangling_args(self) -> Any:
        # Short, and the same in every process: cached code is found by this name.
        return f"Record{hashlib.sha256(self.name.encode()).hexdigest()[:16]}", ()


def _field_type(kind: Any) -> Any:
    if kind in _SCALARS:
        return _SCALARS[kind]
    return View(numba.from_dtype(np.dtype(kind[0])), kind[1], kind[2] == "C")


@register_model(RecordType)
class _RecordModel(models.PrimitiveModel):
    def __init__(self, manager: Any, record: RecordType) -> None:
        super().__init__(manager, record, WORD)


@infer_getattr
class _Fields(AttributeTemplate):
    key = RecordType

    def generic_resolve(self, record: RecordType, name: str) -> Any:  # type: ignore[override]
        return record.fields[name][1] if name in record.fields else None


@lower_getattr_generic(RecordType)
def _read_field(
    context: Any, builder: Any, record: Any, address: Any, name: str
) -> Any:
    first, kind = record.fields[name]
    words = builder.inttoptr(address, WORD.as_pointer())

    def word(index: int) -> Any:
        value = builder.load(builder.gep(words, [WORD(first + index)]))
        # A record never changes, so a loop need not read it again.
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    if isinstance(kind, types.UniTuple):
        return context.make_tuple(builder, kind, [word(0), word(1)])
    if not isinstance(kind, View):
        return builder.bitcast(word(0), context.get_value_type(kind))
    axes, stride, inner_first = [], WORD(1), -1 if kind.is_packed else 1
    for axis in range(kind.ndim)[::inner_first]:
        axes.append((length := word(1 + axis), stride))
        stride = builder.mul(stride, length)
    data = builder.inttoptr(word(0), context.get_data_type(kind.dtype).as_pointer())
    return kind.make(context, builder, data, axes[::inner_first])


@intrinsic
def _call_address(typing_context: Any, target: Any, first: Any, last: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        code, data = (builder.extract_value(values[0], index) for index in range(2))
        before = builder.block
        with builder.if_then(builder.icmp_unsigned("!=", code, WORD(0))):
            function = builder.inttoptr(code, _NATIVE.as_pointer())
            value, during = builder.call(function, [data, *values[1:]]), builder.block
        result = builder.phi(ir.DoubleType())
        result.add_incoming(ir.DoubleType()(0.0), before)
        result.add_incoming(value, during)
        return result

    return types.float64(target, types.int64, types.int64), generate


# Inside a kernel, ``call(target, first, last)`` runs a ``Call``, or a pair of its
# ``code`` and ``data``.
call: Any = _call_address

"""Teach numba the fields and methods of records, and calls by address.

This file, ``views`` and ``native`` hold our use of numba's low-level extension API.
"""

from functools import cache
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_builtin,
    lower_cast,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
)

from sklearn_psca._kernels.fields import ArrayKind
from sklearn_psca._kernels.records import Record
from sklearn_psca._kernels.views import WORD, View

_DOUBLE = ir.DoubleType()


class RecordType(types.Type):
    """The address of a record. ``kinds`` are those of its untyped fields, if known."""

    def __init__(self, owner: type[Record], kinds: tuple[ArrayKind, ...] = ()) -> None:
        self.owner: Any = owner
        self.kinds = kinds
        super().__init__(f"{owner.__module__}.{owner.__name__}{kinds}")

    def can_convert_to(self, context: Any, other: Any) -> Any:
        is_base = isinstance(other, RecordType) and issubclass(self.owner, other.owner)
        return Conversion.safe if is_base and not other.kinds else None

    def field(self, name: str) -> tuple[int, Any]:
        """Return a field's first word, and its type."""
        place, kind = self.owner.fields[name]
        if name in self.owner.untyped:
            kind = self.kinds[self.owner.untyped.index(name)]
        return place, numba_type(kind)


def numba_type(kind: Any) -> Any:
    if isinstance(kind, ArrayKind):
        return View(numba.from_dtype(kind.dtype), kind.ndim, kind.is_packed)
    plain = {
        bool: types.boolean,
        int: types.int64,
        float: types.float64,
        None: types.none,
    }
    return plain[kind] if kind in plain else RecordType(kind)


@register_model(RecordType)
class _RecordModel(models.PrimitiveModel):
    def __init__(self, manager: Any, record: RecordType) -> None:
        super().__init__(manager, record, WORD)


@lower_cast(RecordType, RecordType)
def _as_base(context: Any, builder: Any, source: Any, target: Any, address: Any) -> Any:
    return address


def _word(builder: Any, address: Any, place: int, kind: Any = WORD) -> Any:
    """Return a pointer to a word of the array at ``address``."""
    words = builder.inttoptr(address, WORD.as_pointer())
    return builder.bitcast(builder.gep(words, [WORD(place)]), kind.as_pointer())


def _constant(builder: Any, pointer: Any) -> Any:
    """Load what no kernel changes, so that a loop need not read it again."""
    value = builder.load(pointer)
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


@lower_getattr_generic(RecordType)
def _read(context: Any, builder: Any, record: Any, address: Any, name: str) -> Any:
    place, kind = record.field(name)
    native = context.get_value_type(kind)
    if kind == types.boolean:
        return builder.icmp_signed(
            "!=", builder.load(_word(builder, address, place)), WORD(0)
        )
    if not isinstance(kind, View):
        return builder.load(_word(builder, address, place, native))
    value = native(ir.Undefined)
    for k, element in enumerate(native.elements):
        word = _constant(builder, _word(builder, address, place + k, element))
        value = builder.insert_value(value, word, k)
    return value


@lower_setattr_generic(RecordType)
def _write(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    place, kind = signature.args[0].field(name)
    value = context.cast(builder, values[1], signature.args[1], kind)
    value = builder.zext(value, WORD) if kind == types.boolean else value
    builder.store(value, _word(builder, values[0], place, value.type))


def _call_method(
    builder: Any, owner: type[Record], name: str, values: Any, result: Any
) -> Any:
    table = _constant(builder, _word(builder, values[0], 0))
    native = ir.FunctionType(result, [value.type for value in values]).as_pointer()
    code = _constant(builder, _word(builder, table, owner.methods.index(name), native))
    return builder.call(code, values)


@cache
def _template(owner: Any, name: str) -> type:
    """Return how to type the calls of a method, and register how to make them."""
    result, *arguments = getattr(owner, name).numba_types

    class Template(AbstractTemplate):
        key = f"{owner.__module__}.{owner.__name__}.{name}"
        method, signature = name, result(*arguments)

        def generic(self, given: Any, keywords: Any) -> Any:
            can_convert = self.context.can_convert
            if len(given) == len(arguments) and all(map(can_convert, given, arguments)):
                return self.signature.replace(recvr=self.this)  # type: ignore[attr-defined]
            return None

    @lower_builtin(Template.key, types.VarArg(types.Any))
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        native = context.get_value_type(result)
        return _call_method(builder, owner, name, values, native)

    return Template


@infer_getattr
class _Attributes(AttributeTemplate):
    key = RecordType

    def generic_resolve(self, record: RecordType, name: str) -> Any:  # type: ignore[override]
        if name in record.owner.methods:
            return types.BoundFunction(_template(record.owner, name), record)
        return record.field(name)[1] if name in record.owner.fields else None


@intrinsic
def _bind(typing_context: Any, method: Any, arguments: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        declared = method.template.signature
        given = zip(
            cgutils.unpack_tuple(builder, values[1]),
            arguments,
            declared.args[1:],
            strict=True,
        )
        bound = [values[0], *(context.cast(builder, *each) for each in given)]
        closure = cgutils.alloca_once_value(
            builder, cgutils.make_anonymous_struct(builder, bound)
        )
        name = builder.module.get_unique_name("job")
        job = ir.Function(builder.module, ir.FunctionType(_DOUBLE, [WORD] * 2), name)
        job.linkage = "internal"
        inner = ir.IRBuilder(job.append_basic_block())
        stored = inner.load(inner.inttoptr(job.args[0], closure.type))
        record, *rest = cgutils.unpack_tuple(inner, stored, len(bound))
        target = method.this.owner, method.template.method
        result = context.get_value_type(declared.return_type)
        _call_method(inner, *target, [record, job.args[1], *rest], result)
        inner.ret(_DOUBLE(0.0))
        words = [builder.ptrtoint(each, WORD) for each in (job, closure)]
        return context.make_tuple(builder, signature.return_type, words)

    return types.UniTuple(types.int64, 2)(method, arguments), generate


@intrinsic
def _call(typing_context: Any, code: Any, arguments: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        words = cgutils.unpack_tuple(builder, values[1])
        native = ir.FunctionType(_DOUBLE, [WORD] * len(words)).as_pointer()
        return builder.call(builder.inttoptr(values[0], native), words)

    return types.float64(types.int64, arguments), generate


# ``bind(record.method, arguments)`` gives a job: the addresses of some code and of its
# data. ``call(job[0], (job[1], index))`` runs ``record.method(index, *arguments)``.
bind: Any = _bind
# ``call(address, words)`` runs a C function from integers or records to a float.
call: Any = _call

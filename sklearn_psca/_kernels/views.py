"""The arrays that kernels see: a pointer, a shape and strides, and nothing more.

Numba's own arrays count references and wrap negative indices at every access, which
takes most of the time to compile a kernel. A view has ``len``, iteration, and indexing
by integers and slices that are not negative. ``NUMBA_BOUNDSCHECK=1`` checks them.
"""

import operator
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl
from numba.core.typing.templates import (
    AbstractTemplate,
    AttributeTemplate,
    infer_global,
)
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_builtin,
    lower_getattr,
    models,
    register_model,
)

WORD = ir.IntType(64)
# Each axis's length, and its stride in entries.
Axes = list[tuple[Any, Any]]


def _is_tuple(kind: Any) -> bool:
    return isinstance(kind, types.BaseTuple)


class View(types.IterableType):
    """If it ``is_packed``, the last stride is 1, and the compiler knows that."""

    def __init__(self, dtype: Any, ndim: int, is_packed: bool) -> None:
        self.dtype, self.ndim, self.is_packed = dtype, ndim, is_packed
        super().__init__(f"View({dtype}, {ndim}, {is_packed})")

    @property
    def iterator_type(self) -> Any:
        return _Walk(self)

    def at(self, index: Any) -> Any:
        """Return the type of ``view[index]``."""
        parts = list(index) if _is_tuple(index) else [index]
        is_kept = [isinstance(part, types.SliceType) for part in parts]
        is_kept += [True] * (self.ndim - len(parts))
        if not any(is_kept):
            return self.dtype
        return View(self.dtype, sum(is_kept), self.is_packed and is_kept[-1])

    def make(self, context: Any, builder: Any, data: Any, axes: Axes) -> Any:
        value = context.get_value_type(self)(ir.Undefined)
        for place, field in enumerate([data, *sum(axes, ())]):
            if place < len(value.type):
                value = builder.insert_value(value, field, place)
        return value

    def open(self, builder: Any, value: Any) -> tuple[Any, Axes]:
        data, *words = (builder.extract_value(value, k) for k in range(len(value.type)))
        return data, list(zip(words[::2], [*words[1::2], None], strict=False))


class _Walk(types.SimpleIteratorType):
    def __init__(self, view: View) -> None:
        self.view = view
        super().__init__(f"Walk({view})", view.dtype)


@register_model(View)
class _ViewModel(models.StructModel):
    def __init__(self, manager: Any, view: View) -> None:
        words = [
            (f"word{k}", types.int64) for k in range(2 * view.ndim - view.is_packed)
        ]
        super().__init__(manager, view, [("data", types.CPointer(view.dtype)), *words])


@register_model(_Walk)
class _WalkModel(models.StructModel):
    def __init__(self, manager: Any, walk: _Walk) -> None:
        position = types.EphemeralPointer(types.int64)
        super().__init__(manager, walk, [("view", walk.view), ("position", position)])


@infer_global(operator.getitem)
@infer_global(operator.setitem)
@infer_global(len)
class _Operations(AbstractTemplate):
    def generic(self, arguments: Any, keywords: Any) -> Any:
        view, *rest = map(types.unliteral, arguments)
        if not isinstance(view, View):
            return None
        if len(rest) == 2:
            return types.none(view, rest[0], view.dtype)
        return view.at(*rest)(view, *rest) if rest else types.int64(view)


@infer_getattr
class _Attributes(AttributeTemplate):
    key = View

    def resolve_dtype(self, view: View) -> Any:
        return types.DType(view.dtype)


@lower_getattr(View, "dtype")
def _dtype(context: Any, builder: Any, view: View, value: Any) -> Any:
    return context.get_dummy_value()


@lower_builtin(len, View)
def _length(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.extract_value(values[0], 1)


def _locate(context: Any, builder: Any, kinds: Any, values: Any) -> tuple[Any, Axes]:
    """Return the first entry of ``view[index]``, and its axes."""
    (data, axes), parts, kept = kinds[0].open(builder, values[0]), [kinds[1]], []
    indices = [values[1]]
    if _is_tuple(kinds[1]):
        parts, indices = list(kinds[1]), cgutils.unpack_tuple(builder, values[1])
    for kind, index, (length, stride) in zip(parts, indices, axes, strict=False):
        if isinstance(kind, types.SliceType):
            start, stop = (builder.extract_value(index, k) for k in range(2))
            stop = builder.select(builder.icmp_signed("<", stop, length), stop, length)
            kept.append((builder.sub(stop, start), stride))
            length = builder.add(stop, WORD(1))
        else:
            start = context.cast(builder, index, kind, types.int64)
        if numba.config.BOUNDSCHECK:  # type: ignore[attr-defined]
            cgutils.do_boundscheck(context, builder, start, length)
        offset = start if stride is None else builder.mul(start, stride)
        data = builder.gep(data, [offset], inbounds=True)
    return data, kept + axes[len(parts) :]


@lower_builtin(operator.getitem, View, types.Any)
def _read(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data, axes = _locate(context, builder, signature.args, values)
    if axes:
        return signature.return_type.make(context, builder, data, axes)
    return context.unpack_value(builder, signature.return_type, data)


@lower_builtin(operator.setitem, View, types.Any, types.Any)
def _write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data, _ = _locate(context, builder, signature.args, values)
    context.pack_value(builder, signature.args[2], values[2], data)
    return context.get_dummy_value()


@lower_builtin("getiter", View)
def _start_walk(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    walk = context.get_value_type(signature.return_type)(ir.Undefined)
    position = cgutils.alloca_once_value(builder, WORD(0))
    return builder.insert_value(builder.insert_value(walk, values[0], 0), position, 1)


@lower_builtin("iternext", _Walk)
@iternext_impl(RefType.UNTRACKED)
def _walk_on(
    context: Any, builder: Any, signature: Any, values: Any, result: Any
) -> None:
    kind = signature.args[0].view
    view, position = (builder.extract_value(values[0], k) for k in range(2))
    index = builder.load(position)
    is_valid = builder.icmp_signed("<", index, builder.extract_value(view, 1))
    result.set_valid(is_valid)
    with builder.if_then(is_valid):
        data, _ = _locate(context, builder, (kind, types.int64), (view, index))
        result.yield_(context.unpack_value(builder, kind.dtype, data))
        builder.store(builder.add(index, WORD(1), flags=["nsw"]), position)


@intrinsic
def _as_matrix(typing_context: Any, vector: Any, height: Any, width: Any) -> Any:
    matrix = View(vector.dtype, 2, True)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data, ((length, _),) = vector.open(builder, values[0])
        if numba.config.BOUNDSCHECK:  # type: ignore[attr-defined]
            size, room = builder.mul(*values[1:]), builder.add(length, WORD(1))
            cgutils.do_boundscheck(context, builder, size, room)
        axes = [(values[1], values[2]), (values[2], None)]
        return matrix.make(context, builder, data, axes)

    return matrix(vector, types.int64, types.int64), generate


# ``as_matrix(vector, height, width)`` views the start of a vector as a matrix.
as_matrix: Any = _as_matrix

"""The annotations that kernels understand, and the machine words that each takes."""

import ctypes
from typing import Annotated, Any, NamedTuple, TypeAlias, get_args, get_origin

import numpy as np

from sklearn_psca._typing import Array


class ArrayKind(NamedTuple):
    """If it ``is_packed``, the last axis is contiguous."""

    dtype: np.dtype
    ndim: int
    is_packed: bool = True
    grows: bool = False

    @classmethod
    def of(cls, array: Array) -> "ArrayKind":
        is_packed = array.shape[-1] < 2 or array.strides[-1] == array.itemsize
        return cls(array.dtype, array.ndim, is_packed)

    @property
    def n_words(self) -> int:
        return 1 + 2 * self.ndim - self.is_packed


_FLOAT, _INDEX = np.dtype(np.float64), np.dtype(np.int64)
Vector: TypeAlias = Annotated[Array, ArrayKind(_FLOAT, 1)]
Indices: TypeAlias = Annotated[Array, ArrayKind(_INDEX, 1)]
Matrix: TypeAlias = Annotated[Array, ArrayKind(_FLOAT, 2)]
# Fields that ``Record.reserve`` allocates. They start as zeros.
Buffer: TypeAlias = Annotated[Array, ArrayKind(_FLOAT, 1, grows=True)]
IndexBuffer: TypeAlias = Annotated[Array, ArrayKind(_INDEX, 1, grows=True)]
# A field of up to three axes, whose type is that of its first value.
AnyArray: TypeAlias = Annotated[Array, ArrayKind(np.dtype(object), 3, False)]
ANY: ArrayKind = get_args(AnyArray)[1]

_address_of = ctypes.addressof
_from_buffer: Any = ctypes.c_char.from_buffer


def kind_of(annotation: Any) -> Any:
    """Return an ``ArrayKind``, or else the annotation itself."""
    if get_origin(annotation) is Annotated:
        return get_args(annotation)[1]
    return annotation


def words_of(array: Array, kind: ArrayKind) -> tuple[int, ...]:
    """Return the address, and each axis's length and stride, as a view holds them."""
    if (
        array.dtype is not kind.dtype and array.dtype != kind.dtype
    ) or array.ndim != kind.ndim:
        raise TypeError(f"Expected {kind}, but got {ArrayKind.of(array)}.")
    try:  # this is thrice as fast as asking NumPy
        address = _address_of(_from_buffer(array))
    except (TypeError, ValueError):
        address = array.ctypes.data
        if kind.is_packed and array.size and not ArrayKind.of(array).is_packed:
            raise TypeError("The last axis must be contiguous.") from None
    if kind.ndim == 1 and kind.is_packed:
        return address, len(array)
    if kind.ndim == 2 and kind.is_packed:
        return address, len(array), array.strides[0] // array.itemsize, array.shape[1]
    words = [address]
    for length, stride in zip(array.shape, array.strides, strict=True):
        words += length, stride // array.itemsize
    return tuple(words[: kind.n_words])

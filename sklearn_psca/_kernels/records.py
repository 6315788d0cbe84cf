"""Records: objects that Python and kernels share, and whose methods are kernels.

Numba compiles a function anew into each of its callers. A method is instead called by
its address, so it is compiled once, and a subclass can override it. A record is an
array of words: the address of its table of methods, and then its fields.
"""

import ctypes
from typing import Any, ClassVar

import numpy as np

from sklearn_psca._kernels.fields import ANY, ArrayKind, kind_of, words_of
from sklearn_psca._typing import Array


class Method:
    """What a record needs from a kernel."""

    def address_for(self, kinds: tuple[ArrayKind, ...]) -> int:
        raise NotImplementedError


class _Number:
    """A field that kernels may change, so that it is read from the words."""

    def __init__(self, place: int, is_float: bool) -> None:
        self._place, self._words = place, "_floats" if is_float else "_words"

    def __get__(self, record: Any, owner: type | None = None) -> Any:
        return self if record is None else record.__dict__[self._words][self._place]

    def __set__(self, record: Any, value: Any) -> None:
        record.__dict__[self._words][self._place] = value


class _Reserved:
    """A buffer, which gets its NumPy view only if Python asks for it."""

    def __init__(self, row: int, kind: ArrayKind) -> None:
        self._row, self._dtype = row, kind.dtype

    def __get__(self, record: Any, owner: type | None = None) -> Any:
        return self if record is None else record._block[self._row].view(self._dtype)


_tables: dict[tuple[type, tuple[ArrayKind, ...]], Any] = {}


def _method_table(kind: type["Record"], kinds: tuple[ArrayKind, ...]) -> Any:
    if (table := _tables.get((kind, kinds))) is None:
        addresses = [getattr(kind, name).address_for(kinds) for name in kind.methods]
        # If two threads race, both must use the table that is kept.
        table = _tables.setdefault(
            (kind, kinds), (ctypes.c_int64 * len(addresses))(*addresses)
        )
    return table


class Record:
    """Fields are numbers, records, and the arrays of ``_kernels.fields``.

    Those that are not given are 0 or empty. Kernels may set numbers and records, and
    the entries of arrays. Attributes of other types are for Python alone.
    """

    # Each field's first word, and its kind.
    fields: ClassVar[dict[str, tuple[int, Any]]] = {}
    methods: ClassVar[tuple[str, ...]] = ()
    untyped: ClassVar[tuple[str, ...]] = ()  # the fields of ``AnyArray``
    _buffers: ClassVar[dict[str, int]] = {}  # their first words
    _n_words: ClassVar[int] = 1
    _memory_type: ClassVar[Any]
    address: int
    kinds: tuple[ArrayKind, ...] = ()  # of the untyped fields
    capacity = 0  # of the buffers

    def __init_subclass__(cls) -> None:
        cls.fields = dict(cls.fields)
        for name, annotation in cls.__annotations__.items():
            cls._add_field(name, kind_of(annotation))
        cls._memory_type = ctypes.c_int64 * cls._n_words
        kernels = [name for name, each in vars(cls).items() if isinstance(each, Method)]
        cls.methods = tuple(dict.fromkeys([*cls.methods, *kernels]))

    @classmethod
    def _add_field(cls, name: str, kind: Any) -> None:
        place, n_words = cls._n_words, 1
        if isinstance(kind, ArrayKind):
            n_words = kind.n_words
            cls.untyped += (name,) * (kind is ANY)
            if kind.grows:
                setattr(cls, name, _Reserved(len(cls._buffers), kind))
                cls._buffers = cls._buffers | {name: place}
        elif kind in (int, bool, float):
            setattr(cls, name, _Number(place, kind is float))
        elif not (isinstance(kind, type) and issubclass(kind, Record)):
            return
        cls.fields[name], cls._n_words = (place, kind), place + n_words

    def __init__(self, **fields: Any) -> None:
        memory, attributes = self._memory_type(), self.__dict__
        as_bytes = memoryview(memory).cast("B")
        attributes["_words"], attributes["_floats"] = (
            as_bytes.cast("q"),
            as_bytes.cast("d"),
        )
        attributes["address"] = ctypes.addressof(memory)
        if self.untyped:
            attributes["kinds"] = tuple(
                ArrayKind.of(fields[name]) for name in self.untyped
            )
        memory[0] = ctypes.addressof(_method_table(type(self), self.kinds))
        self.update(fields)

    def update(self, fields: dict[str, Any]) -> None:
        attributes, places = self.__dict__, self.fields
        words = attributes["_words"]
        for name, value in fields.items():
            place, kind = places.get(name, (0, None))
            if kind is int or kind is bool:
                words[place] = int(value)
            elif kind is float:
                attributes["_floats"][place] = value
            else:
                attributes[name] = value  # which keeps it alive
                if kind is ANY:
                    kind = attributes["kinds"][self.untyped.index(name)]
                if type(kind) is ArrayKind:
                    for word in words_of(value, kind):
                        words[place] = word
                        place += 1
                elif kind is not None and value is not None:
                    words[place] = value.address

    def __setattr__(self, name: str, value: Any) -> None:
        self.update({name: value})

    def table(self, count: int) -> dict[str, Array]:
        """Return the first entries of buffers that all hold floats, by name."""
        return dict(zip(self._buffers, self.__dict__["_block"][:, :count], strict=True))

    def reserve(self, size: int) -> None:
        """Let every buffer hold ``size`` entries, and keep those that it has."""
        attributes, known = self.__dict__, self.capacity
        if size <= known:
            return
        size = max(size, 2 * known)
        block, words = np.zeros((len(self._buffers), size)), attributes["_words"]
        if known:
            block[:, :known] = attributes["_block"]
        attributes["_block"], attributes["capacity"] = block, size
        address = ctypes.addressof(ctypes.c_char.from_buffer(block.data))
        for place in self._buffers.values():
            words[place], words[place + 1] = address, size
            address += 8 * size

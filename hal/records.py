"""Flat numpy records: the only kind of state that compiled code sees."""

import threading
from typing import (
    Annotated,
    Any,
    ClassVar,
    Self,
    TypeAlias,
    cast,
    get_args,
    get_origin,
    get_type_hints,
)

import numpy as np

# A record whose class is not known here, such as one that a driver made from a bare dtype.
Record: TypeAlias = Any

_PLAIN_TYPES = {float: "f8", int: "i8", bool: "?"}


class _FieldsAsAttributes(np.void):  # type: ignore[misc]
    """What `np.record` does, several times faster: a short run sets hundreds of fields."""

    __setattr__ = np.void.__setitem__

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except (IndexError, ValueError):
            raise AttributeError(name) from None


class StructType(type):
    """Lets numba tell a `Struct` class from any other."""


class Struct(metaclass=StructType):
    """A record as a class: numba gets its `dtype`, and mypy its fields.

    A field is a float, an int (64 bits), a bool or another Struct. Anything else names its numpy
    type: `Annotated[int, "u4"]`, `Annotated[NDArray[np.float64], ("f8", (9,))]`.
    """

    dtype: ClassVar[np.dtype[np.void]]

    def __init_subclass__(cls) -> None:
        hints = get_type_hints(cls, include_extras=True)
        del hints["dtype"]
        cls.dtype = layout(**{name: _numpy_type(hint) for name, hint in hints.items()})

    def __new__(cls) -> Self:
        """A zeroed record."""
        return cast(Self, np.zeros(1, cls.dtype)[0])

    @classmethod
    def over(cls, memory: Any, offset: int = 0) -> Self:
        """The record that lies in a buffer."""
        return cast(Self, np.frombuffer(memory, cls.dtype, 1, offset)[0])


def _numpy_type(hint: Any) -> Any:
    if get_origin(hint) is Annotated:
        return get_args(hint)[1]
    return _PLAIN_TYPES.get(hint) or hint.dtype


def layout(**fields: Any) -> np.dtype[np.void]:
    """A record type with C's field alignment."""
    aligned = np.dtype([(name, plain(np.dtype(kind))) for name, kind in fields.items()], align=True)
    offsets = [field[1] for field in (aligned.fields or {}).values()]
    described: Any = {"names": [*fields], "formats": [*fields.values()], "offsets": offsets}
    return with_attributes(np.dtype(described | {"itemsize": aligned.itemsize}, align=True))


def plain(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Without the attributes. numpy takes a dtype that has them to need no alignment."""
    if not dtype.names:
        return dtype
    return np.dtype([(name, plain(dtype[name])) for name in dtype.names], align=True)


def with_attributes(dtype: np.dtype[np.void]) -> np.dtype[np.void]:
    return np.dtype((_FieldsAsAttributes, dtype))


def new_record(dtype: np.dtype[np.void]) -> Record:
    """A zeroed record whose fields are attributes, in Python as in compiled code."""
    return np.zeros(1, with_attributes(dtype))[0]


def address_of(data: Record) -> int:
    """Where a record or an array lies. The caller keeps it alive while the address is in use."""
    if isinstance(data, np.ndarray):
        return int(data.ctypes.data)
    return int(np.frombuffer(data.data, np.uint8).ctypes.data)


def order_memory() -> None:
    """A barrier for Python code that shares a record with a loop on another core.

    Releasing a lock and then taking one keeps earlier and later accesses apart, also on ARM.
    """
    lock = threading.Lock()
    for _ in range(2):
        with lock:
            pass

"""Records at addresses, and fields that another thread or process also uses."""

from typing import Any, Protocol, TypeVar, overload

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import typeof_impl

from hal.native.jit import intrinsic
from hal.records import Struct, StructType

_I64 = ir.IntType(64)
_Struct = TypeVar("_Struct", bound=Struct)


def _type_of_struct_class(struct: type[Struct], _context: Any) -> Any:
    return types.DType(numba.from_dtype(struct.dtype))


typeof_impl.register(StructType, _type_of_struct_class)


class _RecordAt(Protocol):
    @overload
    def __call__(self, address: int, struct: type[_Struct], /) -> _Struct: ...
    @overload
    def __call__(self, address: int, dtype: np.dtype[np.void], /) -> Any: ...


def _record_at(_typing: Any, address: Any, dtype: Any) -> Any:
    """`record_at(address, SomeStruct)`: the record that lies there."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(signature.return_type))

    return dtype.dtype(types.int64, dtype), build


record_at: _RecordAt = intrinsic(_record_at)


def _field(builder: Any, record: Any, offset: int) -> Any:
    return builder.add(builder.ptrtoint(record, _I64), _I64(offset))


@intrinsic
def field_address(_typing: Any, record: Any, name: Any) -> Any:
    """`field_address(record, "name")`, to hand a field to a C function."""

    def build(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return _field(builder, arguments[0], record.offset(name.literal_value))

    return types.int64(record, name), build


@intrinsic
def load_acquire(_typing: Any, record: Any, name: Any) -> Any:
    """`load_acquire(record, "name")`: an int64 field, and all that was written before it."""

    def build(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        address = _field(builder, arguments[0], record.offset(name.literal_value))
        return builder.load_atomic(builder.inttoptr(address, _I64.as_pointer()), "acquire", 8)

    return types.int64(record, name), build


@intrinsic
def store_release(_typing: Any, record: Any, name: Any, _value: Any) -> Any:
    """`store_release(record, "name", value)`: publish an int64 field after all earlier writes."""

    def build(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        address = _field(builder, arguments[0], record.offset(name.literal_value))
        pointer = builder.inttoptr(address, _I64.as_pointer())
        builder.store_atomic(arguments[2], pointer, "release", 8)
        return context.get_dummy_value()

    return types.void(record, name, types.int64), build


@intrinsic
def fence(_typing: Any) -> Any:
    """No load or store moves across this."""

    def build(context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        builder.fence("seq_cst")
        return context.get_dummy_value()

    return types.void(), build

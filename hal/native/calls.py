"""Calls through addresses, and the decorators that make a driver's functions.

An address differs from one process to the next, so it must come from a record's field and never
from a global: a global would be frozen into the cached code.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from hal.driver import Reading
from hal.native.jit import Entry, entry, intrinsic
from hal.records import Struct

_Layout: TypeAlias = type[Struct] | np.dtype[np.void]
_Decorator = Callable[[Callable[..., int]], Entry]


def reader(state: _Layout) -> _Decorator:
    """Compile `read(state, reading, now_ns) -> FRESH | NO_SAMPLE | negative`."""
    return entry(state, Reading, "i8")


def writer(state: _Layout) -> _Decorator:
    """Compile `write(state, code, now_ns) -> 0 | negative`."""
    return entry(state, "i8", "i8")


def pacer(state: _Layout) -> _Decorator:
    """Compile `wait(state, deadline_ns) -> now_ns | negative`."""
    return entry(state, "i8")


def _call_through(result: Any, packed: Any) -> Any:
    packed = types.StarArgTuple.from_types([types.unliteral(argument) for argument in packed])

    def build(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        values = cgutils.unpack_tuple(builder, arguments[1])
        kind = ir.FunctionType(context.get_value_type(result), [value.type for value in values])
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), values)

    return result(types.int64, packed), build


@intrinsic
def call_c(_typing: Any, _address: Any, *arguments: Any) -> Any:
    """`call_c(address, …)`: a C function that returns `int`.

    Integers go as integers or pointers, floats as doubles, records as pointers.
    """
    return _call_through(types.int32, arguments)


@intrinsic
def call_port(_typing: Any, _address: Any, *arguments: Any) -> Any:
    """As `call_c`, for a function that returns `int64`."""
    return _call_through(types.int64, arguments)


@intrinsic
def call_float(_typing: Any, _address: Any, *arguments: Any) -> Any:
    """As `call_c`, for a function that returns `double`."""
    return _call_through(types.float64, arguments)


@intrinsic
def call_void(_typing: Any, _address: Any, *arguments: Any) -> Any:
    """As `call_c`, for a function that returns nothing."""
    return _call_through(types.void, arguments)

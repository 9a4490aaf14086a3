"""CLOCK_MONOTONIC for compiled code: the clock of Python's `time.monotonic_ns`."""

import time
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from hal.native.jit import intrinsic

_I32, _I64 = ir.IntType(32), ir.IntType(64)
_TIMESPEC = ir.LiteralStructType([_I64, _I64])
_NS_PER_S = _I64(1_000_000_000)
_TIMER_ABSTIME = 1


def _call_libc(builder: Any, name: str, *values: Any) -> None:
    # Linked by name, so that the code holds no address and can be cached.
    kind = ir.FunctionType(_I32, [value.type for value in values])
    builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _new_timespec(builder: Any) -> Any:
    # numba's `alloca_once` would clear it in every cycle, also in those that never read the clock.
    with builder.goto_entry_block():
        return builder.alloca(_TIMESPEC)


@intrinsic
def monotonic_ns(_typing: Any) -> Any:
    def build(_context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        moment = _new_timespec(builder)
        _call_libc(builder, "clock_gettime", _I32(time.CLOCK_MONOTONIC), moment)
        seconds, rest = (builder.load(cgutils.gep_inbounds(builder, moment, 0, i)) for i in (0, 1))
        return builder.add(builder.mul(seconds, _NS_PER_S), rest)

    return types.int64(), build


@intrinsic
def sleep_until(_typing: Any, _deadline_ns: Any) -> Any:
    """Sleep until an absolute time, or until a signal comes."""

    def build(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        moment = _new_timespec(builder)
        for index, part in enumerate((builder.sdiv, builder.srem)):
            field = cgutils.gep_inbounds(builder, moment, 0, index)
            builder.store(part(arguments[0], _NS_PER_S), field)
        clock, no_remainder = _I32(time.CLOCK_MONOTONIC), _TIMESPEC.as_pointer()(None)
        _call_libc(builder, "clock_nanosleep", clock, _I32(_TIMER_ABSTIME), moment, no_remainder)
        return context.get_dummy_value()

    return types.void(types.int64), build

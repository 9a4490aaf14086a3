"""The state of one port, which the compiled cycle and the Python life cycle share."""

from typing import Annotated, TypeAlias

import numpy as np
from numpy.typing import NDArray

from hal.common.remote import Ages
from hal.records import Struct
from hal.serial.protocol import LONGEST_FRAME

SEQUENCES = 1 << 16
INPUT_BYTES = 4096

Bytes: TypeAlias = NDArray[np.uint8]
_Frame: TypeAlias = Annotated[Bytes, ("u1", (LONGEST_FRAME,))]


class Parser(Struct):
    length: int  # of what has come since the last delimiter, up to one more than fits
    rejected: int
    encoded: _Frame
    message: _Frame


class Sender(Struct):
    sent: int
    length: int
    message: _Frame
    encoded: _Frame


class LineState(Struct):
    descriptor: int
    lockstep: bool
    reads: bool  # whether an encoder uses this port
    writes: bool  # whether a coil does
    period_ns: int
    most_unanswered: int
    ns_per_tick: float
    command_flags: int
    sequence: int  # of the newest COMMAND; unlike the wire's, it never wraps
    answered: int
    faults: int  # every flag that a STATUS of this stretch had set, with GREETED inverted
    count: int
    fitted: int  # the inputs that the device has
    inputs: int
    index_count: int
    stamp: int
    ticks: int  # the stamp, unwrapped
    ticked_ns: int  # the loop's time at the last TICK, or -1
    tocked: bool
    outdated: bool  # whether the last STATUS was left unused, as being from before a stall
    received: int
    used: int
    unanswered: int
    unsent: int
    ages: Ages
    parser: Parser
    sender: Sender
    input: Annotated[Bytes, ("u1", (INPUT_BYTES,))]
    sent_ns: Annotated[NDArray[np.int64], ("i8", (SEQUENCES,))]

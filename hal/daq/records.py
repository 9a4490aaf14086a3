"""What the compiled loop needs to reach a card. Functions, tasks and handles are addresses."""

from typing import Annotated

from hal.driver import Setup
from hal.records import Struct

M_SERIES_COUNTS_HZ = 40e6  # Its manual asks for 25 ns from one edge to the next.


class Stalls(Struct):
    longest_read_ns: int  # 0 for no limit
    dropped: bool  # whether the last read was


class Channel(Struct):
    """One channel of a Comedi card."""

    transfer: int
    last_error: int
    handle: int
    subdevice: int
    channel: int
    range: int
    stalls: Stalls
    sample: Annotated[int, "u4"]


class DaqmxCycle(Struct):
    """The encoder and the coil of a run share one."""

    stalls: Stalls
    read: int
    counter: int
    counter_is_clocked: bool  # by the output
    count: Annotated[int, "u4"]
    write: int
    output: int
    volts_per_code: float
    timeout_s: float
    wait: int
    is_late: Annotated[int, "u4"]
    period_ns: int
    real_time: bool
    woke_ns: int  # on the PC's clock; 0 before a stretch's first tick
    overran: bool  # whether this cycle's read or write was late
    late_samples: int
    feed: int
    watchdog: int  # its task while it is armed, or 0
    feed_every_ns: int
    feed_due_ns: int


def watch_for_stalls(stalls: Stalls, setup: Setup) -> None:
    stalls.longest_read_ns = 0 if setup.virtual_clock else setup.period_ns

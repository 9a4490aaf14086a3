"""What the compiled loop needs to reach a card. Functions, tasks and handles are addresses."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from hal.common.inputs import SWITCH_COUNT, Reload
from hal.driver import Setup
from hal.records import Struct

M_SERIES_COUNTS_HZ = 40e6  # Its manual asks for 25 ns from one edge to the next.


class Stalls(Struct):
    longest_read_ns: int  # 0 for no limit
    dropped: bool  # whether the last read was


class Inputs(Struct):
    """What a read brings, and how it becomes a `Reading`."""

    sample: Annotated[int, "u4"]
    levels: Annotated[int, "u4"]  # of the switches' lines
    volts: float
    is_analog: bool
    at_switches: bool  # whether the last call was for them
    counts_per_volt: float
    low_v: float
    high_v: float
    spikes: int  # readings in a row that were out of range
    fitted: int  # the limit, home and index inputs that the rig has
    switch_masks: Annotated[NDArray[np.int64], ("i8", (SWITCH_COUNT,))]
    pressed_levels: Annotated[NDArray[np.int64], ("i8", (SWITCH_COUNT,))]
    reload: Reload


class Channel(Struct):
    """One channel of a Comedi card."""

    transfer: int
    last_error: int
    handle: int
    subdevice: int
    channel: int
    range: int
    reference: int


class ComediSource(Struct):
    """A counter or an analog input, and the switches' lines if their `transfer` is set."""

    position: Channel
    lines: Channel
    stalls: Stalls
    inputs: Inputs
    origin: float  # of the polynomial from codes to volts
    coefficients: Annotated[NDArray[np.float64], ("f8", (4,))]


class DaqmxCycle(Struct):
    """The encoder and the coil of a run share one."""

    stalls: Stalls
    read: int
    sensor: int
    sensor_is_clocked: bool  # by the output
    read_lines: int
    lines: int  # the switches' task, or 0
    unused: Annotated[NDArray[np.int32], ("i4", (2,))]  # for what that call says of its result
    inputs: Inputs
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
    longest_feed_ns: int
    is_enabled: bool


def watch_for_stalls(stalls: Stalls, setup: Setup) -> None:
    stalls.longest_read_ns = 0 if setup.virtual_clock else setup.period_ns

"""The shared memory between the loop and a plant. Each field has one writer."""

import mmap
import stat
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, TypeAlias

from hal.common.remote import Ages
from hal.errors import DeviceError
from hal.records import Struct

MAGIC = int.from_bytes(b"settle\0\0", "little")
VERSION = 2
COMMAND_SLOTS = 1 << 16
SAMPLE_SLOTS = 64
GONE = 1 << 8  # beside the flags of `hal.common.remote`: the plant has left for good

_CacheLine: TypeAlias = Annotated[bytes, ("u1", (64,))]


class Command(Struct):
    time_ns: int
    code: Annotated[int, "i4"]
    bits: Annotated[int, "i4"]


class Sample(Struct):
    count: float
    stamp_ns: int
    inputs: int
    index_count: float
    lag_ns: int  # how late the last command acted


class Segment(Struct):
    # The plant's description, written before anyone attaches.
    magic: int
    version: int
    kind: int
    counter_bits: int
    resolution_m: float
    noise_m: float
    fitted: int  # the limit, home and index inputs
    volts_per_code: float
    min_code: int
    max_code: int
    gap_1: _CacheLine
    # The host's.
    watchdog_ns: int
    sent: int
    host_ns: int  # the time in lockstep; otherwise both use CLOCK_MONOTONIC
    off_asked: int  # counts requests to switch off, which pass any queued commands
    off_flags: int
    gap_2: _CacheLine
    # The plant's.
    taken: int
    published: int
    plant_ns: int
    status: int
    off_done: int
    samples: Annotated[Sequence[Sample], (Sample.dtype, (SAMPLE_SLOTS,))]
    gap_3: _CacheLine
    commands: Annotated[Sequence[Command], (Command.dtype, (COMMAND_SLOTS,))]


class Attachment(Struct):
    """The host's own state."""

    segment: int
    lockstep: bool
    reads: bool
    period_ns: int
    most_unanswered: int
    command_flags: int
    seen: int
    ticked_ns: int  # the loop's time when it last moved the lockstep clock, or -1
    plant_ns: int
    quiet_cycles: int
    ages: Ages


def map_segment(descriptor: int) -> Segment:
    """The mapping lasts as long as the record."""
    flags = mmap.MAP_SHARED | mmap.MAP_POPULATE
    return Segment.over(mmap.mmap(descriptor, Segment.dtype.itemsize, flags))


def attach(path: str) -> Segment:
    """Nothing is written to a file that is not a plant's."""
    remedy = "use `settle hil --link shm`, or the path of a running `HilRig`"
    try:
        facts = Path(path).stat()
        if stat.S_ISREG(facts.st_mode) and facts.st_size == Segment.dtype.itemsize:
            with Path(path).open("r+b") as file:
                segment = map_segment(file.fileno())
            if (segment.magic, segment.version) == (MAGIC, VERSION):
                return segment
    except OSError as error:
        raise DeviceError(f"{path}: {error.strerror}", remedy) from None
    raise DeviceError(f"{path} is not the shared memory of a plant of this version", remedy)

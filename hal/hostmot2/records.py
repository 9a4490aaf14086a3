"""What the cycles know of a card."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from hal.common.inputs import SWITCH_COUNT
from hal.common.remote import Ages
from hal.hostmot2.registers import SPACE_BYTES
from hal.records import Struct

# Statuses, beside those of `hal.common.remote`.
MISCOUNTED, WRAPPED, GONE = range(-1101, -1104, -1)

# The registers that are read, in the order of a reply on Ethernet. The switches come last.
SEQUENCE_WORD, COUNT_WORD, CLOCK_WORD, BITTEN_WORD, CONTROL_WORD, SWITCH_WORD = range(6)
WORDS = SWITCH_WORD + SWITCH_COUNT

# A cycle's request on Ethernet, in words: three writes for the coil, the sequence, and the reads.
DUTY_AT, TIMER_AT, COIL_WORDS, SEQUENCE_AT = 1, 3, 6, 7
REQUEST_WORDS = SEQUENCE_AT + 1 + WORDS
SEQUENCE_SPAN = 1 << 31  # The other half of the numbers is for requests between segments.
KEPT = 1 << 16

QUEUE_SLOTS = 1 << 16
EMULATED_MAGIC = int.from_bytes(b"settlem2", "little")


class Counter(Struct):
    """The card's 16 bits, widened."""

    sure_ns: int  # so long a gap cannot hide a wrap
    started: bool
    raw: int
    total: int
    stamp_ns: int
    counts_per_ns: float
    base_total: int  # from which the next speed is measured
    base_ns: int
    bridging: bool  # a longer gap
    excused: bool  # for this one gap, of which the user knows
    resumed_raw: int
    resumed_ns: int
    checked_total: int  # when the index's latch was last seen empty
    index_total: int


class Datagrams(Struct):
    descriptor: int
    request: Annotated[NDArray[np.uint32], ("u4", (REQUEST_WORDS,))]
    tick: Annotated[NDArray[np.uint32], ("u4", (3,))]
    reply: Annotated[NDArray[np.uint32], ("u4", (WORDS + 1,))]  # A longer one must not fit.
    sequence: int
    first: int  # of this segment
    answered: int
    answered_sent_ns: int
    clock: int
    ticks: int
    ns_per_tick: float
    outdated: bool
    failure: int  # minus the socket's last errno
    lost: int
    late: int
    doubled: int
    ages: Ages
    sent_ns: Annotated[NDArray[np.int64], ("i8", (KEPT,))]
    seen: Annotated[NDArray[np.uint8], ("u1", (KEPT,))]


class CardState(Struct):
    reads: bool
    writes: bool
    lockstep: bool
    period_ns: int
    ticked_ns: int  # the loop's time when it last moved the lockstep clock, or -1
    lockstep_ns: int
    most_unanswered: int
    addresses: Annotated[NDArray[np.int64], ("i8", (WORDS,))]  # 0 for one that is not read
    duty_address: int
    feed_address: int
    tick_address: int
    zero: int
    shift: int
    timer: int  # the watchdog's present timeout
    fitted: int
    inputs: int
    switch_bits: Annotated[NDArray[np.int64], ("i8", (SWITCH_COUNT,))]
    pressed_levels: Annotated[NDArray[np.int64], ("i8", (SWITCH_COUNT,))]
    is_muxed: bool
    bitten: bool
    count_fault: int  # latched, as is the next
    link_fault: int
    counter: Counter
    # On PCI.
    memory: int
    is_emulated: bool
    turn: int  # the word that is read next beside the count, or 0 for all of them
    # On Ethernet.
    datagrams: Datagrams


class QueuedWrite(Struct):
    time_ns: int
    address: Annotated[int, "u4"]
    value: Annotated[int, "u4"]


class EmulatedMemory(Struct):
    """An emulated PCI card. Memory cannot notice a write, so writes go through a queue."""

    registers: Annotated[NDArray[np.uint32], ("u4", (SPACE_BYTES // 4,))]
    magic: int
    # The card's.
    plant_ns: int  # the time that the registers show
    taken: int
    gone: int
    gap: Annotated[bytes, ("u1", (64,))]
    # The host's.
    reads: int
    sent: int
    queue: Annotated[Sequence[QueuedWrite], (QueuedWrite.dtype, (QUEUE_SLOTS,))]

"""The firmware's modules, their registers by number, and the bits in those.

Where a module lies differs between firmwares, so its addresses come from `hal.hostmot2.table`.
"""

from collections.abc import Sequence
from typing import Protocol, TypeAlias

SPACE_BYTES = 1 << 16
ALL_ONES = 0xFFFFFFFF

# The modules' tags. Only settle's emulated cards have the last.
WATCHDOG, PORT, ENCODER, PWM, MUXED_ENCODER, MUX_SELECT, INPUT_MUX = 2, 3, 4, 6, 12, 13, 30
PHASE_LOCK, EMULATION = 26, 0xF0

TIMER, BITTEN, FEED = range(3)
TIMER_STOPPED, LONGEST_TIMER, FOOD = 1 << 31, (1 << 31) - 1, 0x5A << 24

LEVELS, DIRECTION, FROM_MODULE, OPEN_DRAIN, INVERTED = range(5)

COUNT, CONTROL, CLOCK_DIVISOR, CLOCK, SAMPLE_DIVISOR, LATCHING_TIMER = range(6)
INDEX_HIGH, LATCH_AT_INDEX, LATCH_ONCE = 1 << 3, 1 << 4, 1 << 6
LONG_FILTER, QUADRATURE_ERROR = 1 << 11, 1 << 15
COUNTER_SPAN = CLOCK_SPAN = 1 << 16
A_PIN, INDEX_PIN = 1, 3

DUTY, MODE, PWM_RATE, PDM_RATE, ENABLES = range(5)
UP_DOWN, PDM, DOUBLE_BUFFERED, DITHER = 2 << 3, 3 << 3, 1 << 5, 1 << 6
DUTY_SHIFT, NEGATIVE = 16, 1 << 31
OUTPUT_PIN = 0x80  # in a pin's function
PWM_PIN, SECOND_PWM_PIN, ENABLE_PIN = 0x81, 0x82, 0x83

SCAN, RAW_INPUTS = 0, 3

IN_LOCKSTEP, TICK = range(2)

Writes: TypeAlias = Sequence[tuple[int, int]]  # of an address and a value


class Bus(Protocol):
    """A way to the registers, for all but the cycles."""

    def exchange(self, writes: Writes = (), reads: Sequence[int] = ()) -> list[int]:
        """Write in order, then read. The writes have arrived when it returns, maybe twice."""

    def card_name(self) -> str:
        """Which card this is, whatever its firmware."""

    def close(self) -> None: ...

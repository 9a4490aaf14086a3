"""The simulated rig and its board, for a device emulator in Python."""

import math
from typing import Any, Self

from hal.common.remote import ENCODER_FAULT, WATCHDOG
from hal.records import address_of
from sim.hil import board
from sim.hil.settings import PlantSpec
from sim.rig import SimulatedRig


class Plant:
    """Times are on the caller's clock, and must not go back."""

    def __init__(self, rig: SimulatedRig) -> None:
        self.rig = rig
        self.board = board.Board()
        self.board.rig, self.board.home_m = rig.address, rig.settings.position
        self.address = address_of(self.board)
        self._reading = self.board.reading
        rig.record.index.reloads = False  # A board latches.

    @classmethod
    def of(cls, spec: PlantSpec) -> Self:
        rig = SimulatedRig(spec.simulation, spec.encoder, spec.coil, spec.period_ns)
        if spec.counts_down:
            rig.record.counts_per_metre *= -1
        return cls(rig)

    def count(self, now_ns: int) -> int:
        """The counter as it stands, for a device that brings its own watchdog."""
        self.measure(now_ns)
        return int(self._reading.count)

    @property
    def last_count(self) -> int:
        """The encoder's latest count, with a sign."""
        half = int(self.rig.record.counter_mask) // 2 + 1
        count = self._reading.count
        return 0 if math.isnan(count) else (int(count) + half) % (2 * half) - half

    def drive(self, code: int, enabled: bool, now_ns: int) -> None:
        """Set the DAC and the enable line, for such a device."""
        board.call(self.address, board.POWER if enabled else board.SWITCH_OFF, now_ns, 0, code)

    def obey(self, flags: int, code: int, now_ns: int) -> None:
        """A command, subject to the watchdog and to what is latched."""
        board.call(self.address, board.OBEY, now_ns, flags, code)

    def watch(self, now_ns: int) -> int:
        """Let the watchdog fire if it is due, and return the flags."""
        return board.call(self.address, board.WATCH, now_ns, 0, 0)

    def measure(self, now_ns: int) -> int | None:
        """A new count, if the encoder gives one."""
        if not board.call(self.address, board.MEASURE, now_ns, 0, 0):
            return None
        count = self._reading.count
        if math.isnan(count):  # No wire can carry that.
            self._reading.count = 0
            self.drive(0, False, now_ns)
            self.board.status |= ENCODER_FAULT
            return None
        return int(count)

    def forget_index(self) -> None:
        self.rig.record.index.seen = False
        self._reading.marks = 0

    def truth(self) -> dict[str, Any]:
        """The device's own record. Times are on its clock."""
        return {
            **self.rig.truth(),
            "watchdog_latched": bool(self.board.status & WATCHDOG),
            "watchdog_trips": int(self.board.watchdog_trips),
            "last_command_s": int(self.board.commanded_ns) * 1e-9,
            "switched_off_s": int(self.board.switched_off_ns) * 1e-9,
        }

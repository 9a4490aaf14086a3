"""One port with a device of the binary protocol on it, for an encoder, a coil or both."""

import math
from typing import Any

from hal.common import remote
from hal.driver import Dac
from hal.errors import DeviceError
from hal.records import address_of
from hal.serial.conversation import Conversation
from hal.serial.port import BITS_PER_BYTE, port_failure
from hal.serial.protocol import INFO_INPUTS_SHIFT, STATUS, Info, wire_bytes
from hal.serial.records import SEQUENCES, LineState
from hal.system.adapters import flush_at
from hal.units import format_quantity, rounded_down

_MOST_WIRE_SHARE = 0.9
_LEAST_PATIENCE_S, _MOST_PATIENCE_S = 1.0, 5.0


class Line:
    def __init__(self, port: str, baud: int, watchdog_s: float, period_ns: int) -> None:
        self.port, self.baud, self.watchdog_s = port, baud, watchdog_s
        self.record = LineState()
        self.record.period_ns = period_ns
        self.record.sent_ns[:] = 0  # Touch its pages now, and not in the loop.
        self.address = address_of(self.record)
        self._conversation: Conversation | None = None
        self._latched_at_open, self.advice = 0, ""

    def open(self, boot_time_s: float) -> None:
        if self._conversation:
            return
        line, period_ns = self.record, int(self.record.period_ns)
        self._conversation = Conversation(self.port, self.baud)
        self.advice = flush_at(self.port, 0)  # the end of every frame
        remote.check_watchdog(self.port, self.watchdog_s, period_ns)
        self.info = info = self._conversation.greet(self.watchdog_s, boot_time_s)
        self._check_wire()
        self._check_info(info)
        line.descriptor = self._conversation.descriptor
        line.lockstep = bool(info.flags & remote.LOCKSTEP)
        line.fitted, line.inputs = info.flags >> INFO_INPUTS_SHIFT, 0
        line.ns_per_tick = 1e9 / info.clock_hz
        line.most_unanswered = min(round(self.watchdog_s * 1e9 / period_ns), SEQUENCES // 2)
        self._latched_at_open = self.switch_off() & remote.LATCHED
        self.switch_off(remote.RESET)  # To start a new run is to acknowledge the last one's trip.

    def close(self) -> None:
        conversation, self._conversation = self._conversation, None
        if conversation:
            conversation.close()

    def start(self) -> None:
        """Whatever answers an earlier COMMAND is ignored from here on."""
        line = self.record
        line.answered, line.ticked_ns = line.sequence, -1
        line.faults = line.ages.count = line.parser.length = 0
        line.sender.sent = line.sender.length = 0

    def switch_off(self, flags: int = 0) -> int:
        """Return the device's flags, once it has confirmed."""
        line = self.record
        line.command_flags = 0
        if not self._conversation:
            return 0
        line.sequence += 1
        patience_s = min(_LEAST_PATIENCE_S + self.watchdog_s, _MOST_PATIENCE_S)
        return self._conversation.switch_off(int(line.sequence), flags, patience_s)

    @property
    def dac(self) -> Dac:
        info = self.info
        codes = info.max_code - info.min_code + 1
        return Dac(info.span_uv / 1e6 / codes, info.min_code, info.max_code)

    @property
    def delay_s(self) -> float:
        """From a COMMAND to the cycle that uses its answer: the median of this stretch."""
        return remote.median_age_s(self.record.ages)

    def explain(self, status: int) -> DeviceError:
        if status > remote.TOO_LATE:
            return port_failure(self.port, status)
        fired = status == remote.WATCHDOG_FIRED
        watchdog_s = self.info.watchdog_us / 1e6 if fired else self.watchdog_s
        return remote.explain_status(self.port, status, watchdog_s)

    def report(self) -> dict[str, Any]:
        line = self.record
        return {
            "delay_s": self.delay_s,
            "watchdog_s": self.info.watchdog_us / 1e6,
            "watchdog_was_latched": bool(self._latched_at_open & remote.WATCHDOG),
            "frames_received": int(line.received),
            "frames_skipped": int(line.received - line.used),
            "frames_rejected": int(line.parser.rejected),
            "commands_unanswered": int(line.unanswered),
            "commands_unsent": int(line.unsent),
        }

    def _check_wire(self) -> None:
        rate_hz, frame_bits = 1e9 / self.record.period_ns, wire_bytes(STATUS) * BITS_PER_BYTE
        most_hz = _MOST_WIRE_SHARE * self.baud / frame_bits
        if rate_hz > most_hz * (1 + 1e-6):
            most_hz = rounded_down(most_hz)
            raise DeviceError(
                f"at {self.baud} baud {self.port} carries {self.baud // frame_bits} frames a "
                f"second, so loop.rate = {format_quantity(rate_hz, 'Hz')} is out of reach",
                f"use a rate of {format_quantity(most_hz, 'Hz')} or less, or a `baud` of "
                f"{math.ceil(rate_hz * frame_bits / _MOST_WIRE_SHARE)} or more",
            )

    def _check_info(self, info: Info) -> None:
        sound = {"clock_hz": 1e3 <= info.clock_hz <= 1e9}
        if self.record.reads:
            self._check_has(remote.HAS_ENCODER, "encoder")
            sound["counter_bits"] = 8 <= info.counter_bits <= 32
        if self.record.writes:
            self._check_has(remote.HAS_COIL, "coil")
            sound |= {"span_uv": info.span_uv > 0, "watchdog_us": info.watchdog_us > 0}
            sound |= {"min_code": info.min_code < 0, "max_code": info.max_code > 0}
        for name in (name for name, is_sound in sound.items() if not is_sound):
            raise DeviceError(
                f"{self.port} reports {name} = {getattr(info, name)}, which cannot be",
                "fix the firmware: see docs/serial-protocol.md",
            )
        if self.record.writes:
            remote.check_watchdog(self.port, info.watchdog_us / 1e6, int(self.record.period_ns))

    def _check_has(self, flag: int, role: str) -> None:
        if not self.info.flags & flag:
            raise DeviceError(f"{self.port} has no {role}", f"check {role}.port")

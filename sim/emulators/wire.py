"""A device at the far end of a pseudo-terminal, with the time that a real wire takes."""

import fcntl
import os
import struct
from collections.abc import Callable
from contextlib import suppress

from hal.ascii.records import BUFFER_BYTES, TICK, TICK_BYTES
from hal.serial.port import BITS_PER_BYTE, wire_time_s
from sim.emulators.devices import Device
from sim.hil.pty import Pty
from sim.state import NEVER_NS

_THINKING_NS = 100_000
_TCGETS2 = 0x802C542A  # Unlike `termios.tcgetattr`, it gives any baud rate, and as a number.
_TERMIOS2 = struct.Struct("40xI")


class Wire(Pty):
    """Like the real devices, it serves one request at a time: one sent too early is lost."""

    def __init__(self, device: Device) -> None:
        super().__init__()
        self.device = device
        self.latency_s = 0.0  # on each reply, as a USB adapter adds
        self.damage: Callable[[bytes], bytes] = lambda reply: reply
        self.requests: list[str] = []
        self.overruns = 0
        self._is_deaf = False
        self._incoming, self._line, self._arrived = b"", b"", b""
        self._request, self.request_due_ns = "", NEVER_NS
        self._reply, self._reply_due_ns = b"", NEVER_NS

    @property
    def is_plugged(self) -> bool:
        return self.descriptor >= 0

    @property
    def next_event_ns(self) -> int:
        return min(self.request_due_ns, self._reply_due_ns)

    def unplug(self) -> None:
        super().unplug()
        self.request_due_ns = self._reply_due_ns = NEVER_NS

    def listen(self, now_ns: int) -> int | None:
        """Take in requests. Stop at a tick of the lockstep, and return its time."""
        with suppress(BlockingIOError):
            self._incoming += os.read(self.descriptor, 4096)
        while self._incoming:
            if self._incoming[0] == TICK:
                if len(self._incoming) < TICK_BYTES:
                    break
                tick, self._incoming = self._incoming[1:TICK_BYTES], self._incoming[TICK_BYTES:]
                return int.from_bytes(tick, "little", signed=True)
            byte, self._incoming = self._incoming[:1], self._incoming[1:]
            if byte == b"\0" and (baud := self._baud_after_break()):
                self.device.baud, self._is_deaf, self._line = baud, False, b""
                self._reply, self._reply_due_ns = b"", NEVER_NS
            elif byte not in b"\r\n":
                self._line += byte
            elif self._line:
                self._take_request(now_ns)
        return None

    def serve(self, now_ns: int) -> None:
        """Carry out the request that is on the wire."""
        self.request_due_ns = NEVER_NS
        self.requests.append(self._request)
        reply = self.device.answer(self._request, now_ns).encode()
        if reply and self._host_baud() == self.device.baud:
            self._reply_due_ns = now_ns + self._wire_ns(len(reply)) + round(self.latency_s * 1e9)
            self._reply = self.damage(reply)

    def deliver(self, now_ns: int, *, to_tick: bool) -> None:
        if self._reply_due_ns <= now_ns:
            self._arrived += self._reply
            self._reply, self._reply_due_ns = b"", NEVER_NS
        data, self._arrived = self._arrived[:BUFFER_BYTES], self._arrived[BUFFER_BYTES:]
        if to_tick:
            data = bytes([TICK, len(data)]) + data
        if data and self.is_plugged:
            with suppress(BlockingIOError):  # Nobody is reading.
                os.write(self.descriptor, data)

    def _take_request(self, now_ns: int) -> None:
        line, self._line = self._line, b""
        host_baud = self._host_baud()
        if self.device.baud_after_break and host_baud > self.device.baud:
            self._is_deaf = True
        if self._is_deaf or host_baud != self.device.baud:
            return
        if self.request_due_ns != NEVER_NS or self._reply_due_ns != NEVER_NS:
            self.overruns += 1
            return
        self._request = line.decode("latin-1")
        self.request_due_ns = now_ns + self._wire_ns(len(line) + 1) + _THINKING_NS

    def _baud_after_break(self) -> int | None:
        """A zero byte is low for all but its stop bit: a break, if that outlasts a whole byte."""
        is_break = (BITS_PER_BYTE - 1) * self.device.baud > BITS_PER_BYTE * self._host_baud()
        return self.device.baud_after_break if is_break else None

    def _host_baud(self) -> int:
        (baud,) = _TERMIOS2.unpack(fcntl.ioctl(self.hosts_end, _TCGETS2, bytes(_TERMIOS2.size)))
        return int(baud)

    def _wire_ns(self, byte_count: int) -> int:
        return round(1e9 * wire_time_s(byte_count, self.device.baud))

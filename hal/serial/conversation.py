"""Questions and answers on the binary link, between stretches of cycles. It needs no compiler."""

import secrets
import termios
import time
from collections.abc import Iterator
from contextlib import suppress

from hal.common.remote import LOCKSTEP, LOCKSTEP_PATIENCE_NS, STUCK, explain_status
from hal.errors import DeviceError
from hal.serial import protocol
from hal.serial.port import open_port, read_within, write_some
from hal.serial.protocol import COMMAND, HELLO, INFO, STATUS, TICK, TOCK, VERSION, Info
from hal.serial.records import SEQUENCES

_FIRST_REPEAT_S, _SLOWEST_REPEAT_S = 0.01, 0.1
_TICKS_PER_REPEAT = 20


class Conversation:
    """An open port. Each request is repeated until it is answered or `patience_s` is over."""

    def __init__(self, port: str, baud: int) -> None:
        self._port, self._baud = port, baud
        self._opened = open_port(port, baud)
        self.descriptor: int = self._opened.fileno()
        self._splitter = protocol.Splitter()
        self._lockstep = self._heard = False

    def close(self) -> None:
        if self._opened.is_open:
            self._drop_unsent()  # or closing would wait for a dead device to take it
            self._opened.close()

    def greet(self, watchdog_s: float, patience_s: float) -> Info:
        """The handshake, which also switches the coil off."""
        nonce = secrets.randbits(32)
        hello = protocol.encode(HELLO, VERSION, nonce, round(watchdog_s * 1e6))
        for message in self._ask(hello, patience_s):
            if message[0] == INFO and message[2:6] == nonce.to_bytes(4, "little"):
                info = self._checked_info(message)
                self._lockstep = bool(info.flags & LOCKSTEP)
                return info
        how = "sends bytes, but no valid answer" if self._heard else "does not answer"
        raise DeviceError(
            f"{self._port} {how} at {self._baud} baud within {patience_s:g} s",
            "check `port`, and that `baud` is what the firmware was built for; "
            "raise `boot_time` for a slow board",
        )

    def switch_off(self, sequence: int, flags: int, patience_s: float) -> int:
        """Send a COMMAND without ENABLE, and return the flags of its STATUS."""
        self._drop_unsent()
        sequence %= SEQUENCES
        for message in self._ask(protocol.encode(COMMAND, sequence, flags, 0), patience_s):
            fields = protocol.decode(message)
            if fields[:2] == (STATUS, sequence):
                return fields[2]
        raise DeviceError(f"{self._port} has stopped answering", "check the device and its cable")

    def _checked_info(self, message: bytes) -> Info:
        if message[1] != VERSION:
            raise DeviceError(
                f"{self._port} speaks version {message[1]} of the protocol, and settle {VERSION}",
                "update the older of the two",
            )
        fields = protocol.decode(message)
        if not fields:
            raise DeviceError(f"{self._port} sends an INFO of the wrong length", "fix the firmware")
        return Info(*fields[1:])

    def _ask(self, request: bytes, patience_s: float) -> Iterator[bytes]:
        """Every message that arrives meanwhile."""
        waited_s, repeat_s = 0.0, _FIRST_REPEAT_S
        while waited_s < patience_s:
            self._send(b"\0" + request)
            if self._lockstep:
                for _ in range(_TICKS_PER_REPEAT):
                    yield from self._tick(round(repeat_s * 1e9 / _TICKS_PER_REPEAT))
            else:
                yield from self._listen(repeat_s)
            waited_s += repeat_s
            repeat_s = min(2 * repeat_s, _SLOWEST_REPEAT_S)

    def _tick(self, interval_ns: int) -> list[bytes]:
        self._send(protocol.encode(TICK, interval_ns))
        messages: list[bytes] = []
        for message in self._listen(LOCKSTEP_PATIENCE_NS * 1e-9):
            if message[0] == TOCK:
                return messages
            messages.append(message)
        raise explain_status(self._port, STUCK, 0.0)

    def _listen(self, duration_s: float) -> Iterator[bytes]:
        until_s = time.monotonic() + duration_s
        while (left_s := until_s - time.monotonic()) > 0:
            data = read_within(self._port, self.descriptor, left_s)
            self._heard |= bool(data)
            yield from filter(None, map(protocol.unframe, self._splitter.feed(data)))

    def _send(self, data: bytes) -> None:
        if not write_some(self._port, self.descriptor, data):
            self._drop_unsent()

    def _drop_unsent(self) -> None:
        if not self._lockstep:  # There, what is lost would depend on chance.
            with suppress(termios.error):
                termios.tcflush(self.descriptor, termios.TCOFLUSH)

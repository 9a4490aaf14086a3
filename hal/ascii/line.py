"""An ASCII line between stretches of cycles: opening it, and requests that wait for their reply."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import NamedTuple

import serial

from hal.ascii.format import parse_template
from hal.ascii.options import LineOptions, PowerUp, Query
from hal.ascii.records import (
    AT_ONCE_NS,
    BUFFER_BYTES,
    NOBODY,
    TICK,
    TICK_BYTES,
    TICK_PATIENCE_NS,
    LineState,
)
from hal.errors import DeviceError
from hal.serial.port import open_port, read_within, set_baud, wire_time_s, write_some
from hal.system.adapters import flush_at

_ATTEMPTS = 3
_LEAST_PATIENCE_S = 0.25  # A command may take longer than a read.
_BAUD_CHANGE_S = 0.15  # Copley asks for 100 ms.
_ADAPTER_S = 0.02  # for bytes to leave, and for a short reply to come
_SHARED_KEYS = ("baud", "request_end", "reply_end", "lockstep")


class Request(NamedTuple):
    text: str
    reply: str  # a template, or empty if no reply comes
    field: str = ""


class UnansweredError(DeviceError):
    """The port works, but the expected reply did not come."""


class Line:
    """One port, for an encoder, a coil or both."""

    def __init__(self, options: LineOptions) -> None:
        self.options = options
        self.record = LineState()
        self._port: serial.Serial | None = None
        self.advice = ""
        self._users: set[str] = set()

    def join(self, options: LineOptions, greeting: Sequence[Request]) -> None:
        """Open the port if need be, and repeat `greeting` until the device has answered it."""
        for key in _SHARED_KEYS:
            if getattr(options, key) != getattr(self.options, key):
                raise DeviceError(
                    f"the encoder and the coil share {options.port}, but differ in `{key}`",
                    "give both the same value",
                )
        self._users.add(options.role)
        if self._port is None:
            self._port = open_port(options.port, options.baud)
            self.advice = flush_at(options.port, ord(options.reply_end[-1]))
            record = self.record
            record.descriptor, record.lockstep = self._port.fileno(), options.lockstep
            record.reply_end, record.awaited = ord(options.reply_end[-1]), NOBODY
        give_up_s = time.monotonic() + (0.0 if options.lockstep else options.boot_time)
        attempts = 0
        while True:
            try:
                return self._ask_each(greeting)
            except UnansweredError:
                attempts += 1
                if attempts >= _ATTEMPTS and time.monotonic() >= give_up_s:
                    raise
            # The first failure may be due to no more than half a request left by someone else.
            if options.power_up and attempts % 2 == 0:
                self._speed_up(options.power_up)

    def leave(self, options: LineOptions) -> None:
        self._users.discard(options.role)
        if self._port and not self._users:
            with suppress(OSError):
                self._port.close()
            self._port, self.record.descriptor = None, -1

    @property
    def is_open(self) -> bool:
        return self._port is not None

    def ask(self, requests: Sequence[Request]) -> None:
        """Send them in turn. If a reply is wrong or missing, begin again, a few times."""
        for _ in range(_ATTEMPTS - 1):
            with suppress(UnansweredError):
                return self._ask_each(requests)
        return self._ask_each(requests)

    def query(self, query: Query) -> int | None:
        """The number in the reply; None if the device does not tell it."""
        expected = parse_template(query.expect, "code", is_reply=True)
        for _ in range(_ATTEMPTS):
            self.clear()
            self._send(query.send)
            with suppress(UnansweredError):
                reply = self._await(Request(query.send, query.expect, "code"), _LEAST_PATIENCE_S)
                if (number := expected.number_in(reply)) is not None:
                    return number
        return None

    def answers_promptly(self, requests: Sequence[Request]) -> bool:
        """Try twice, allowing each reply no more time than the loop does."""
        for _ in range(2):
            with suppress(UnansweredError):
                self._ask_each(requests, least_patience_s=0.0)
                return True
        return False

    @contextmanager
    def at_power_up_baud(self, power_up: PowerUp) -> Iterator[None]:
        """Begin with a break, as a Copley takes our faster bytes for part of a binary command."""
        port = self._port
        assert port is not None
        try:
            # A slow zero byte is a break that any adapter can send. For a device that knows no
            # break, the empty line ends what it has made of it all.
            for baud, text in (
                (power_up.baud // 4, "\0"),
                (power_up.baud, self.options.request_end),
            ):
                set_baud(port, baud)
                self._send_unheard(text, baud, _ADAPTER_S)
            yield
        finally:
            set_baud(port, self.options.baud)

    def clear(self) -> None:
        """Let the loop's last exchange finish, and drop whatever has arrived."""
        options, record = self.options, self.record
        if record.awaited != NOBODY:
            record.awaited = NOBODY
            give_up_s = time.monotonic() + options.timeout + self._longest_wire_time_s()
            while (data := self._receive(give_up_s)) and record.reply_end not in data:
                pass
        self._receive(0.0)
        record.is_spoilt = record.is_fresh = False
        record.text_size = record.overdue = record.quiet_cycles = 0

    def _ask_each(
        self, requests: Sequence[Request], least_patience_s: float = _LEAST_PATIENCE_S
    ) -> None:
        for request in requests:
            self.clear()
            self._send(request.text)
            if request.reply:
                self._await(request, least_patience_s)
            elif not self.options.lockstep:
                time.sleep(wire_time_s(len(request.text) + 2, self.options.baud))

    def _await(self, request: Request, least_patience_s: float) -> str:
        """The reply. Other lines are passed over: an echo, a banner, or a stream left running."""
        options = self.options
        expected = parse_template(request.reply, request.field, is_reply=True)
        patience_s = max(options.timeout, least_patience_s) + self._longest_wire_time_s()
        give_up_s = time.monotonic() + patience_s
        rest = heard = ""
        while data := self._receive(give_up_s):
            *lines, rest = (rest + data.decode("latin-1")).split(options.reply_end[-1])
            lines = [line.strip(" \r\n") for line in lines]
            for line in lines:
                if line and expected.may_match(line):
                    return line
            heard = next(filter(None, reversed(lines)), heard)
            if time.monotonic() > give_up_s:
                break
        raise unanswered(options, request.text, request.reply, heard or rest.strip())

    def _speed_up(self, power_up: PowerUp) -> None:
        """The reply comes at the new rate, so the next request is what tells whether it worked."""
        request = parse_template(power_up.request, "baud").fill(self.options.baud)
        with self.at_power_up_baud(power_up):
            self._send_unheard(request + self.options.request_end, power_up.baud, _BAUD_CHANGE_S)

    def _send_unheard(self, text: str, baud: int, pause_s: float) -> None:
        self._write(text.encode())
        if not self.options.lockstep:
            time.sleep(pause_s + wire_time_s(len(text), baud))
        self._receive(0.0)

    def _longest_wire_time_s(self) -> float:
        return wire_time_s(BUFFER_BYTES, self.options.baud)

    def _send(self, text: str) -> None:
        self._write((text + self.options.request_end).encode())

    def _write(self, data: bytes) -> None:
        if write_some(self.options.port, self.record.descriptor, data) != len(data):
            raise clogged(self.options)

    def _receive(self, give_up_s: float) -> bytes:
        """What has come, waiting until `give_up_s` for the first of it."""
        if not self.options.lockstep:
            return self._read(give_up_s)
        self._write(bytes([TICK]) + AT_ONCE_NS.to_bytes(TICK_BYTES - 1, "little", signed=True))
        answer, give_up_s = b"", time.monotonic() + TICK_PATIENCE_NS * 1e-9
        while len(answer) < 2 or len(answer) < 2 + answer[1]:
            answer += (data := self._read(give_up_s))
            if not data or answer[0] != TICK:
                raise DeviceError(
                    f"the device on {self.options.port} is not an emulator in lockstep",
                    f"remove {self.options.role}.lockstep",
                )
        return answer[2:]

    def _read(self, give_up_s: float) -> bytes:
        return read_within(self.options.port, self.record.descriptor, give_up_s - time.monotonic())


def unanswered(options: LineOptions, request: str, expected: str, heard: str) -> UnansweredError:
    if not heard:
        return UnansweredError(
            f"the device on {options.port} does not answer {request!r} at {options.baud} baud",
            f"check its power, its cable, {options.role}.baud and {options.role}.request_end",
        )
    return UnansweredError(
        f"the device on {options.port} answers {request!r} with {heard[:60]!a}, "
        f"where {expected!r} is expected",
        f"look that up in its manual; check the formats and `baud` under `{options.role}:`, "
        "and the cable's shielding",
    )


def clogged(options: LineOptions) -> DeviceError:
    return DeviceError(f"{options.port} takes no more bytes", "plug the adapter in anew")

"""Encoders and amplifiers that speak lines of ASCII. docs/ascii.md is the manual."""

import math
from abc import abstractmethod
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from hal.ascii.amplifier import Amplifier
from hal.ascii.format import Template, parse_template
from hal.ascii.line import Line, Request, UnansweredError, clogged, unanswered
from hal.ascii.options import AsciiCoilOptions, AsciiEncoderOptions, Command, LineOptions
from hal.ascii.records import (
    CLOGGED,
    DRIVE,
    GARBLED,
    NOBODY,
    POLL,
    SILENT,
    Exchange,
    set_template,
)
from hal.driver import Coil, CoilPort, Driver, Encoder, EncoderPort, Link, Setup
from hal.errors import DeviceError
from hal.records import address_of
from hal.serial.port import BITS_PER_BYTE, canonical_name, port_failure, wire_time_s
from hal.units import format_quantity, rounded_down

_COUNTERS = ("sent", "answered", "garbled", "timed_out", "untimely")
_USUAL_BAUDS = (9600, 19200, 38400, 57600, 115200, 230400, 460800, 921600, 2000000, 3000000)


class _AsciiDriver(Driver):
    def __init__(self, options: Any, setup: Setup) -> None:
        super().__init__(options, setup)
        self._name = canonical_name(options.port)
        self._line = setup.shared(f"ascii {self._name}", lambda: Line(options))
        self._period_s = setup.period_ns * 1e-9

    @property
    @abstractmethod
    def _exchange(self) -> Exchange: ...

    @property
    def lockstep(self) -> bool:
        return bool(self.options.lockstep)  # `open` fails unless an emulator has answered.

    @property
    def simulated(self) -> bool:
        return self.lockstep

    def claims(self) -> list[str]:
        return [self._name]

    def close(self) -> None:
        self._line.leave(self.options)

    def start(self) -> None:
        record, exchange = self._line.record, self._exchange
        self._line.clear()
        record.fault = record.cycles = record.unasked = record.code_count = record.carry = 0
        record.last_sent = NOBODY
        for name in (*_COUNTERS, "failures", "round_trips_ns"):
            setattr(exchange, name, 0)

    def explain(self, status: int) -> DeviceError:
        record = self._line.record
        if status not in (SILENT, GARBLED):
            port: str = self.options.port
            return clogged(self.options) if status == CLOGGED else port_failure(port, status)
        # On a shared line, either driver may be the one to meet the other's fault.
        blocks: dict[int, Any] = {POLL: self.setup.encoder, DRIVE: self.setup.coil}
        options = blocks.get(int(record.culprit), self.options)
        heard = record.rejected[: record.rejected_size if status == GARBLED else 0]
        return unanswered(options, options.request, options.reply, bytes(heard).decode("latin-1"))

    def report(self) -> dict[str, Any]:
        return {
            **{name: int(getattr(self._exchange, name)) for name in _COUNTERS},
            "unasked": int(self._line.record.unasked),
            "round_trip_s": self._round_trip_s(),
        }

    def _prepare(self, request: Template, reply: Template) -> int:
        """Set up the loop's exchange, and return the context."""
        options, exchange = self.options, self._exchange
        _check_wires(self.setup)
        set_template(exchange.request, request, options.request_end)
        set_template(exchange.reply, reply)
        exchange.in_use, exchange.is_answered = True, bool(options.reply)
        self._line.record.longest_send_ns = self.setup.period_ns // 2
        exchange.most_cycles = math.ceil((options.timeout + _exchange_s(options)) / self._period_s)
        return address_of(self._line.record)

    def _request_s(self) -> float:
        return wire_time_s(self.options.wire_bytes()[0], self.options.baud)

    def _round_trip_s(self) -> float | None:
        """The mean as the loop saw it, so a period at least."""
        exchange = self._exchange
        answered = int(exchange.answered)
        return int(exchange.round_trips_ns) * 1e-9 / answered if answered else None

    def _link(self, delay_s: float) -> Link:
        options, exchange = self.options, self._exchange
        lost = int(exchange.garbled + exchange.timed_out)
        if lost > 0.1 * exchange.sent:
            raise DeviceError(
                f"{lost} of {exchange.sent} replies on {options.port} were garbled or late",
                f"check the cable and its shielding, {options.role}.reply and "
                f"{options.role}.timeout",
            )
        return Link(max(delay_s, 0.0), self._line.advice)


class AsciiEncoder(_AsciiDriver, Encoder):
    Options = AsciiEncoderOptions
    options: AsciiEncoderOptions

    @property
    def _exchange(self) -> Exchange:
        return self._line.record.poll

    def open(self) -> None:
        options = self.options
        poll = Request(options.request, options.reply, "count")
        self._line.join(options, [*_requests(options.setup), poll])

    def port(self) -> EncoderPort:
        options = self.options
        reply = parse_template(options.reply, "count", is_reply=True)
        context = self._prepare(parse_template(options.request), reply)
        self._line.record.counter_span = 2**options.bits
        from hal.ascii.cycle import read

        return EncoderPort(read.address, context, options.bits)

    def link(self) -> Link:
        """A count is at most as old as its request's last byte."""
        return self._link((self._round_trip_s() or 0.0) - self._request_s())


class AsciiCoil(_AsciiDriver, Coil):
    Options = AsciiCoilOptions
    options: AsciiCoilOptions

    def __init__(self, options: AsciiCoilOptions, setup: Setup) -> None:
        super().__init__(options, setup)
        self._request = parse_template(options.request, "code")
        self._zero = Request(self._request.fill(options.zero_code), options.reply)
        self._amplifier = Amplifier(self._line, options, setup.amplifier_gain)

    @property
    def _exchange(self) -> Exchange:
        return self._line.record.drive

    def open(self) -> None:
        self._make_safe()
        self._line.ask(_requests(self.options.setup))
        self._amplifier.read_settings()

    def port(self) -> CoilPort:
        options = self.options
        context = self._prepare(self._request, parse_template(options.reply, is_reply=True))
        from hal.ascii.cycle import write

        return CoilPort(write.address, context, self._amplifier.dac)

    def enable(self) -> None:
        self._line.ask([self._zero, *_requests(self.options.enable)])
        self._amplifier.await_power()

    def disable(self) -> None:
        line, options = self._line, self.options
        if not line.is_open:
            return
        if options.power_up:
            if line.answers_promptly([self._zero, *_requests(options.disable)]):
                return
            # A glitch on the cable can return a drive to that rate, with its current flowing. It is
            # left there: it may also have restarted, and lost its count and its setup.
            with suppress(UnansweredError), line.at_power_up_baud(options.power_up):
                self._switch_off()
                return
        self._switch_off()

    def rescue(self) -> None:
        try:
            self._make_safe()
        finally:
            self.close()

    def link(self) -> Link:
        """A code waits for its turn and then for the wire; a slow reply may mean a slow request."""
        cycles_apart = int(self._line.record.cycles) / max(int(self._exchange.sent), 1)
        slow_s = (self._round_trip_s() or self._period_s) - self._period_s
        link = self._link((cycles_apart - 1) * self._period_s + self._request_s() + slow_s)
        return replace(link, notes=self._amplifier.notes, continuous_a=self._amplifier.continuous_a)

    def _switch_off(self) -> None:
        try:
            self._line.ask([self._zero])
        finally:
            self._line.ask(_requests(self.options.disable))

    def _make_safe(self) -> None:
        switch_off = _requests(self.options.disable)
        try:
            self._line.join(self.options, [self._zero, *switch_off])
        except UnansweredError:
            with suppress(DeviceError):  # A device that refuses the zero may yet switch off.
                self._line.ask(switch_off)
            raise


def _requests(commands: Iterable[Command]) -> list[Request]:
    return [Request(command.send, command.expect) for command in commands]


def _exchange_s(options: LineOptions) -> float:
    return wire_time_s(sum(options.wire_bytes()), options.baud)


def _check_wires(setup: Setup) -> None:
    """Refuse a period that is too short for a request and its reply, on the slower line."""
    blocks: list[object] = [setup.encoder, setup.coil]
    lines = [block for block in blocks if isinstance(block, LineOptions)]
    slowest, period_s = max(lines, key=_exchange_s), setup.period_ns * 1e-9
    if _exchange_s(slowest) <= period_s:
        return
    rate_hz = rounded_down(1 / _exchange_s(slowest))
    remedy = f"set loop.rate to {format_quantity(rate_hz, 'Hz')} or less"
    needed_baud = math.ceil(max(sum(one.wire_bytes()) for one in lines) * BITS_PER_BYTE / period_s)
    too_slow = [line for line in lines if _exchange_s(line) > period_s]
    fastest = min(line.fastest_baud or _USUAL_BAUDS[-1] for line in too_slow)
    if enough := [baud for baud in (*_USUAL_BAUDS, fastest) if needed_baud <= baud <= fastest]:
        ports = {canonical_name(line.port) for line in too_slow}
        keys = (f"{line.role}.baud" for line in lines if canonical_name(line.port) in ports)
        remedy += f"; or set {' and '.join(keys)} to {min(enough)}"
    raise DeviceError(
        f"the {slowest.role}'s request and reply, {sum(slowest.wire_bytes())} bytes, take "
        f"{format_quantity(_exchange_s(slowest), 's', 3)} at {slowest.baud} baud: loop.rate = "
        f"{format_quantity(1 / period_s, 'Hz')} would need {needed_baud} baud",
        remedy,
    )

"""One card through its life cycle, for the encoder, the coil or both."""

import time
from contextlib import ExitStack, closing, suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any

from hal.common import remote
from hal.common.inputs import SWITCHES
from hal.common.keeper import Keeper
from hal.driver import INDEX, Reading
from hal.errors import DeviceError
from hal.hostmot2 import records
from hal.hostmot2 import registers as r
from hal.hostmot2.ethernet import SILENCE_REMEDY, EthernetBus, silence
from hal.hostmot2.inputs import Inputs
from hal.hostmot2.options import Hostmot2CoilOptions, Hostmot2EncoderOptions, is_on_pci
from hal.hostmot2.output import Output
from hal.hostmot2.pci import EmulatedPciBus, PciBus
from hal.hostmot2.registers import Writes
from hal.hostmot2.table import Table, read_table
from hal.records import address_of
from hal.units import format_quantity, rounded_down

if TYPE_CHECKING:
    from hal.native.jit import Entry

# Of the time in which the counter cannot wrap unseen: so that three looks in a row may fail.
_LOOKS_PER_SURE_TIME = 4
_LONGEST_KEEPING_S = 0.01


def connect(address: str) -> PciBus | EthernetBus:
    if address.startswith("/"):
        return EmulatedPciBus(address)
    return PciBus(address) if is_on_pci(address) else EthernetBus(address)


class Card:
    """A keeper reads on between segments, or 16 bits would wrap and the watchdog bite."""

    table: Table
    inputs: Inputs | None = None
    output: Output | None = None

    def __init__(
        self,
        address: str,
        encoder: Hostmot2EncoderOptions | None,
        coil: Hostmot2CoilOptions | None,
        watchdog_s: float,
        period_ns: int,
    ) -> None:
        self.address, self._encoder, self._coil = address, encoder, coil
        self.watchdog_s, self._period_ns = watchdog_s, period_ns
        self.state, self._reading = records.CardState(), Reading()
        self._opened: ExitStack | None = None
        self._may_be_on = self._cycling = self._stopped_by_fault = self._is_silent = False
        self.report: dict[str, Any] = {}

    @cached_property
    def cycle(self) -> tuple["Entry", "Entry"]:
        """Its `read` and its `write`."""
        from hal.hostmot2 import ethernet_cycle, pci_cycle

        link = pci_cycle if is_on_pci(self.address) else ethernet_cycle
        return link.read, link.write

    def open(self) -> None:
        if self._opened:
            return
        self.state = records.CardState()
        with ExitStack() as stack:
            self._find(stack)
            self._make_safe()
            self._check_times()
            self._describe()
            sure_s = int(self.state.counter.sure_ns) * 1e-9 or _LONGEST_KEEPING_S
            interval_s = min(sure_s / _LOOKS_PER_SURE_TIME, _LONGEST_KEEPING_S)
            self._keeper = stack.enter_context(closing(Keeper(self._poll, interval_s)))
            self._opened = stack.pop_all()

    def close(self) -> None:
        if opened := self._opened:
            self._opened = None
            with opened, suppress(DeviceError):  # It is for `disable` to tell of a silent card.
                self._keeper.set_duty(on=False)
                if not self._is_silent:
                    self._make_safe()

    def rescue(self) -> None:
        with ExitStack() as stack:
            self._find(stack)
            self._make_safe()

    def start(self) -> None:
        if self._cycling:
            return
        self._keeper.set_duty(on=False)
        if not self.state.counter.started:  # An index before the first count could not be placed.
            self._arm()
        self._cycling, self.state.ticked_ns, self.state.turn = True, -1, 0
        self._forget_replies()

    def stop(self) -> None:
        if not self._cycling:
            return
        state, link, self._cycling = self.state, self.state.datagrams, False
        self._stopped_by_fault = bool(state.count_fault or state.link_fault)
        self.report["delay_s"] = remote.median_age_s(link.ages)
        if not is_on_pci(self.address):
            self.report |= {
                "datagrams_sent": int(link.sequence - link.first + 1),
                "datagrams_lost": int(link.lost),
                "datagrams_late": int(link.late),
                "datagrams_doubled": int(link.doubled),
            }
        # A coil that may be on is left to the watchdog.
        self._keeper.set_duty(on=not (state.lockstep or self._may_be_on))

    def enable(self) -> None:
        """With a fault latched it stays off, and the first cycle tells of that."""
        state, output = self.state, self.output
        assert output
        if state.bitten or state.count_fault or state.link_fault:
            return
        with self._keeper.held():
            self._may_be_on, state.timer = True, self._timeout_ticks - 1
            self._write([output.to_zero, self._timer(state.timer), output.switch_on])

    def disable(self) -> None:
        """The watchdog gets its longest timeout: to stop it is to make it bite."""
        assert self.output
        with self._keeper.held():
            self.state.timer = r.LONGEST_TIMER
            try:
                self._write(
                    [self.output.to_zero, self.output.switch_off, self._timer(r.LONGEST_TIMER)]
                )
            except DeviceError as error:
                if self._may_be_on:
                    raise remote.unconfirmed_off(error.reason, self.watchdog_s) from None
            else:
                self._may_be_on = False

    def reset(self) -> None:
        """Counts that were lost since the trip are not forgiven with it: the loop must be told."""
        state = self.state
        with self._keeper.held():
            untold = 0
            if self.inputs and not self._stopped_by_fault:
                untold = records.WRAPPED if state.link_fault else int(state.count_fault)
            if state.bitten or state.link_fault or state.count_fault or self._may_be_on:
                self._make_safe()
                self._arm()
                state.bitten, state.link_fault, state.count_fault = False, 0, untold
                state.counter.excused = True
                self._forget_replies()

    def explain(self, status: int) -> DeviceError:
        if status == remote.TOO_LATE:
            error_number = -int(self.state.datagrams.failure)
            return DeviceError(silence(self.address, error_number), SILENCE_REMEDY)
        if status == records.GONE:
            return self._gone()
        if status not in (records.MISCOUNTED, records.WRAPPED):
            return remote.explain_status(str(self.table), status, self.watchdog_s)
        assert self.inputs
        assert self._encoder
        if status == records.WRAPPED:
            return DeviceError(
                f"{self.table} went unread while the slider moved, for so long that its counter "
                "may have wrapped",
                "look for a stall of this PC (`settle jitter`) or a bad link",
            )
        speed_m_s = rounded_down(self.inputs.most_counts_hz * self._encoder.resolution)
        return DeviceError(
            f"{self.table} saw A and B change at once, so it has lost counts",
            f"stay below {format_quantity(speed_m_s, 'm/s')}; check the encoder's cable and shield",
        )

    def _find(self, stack: ExitStack) -> None:
        """Reach the card, and hold the config against its table. Nothing is written yet."""
        self._bus = stack.enter_context(closing(connect(self.address)))
        self.table = table = read_table(self._bus, self.address)
        self._watchdog, self._ports = table.module(r.WATCHDOG), table.module(r.PORT)
        self.output = Output(table, self._coil) if self._coil else None
        self.inputs = Inputs(table, self._encoder, self._bus) if self._encoder else None

    def _make_safe(self) -> None:
        """From any state to 0 V with the amplifier off, and the watchdog stopped.

        The duty and the enable outlast a bite, so the pins are driven only once those are safe.
        """
        ports, parts = self._ports, [part for part in (self.output, self.inputs) if part]
        driven = sum({1 << pin.number for part in parts for pin in part.pins})
        width = self.table.port_width

        def to_ports(register: int, pins: int = 0) -> Writes:
            return [
                (ports.address(register, port), pins >> port * width & (1 << width) - 1)
                for port in range(ports.instances)
            ]

        bitten = self._write(
            [
                *to_ports(r.OPEN_DRAIN),
                *to_ports(r.DIRECTION),
                self._timer(r.TIMER_STOPPED),
                *(write for part in parts for write in part.set_up()),
                *to_ports(r.INVERTED),
                *to_ports(r.FROM_MODULE, driven),
                (self._watchdog.address(r.BITTEN), 0),
                *to_ports(r.DIRECTION, driven),
            ]
        )
        if bitten:
            raise DeviceError(
                f"the watchdog of {self.table} cannot be reset",
                "stop any other program that uses the card, such as LinuxCNC",
            )
        self.state.timer, self._may_be_on = r.LONGEST_TIMER, False

    def _write(self, writes: Writes) -> bool:
        """Make sure that they have arrived, and return whether the watchdog has bitten."""
        state = self.state
        self._is_silent = True
        (word,) = self._bus.exchange(writes, [self._watchdog.address(r.BITTEN)])
        if word == r.ALL_ONES:
            raise self._gone()
        self._is_silent = False
        if word & 1:
            state.bitten = True
            if state.is_muxed:
                state.count_fault = remote.WATCHDOG_FIRED
        return bool(word & 1)

    def _arm(self) -> None:
        if self.inputs:
            self._write(self.inputs.arm(index_found=bool(self.state.inputs & INDEX)))

    def _forget_replies(self) -> None:
        link = self.state.datagrams
        link.answered, link.first = link.sequence, link.sequence + 1
        link.lost = link.late = link.doubled = link.failure = link.ages.count = 0

    def _timer(self, value: int) -> tuple[int, int]:
        return self._watchdog.address(r.TIMER), int(value)

    @property
    def _timeout_ticks(self) -> int:
        return round(self.watchdog_s * self._watchdog.clock_hz)

    @property
    def _sure_ns(self) -> int:
        """Even at the counter's top speed, it goes less than half way round in this time."""
        return (
            int(1e9 * (r.COUNTER_SPAN // 2 - 1) / self.inputs.most_counts_hz) if self.inputs else 0
        )

    def _check_times(self) -> None:
        remote.check_watchdog(str(self.table), self.watchdog_s, self._period_ns)
        if self._timeout_ticks > r.LONGEST_TIMER:
            raise DeviceError(
                f"watchdog = {format_quantity(self.watchdog_s, 's')} is too long for {self.table}",
                f"use {r.LONGEST_TIMER // self._watchdog.clock_hz} s or less",
            )
        if self.inputs and self._period_ns * 2 > self._sure_ns:
            raise DeviceError(
                f"at loop.rate = {format_quantity(1e9 / self._period_ns, 'Hz')} the counter of "
                f"{self.table} could wrap unseen",
                f"use more than {format_quantity(2e9 / self._sure_ns, 'Hz', 3)}, or a lower "
                "encoder.sample_rate",
            )

    def _describe(self) -> None:
        """Fill in the record that the cycles work on."""
        state, inputs, output = self.state, self.inputs, self.output
        state.reads, state.writes, state.period_ns = bool(inputs), bool(output), self._period_ns
        state.most_unanswered = min(
            round(self.watchdog_s * 1e9 / self._period_ns), records.KEPT - 1
        )
        state.addresses[records.BITTEN_WORD] = self._watchdog.address(r.BITTEN)
        if emulation := self.table.modules.get(r.EMULATION):
            state.lockstep = bool(self._bus.exchange(reads=[emulation.address(r.IN_LOCKSTEP)])[0])
            state.tick_address = emulation.address(r.TICK)
        if output:
            state.duty_address, state.zero, state.shift = output.address, output.zero, output.shift
            state.feed_address = self._watchdog.address(r.FEED)
        if inputs and self._encoder:
            state.addresses[records.COUNT_WORD] = inputs.count_address
            state.addresses[records.CLOCK_WORD] = inputs.clock_address
            state.addresses[records.CONTROL_WORD] = inputs.control_address
            state.fitted, state.is_muxed = inputs.fitted, inputs.is_muxed
            state.counter.sure_ns, state.datagrams.ns_per_tick = self._sure_ns, inputs.ns_per_tick
            for number, name in enumerate(SWITCHES):
                if name in inputs.switches:
                    address, state.switch_bits[number] = inputs.switches[name]
                    state.addresses[records.SWITCH_WORD + number] = address
                    state.pressed_levels[number] = not getattr(
                        self._encoder.switches, name
                    ).active_low
        self._bus.attach(state, self._watchdog.address(r.TIMER))
        self.report = {"card": self.table.name, "watchdog_s": self.watchdog_s, "delay_s": 0.0}

    def _poll(self) -> None:
        read, write = self.cycle
        state, now_ns = address_of(self.state), time.monotonic_ns()
        if self.inputs:
            read(state, address_of(self._reading), now_ns)
        if self.output:
            write(state, 0, now_ns)

    def _gone(self) -> DeviceError:
        return DeviceError(
            f"{self.table} no longer answers on the bus", "reseat it, and restart the PC"
        )

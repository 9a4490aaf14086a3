"""A quadrature counter, an analog output and an enable line, through Comedi.

The PC's clock paces the loop. The card has no watchdog, and keeps its outputs when a process dies.
"""

import ctypes
import os
import time
from abc import abstractmethod
from contextlib import ExitStack
from typing import Any

from pydantic import Field

from hal.daq.comedi.card import (
    ANALOG_OUTPUT,
    COUNTER,
    DIGITAL_IO,
    DIGITAL_OUTPUT,
    Card,
    Index,
    load_comedilib,
    uncalibrated,
)
from hal.daq.comedi.counters import ComediEncoderOptions, ComediInputOptions, counter_starter
from hal.daq.comedi.switches import TakenLine, take_switches
from hal.daq.inputs import OUT_OF_RANGE, out_of_range
from hal.daq.records import M_SERIES_COUNTS_HZ, Channel, ComediSource, watch_for_stalls
from hal.driver import (
    INDEX,
    Coil,
    CoilOptions,
    CoilPort,
    DevicePath,
    Driver,
    Encoder,
    EncoderPort,
    Link,
)
from hal.errors import DeviceError
from hal.records import address_of
from hal.settings import Settings, Volts

_LEAST_COUNTER_BITS = 16
_AS_OUTPUT = 1
_ENABLE_LINE = "comedi enable line"  # The coil, which opens first, shares where that is.
_LINE_CHECKS, _LINE_CHECK_S = 5, 0.001


class EnableLine(Settings):
    subdevice: Index | None = None
    channel: Index
    active_low: bool = False


class ComediCoilOptions(CoilOptions):
    device: DevicePath = "/dev/comedi0"
    subdevice: Index | None = None
    channel: Index = 0
    range: Volts = Field(10.0, ge=1e-3, le=1e3)
    enable: EnableLine | None = None


class _ComediDriver(Driver):
    _card: Card
    _channel: Channel

    def claims(self) -> list[str]:
        return [os.path.realpath(self.options.device)]

    def close(self) -> None:
        if hasattr(self, "_card"):
            self._card.close()

    def report(self) -> dict[str, Any]:
        card, subdevice = self._card, int(self._channel.subdevice)
        return {"kernel_driver": card.driver, "board": card.board, "subdevice": subdevice}


class ComediSensor(_ComediDriver, Encoder):
    """A counter or an analog input, and the switches."""

    options: ComediInputOptions
    _switches_card: Card | None = None
    _bits, _noise_m = 0, 0.0

    def claims(self) -> list[str]:
        own, switches = self.options.device, self.options.switches
        return sorted(set(map(os.path.realpath, (own, (switches and switches.device) or own))))

    def takes(self) -> list[str]:
        options = self.options
        part = "" if options.subdevice is None else f"subdevice {options.subdevice}, "
        return [f"{os.path.realpath(options.device)} ({options.driver}, {part}{options.channel})"]

    def open(self) -> None:
        # A lock keeps out every other handle, so all the inputs of a card go through one.
        cards: dict[str, Card] = (self.setup.main or self.setup).shared("comedi inputs", dict)
        if (path := os.path.realpath(self.options.device)) not in cards or not cards[path].is_open:
            cards[path] = Card(self.options.device)
        self._card, self._source = cards[path], ComediSource()
        self._take_channel()
        self._source.position = self._channel
        watch_for_stalls(self._source.stalls, self.setup)
        if switches := self.options.switches:
            self._switches_card = Card(switches.device or self.options.device)
            enable = self.setup.shared(_ENABLE_LINE, lambda: None)
            take_switches(self._switches_card, switches, enable, self._source)

    def close(self) -> None:
        super().close()
        if self._switches_card:
            self._switches_card.close()

    def start(self) -> None:
        self._source.inputs.reload.last_ns = self._source.inputs.spikes = 0

    def port(self) -> EncoderPort:
        from hal.daq.comedi.cycle import read

        context, fitted = address_of(self._source), int(self._source.inputs.fitted)
        return EncoderPort(read.address, context, self._bits, self._noise_m, fitted)

    def explain(self, status: int) -> DeviceError:
        inputs = self._source.inputs
        if status == OUT_OF_RANGE:
            return out_of_range(inputs)
        if self._switches_card and inputs.at_switches:
            return self._switches_card.failure("reading the switches", -status)
        sensor = "input" if inputs.is_analog else "counter"
        return self._card.failure(f"reading the {sensor}", -status)

    @abstractmethod
    def _take_channel(self) -> None:
        """Set up and lock what gives the position, as `_channel`."""


class ComediEncoder(ComediSensor):
    Options = ComediEncoderOptions
    options: ComediEncoderOptions

    def link(self) -> Link:
        return Link(most_counts_hz=M_SERIES_COUNTS_HZ if self._card.driver == "ni_pcimio" else 0.0)

    def _take_channel(self) -> None:
        card, options = self._card, self.options
        start_counting = counter_starter(card, options)
        subdevice = card.locate("encoder", options.subdevice, options.channel, COUNTER)
        self._bits = card.attempt("comedi_get_maxdata", subdevice, options.channel).bit_length()
        if self._bits < _LEAST_COUNTER_BITS:  # An NI card's frequency output is typed as a counter.
            raise DeviceError(
                f"encoder.subdevice = {subdevice} of {card} has only {self._bits} bits",
                "remove the key, to use the first counter",
            )
        card.call("comedi_lock", subdevice)
        start_counting(subdevice)
        self._channel = card.channel("comedi_data_read", subdevice, options.channel)
        self._source.inputs.fitted = INDEX if options.index else 0


class ComediCoil(_ComediDriver, Coil):
    Options = ComediCoilOptions
    options: ComediCoilOptions

    def open(self) -> None:
        self._card = Card(self.options.device)
        with ExitStack() as stack:  # Either one makes the coil safe, so neither waits on the other.
            stack.callback(self._take_enable_line)
            self._take_output()
        self._card.call("comedi_lock", int(self._channel.subdevice))

    def port(self) -> CoilPort:
        from hal.daq.comedi.cycle import write

        return CoilPort(write.address, address_of(self._channel), self._dac)

    def enable(self) -> None:
        self._write_zero()
        self._switch(on=True)

    def disable(self) -> None:
        try:
            self._write_zero()
        finally:
            self._switch(on=False)

    def link(self) -> Link:
        lacks_file = self._needs_file and not self._calibrated
        return Link(notes=(uncalibrated(self._card, "output"),) if lacks_file else ())

    def prepare_rescue(self) -> None:
        load_comedilib()

    def explain(self, status: int) -> DeviceError:
        return self._card.failure("writing the output", -status)

    def report(self) -> dict[str, Any]:
        return {**super().report(), "software_calibration": self._calibrated}

    def _take_output(self) -> None:
        card, options = self._card, self.options
        subdevice = card.locate("coil", options.subdevice, options.channel, ANALOG_OUTPUT)
        range_index = card.find_range("coil", subdevice, options.channel, options.range)
        self._place = subdevice, options.channel, range_index
        nominal = card.nominal_scale(*self._place)
        self._needs_file = card.needs_calibration_file(subdevice)
        calibrated = card.calibrated_dac(nominal, *self._place) if self._needs_file else None
        self._dac, self._calibrated = calibrated or nominal, bool(calibrated)
        self._channel = card.channel("comedi_data_write", *self._place)
        self._write_zero()

    def _take_enable_line(self) -> None:
        card, line = self._card, self.options.enable
        if line is None:
            return
        kinds = DIGITAL_IO, DIGITAL_OUTPUT
        subdevice = card.locate("coil.enable", line.subdevice, line.channel, *kinds)
        self._line = subdevice, line.channel
        place = os.path.realpath(card.path), *self._line
        self.setup.shared(_ENABLE_LINE, lambda: TakenLine(place, self._take_enable_line))
        self._off_bit = line.active_low
        if card.driver == "s626":  # Its lines need no direction: setting one switches the bank.
            if not line.active_low:
                raise DeviceError(
                    f"coil.enable.active_low = false: the lines of {card} rest at 5 V, "
                    "which would enable the amplifier whenever the PC starts",
                    "wire the line so that 0 V enables, and state `active_low: true`",
                )
            self._off_bit = False  # They are open collectors: a 1 pulls the pin to 0 V.
        elif card.call("comedi_get_subdevice_type", subdevice) == DIGITAL_IO:
            # The level comes first, or the line would drive whatever its latch holds.
            card.call("comedi_dio_write", *self._line, self._off_bit)
            card.call("comedi_dio_config", *self._line, _AS_OUTPUT)
        self._switch(on=False)

    def _write_zero(self) -> None:
        self._card.call("comedi_data_write", *self._place, 0, self._dac.safe_code)

    def _switch(self, *, on: bool) -> None:
        if self.options.enable is None:
            return
        wanted, found = on != self._off_bit, ctypes.c_uint()
        self._card.call("comedi_dio_write", *self._line, wanted)
        for _ in range(_LINE_CHECKS):
            self._card.call("comedi_dio_read", *self._line, found)
            if found.value == wanted:
                return
            time.sleep(_LINE_CHECK_S)
        raise DeviceError(
            f"the enable line of {self._card} reads {found.value} after {wanted:d} was written",
            "look for a short, and use a plain digital line for coil.enable, not a PFI line",
        )

"""A quadrature counter, an analog output and an enable line, through Comedi.

The PC's clock paces the loop. The card has no watchdog, and keeps its outputs when a process dies.
"""

import ctypes
import os
import time
from contextlib import ExitStack
from typing import Any

from pydantic import Field

from hal.daq.comedi_card import (
    ANALOG_OUTPUT,
    COUNTER,
    DIGITAL_IO,
    DIGITAL_OUTPUT,
    Card,
    load_comedilib,
)
from hal.daq.comedi_counters import ComediEncoderOptions, Index, counter_starter
from hal.daq.records import M_SERIES_COUNTS_HZ, Channel, watch_for_stalls
from hal.driver import Coil, CoilOptions, CoilPort, DevicePath, Driver, Encoder, EncoderPort, Link
from hal.errors import DeviceError
from hal.records import address_of
from hal.settings import Settings, Volts

_LEAST_COUNTER_BITS = 16
_AS_OUTPUT = 1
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


class ComediEncoder(_ComediDriver, Encoder):
    Options = ComediEncoderOptions
    options: ComediEncoderOptions

    def open(self) -> None:
        options = self.options
        card = self._card = Card(options.device)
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
        watch_for_stalls(self._channel.stalls, self.setup)

    def port(self) -> EncoderPort:
        from hal.daq.comedi_cycle import read

        return EncoderPort(read.address, address_of(self._channel), self._bits)

    def link(self) -> Link:
        return Link(most_counts_hz=M_SERIES_COUNTS_HZ if self._card.driver == "ni_pcimio" else 0.0)

    def explain(self, status: int) -> DeviceError:
        return self._card.failure("reading the counter", -status)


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
        from hal.daq.comedi_cycle import write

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
        if self._calibrated or not self._needs_file:
            return Link()
        note = (
            f"{self._card} has no usable calibration file, so its 0 V and its scale are off: "
            "disconnect the amplifier, since `comedi_soft_calibrate` leaves up to 8 V on the "
            "output, and calibrate as docs/daq.md says"
        )
        return Link(notes=(note,))

    def prepare_rescue(self) -> None:
        load_comedilib()

    def explain(self, status: int) -> DeviceError:
        return self._card.failure("writing the output", -status)

    def report(self) -> dict[str, Any]:
        return {**super().report(), "software_calibration": self._calibrated}

    def _take_output(self) -> None:
        card, options = self._card, self.options
        subdevice = card.locate("coil", options.subdevice, options.channel, ANALOG_OUTPUT)
        range_index = card.find_range(subdevice, options.channel, options.range)
        self._place = subdevice, options.channel, range_index
        nominal = card.nominal_dac(*self._place)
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

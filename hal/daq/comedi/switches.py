"""Limit and home switches on the digital lines of a Comedi card."""

import ctypes
import os
from collections.abc import Callable
from typing import Annotated, NamedTuple

from pydantic import Field

from hal.common.switches import Switch, Switches
from hal.daq.comedi.card import DIGITAL_INPUT, DIGITAL_IO, Card, Index
from hal.daq.inputs import on_enable_line, set_switch
from hal.daq.records import ComediSource
from hal.driver import DevicePath
from hal.errors import DeviceError
from hal.settings import Whole

_AS_INPUT = 0


class ComediSwitch(Switch):
    channel: Annotated[Whole, Field(ge=0, le=31)]  # One call reads no more.


class ComediSwitches(Switches[ComediSwitch]):
    device: DevicePath | None = None
    subdevice: Index | None = None


class TakenLine(NamedTuple):
    """The amplifier's enable line."""

    place: tuple[str, int, int]  # the device, the subdevice and the channel
    take_again: Callable[[], None]


def take_switches(
    card: Card, options: ComediSwitches, enable: TakenLine | None, source: ComediSource
) -> None:
    is_626 = card.driver == "s626"  # Its lines need no direction, and read 1 at 0 V.
    kinds = DIGITAL_IO, DIGITAL_INPUT
    for name, switch in options.fitted.items():
        subdevice = card.locate("encoder.switches", options.subdevice, switch.channel, *kinds)
        if enable and enable.place == (os.path.realpath(card.path), subdevice, switch.channel):
            raise on_enable_line(name)
        if not is_626 and card.call("comedi_get_subdevice_type", subdevice) == DIGITAL_IO:
            _make_input(card, name, (subdevice, switch.channel), enable)
        set_switch(source.inputs, name, switch.channel, pressed_at_zero=switch.active_low != is_626)
    source.lines = card.channel("comedi_dio_bitfield2", subdevice, 0)


def _make_input(card: Card, name: str, line: tuple[int, int], enable: TakenLine | None) -> None:
    """Some cards turn several lines round together, and an 8255 then clears all its outputs."""
    card.call("comedi_dio_config", *line, _AS_INPUT)
    if enable:
        enable.take_again()
        direction = ctypes.c_uint(_AS_INPUT)
        card.attempt("comedi_dio_get_config", *line, direction)
        if direction.value != _AS_INPUT:
            raise DeviceError(
                f"encoder.switches.{name} and coil.enable are in one group of lines of {card}, "
                "which are all inputs or all outputs",
                "move one of them to another group",
            )

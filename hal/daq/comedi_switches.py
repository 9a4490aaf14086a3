"""Limit and home switches on the digital lines of a Comedi card."""

import os
from typing import Annotated

from pydantic import Field

from hal.daq.comedi_card import DIGITAL_INPUT, DIGITAL_IO, Card, Index
from hal.daq.inputs import Switch, Switches, on_enable_line, set_switch
from hal.daq.records import ComediSource
from hal.driver import DevicePath
from hal.settings import Whole

_AS_INPUT = 0


class ComediSwitch(Switch):
    channel: Annotated[Whole, Field(ge=0, le=31)]  # One call reads no more.


class ComediSwitches(Switches[ComediSwitch]):
    device: DevicePath | None = None
    subdevice: Index | None = None


def take_switches(
    card: Card, options: ComediSwitches, enable: tuple[str, int, int] | None, source: ComediSource
) -> None:
    """`enable` is the device, subdevice and channel of the amplifier's line, which must stay."""
    kinds = DIGITAL_IO, DIGITAL_INPUT
    for name, switch in options.fitted.items():
        subdevice = card.locate("encoder.switches", options.subdevice, switch.channel, *kinds)
        if enable == (os.path.realpath(card.path), subdevice, switch.channel):
            raise on_enable_line(name)
        is_626 = card.driver == "s626"  # Its lines need no direction, and read 1 at 0 V.
        if not is_626 and card.call("comedi_get_subdevice_type", subdevice) == DIGITAL_IO:
            card.call("comedi_dio_config", subdevice, switch.channel, _AS_INPUT)
        set_switch(source.inputs, name, switch.channel, pressed_at_zero=switch.active_low != is_626)
    source.lines = card.channel("comedi_dio_bitfield2", subdevice, 0)

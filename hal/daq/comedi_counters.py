"""Putting a counter into quadrature mode, which each kernel driver does in its own way."""

from collections.abc import Callable
from typing import Annotated

from pydantic import Field

from hal.daq.comedi_card import Card
from hal.driver import DevicePath, EncoderOptions
from hal.errors import DeviceError
from hal.settings import Whole

Index = Annotated[Whole, Field(ge=0, le=255)]

_NI_DISABLED = 0x8000
_NI_X4_UP_DOWN = 0x02030000
_NI_ARM_NOW = 0
_S526_QUADRATURE = 1003
_S526_X4_COUNTING = 0x0480


class ComediEncoderOptions(EncoderOptions):
    device: DevicePath = "/dev/comedi0"
    subdevice: Index | None = None
    channel: Index = 0
    a: Whole | None = Field(None, ge=0, le=15)
    b: Whole | None = Field(None, ge=0, le=15)


def counter_starter(card: Card, options: ComediEncoderOptions) -> Callable[[int], None]:
    """Check the options against the card. The result starts a subdevice counting from 0."""
    if card.driver not in _STARTERS:
        raise DeviceError(
            f"{card} has no quadrature counter that settle can set up",
            f"use a card of one of these Comedi drivers: {', '.join(_STARTERS)}",
        )
    if card.driver == "ni_pcimio":
        if options.a is None or options.b is None or options.a == options.b:
            raise DeviceError(
                f"{card} needs encoder.a and encoder.b, two different PFI lines",
                "state their numbers; counter 0 is usually wired as `a: 8` and `b: 10`",
            )
    elif options.a is not None or options.b is not None:
        raise DeviceError(f"the encoder inputs of {card} are fixed", "remove encoder.a and .b")
    if card.driver.startswith("ni_") and options.channel:
        raise DeviceError(
            f"encoder.channel = {options.channel} is a load register on {card}, not a count",
            "remove it, and choose the counter with encoder.subdevice",
        )
    return lambda subdevice: _STARTERS[card.driver](card, subdevice, options)


def _start_ni(card: Card, subdevice: int, options: ComediEncoderOptions) -> None:
    card.call("comedi_reset", subdevice)
    for count_or_load_register in range(3):
        card.call("comedi_data_write", subdevice, count_or_load_register, 0, 0, 0)
    for gate in range(2):  # A 660x disables the gate, and then reports an error.
        card.attempt("comedi_set_gate_source", subdevice, 0, gate, _NI_DISABLED)
    if options.a is not None and options.b is not None:
        remedy = "use an M-series card (62xx): an E-series one cannot decode quadrature"
        for a_b_or_z, source in enumerate((_pfi(options.a), _pfi(options.b), _NI_DISABLED)):
            card.call("comedi_set_other_source", subdevice, 0, a_b_or_z, source, remedy=remedy)
    card.call("comedi_set_counter_mode", subdevice, 0, _NI_X4_UP_DOWN)
    card.call("comedi_arm", subdevice, _NI_ARM_NOW)


def _pfi(line: int) -> int:
    return line + (1 if line < 10 else 11)


def _start_s526(card: Card, subdevice: int, options: ComediEncoderOptions) -> None:
    card.configure(subdevice, options.channel, _S526_QUADRATURE, _S526_X4_COUNTING, 0, 0)


def _start_s626(card: Card, subdevice: int, options: ComediEncoderOptions) -> None:
    card.configure(subdevice, options.channel, 0)  # the first count; the driver knows only X1


_STARTERS = {"ni_pcimio": _start_ni, "ni_660x": _start_ni, "s526": _start_s526, "s626": _start_s626}

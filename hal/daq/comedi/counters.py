"""Putting a counter into quadrature mode, which each kernel driver does in its own way."""

from collections.abc import Callable
from typing import Annotated

from pydantic import Field

from hal.common.inputs import RELOAD_COUNT
from hal.daq.comedi.card import Card, Index
from hal.daq.comedi.switches import ComediSwitches
from hal.daq.inputs import IndexPhase
from hal.driver import DevicePath, EncoderOptions
from hal.errors import DeviceError
from hal.settings import Whole

_Pfi = Annotated[Whole, Field(ge=0, le=15)]

_NI_DISABLED = 0x8000
_NI_X4_UP_DOWN = 0x02030000
_NI_INDEX, _NI_AT_HIGH_A, _NI_AT_HIGH_B = 0x400000, 0x200000, 0x100000
_NI_ARM_NOW = 0
_S526_QUADRATURE = 1003
_S526_X4_COUNTING = 0x0480


class ComediInputOptions(EncoderOptions):
    device: DevicePath = "/dev/comedi0"
    subdevice: Index | None = None
    channel: Index = 0
    switches: ComediSwitches | None = None


class ComediIndex(IndexPhase):
    z: _Pfi | None = None


class ComediEncoderOptions(ComediInputOptions):
    a: _Pfi | None = None
    b: _Pfi | None = None
    index: ComediIndex | None = None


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
    if options.index:
        _check_index(card, options, options.index.z)
    if card.driver.startswith("ni_") and options.channel:
        raise DeviceError(
            f"encoder.channel = {options.channel} is a load register on {card}, not a count",
            "remove it, and choose the counter with encoder.subdevice",
        )
    return lambda subdevice: _STARTERS[card.driver](card, subdevice, options)


def _check_index(card: Card, options: ComediEncoderOptions, z: int | None) -> None:
    if not card.driver.startswith("ni_"):
        raise DeviceError(
            f"settle cannot use the index input of {card}",
            "remove encoder.index, and home to a switch or an end stop",
        )
    if card.driver == "ni_pcimio" and z in (None, options.a, options.b):
        raise DeviceError(
            f"{card} needs encoder.index.z, a PFI line other than those of encoder.a and .b",
            "state its number; counter 0 is usually wired as `z: 9`",
        )
    if card.driver == "ni_660x" and z is not None:
        raise DeviceError(f"the encoder inputs of {card} are fixed", "remove encoder.index.z")


def _start_ni(card: Card, subdevice: int, options: ComediEncoderOptions) -> None:
    index, mode = options.index, _NI_X4_UP_DOWN
    card.call("comedi_reset", subdevice)
    card.call("comedi_data_write", subdevice, 0, 0, 0, 0)
    for load_register in (1, 2):
        card.call("comedi_data_write", subdevice, load_register, 0, 0, RELOAD_COUNT if index else 0)
    for gate in range(2):  # A 660x disables the gate, and then reports an error.
        card.attempt("comedi_set_gate_source", subdevice, 0, gate, _NI_DISABLED)
    if options.a is not None and options.b is not None:
        remedy = "use an M-series card (62xx): an E-series one cannot decode quadrature"
        for a_b_or_z, source in enumerate(
            map(_pfi, (options.a, options.b, index.z if index else None))
        ):
            card.call("comedi_set_other_source", subdevice, 0, a_b_or_z, source, remedy=remedy)
    if index:
        high_a, high_b = (level == "high" for level in index.phase)
        mode |= _NI_INDEX | _NI_AT_HIGH_A * high_a | _NI_AT_HIGH_B * high_b
    card.call("comedi_set_counter_mode", subdevice, 0, mode)
    card.call("comedi_arm", subdevice, _NI_ARM_NOW)


def _pfi(line: int | None) -> int:
    return _NI_DISABLED if line is None else line + (1 if line < 10 else 11)


def _start_s526(card: Card, subdevice: int, options: ComediEncoderOptions) -> None:
    card.configure(subdevice, options.channel, _S526_QUADRATURE, _S526_X4_COUNTING, 0, 0)


def _start_s626(card: Card, subdevice: int, options: ComediEncoderOptions) -> None:
    card.configure(subdevice, options.channel, 0)  # the first count; the driver knows only X1


_STARTERS = {"ni_pcimio": _start_ni, "ni_660x": _start_ni, "s526": _start_s526, "s626": _start_s626}

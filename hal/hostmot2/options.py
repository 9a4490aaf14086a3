"""The keys of the `hostmot2` encoder and coil."""

import re
from ipaddress import IPv4Address
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from hal.common import remote
from hal.common.switches import Switch, Switches
from hal.driver import CoilOptions, DevicePath, EncoderOptions
from hal.settings import ANY_CASE, Hertz, Settings, Whole

LBP16_PORT = 27181

_PCI_SLOT = re.compile(r"([0-9a-f]{4}:)?([0-9a-f]{2}:[0-9a-f]{2}\.[0-7])")
_Channel = Annotated[Whole, Field(ge=0, le=31)]


def is_on_pci(address: str) -> bool:
    """A path is the memory of an emulated PCI card."""
    return address.startswith("/") or bool(_PCI_SLOT.fullmatch(address))


def endpoint(address: str) -> tuple[str, int]:
    """The host and the port of `HOST` or `HOST:PORT`. Raises ValueError unless it is one host's."""
    host, colon, port = address.partition(":")
    parsed, number = IPv4Address(host), int(port) if colon else LBP16_PORT
    if parsed.is_unspecified or parsed.is_multicast or parsed.is_reserved or number >> 16:
        raise ValueError(address)
    return str(parsed), number


def _canonical(address: str) -> str:
    if address.startswith("/"):
        return address
    if slot := _PCI_SLOT.fullmatch(address.strip().lower()):
        return (slot[1] or "0000:") + slot[2]
    try:
        host, port = endpoint(address.strip())
    except ValueError:
        raise ValueError(
            "is not the address of one card; write its PCI slot as `lspci -D` shows it, or its "
            "IPv4 address in numbers"
        ) from None
    return host if port == LBP16_PORT else f"{host}:{port}"


class CardOptions(Settings):
    """Where both blocks name one card, either may state `watchdog`."""

    address: Annotated[DevicePath, AfterValidator(_canonical)]
    channel: _Channel = 0
    watchdog: remote.Watchdog = remote.DEFAULT_WATCHDOG_S


class CardSwitch(Switch):
    input: _Channel | None = None  # an isolated input, as on a 7I97
    pin: Annotated[Whole, Field(ge=0, le=143)] | None = None  # one of the FPGA's own

    @model_validator(mode="after")
    def _names_one_line(self) -> Self:
        if (self.input is None) == (self.pin is None):
            raise ValueError("needs one line; state either `input` or `pin`")
        return self


class Hostmot2EncoderOptions(EncoderOptions, CardOptions):
    index_level: Annotated[Literal["high", "low"], ANY_CASE] | None = None
    switches: Switches[CardSwitch] | None = None
    sample_rate: Hertz | None = Field(None, ge=1e5, le=1e8)
    filter: Annotated[Literal["short", "long"], ANY_CASE] = "short"


class Hostmot2CoilOptions(CoilOptions, CardOptions):
    daughter_card: Annotated[Literal["7i48", "7i33"], ANY_CASE] | None = None

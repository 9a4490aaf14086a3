"""All that touches the OS or a device. The public names are those that a new driver needs."""

from typing import TYPE_CHECKING

from hal.exports import lazy_exports

if TYPE_CHECKING:
    from hal.driver import (
        FRESH,
        HOME,
        INDEX,
        NEGATIVE_LIMIT,
        NO_SAMPLE,
        POSITIVE_LIMIT,
        Coil,
        CoilOptions,
        CoilPort,
        Dac,
        Encoder,
        EncoderOptions,
        EncoderPort,
        Link,
        Pacer,
        Reading,
    )
    from hal.errors import DeviceError, SettleError
    from hal.native.calls import call_c, pacer, reader, writer
    from hal.records import Struct, address_of, new_record

__all__ = [
    "FRESH",
    "HOME",
    "INDEX",
    "NEGATIVE_LIMIT",
    "NO_SAMPLE",
    "POSITIVE_LIMIT",
    "Coil",
    "CoilOptions",
    "CoilPort",
    "Dac",
    "DeviceError",
    "Encoder",
    "EncoderOptions",
    "EncoderPort",
    "Link",
    "Pacer",
    "Reading",
    "SettleError",
    "Struct",
    "address_of",
    "call_c",
    "new_record",
    "pacer",
    "reader",
    "writer",
]

if not TYPE_CHECKING:
    __getattr__ = lazy_exports(
        __name__,
        {
            "hal.driver": __all__,
            "hal.errors": ["DeviceError", "SettleError"],
            "hal.native.calls": ["call_c", "pacer", "reader", "writer"],
            "hal.records": ["Struct", "address_of", "new_record"],
        },
    )

"""comedilib: one open card, with its failures put into words."""

import ctypes
import errno
import os
from ctypes import POINTER, c_char_p, c_double, c_int, c_uint, c_void_p
from typing import Annotated, Any

from pydantic import Field

from hal.daq.library import Library
from hal.daq.records import Channel
from hal.driver import Dac
from hal.errors import DeviceError
from hal.settings import Whole

SONAME = "libcomedi.so.0"

Index = Annotated[Whole, Field(ge=0, le=255)]

ANALOG_INPUT, ANALOG_OUTPUT, DIGITAL_INPUT, DIGITAL_OUTPUT, DIGITAL_IO, COUNTER = range(1, 7)
_KINDS = {
    ANALOG_INPUT: "analog input",
    DIGITAL_INPUT: "digital input",
    ANALOG_OUTPUT: "analog output",
    DIGITAL_OUTPUT: "digital output",
    DIGITAL_IO: "digital I/O",
    COUNTER: "counter",
}
_INSN_CONFIG = 0x0C000003
_VOLTS = 0
_SOFT_CALIBRATED = 0x2000
TO_PHYSICAL, _FROM_PHYSICAL = 0, 1
_S626_ZERO_CODE = 0x1FFF
MOST_CALIBRATION = 0.1  # of the nominal gain, and of the full scale


class _Instruction(ctypes.Structure):
    _fields_ = (
        ("kind", c_uint),
        ("length", c_uint),
        ("data", POINTER(c_uint)),
        ("subdevice", c_uint),
        ("channel", c_uint),
        ("unused", c_uint * 3),
    )


class _Range(ctypes.Structure):
    _fields_ = (("low", c_double), ("high", c_double), ("unit", c_uint))


class _Polynomial(ctypes.Structure):
    _fields_ = (("coefficients", c_double * 4), ("origin", c_double), ("order", c_uint))


def _on_card(numbers: int, *others: Any, result: Any = c_int) -> tuple[Any, ...]:
    return (result, c_void_p, *[c_uint] * numbers, *others)


PROTOTYPES = {
    "comedi_open": (c_void_p, c_char_p),
    "comedi_close": _on_card(0),
    "comedi_errno": (c_int,),
    "comedi_strerror": (c_char_p, c_int),
    "comedi_get_driver_name": _on_card(0, result=c_char_p),
    "comedi_get_board_name": _on_card(0, result=c_char_p),
    "comedi_get_n_subdevices": _on_card(0),
    "comedi_get_subdevice_type": _on_card(1),
    "comedi_get_subdevice_flags": _on_card(1),
    "comedi_get_n_channels": _on_card(1),
    "comedi_get_maxdata": _on_card(2, result=c_uint),
    "comedi_find_range": _on_card(3, c_double, c_double),
    "comedi_get_range": _on_card(3, result=POINTER(_Range)),
    "comedi_lock": _on_card(1),
    "comedi_data_read": _on_card(4, POINTER(c_uint)),
    "comedi_data_write": _on_card(5),
    "comedi_dio_bitfield2": _on_card(2, POINTER(c_uint), c_uint),
    "comedi_dio_config": _on_card(3),
    "comedi_dio_get_config": _on_card(2, POINTER(c_uint)),
    "comedi_dio_read": _on_card(2, POINTER(c_uint)),
    "comedi_dio_write": _on_card(3),
    "comedi_do_insn": _on_card(0, POINTER(_Instruction)),
    "comedi_reset": _on_card(1),
    "comedi_arm": _on_card(2),
    "comedi_set_counter_mode": _on_card(3),
    "comedi_set_gate_source": _on_card(4),
    "comedi_set_other_source": _on_card(4),
    "comedi_get_default_calibration_path": _on_card(0, result=c_void_p),
    "comedi_parse_calibration_file": (c_void_p, c_void_p),
    "comedi_get_softcal_converter": (c_int, *[c_uint] * 3, c_int, c_void_p, POINTER(_Polynomial)),
    "comedi_cleanup_calibration": (None, c_void_p),
}

_NO_CARD = "load the card's kernel module; /proc/comedi lists the cards that are set up"
_OPEN_REMEDIES = {errno.EACCES: "join the group that owns it (iocard on Debian), and log in again"}
_IN_USE = "close the program that holds the card (`fuser` names it)"
_CALL_REMEDIES = {errno.EBUSY: _IN_USE, errno.EACCES: _IN_USE}


def load_comedilib() -> Library:
    return Library(SONAME, PROTOTYPES, "install comedilib: `apt install libcomedi0` on Debian")


class Card:
    def __init__(self, path: str) -> None:
        self.path, self._locked = path, set[int]()
        self._library = load_comedilib()
        self._handle: int | None = self._library["comedi_open"](os.fsencode(path))
        if not self._handle:
            number = self._library["comedi_errno"]()
            raise DeviceError(
                f"{path} does not open as a Comedi card: {self._words(number)}",
                _OPEN_REMEDIES.get(number, _NO_CARD),
            )
        self.driver, self.board = (
            (self.attempt(f"comedi_get_{name}_name") or b"").decode(errors="replace")
            for name in ("driver", "board")
        )

    def __str__(self) -> str:
        return f"{self.path} ({self.board})"

    @property
    def is_open(self) -> bool:
        return bool(self._handle)

    def lock_once(self, subdevice: int) -> None:
        """For a subdevice whose channels may serve several sensors."""
        if subdevice not in self._locked:
            self.call("comedi_lock", subdevice)
            self._locked.add(subdevice)

    def close(self) -> None:
        """This also frees the locks. It leaves the outputs as they are."""
        if self._handle:
            self.attempt("comedi_close")
            self._handle = None

    def attempt(self, function: str, *arguments: Any) -> Any:
        return self._library[function](self._handle, *arguments)

    def call(self, function: str, *arguments: Any, remedy: str = "") -> int:
        result: int = self.attempt(function, *arguments)
        if result < 0:
            raise self.failure(function, self._library["comedi_errno"](), remedy)
        return result

    def failure(self, action: str, number: int, remedy: str = "") -> DeviceError:
        return DeviceError(
            f"{self}: {action} failed: {self._words(number)}",
            _CALL_REMEDIES.get(number)
            or remedy
            or "see `dmesg`, and check that the card is seated",
        )

    def configure(self, subdevice: int, channel: int, *words: int) -> None:
        data = (c_uint * len(words))(*words)
        self.call(
            "comedi_do_insn", _Instruction(_INSN_CONFIG, len(words), data, subdevice, channel)
        )

    def locate(self, key: str, subdevice: int | None, channel: int, *kinds: int) -> int:
        """The subdevice that the block `key` means: the stated one, or the first of the `kinds`."""
        fitting = [
            index
            for index in range(self.call("comedi_get_n_subdevices"))
            if self.call("comedi_get_subdevice_type", index) in kinds
        ]
        kind = " or ".join(_KINDS[kind] for kind in kinds)
        if not fitting:
            raise DeviceError(f"{self} has no {kind}", f"give `{key}` a card that has one")
        if subdevice is None:
            subdevice = fitting[0]
        elif subdevice not in fitting:
            raise DeviceError(
                f"{key}.subdevice = {subdevice} is no {kind} of {self}",
                f"use one of: {', '.join(map(str, fitting))}",
            )
        channels = self.call("comedi_get_n_channels", subdevice)
        if channel >= channels:
            raise DeviceError(
                f"{key}.channel = {channel} is not on subdevice {subdevice} of {self}",
                f"use 0 to {channels - 1}",
            )
        return subdevice

    def channel(self, function: str, subdevice: int, channel: int, range_index: int = 0) -> Channel:
        record = Channel()
        record.transfer = self._library.address(function)
        record.last_error = self._library.address("comedi_errno")
        record.handle, record.subdevice = self._handle or 0, subdevice
        record.channel, record.range = channel, range_index
        return record

    def find_range(self, key: str, subdevice: int, channel: int, range_v: float) -> int:
        """The narrowest range with an internal reference that spans ±range_v."""
        index: int = self.attempt(
            "comedi_find_range", subdevice, channel, _VOLTS, -range_v, range_v
        )
        if index < 0:
            way = "output" if key == "coil" else "input"
            raise DeviceError(
                f"{key}.range = {range_v:g} V: {self} has no {way} range that spans it both ways",
                "lower it; `comedi_board_info` lists the ranges, and a unipolar one will not do",
            )
        return index

    def nominal_scale(self, subdevice: int, channel: int, range_index: int) -> Dac:
        max_code = self.attempt("comedi_get_maxdata", subdevice, channel)
        span = self.attempt("comedi_get_range", subdevice, channel, range_index)
        if not (max_code and span):
            raise self.failure("asking for a channel's range", self._library["comedi_errno"]())
        low_v, high_v = span.contents.low, span.contents.high
        # The 626's DAC is sign and magnitude, so its zero is on a code and not between two.
        is_output = self.call("comedi_get_subdevice_type", subdevice) == ANALOG_OUTPUT
        on_a_code = is_output and self.driver == "s626"
        zero_code = _S626_ZERO_CODE if on_a_code else max_code * low_v / (low_v - high_v)
        return Dac((high_v - low_v) / max_code, 0, max_code, zero_code)

    def needs_calibration_file(self, subdevice: int) -> bool:
        return bool(self.call("comedi_get_subdevice_flags", subdevice) & _SOFT_CALIBRATED)

    def calibration(self, direction: int, *place: int) -> tuple[float, list[float]] | None:
        """A polynomial's origin and coefficients, from the file of `comedi_soft_calibrate`."""
        library, found = self._library, _Polynomial()
        path = c_void_p(self.attempt("comedi_get_default_calibration_path"))
        calibration = path and library["comedi_parse_calibration_file"](path)
        ctypes.CDLL(None).free(path)
        if not calibration:
            return None
        status = library["comedi_get_softcal_converter"](*place, direction, calibration, found)
        library["comedi_cleanup_calibration"](calibration)
        return None if status < 0 else (found.origin, found.coefficients[: found.order + 1])

    def calibrated_dac(self, nominal: Dac, *place: int) -> Dac | None:
        """Unless the calibration is missing or implausible."""
        origin, coefficients = self.calibration(_FROM_PHYSICAL, *place) or (0.0, [])
        if len(coefficients) != 2:
            return None
        codes_per_volt = coefficients[1]
        zero_code = coefficients[0] - codes_per_volt * origin
        plausible = (
            abs(codes_per_volt * nominal.volts_per_code - 1) < MOST_CALIBRATION
            and abs(zero_code - nominal.zero_code) < MOST_CALIBRATION * nominal.max_code / 2
        )
        return Dac(1 / codes_per_volt, 0, nominal.max_code, zero_code) if plausible else None

    def _words(self, number: int) -> str:
        return str(self._library["comedi_strerror"](number).decode(errors="replace"))


def uncalibrated(card: Card, converter: str) -> str:
    return (
        f"{card} has no usable calibration file, so the 0 V and the scale of its {converter} are "
        "off: disconnect the amplifier, since `comedi_soft_calibrate` leaves up to 8 V on the "
        "output, and calibrate as docs/daq.md says"
    )

"""Opening a serial port so that compiled code can use its descriptor."""

import errno
import os
import select
import termios
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Annotated

import serial
from pydantic import Field

from hal.errors import DeviceError
from hal.settings import Whole

BITS_PER_BYTE = 10  # 8N1: a start bit, eight of data, a stop bit
DEFAULT_BAUD = 115_200

Baud = Annotated[Whole, Field(ge=300, le=1_000_000_000)]

_MOST_READ_BYTES = 4096
_CONTROL_CHARACTERS = 6  # their place in the list that termios gives
_GONE = (errno.EIO, errno.ENXIO, errno.ENODEV)
_IN_USE = "is in use by another program", "close that program (`fuser` names it)"
_NOT_A_PORT = "is not a serial port", "name one such as /dev/ttyACM0; see /dev/serial/by-id/"
_OPEN_FAILURES = {
    errno.ENOENT: ("does not exist", "plug the device in, and see /dev/serial/by-id/ for its name"),
    errno.EACCES: ("may not be opened", "join the group that owns it (often dialout), and log in"),
    errno.EAGAIN: _IN_USE,
    errno.EBUSY: _IN_USE,
}


def canonical_name(port: str) -> str:
    """One name for a port, whichever link leads to it: the one to claim and to share by."""
    return os.path.realpath(port)


def open_port(port: str, baud: int) -> serial.Serial:
    """Open it exclusively: raw, 8N1, non-blocking, with no flow control and nothing left to read.

    Use `fileno()` and `close()` only. Changing a setting makes pyserial undo VMIN, so for another
    baud rate call `set_baud`.
    """
    try:
        opened = serial.Serial(canonical_name(port), baud, timeout=0, exclusive=True)
    except (ValueError, OverflowError, termios.error):
        raise _unusable_baud(port, baud) from None
    except OSError as error:
        problem, remedy = _OPEN_FAILURES.get(error.errno or 0, _NOT_A_PORT)
        raise DeviceError(f"{port} {problem}", remedy) from None
    with suppress(ValueError, OSError):  # Only some adapters know this flag.
        opened.set_low_latency_mode(True)
    try:
        _tell_idle_from_unplugged(opened)
    except termios.error:
        opened.close()
        raise port_failure(port, -errno.EIO) from None
    return opened


def set_baud(opened: serial.Serial, baud: int) -> None:
    try:
        opened.baudrate = baud
        _tell_idle_from_unplugged(opened)
    except (ValueError, OverflowError, OSError, termios.error):
        raise _unusable_baud(str(opened.port), baud) from None


def read_within(port: str, descriptor: int, patience_s: float) -> bytes:
    """What has come, after waiting that long for the first of it."""
    readable = select.poll()
    readable.register(int(descriptor), select.POLLIN)
    with _failing_in_words(port):
        if readable.poll(max(patience_s, 0.0) * 1e3):
            if data := os.read(descriptor, _MOST_READ_BYTES):
                return data
            raise port_failure(port, -errno.EIO)
    return b""


def write_some(port: str, descriptor: int, data: bytes) -> int:
    """How many bytes the port took."""
    with _failing_in_words(port):
        return os.write(descriptor, data)
    return 0


def port_failure(port: str, status: int) -> DeviceError:
    """Put minus an errno, from reading or writing the port, into words."""
    if -status in _GONE:
        return DeviceError(
            f"{port} was unplugged, or its far end has closed",
            "check the cable and the device's power",
        )
    return DeviceError(f"{port} failed: {os.strerror(-status)}", "see `dmesg`, and plug it in anew")


def wire_time_s(byte_count: int, baud: int) -> float:
    return byte_count * BITS_PER_BYTE / baud


@contextmanager
def _failing_in_words(port: str) -> Iterator[None]:
    """A port that is idle or full is no failure."""
    try:
        with suppress(BlockingIOError):
            yield
    except OSError as error:
        raise port_failure(port, -(error.errno or errno.EIO)) from None


def _tell_idle_from_unplugged(opened: serial.Serial) -> None:
    # With pyserial's VMIN of 0, a read returns nothing in both cases. With 1, idle is EAGAIN.
    settings = termios.tcgetattr(opened.fileno())
    settings[_CONTROL_CHARACTERS][termios.VMIN] = 1
    settings[_CONTROL_CHARACTERS][termios.VTIME] = 0
    termios.tcsetattr(opened.fileno(), termios.TCSANOW, settings)


def _unusable_baud(port: str, baud: int) -> DeviceError:
    return DeviceError(
        f"{port} cannot run at {baud} baud", "choose a rate that the adapter's data sheet lists"
    )

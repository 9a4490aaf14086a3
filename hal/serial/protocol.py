"""The binary protocol of docs/serial-protocol.md, for Python.

`framing` is its compiled twin, and `hal.common.remote` has the flags.
"""

import struct
import zlib
from typing import NamedTuple

VERSION = 1
LONGEST_FRAME = 64  # encoded, without the delimiter
CRC_BYTES = 4

HELLO, COMMAND, TICK = 0x01, 0x02, 0x03
INFO, STATUS, TOCK, INDEX_AT = 0x81, 0x82, 0x83, 0x84

# Where the inputs of `hal.driver` lie in the flags: those that a device has, and its switches now.
INFO_INPUTS_SHIFT, STATUS_INPUTS_SHIFT = 4, 5

_FIELDS = {
    HELLO: struct.Struct("<BBII"),
    COMMAND: struct.Struct("<BHBi"),
    TICK: struct.Struct("<BI"),
    INFO: struct.Struct("<BBIBBIIIIii"),
    STATUS: struct.Struct("<BHBII"),
    TOCK: struct.Struct("<B"),
    INDEX_AT: struct.Struct("<BI"),
}


class Info(NamedTuple):
    """The fields of INFO, after its type."""

    version: int
    nonce: int
    flags: int
    counter_bits: int
    resolution_pm: int
    clock_hz: int
    watchdog_us: int
    span_uv: int
    min_code: int
    max_code: int


def message_bytes(kind: int) -> int:
    return _FIELDS[kind].size


def wire_bytes(kind: int) -> int:
    return message_bytes(kind) + CRC_BYTES + 2


def encode(kind: int, *fields: int) -> bytes:
    """A whole frame, with its delimiter."""
    return frame(_FIELDS[kind].pack(kind, *fields))


def frame(message: bytes) -> bytes:
    checked = message + zlib.crc32(message).to_bytes(CRC_BYTES, "little")
    return b"".join([bytes((len(run) + 1,)) + run for run in checked.split(b"\0")]) + b"\0"


def unframe(encoded: bytes) -> bytes:
    """The message in the bytes between two delimiters; empty if they are not a sound frame."""
    runs, at = [], 0
    while at < len(encoded) <= LONGEST_FRAME:
        runs.append(encoded[at + 1 : at + encoded[at]])
        at += encoded[at]
    checked = b"\0".join(runs)
    message, crc = checked[:-CRC_BYTES], int.from_bytes(checked[-CRC_BYTES:], "little")
    return message if at == len(encoded) and zlib.crc32(message) == crc else b""


def decode(message: bytes) -> tuple[int, ...]:
    """The type and the fields; empty if the type is unknown or the length is not its own."""
    fields = _FIELDS.get(message[0]) if message else None
    return fields.unpack(message) if fields and fields.size == len(message) else ()


class Splitter:
    """Cuts a stream at its delimiters, in bounded memory."""

    def __init__(self) -> None:
        self._rest = b""

    def feed(self, data: bytes) -> list[bytes]:
        *pieces, rest = (self._rest + data).split(b"\0")
        self._rest = rest[: LONGEST_FRAME + 1]
        return [piece for piece in pieces if piece]

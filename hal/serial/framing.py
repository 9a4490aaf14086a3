"""COBS and CRC-32 for compiled code, a byte at a time and within fixed buffers."""

import zlib

import numpy as np

from hal.native.jit import compiled
from hal.serial.protocol import CRC_BYTES, LONGEST_FRAME
from hal.serial.records import Bytes, Parser, Sender

_ALL_ONES = 0xFFFFFFFF
_CRC_TABLE = np.array([zlib.crc32(bytes([b]), _ALL_ONES) ^ _ALL_ONES for b in range(256)], np.int64)


@compiled
def take_byte(parser: Parser, byte: int) -> int:
    """The length of the message that this byte completes in `parser.message`, or else 0."""
    length = parser.length
    if byte != 0:
        if length < LONGEST_FRAME:
            parser.encoded[length] = byte
        parser.length = min(length + 1, LONGEST_FRAME + 1)
        return 0
    parser.length = 0
    if length == 0:
        return 0
    size = _unstuff(parser, length) - CRC_BYTES if length <= LONGEST_FRAME else 0
    if size > 0 and _crc(parser.message, size) == get_field(parser.message, size, CRC_BYTES):
        return size
    parser.rejected += 1
    return 0


@compiled
def pack_frame(sender: Sender, size: int) -> None:
    """Make the first `size` bytes of `sender.message` the frame that waits to be sent."""
    put_field(sender.message, size, CRC_BYTES, _crc(sender.message, size))
    size += CRC_BYTES
    piece_at = 0
    for index in range(size + 1):
        byte = sender.message[index] if index < size else 0
        sender.encoded[index + 1] = byte
        if byte == 0:
            sender.encoded[piece_at] = index + 1 - piece_at
            piece_at = index + 1
    sender.sent, sender.length = 0, size + 2


@compiled
def get_field(data: Bytes, at: int, size: int) -> int:
    value = 0
    for index in range(size):
        value |= int(np.int64(data[at + index])) << (8 * index)
    return value


@compiled
def put_field(data: Bytes, at: int, size: int, value: int) -> None:
    for index in range(size):
        data[at + index] = (value >> (8 * index)) & 0xFF


@compiled
def _unstuff(parser: Parser, length: int) -> int:
    next_piece = np.int64(parser.encoded[0])
    for index in range(1, length):
        byte = np.int64(parser.encoded[index])
        if index == next_piece:
            next_piece += byte
            byte = np.int64(0)
        parser.message[index - 1] = byte
    return length - 1 if next_piece == length else 0


@compiled
def _crc(data: Bytes, size: int) -> int:
    crc = _ALL_ONES
    for index in range(size):
        crc = _CRC_TABLE[(crc ^ np.int64(data[index])) & 0xFF] ^ (crc >> 8)
    return crc ^ _ALL_ONES

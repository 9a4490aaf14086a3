"""Both parsers, against zlib, the protocol page's own examples, and damaged streams."""

import random
import re
import struct
import zlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hal.native.jit import entry
from hal.records import address_of, layout, new_record
from hal.serial import framing, protocol
from hal.serial.framing import pack_frame, take_byte
from hal.serial.protocol import COMMAND, HELLO, INFO, LONGEST_FRAME, STATUS
from hal.serial.records import Parser, Sender
from tests.support import ROOT

GUARD = ("u1", (512,))
FENCED = layout(before=GUARD, parser=Parser.dtype, between=GUARD, sender=Sender.dtype, after=GUARD)
LONGEST_MESSAGE = LONGEST_FRAME - 6

counts = st.integers(0, 2**32 - 1) | st.sampled_from([0, 0x100, 0x11131113, 0xFF00FF00])
messages = st.binary(min_size=1, max_size=LONGEST_MESSAGE)


@entry(FENCED, "i8", "i8")
def _work(fenced, byte, size):
    if size:
        pack_frame(fenced.sender, size)
        return 0
    return take_byte(fenced.parser, byte)


class Compiled:
    def __init__(self):
        self.fenced = new_record(FENCED)
        self.address = address_of(self.fenced)

    def feed(self, data):
        found = []
        for byte in data:
            if size := _work(self.address, byte, 0):
                found.append(self.fenced.parser.message[:size].tobytes())
        assert 0 <= self.fenced.parser.length <= LONGEST_FRAME + 1
        assert not any(self.fenced[guard].any() for guard in ("before", "between", "after"))
        return found

    def frame(self, message):
        sender = self.fenced.sender
        sender.message[: len(message)] = list(message)
        _work(self.address, 0, len(message))
        return sender.encoded[: sender.length].tobytes()


class InPython:
    frame = staticmethod(protocol.frame)

    def __init__(self):
        self.splitter = protocol.Splitter()

    def feed(self, data):
        return [
            message for piece in self.splitter.feed(data) if (message := protocol.unframe(piece))
        ]


both = pytest.mark.parametrize("codec", [Compiled, InPython])


def status(index, count):
    return struct.pack("<BHBII", STATUS, index % 65536, 5, count, 25 * index)


def test_the_pages_examples_are_what_the_code_sends():
    page = (ROOT / "docs/serial-protocol.md").read_text()
    shown = [bytes.fromhex(text) for text in re.findall(r"`((?:\w\w )+00)`", page)]
    assert shown == [
        protocol.encode(HELLO, 1, 0x12345678, 50_000),
        protocol.encode(INFO, 1, 0x12345678, 3, 32, 0, 10**6, 50_000, 20 * 10**6, -32768, 32767),
        protocol.encode(COMMAND, 7, 1, -2),
        protocol.encode(STATUS, 7, 5, 1000, 123456),
    ]


@both
def test_a_frame_worked_by_hand(codec):
    assert codec().frame(b"123456789") == b"\x0e123456789\x26\x39\xf4\xcb\x00"
    crc = zlib.crc32(b"\0a\0\0b").to_bytes(4, "little")
    assert codec().frame(b"\0a\0\0b") == b"\x01\x02a\x01\x06b" + crc + b"\0"


@given(messages)
def test_each_codec_reads_what_the_other_writes(message):
    frame = protocol.frame(message)
    assert Compiled().frame(message) == frame
    assert frame.index(0) == len(frame) - 1
    assert Compiled().feed(frame) == InPython().feed(frame) == [message]


@both
@given(count=counts)
def test_a_split_at_any_offset_gives_the_same_value(codec, count):
    parser, message = codec(), status(1, count)
    frame = protocol.frame(message)
    for at in range(len(frame)):
        assert parser.feed(frame[:at]) + parser.feed(frame[at:]) == [message]


@both
@given(count=counts, wrong=st.integers(1, 255))
def test_any_one_wrong_byte_costs_at_most_two_frames(codec, count, wrong):
    parser, sent = codec(), [status(index, count) for index in range(3)]
    first, *rest = map(protocol.frame, sent)
    for at, byte in enumerate(first):
        for instead in (b"", bytes([byte ^ wrong]), b"\0", bytes([wrong, byte])):
            found = parser.feed(first[:at] + instead + first[at + 1 :] + b"".join(rest))
            assert found in (sent, sent[1:], sent[2:])


@given(st.lists(st.binary(max_size=300) | messages.map(protocol.frame), max_size=8))
def test_the_parsers_agree_on_any_bytes_and_recover(pieces):
    stream = b"".join(pieces) + 2 * protocol.frame(status(1, 7))
    found = Compiled().feed(stream)
    assert found == InPython().feed(stream)
    assert found[-1] == status(1, 7)


@both
@pytest.mark.parametrize("size", [LONGEST_FRAME - 5, LONGEST_FRAME - 4, 200])
def test_the_longest_frame_is_the_documented_one(codec, size):
    message = b"x" * size
    assert codec().feed(protocol.frame(message)) == [message] * (size + 5 <= LONGEST_FRAME)


@both
def test_seeded_fuzz_never_yields_a_message_that_was_not_sent(codec):
    chance, parser = random.Random(2008), codec()
    intact_in_row, accepted, previous = 0, 0, None
    for index in range(8000):
        message = status(index, chance.getrandbits(32) & chance.choice([0xFF, 0xFF00FF, -1]))
        sound = protocol.frame(message)
        frame = bytearray(sound)
        for _ in range(chance.choice([0, 0, 0, 1, 1, 4])):
            at = chance.randrange(len(frame) + 1)
            noise = chance.randbytes(chance.choice([0, 1, 1, 2, 90]))
            frame[at : at + chance.choice([0, 1, 1, 5])] = noise
        intact_in_row = intact_in_row + 1 if frame == sound else 0
        found = parser.feed(bytes(frame))
        for got in found:  # A frame that lost only its delimiter may be completed by noise.
            assert got in (message, previous)
        assert intact_in_row < 2 or found == [message]
        accepted, previous = accepted + len(found), message
    assert 3000 < accepted < 5000


def test_the_compiled_parser_stays_within_its_buffers(monkeypatch):
    """As plain Python, in which numpy checks every index."""
    for name in ("_unstuff", "_crc", "get_field"):
        monkeypatch.setattr(framing, name, getattr(framing, name).py_func)
    parser, chance = Parser(), random.Random(1)
    for length in range(80):
        for filler in (1, 2, length, 255, None):
            for _ in range(length):
                take_byte.py_func(parser, filler or chance.randrange(1, 256))
            assert take_byte.py_func(parser, 0) == 0

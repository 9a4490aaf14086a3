"""The compiled parser and formatter, against Python's own."""

import random
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hal.ascii.format import parse_template
from hal.ascii.records import TemplateRecord, set_template
from hal.ascii.text import NO_MATCH, compose, parse

# Each reply template, with what it should accept and how Python reads that.
REPLIES = {
    "v {count}": (rb"v  *([+-]?\d{1,15}) *", int),
    "r0E{count:08X}": (rb"r0E *([0-9a-fA-F]{8}) *", lambda text: int(text, 16)),
    "{count:x}h": (rb" *([0-9a-fA-F]{1,13})h *", lambda text: int(text, 16)),
    "P={count:06d};{...}": (rb"P= *([+-]?\d{6});.*", int),
    "{count:.3f} mm": (
        rb" *([+-]?\d{1,12}\.\d{3}) mm *",
        lambda text: int(text.replace(b".", b"")),
    ),
}


def compiled_template(text, field, is_reply):
    record = TemplateRecord()
    set_template(record, parse_template(text, field, is_reply=is_reply))
    return record


def parsed(template, text):
    # A digit lies just past the end, where a careless parser would find it.
    number = parse(template, np.frombuffer(text + b"7", np.uint8).copy(), len(text))
    return None if number == NO_MATCH else number


def expected(reply, text):
    pattern, convert = REPLIES[reply]
    found = re.fullmatch(pattern, text, re.DOTALL)
    return convert(found[1]) if found else None


@pytest.mark.parametrize("reply", REPLIES)
@given(text=st.text("vr0EP=;h m.+-19aF\0\xff", max_size=24) | st.text(max_size=8))
def test_any_text_is_read_as_a_regular_expression_reads_it(reply, text):
    data = text.encode("utf-8", "replace")
    assert parsed(compiled_template(reply, "count", True), data) == expected(reply, data)


@pytest.mark.parametrize("reply", REPLIES)
def test_fuzzed_replies_are_read_as_a_regular_expression_reads_them(reply):
    template, chance = compiled_template(reply, "count", True), random.Random(4)
    form, accepted = parse_template(reply, "count", is_reply=True), 0
    for _ in range(4000):
        number = chance.randrange(10 ** chance.randrange(1, 18))
        text = bytearray(form.fill(number * chance.choice((1, -1))).encode())
        for _ in range(chance.randrange(3)):
            place = chance.randrange(len(text) + 1)
            text[place : place + chance.randrange(2)] = chance.randbytes(chance.randrange(2))
        number = parsed(template, bytes(text))
        assert number == expected(reply, bytes(text)), text
        accepted += number is not None
    assert 200 < accepted < 3800


@given(code=st.integers(-32768, 32767))
def test_requests_are_written_as_python_writes_them(code):
    wanted = {
        "s r0x02 {code}": f"s r0x02 {code}",
        "W{code:04X}": f"W{code & 0xFFFF:04X}",
        "{code:08x}h": f"{code & 0xFFFFFFFF:08x}h",
        "VOLT {code:.4f} V": f"VOLT {code / 1e4:.4f} V",
        "A{code:06d}": f"A{code:0{6 + (code < 0)}d}",
    }
    for request, text in wanted.items():
        written = np.zeros(128, np.uint8)
        size = compose(compiled_template(request, "code", False), code, written)
        assert bytes(written[:size]).decode() == text
        assert parse_template(request, "code").fill(code) == text


@pytest.mark.parametrize("reply", REPLIES)
@given(number=st.integers(0, 999_999))
def test_a_reply_outside_the_loop_is_read_alike(reply, number):
    form = parse_template(reply, "count", is_reply=True)
    assert form.number_in(form.fill(number)) == number
    assert form.number_in("?" + form.fill(number)) is None

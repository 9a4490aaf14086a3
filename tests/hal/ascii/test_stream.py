"""The loop's side of the line, fed by hand with split, dropped and damaged bytes."""

import random
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hal.ascii.records import GARBLED, SILENT
from tests.hal.ascii.support import HandFed

REPLIES = {
    "copley": lambda count: f"v {count}\r".encode(),
    "qsb": lambda count: f"r0E{count % 2**32:08X}!".encode(),
}
PRESETS = pytest.mark.parametrize("preset", REPLIES)


def polled(preset, **keys):
    """A line that has just sent its first request."""
    line = HandFed("encoder", preset=preset, **keys)
    assert line.read() is None
    return line


def answer(line, reply):
    """Give one reply, and cycle until the next request is out. Return the counts taken."""
    line.sent()
    counts = [line.read(reply)]
    while line.status >= 0 and not line.sent():
        counts.append(line.read())
    return [count % 2**32 for count in counts if count is not None]


@PRESETS
@given(count=st.integers(-(2**31), 2**31 - 1))
def test_a_reply_split_at_any_byte_gives_its_count(preset, count):
    reply = REPLIES[preset](count)
    with polled(preset, timeout=1) as line:
        for cut in range(1, len(reply)):
            assert line.read(reply[:cut]) is None
            assert line.read(reply[cut:]) % 2**32 == count % 2**32


def test_a_count_bears_the_time_its_request_left_however_long_before_the_cycle_began():
    with HandFed("encoder", preset="copley", timeout=1) as line:
        line.now_ns = time.monotonic_ns() - 30_000_000
        before_ns = time.monotonic_ns()
        line.read()
        after_ns = time.monotonic_ns()
        assert line.read(b"v 1\r") == 1
        assert before_ns <= line.stamp_ns <= after_ns


def test_a_count_is_dropped_if_the_pc_stalled_while_it_wrote_the_request():
    with polled("copley", timeout=1) as line:
        patient_ns, line.record.longest_send_ns = int(line.record.longest_send_ns), -1
        assert line.read(b"v 1\r") == 1
        line.record.longest_send_ns = patient_ns
        assert line.read(b"v 2\r") is None
        assert line.read(b"v 3\r") == 3
        assert line.driver.report()["untimely"] == 1


def test_an_unusually_slow_reply_is_dropped_but_a_lasting_delay_is_borne():
    with polled("copley", timeout=1) as line:
        counts = []
        for count, idle_cycles in enumerate([0, 1, 0, 5, 5, 0]):
            for _ in range(idle_cycles):
                line.read()
            counts.append(line.read(b"v %d\r" % count))
        assert counts == [0, 1, 2, None, 4, 5]


@pytest.mark.parametrize("instead", [b"", b"?\r"], ids=["silence", "noise"])
def test_a_reply_that_was_given_up_is_never_taken_for_a_later_requests(instead):
    """The device queues its requests, and answers each with its number, one a cycle."""
    with polled("copley") as line:
        assert answer(line, b"v 0\r") == [0]
        line.read(instead)
        asked, answered = 1 + line.sent().count(b"\r"), 0
        while not instead and asked == 1:
            line.read()
            asked += line.sent().count(b"\r")
        taken = []
        for _ in range(10):
            is_due = answered < asked
            answered += is_due
            if count := line.read(b"v %d\r" % answered * is_due):
                taken.append(count)
                assert count == asked, "it bears the time of the newest request"
            asked += line.sent().count(b"\r")
        assert len(taken) >= 5


def test_no_request_is_sent_while_one_is_unanswered():
    with polled("copley", timeout=1) as line:
        for _ in range(50):
            line.read()
        assert line.sent() == b"g r0x32\r"


@PRESETS
def test_after_any_damage_the_stream_is_in_step_within_two_replies(preset):
    chance, make = random.Random(7), REPLIES[preset]
    with polled(preset) as line:
        for _ in range(600):
            count, following = (chance.randrange(-(2**31), 2**31 - 2) for _ in range(2))
            damaged = bytearray(make(count))
            place = chance.randrange(len(damaged))
            damaged[place : place + chance.randrange(3)] = chance.randbytes(chance.randrange(4))
            answer(line, bytes(damaged))
            assert answer(line, make(following)) in ([], [following % 2**32])
            assert answer(line, make(following + 1)) == [(following + 1) % 2**32]


def test_a_fixed_width_reply_with_any_byte_dropped_gives_no_count():
    reply = REPLIES["qsb"](0x1234ABCD)
    for place in range(len(reply)):
        with polled("qsb") as line:
            assert answer(line, reply[:place] + reply[place + 1 :]) == []


@pytest.mark.parametrize(
    ("preset", "damaged", "taken"),
    [
        ("copley", b"v 1245\r", 1245),
        ("copley", b"v 92345\r", 92345),
        ("qsb", b"r0E10003039!", 2**28 + 12345),
    ],
)
def test_without_a_checksum_some_damage_to_12345_passes(preset, damaged, taken):
    """test_faults.py shows what the loop then does."""
    with polled(preset) as line:
        assert answer(line, damaged) == [taken]


@pytest.mark.parametrize(
    "damaged", [b"v 12\r45\r", b"v 12\r45", b"v 4294967296\r", b"v -2147483649\r"]
)
def test_a_false_line_end_or_an_impossible_count_is_not_taken(damaged):
    with polled("copley") as line:
        assert answer(line, damaged) == []


def test_the_rest_of_a_late_reply_is_not_taken_for_a_whole_one():
    with polled("copley", reply="{count}") as line:
        assert answer(line, b"12") == []
        assert answer(line, b"345\r") == []
        assert answer(line, b"12346\r") == [12346]


def test_an_endless_line_stays_in_its_buffer():
    with polled("copley", reply="v {count}{...}", timeout=1) as line:
        for data in (b"v 5", *[b"x" * 100] * 30, b"\r"):
            assert line.read(data) is None
        assert bytes(line.record.rejected) == b"v 5" + b"x" * 125
        assert line.read() is None
        assert line.read(b"v 6\r") == 6


@pytest.mark.parametrize(
    ("reply", "status", "words"),
    [(b"e 33\r", GARBLED, "answers 'g r0x32' with 'e 33'"), (b"", SILENT, "does not answer")],
)
def test_three_failures_in_a_row_are_borne_and_the_fourth_is_a_fault(reply, status, words):
    with polled("copley") as line:
        for text in (reply, reply, reply, b"v 1\r", b"v 1\r", reply, reply, reply):
            answer(line, text)
            assert line.status >= 0
        answer(line, reply)
        assert line.status == status
        assert words in line.driver.explain(status).reason
        assert line.read(b"v 1\r") is None


def test_control_characters_from_the_device_do_not_reach_the_terminal():
    with polled("copley") as line:
        for _ in range(4):
            answer(line, b"\x1b[2J\xff\r")
        assert line.driver.explain(line.status).reason.isprintable()


@given(codes=st.lists(st.integers(-300, 300), min_size=30, max_size=30))
def test_codes_that_miss_their_turn_still_count_in_the_force(codes):
    with HandFed("coil", preset="copley", timeout=1) as line:
        line.write(0)
        line.sent()
        total = 0
        for window in zip(*[iter(codes)] * 3, strict=True):
            for code, arriving in zip(window, (b"", b"", b"ok\r"), strict=True):
                line.write(code, arriving)
            sent = int(line.sent().removeprefix(b"s r0x02 "))
            assert min(window) <= sent <= max(window)
            total += 3 * sent
        assert abs(total - sum(codes)) <= 1.5

"""What the port adds to the core. No board has run it: see nucleo.py for what stands in."""

import struct

import numpy as np
import pytest

from hal.common.remote import COIL_FAULT, ENABLE, ENABLED, ENCODER_FAULT, GREETED, RESET
from hal.serial.binary import SerialCoilOptions
from hal.serial.protocol import COMMAND, HELLO, INDEX_AT, STATUS, encode
from tests.hal.firmware.boards import built_image, command, cross_compile, greet, let_pass, messages
from tests.hal.firmware.nucleo import FLASH, RAM, Nucleo


def driving(image, code):
    board = Nucleo(image)
    board.exchange(encode(HELLO, 1, 0, 50_000))
    board.exchange(encode(COMMAND, 0, ENABLE, code))
    assert board.enabled
    return board


def test_it_cross_compiles_to_an_image_with_every_vector_set(image):
    stack, reset, *others = struct.unpack_from("<113I", image)
    assert RAM < stack <= RAM + (128 << 10)
    assert stack % 8 == 0
    [handler] = set(others)
    for address in (reset, handler):
        assert address & 1, "Thumb code"
        assert FLASH + 4 * 113 < address < FLASH + len(image)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ("BAUD=1843200", "BAUD cannot be met"),
        ("BAUD=8000000", "with LINK=ft232h"),
        ("BAUD=300", "BAUD is out of range"),
        ("LINK=ft232h BAUD=12000000", "BAUD is out of range"),
        ("LINK=ft232h BAUD=10000000", "the FT232H cannot make"),
        ("LINK=ft232h BAUD=6666666", "the FT232H cannot make"),
        ("LINK=usb", "use stlink or ft232h"),
        ("COIL_FAULT=1", "COIL_FAULT=1 is not known"),
        ("INDEX=yes", "use none, low or high"),
        ("COIL_FAULT_DELAY_MS=5000", "use from 0 to 1000"),
    ],
)
def test_a_setting_that_cannot_be_stops_the_build(tmp_path, settings, words):
    build = cross_compile(tmp_path, *settings.split())
    assert build.returncode != 0
    assert words in build.stderr


def test_a_plain_build_has_the_baud_of_a_config_that_states_none(tmp_path):
    default = SerialCoilOptions(driver="serial", port="any").baud
    assert Nucleo(built_image(tmp_path)).baud == pytest.approx(default, rel=0.001)


def test_the_ft232h_build_runs_at_exactly_8_mbaud(fast_image):
    assert Nucleo(fast_image, link="ft232h").baud == 8e6


@pytest.mark.parametrize("burst_bytes", [14, 70], ids=["one at a time", "five together"])
def test_an_exchange_leaves_a_quarter_of_a_period_at_40_khz(marked_image, burst_bytes):
    """Even at two cycles an instruction. A turn with nothing to do is spare time."""
    board, frames = Nucleo(marked_image, link="ft232h", counted=True), 40
    board.exchange(encode(HELLO, 1, 0, 50_000))
    board.index_edge(5, rising=True)
    board.index_edge(6, rising=False)
    commands = b"".join(encode(COMMAND, n, ENABLE, 180 * n - 3500) for n in range(frames))
    board.exchange()
    board.turn_ends.clear()
    answers = [answer[:2] for answer in messages(board.exchange(commands, burst_bytes))]
    assert [answers.pop(place) for place in (34, 1)] == [(INDEX_AT, 5)] * 2
    assert answers == [(STATUS, n) for n in range(frames)]
    turns = np.diff(board.turn_ends)
    idle = turns[-1]
    instructions = turns[turns > idle].sum() / frames
    print(f"{instructions:.0f} instructions an exchange, and {idle} for an idle turn")
    assert 500 < instructions < 0.75 * board.system_hz / 40e3 / 2


def test_an_amplifier_that_is_low_when_sound_and_clears_its_fault_on_enabling(tmp_path):
    image = built_image(tmp_path, "COIL_FAULT=high", "COIL_FAULT_DELAY_MS=20")
    board, on = Nucleo(image), GREETED | ENABLED
    greet(board)
    assert command(board, ENABLE, 9) == on, "the pin is high, but the amplifier was off"
    let_pass(board, 20_000)
    assert command(board, ENABLE, 9) == on
    let_pass(board, 1)
    assert (command(board, ENABLE, 9), board.enabled) == (GREETED | COIL_FAULT, False)

    assert (command(board, RESET), command(board, ENABLE, 9)) == (GREETED, on)
    enabled_at, board.faults = board.clock, COIL_FAULT  # The pin goes low.
    let_pass(board, 30_000)
    assert command(board, ENABLE, 9) == on
    board.clock, board.faults = enabled_at, 0  # as when the clock has come round
    assert command(board, ENABLE, 9) & COIL_FAULT


def test_each_switch_has_its_pin_its_level_and_its_bit(marked_image):
    board = Nucleo(marked_image, link="ft232h")
    assert greet(board).flags == 0xF3
    for board.grounded, bit in [({9}, 0), ({8, 9}, 0x20), (set(), 0x40), ({0, 9}, 0x80)]:
        board.exchange()
        assert command(board, ENABLE) == GREETED | ENABLED | bit


@pytest.mark.parametrize("level", ["high", "low"])
def test_the_index_is_the_same_within_a_count_from_either_side_however_wide(tmp_path, level):
    board = Nucleo(built_image(tmp_path, f"INDEX={level}"))

    def index_after(*edges):
        greet(board)
        for count, begins in edges:
            board.index_edge(count, rising=begins == (level == "high"))
            board.exchange()
        answers = messages(board.exchange(encode(COMMAND, 0, 0, 0)))[1:]
        return [(count + 2**31) % 2**32 - 2**31 for _, count in answers]

    assert index_after((9, False)) == [], "the slider was on the index at the start"
    for first, last in [(7, 7), (-2, 1), (100, 104), (-1000, 1000)]:
        [forward] = index_after((first, True), (last + 1, False))
        [backward] = index_after((last, True), (first - 1, False))
        assert abs(forward - backward) <= 1
        assert abs(forward - (first + last) / 2) <= 0.5
    assert index_after() == [], "a HELLO forgets it"


def test_an_encoder_whose_fault_is_high(tmp_path):
    board = Nucleo(built_image(tmp_path, "ENCODER_FAULT=high"), faults=ENCODER_FAULT)
    greet(board)
    assert command(board, ENABLE, 9) == GREETED | ENABLED
    board.faults = 0
    assert command(board, ENABLE, 9) == GREETED | ENCODER_FAULT


@pytest.mark.parametrize("external_clock", [True, False])
def test_the_clocks_come_out_right_from_either_source(image, external_clock):
    board = Nucleo(image, external_clock=external_clock)
    assert (board.system_hz, board.clock_hz, board.baud) == (160e6, 10e6, 1e6)
    assert board.reset_after_s == pytest.approx(0.01, rel=0.05)


@pytest.mark.parametrize("code", [-(2**31), 2**31 - 1])
def test_both_dacs_stay_where_their_buffers_are_linear(image, code):
    for output in driving(image, code).outputs:
        assert 0.2 <= output * 3.3 / 4096 <= 3.1


def test_a_fault_with_a_ruined_stack_switches_off_and_starves_the_chips_watchdog(image):
    board = driving(image, 1000)
    feeds = board.feeds
    board.jump(board.vectors[3], stack=RAM - 64)
    board.run(2000)
    assert (board.code, board.enabled, board.feeds) == (0, False, feeds)


def test_a_blocked_transmitter_drops_whole_answers_and_holds_up_no_command(image):
    board = driving(image, 0)
    board.transmitter_free = False
    board.exchange(b"".join(encode(COMMAND, step, ENABLE, step) for step in range(1, 41)))
    assert board.code == 40
    board.transmitter_free = True
    assert [message[:2] for message in messages(board.exchange())] == [
        (STATUS, n) for n in (1, 2, 3, 4)
    ]

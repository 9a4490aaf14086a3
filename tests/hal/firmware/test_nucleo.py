"""What the port adds to the core. No board has run it: see nucleo.py for what stands in."""

import struct

import pytest

from hal.remote import ENABLE
from hal.serial.protocol import COMMAND, HELLO, STATUS, encode
from tests.hal.firmware.boards import cross_compile, messages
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


@pytest.mark.parametrize("baud", [1_843_200, 3_000_000, 300])
def test_a_baud_that_the_chip_cannot_make_stops_the_build(tmp_path, baud):
    build = cross_compile(tmp_path, f"BAUD={baud}")
    assert build.returncode != 0
    assert '#error "BAUD' in build.stderr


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
        (STATUS, n) for n in (1, 2, 3)
    ]

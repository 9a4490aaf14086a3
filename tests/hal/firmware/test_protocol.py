"""docs/serial-protocol.md, row by row: on the core alone, and on the Nucleo's image."""

import random
import re
import subprocess

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hal.common.remote import COIL_FAULT, ENABLE, ENABLED, ENCODER_FAULT, GREETED, RESET, WATCHDOG
from hal.serial.protocol import COMMAND, HELLO, INFO, STATUS, TICK, encode, frame
from tests.hal.firmware.boards import (
    TIMEOUT_US,
    HostBoard,
    command,
    compile_on_host,
    greet,
    let_pass,
    messages,
)
from tests.support import ROOT


def output(board):
    return board.code, bool(board.enabled)


def test_it_gives_the_pages_own_example_bytes(library):
    page = (ROOT / "docs/serial-protocol.md").read_text()
    examples = re.findall(r"\| (HELLO|INFO|COMMAND|STATUS)\b.*`([0-9a-f ]{30,})` \|", page)
    frames = {name: bytes.fromhex(text) for name, text in examples}
    board = HostBoard.start(library, clock_hz=1_000_000)
    board.count, board.clock = 1000, 123456
    assert board.exchange(frames["HELLO"]) == frames["INFO"]
    assert board.exchange(frames["COMMAND"]) == frames["STATUS"]
    assert output(board) == (-2, True)


def test_it_starts_off_and_silent_and_stays_off_until_greeted_in_its_own_version(board):
    assert (board.exchange(), output(board)) == (b"", (0, False))
    assert (command(board, ENABLE, 5), output(board)) == (0, (0, False))
    assert greet(board, version=2).version == 1
    assert (command(board, ENABLE, 5), output(board)) == (0, (0, False))
    greet(board)
    assert (command(board, ENABLE, 5), output(board)) == (GREETED | ENABLED, (5, True))
    greet(board)
    assert output(board) == (0, False)


def test_info_is_true_of_the_pins_and_codes_are_clamped(board):
    info = greet(board)
    assert (info.nonce, info.flags, info.clock_hz) == (77, 3, board.clock_hz)
    codes = info.max_code - info.min_code + 1
    assert info.span_uv * 1e-6 / codes == pytest.approx(board.volts_per_code)
    for code in (1, -1, 2, -3, info.min_code, info.max_code, 2**31 - 1, -(2**31), 0):
        command(board, ENABLE, code)
        assert output(board) == (min(max(code, info.min_code), info.max_code), True)
    command(board, 0, 100)
    assert output(board) == (0, False)


@pytest.mark.parametrize("value", [0, 1, 0x00FF0000, 2**31, 2**32 - 1])
def test_count_and_stamp_arrive_whole(board, value):
    board.count, board.clock = value, value ^ 0xFF
    answer = board.exchange(encode(COMMAND, 0, 0, 0))
    assert answer == encode(STATUS, 0, 0, value, value ^ 0xFF)


@pytest.mark.parametrize("start", [0, 2**32 - 1000], ids=["", "across the clock's wrap"])
def test_the_watchdog_fires_on_time_and_latches_until_reset(board, start):
    board.clock = start
    greet(board)
    command(board, ENABLE, 9)
    let_pass(board, TIMEOUT_US)
    board.exchange()
    assert output(board) == (9, True)
    let_pass(board, 0, ticks=1)
    board.exchange()
    assert output(board) == (0, False)

    greet(board)
    for flags in (ENABLE, 0, ENABLE | RESET, ENABLE):
        assert (command(board, flags, 9), output(board)) == (GREETED | WATCHDOG, (0, False))
    assert command(board, RESET) == GREETED
    assert (command(board, ENABLE, 9), output(board)) == (GREETED | ENABLED, (9, True))


def test_a_late_command_does_not_hide_the_watchdog(board):
    greet(board)
    command(board, ENABLE, 9)
    let_pass(board, TIMEOUT_US + 1)
    assert (command(board, ENABLE, 9), output(board)) == (GREETED | WATCHDOG, (0, False))


def test_only_sound_commands_feed_the_watchdog(board):
    greet(board)
    for _ in range(3):
        assert command(board, ENABLE, 9) == GREETED | ENABLED
        let_pass(board, TIMEOUT_US - 1)
    sound = encode(COMMAND, 1, ENABLE, 9)
    others = sound[:-2] + b"x\0" + encode(TICK, 5) + frame(bytes([COMMAND, 1, 0, 1, 9])) + b"\0\0"
    assert board.exchange(others) == b""
    let_pass(board, 2)
    assert command(board, ENABLE, 9) == GREETED | WATCHDOG


def test_the_watchdog_sleeps_while_the_coil_is_off(board):
    greet(board)
    let_pass(board, 10 * TIMEOUT_US)
    assert command(board, ENABLE) == GREETED | ENABLED


def test_the_watchdog_cannot_be_asked_away(board):
    assert greet(board, watchdog_us=0).watchdog_us == 1000
    assert greet(board, watchdog_us=2**32 - 1).watchdog_us in (1_000_000, 60_000_000)


def test_the_timeout_stays_within_half_a_turn_of_a_fast_clock(library):
    board = HostBoard.start(library, clock_hz=10**9)
    assert greet(board, watchdog_us=10_000_000).watchdog_us == 2**31 // 1000


@pytest.mark.parametrize("fault", [COIL_FAULT, ENCODER_FAULT])
def test_a_fault_input_latches_and_resets_only_once_it_has_gone(board, fault):
    greet(board)
    command(board, ENABLE, 9)
    board.faults = fault
    board.exchange()
    assert output(board) == (0, False)
    assert command(board, RESET) == GREETED | fault
    board.faults = 0
    assert (command(board, ENABLE, 9), output(board)) == (GREETED | fault, (0, False))
    assert command(board, RESET) == GREETED


@given(junk=st.binary(max_size=300), code=st.integers(-32768, 32767), cut=st.integers(1, 13))
def test_after_any_junk_the_second_frame_is_obeyed_however_it_is_split(library, junk, code, cut):
    board = HostBoard.start(library)
    greet(board)
    board.exchange(junk + encode(COMMAND, 1, 0, 0))
    second = encode(COMMAND, 2, ENABLE, code)
    assert board.exchange(second[:cut]) == b""
    assert messages(board.exchange(second[cut:]))[0][:2] == (STATUS, 2)
    assert output(board) == (code, True)


def test_fuzzed_under_the_sanitizers_it_answers_just_the_sound_frames(tmp_path):
    sanitizers = "-fsanitize=address,undefined,bounds-strict", "-fno-sanitize-recover=all"
    replay = compile_on_host(
        ROOT / "tests/hal/firmware/replay.c", tmp_path / "replay", "-O1", *sanitizers
    )
    chance, stream = random.Random(2), bytearray()
    for sequence in range(20_000):
        kind = chance.randrange(8)
        if kind == 0:
            data = encode(HELLO, chance.choice((1, 1, 1, 2)), sequence, chance.getrandbits(32))
        elif kind == 1:  # a true CRC on a message of any length
            data = frame(
                bytes([chance.choice((HELLO, COMMAND))]) + chance.randbytes(chance.randrange(70))
            )
        elif kind == 2:
            data = chance.randbytes(chance.randrange(300))
        else:
            code = chance.getrandbits(32) - 2**31 >> chance.randrange(32)
            data = encode(COMMAND, sequence, chance.randrange(256), code)
        data = bytearray(data)
        for _ in range(chance.choice((0, 0, 1, 3))):
            place = chance.randrange(len(data) + 1)
            data[place : place + chance.randrange(2)] = chance.randbytes(chance.randrange(2))
        stream += data + b"\0" * (kind == 2)
    stream += b"\0"

    # Leaks cannot be checked under ptrace, and the core has no heap.
    result = subprocess.run(
        [replay], input=stream, capture_output=True, env={"ASAN_OPTIONS": "detect_leaks=0"}
    )
    assert result.returncode == 0, result.stderr.decode()
    sound = [message for message in messages(bytes(stream)) if message]
    wanted = [(INFO, sent[2]) if sent[0] == HELLO else (STATUS, sent[1]) for sent in sound]
    answers = [(got[0], got[2] if got[0] == INFO else got[1]) for got in messages(result.stdout)]
    assert answers == wanted
    assert 5000 < len(wanted) < 15_000

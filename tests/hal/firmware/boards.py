"""The firmware on a PC, and a board of either kind wired to the simulated plant."""

import ctypes
import shutil
import subprocess

import pytest

from hal.common import remote
from hal.serial import protocol
from hal.serial.protocol import COMMAND, HELLO, INFO, STATUS, Info, encode
from sim.hil.firmware import CORE, SOURCES, Pins
from tests.support import ROOT

FIRMWARE = ROOT / "hal/firmware"
BOARD = SOURCES[0]
TIMEOUT_US = 50_000
_STRICT = "-std=c99 -Wall -Wextra -Wpedantic -Wconversion -Wshadow -Wmissing-prototypes -Werror"


def need(*programs):
    for program in programs:
        if not shutil.which(program):
            pytest.skip(f"needs {program}")


def compile_on_host(source, output, *flags):
    need("gcc")
    sources, includes = (source, CORE / "settle_device.c"), (f"-I{CORE}", f"-I{BOARD.parent}")
    subprocess.run(["gcc", *_STRICT.split(), *includes, *flags, *sources, "-o", output], check=True)
    return output


def cross_compile(folder, *settings):
    need("make", "arm-none-eabi-gcc")
    words = ["make", "-C", FIRMWARE / "nucleo-f446re", f"BUILD={folder}", *settings]
    return subprocess.run(words, capture_output=True, text=True)


def built_image(folder, *settings):
    build = cross_compile(folder, *settings)
    assert build.returncode == 0, build.stderr
    return (folder / "settle.bin").read_bytes()


def messages(stream):
    return [protocol.decode(protocol.unframe(piece)) for piece in stream.split(b"\0") if piece]


def greet(board, version=1, watchdog_us=TIMEOUT_US):
    [(kind, *fields)] = messages(board.exchange(encode(HELLO, version, 77, watchdog_us)))
    assert kind == INFO
    return Info(*fields)


def command(board, flags, code=0):
    """The flags of the answer."""
    [(kind, echo, status, *_)] = messages(board.exchange(encode(COMMAND, 513, flags, code)))
    assert (kind, echo) == (STATUS, 513)
    return status


def let_pass(board, time_us, ticks=0):
    board.clock = (board.clock + time_us * board.clock_hz // 10**6 + ticks) % 2**32


class HostBoard(Pins):
    @classmethod
    def start(cls, library, clock_hz=10_000_000):
        library.host_start(clock_hz)
        board = cls.in_dll(library, "pins")
        board.library, board.clock_hz = library, clock_hz
        board.volts_per_code = 20 / 65536
        return board

    def exchange(self, received=b""):
        self.library.host_exchange(received, ctypes.c_size_t(len(received)))
        return ctypes.string_at(self.sent, self.sent_size)


class OnPlant:
    """A device for `sim.hil`: the firmware on the simulated rig, with lockstep added to INFO."""

    def __init__(self, board, plant):
        self.board, self.plant = board, plant
        self._run_ns = 0
        plant.count(0)

    def exchange(self, received, now_ns):
        if not received and now_ns - self._run_ns < 1_000_000:
            return b""
        board, self._run_ns = self.board, now_ns
        board.count = self.plant.count(now_ns)
        board.clock = now_ns * board.clock_hz // 10**9 % 2**32
        replies = board.exchange(received)
        self.plant.drive(board.code, bool(board.enabled), now_ns)
        if len(replies) == protocol.wire_bytes(INFO):
            info = Info(*messages(replies)[0][1:])
            return encode(INFO, *info._replace(flags=info.flags | remote.LOCKSTEP))
        return replies

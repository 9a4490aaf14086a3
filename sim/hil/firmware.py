"""The firmware's own core, compiled for this PC and wired to the simulated rig."""

import ctypes
import subprocess
import tempfile
from ctypes import c_int32, c_uint8, c_uint32
from pathlib import Path

import hal
from hal.common import remote
from hal.driver import INDEX
from hal.serial import protocol
from hal.serial.protocol import COMMAND, HELLO
from sim.hil.plant import Plant
from sim.hil.serial_device import describe

CORE = Path(hal.__file__).with_name("firmware") / "core"
SOURCES = Path(__file__).with_name("firmware_board.c"), CORE / "settle_device.c"

_U32 = 0xFFFFFFFF
_TICK_NS = 100  # as on the Nucleo
_COMPILER_PATIENCE_S = 120


class _Description(ctypes.Structure):
    """`settle_board`, as far as INFO has it."""

    _fields_ = (
        *[(name, c_uint8) for name in ("flags", "counter_bits")],
        *[(name, c_uint32) for name in ("resolution_pm", "clock_hz", "span_uv")],
        *[(name, c_int32) for name in ("min_code", "max_code")],
    )


class Pins(ctypes.Structure):
    """The variables of firmware_board.c."""

    _fields_ = (
        ("description", _Description),
        ("longest_watchdog_us", c_uint32),
        *[(name, c_uint32) for name in ("count", "clock", "faults", "switches")],
        *[(name, c_uint32) for name in ("index_passed", "index_count")],
        ("code", c_int32),
        *[(name, c_uint32) for name in ("enabled", "commanded", "status", "watchdog_us")],
        ("sent_size", c_uint32),
        ("sent", c_uint8 * 8192),
    )


def compiled_core() -> ctypes.CDLL | None:
    """A copy with variables of its own, or None on a PC that cannot compile it."""
    try:
        with tempfile.TemporaryDirectory() as folder:
            library = f"{folder}/core.so"
            words = ["cc", "-std=c99", "-shared", "-fPIC", f"-I{CORE}", *map(str, SOURCES)]
            subprocess.run(
                [*words, "-o", library],
                check=True,
                capture_output=True,
                timeout=_COMPILER_PATIENCE_S,
            )
            return ctypes.CDLL(library)
    except (OSError, subprocess.SubprocessError):
        return None


class FirmwareDevice:
    """The core decides all. The plant only follows its pins, and keeps the record."""

    def __init__(self, core: ctypes.CDLL, plant: Plant, *, lockstep: bool = False) -> None:
        self._core, self._plant, self._pins = core, plant, Pins.in_dll(core, "pins")
        self._splitter = protocol.Splitter()
        info = describe(plant, lockstep=lockstep)
        for name, *_ in _Description._fields_:
            setattr(self._pins.description, name, getattr(info, name))
        core.host_start(1_000_000_000 // _TICK_NS)
        plant.watch(0)  # Compile now.

    def exchange(self, received: bytes, now_ns: int) -> bytes:
        plant, pins = self._plant, self._pins
        if pins.enabled:  # A board polls all the time, but this process may have been held up.
            poll_ns = int(plant.board.commanded_ns) + 1000 * pins.watchdog_us + _TICK_NS
            if poll_ns <= now_ns:
                self._run(b"", poll_ns)
        pieces = self._splitter.feed(received)
        if not pieces:
            return self._run(received, now_ns) if received else b""

        kind, *fields = protocol.decode(protocol.unframe(pieces[-1])) or (None,)
        if kind == COMMAND and fields[1] & (remote.ENABLE | remote.RESET) == remote.RESET:
            plant.drive(0, False, now_ns)
            plant.obey(remote.RESET, 0, now_ns)
        if kind == HELLO:
            plant.forget_index()
            return self._run(received, now_ns)
        count, reading = plant.measure(now_ns), plant.board.reading
        if count is not None:
            pins.count, pins.switches = count & _U32, reading.marks & ~INDEX
            pins.index_passed, pins.index_count = reading.marks & INDEX, int(reading.index_count)
        replies = self._run(received, now_ns)
        return replies if count is not None or pins.faults else b""

    def _run(self, received: bytes, now_ns: int) -> bytes:
        plant, pins = self._plant, self._pins
        board, latched = plant.board, pins.status
        pins.clock = now_ns // _TICK_NS & _U32
        pins.faults = board.status & (remote.COIL_FAULT | remote.ENCODER_FAULT)
        self._core.host_exchange(received, ctypes.c_size_t(len(received)))
        if pins.commanded or not pins.enabled:
            plant.drive(pins.code, bool(pins.enabled), now_ns)
        if pins.status & ~latched & remote.WATCHDOG:
            board.status |= remote.WATCHDOG
            board.watchdog_trips += 1
        return ctypes.string_at(pins.sent, pins.sent_size)

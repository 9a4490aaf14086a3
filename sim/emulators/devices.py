"""What the devices answer, after their makers' manuals. Only what settle uses is modelled."""

import ctypes
import re
from abc import ABC, abstractmethod

from hal.driver import Reading
from hal.records import address_of
from sim import devices
from sim.rig import SimulatedRig
from sim.settings import SimCoilOptions, SimEncoderOptions, SimSettings

_CODE_BITS = 32
_SHORTEST_EXCHANGE_NS = 100_000


class Slider:
    """The simulated plant, with a 32-bit counter and an ideal current source."""

    def __init__(self, settings: SimSettings, resolution_m: float) -> None:
        amperes_per_volt = abs(settings.amplifier_gain or 0.0)
        in_amperes = {
            "amplifier_gain": 1.0,
            "amplifier_offset": settings.amplifier_offset * amperes_per_volt,
            "dead_band": settings.dead_band * amperes_per_volt,
        }
        self.rig = SimulatedRig(
            settings.model_copy(update=in_amperes),
            SimEncoderOptions(resolution=resolution_m),
            SimCoilOptions(bits=_CODE_BITS, range=1e3),
            _SHORTEST_EXCHANGE_NS,
        )
        self._reading = Reading()
        self.count(0)  # Compile now, and not while a driver waits.
        self.drive(0.0, 0, enabled=False)
        self.rig.record.seen_ns = -1  # That was not yet the first read.

    def count(self, now_ns: int) -> int:
        """Signed."""
        devices.read(self.rig.address, address_of(self._reading), now_ns)
        return ctypes.c_int32(int(self._reading.count)).value

    def drive(self, current_a: float, now_ns: int, *, enabled: bool) -> None:
        self.count(now_ns)  # Up to now, it moves as it was.
        self.rig.record.enabled = enabled
        devices.write(self.rig.address, round(current_a / self.rig.dac.volts_per_code), now_ns)


class Device(ABC):
    baud: int
    # If set: a break returns it to this rate, and after noise it hears nothing until one comes.
    baud_after_break: int | None = None

    def __init__(self, slider: Slider) -> None:
        self.slider = slider

    @abstractmethod
    def answer(self, request: str, now_ns: int) -> str:
        """Carry out one request. The reply includes its line end."""


class CopleyDrive(Device):
    """It starts at 9600 baud with a current ramp set, which holds the current until it is off.

    It takes a first byte above 0x7F, as a faster sender's seem, for the start of a binary command.
    """

    baud_after_break = 9600
    _STATUS, _FAULTS = 0xA0, 0xA4
    _PEAK, _CONTINUOUS, _OFFSET = 0x21, 0x22, 0xAE
    _CURRENT, _STATE, _POSITIONS, _RAMP, _BAUD = 0x02, 0x24, (0x17, 0x32), 0x6A, 0x90
    _REQUEST = re.compile(r"([gs]) r(0x[0-9a-fA-F]+|\d+)(?: (-?\d+))?")

    def __init__(self, slider: Slider) -> None:
        super().__init__(slider)
        self.baud = 9600
        self.parameters = {self._CURRENT: 0, self._STATE: 0, self._RAMP: 1000, self._FAULTS: 0}
        self.parameters |= {self._PEAK: 32767, self._CONTINUOUS: 32767, self._OFFSET: 0}
        self.enable_input = True

    @property
    def current_a(self) -> float:
        return self.parameters[self._CURRENT] / 100

    @property
    def enabled(self) -> bool:
        is_asked = self.parameters[self._STATE] == 1
        return is_asked and self.enable_input and not self.parameters[self._FAULTS]

    def answer(self, request: str, now_ns: int) -> str:
        parts = self._REQUEST.fullmatch(request)
        if not parts or (parts[1] == "s") != (parts[3] is not None):
            return "e 33\r"
        parameter = int(parts[2], 16 if "x" in parts[2] else 10)
        if parts[1] == "s":
            return self._set(parameter, int(parts[3]), now_ns)
        if parameter == self._STATUS:
            return f"v {(not self.enable_input) << 11 | (not self.enabled) << 15}\r"
        if parameter in self._POSITIONS:
            return f"v {self.slider.count(now_ns)}\r"
        return f"v {self.parameters[parameter]}\r" if parameter in self.parameters else "e 9\r"

    def _set(self, parameter: int, value: int, now_ns: int) -> str:
        if parameter == self._BAUD and 9600 <= value <= 115200:
            self.baud = value
        elif parameter == self._BAUD or (parameter == self._CURRENT and abs(value) > 32767):
            return "e 10\r"
        elif parameter not in self.parameters:
            return "e 9\r"
        else:
            if parameter == self._FAULTS:
                value = self.parameters[parameter] & ~value  # A 1 clears its fault.
            self.parameters[parameter] = value
            self.slider.drive(self._actual_a(), now_ns, enabled=self.enabled)
        return "ok\r"

    def _actual_a(self) -> float:
        asked_a = 0.0 if self.parameters[self._RAMP] else self.current_a
        peak_a = self.parameters[self._PEAK] / 100
        return min(max(asked_a + self.parameters[self._OFFSET] / 100, -peak_a), peak_a)


class Qsb(Device):
    """It starts as delivered: counting modulo 500, with spaces and CR LF in its replies."""

    _MODE, _COUNT_MODE, _OPTIONS, _LIMIT, _COUNT, _FORMAT = 0x00, 0x03, 0x04, 0x08, 0x0E, 0x15
    _REQUEST = re.compile(r"([RW])([0-9a-fA-F]{2})([0-9a-fA-F]{0,8})")
    _STAMPS_PER_S = 512

    def __init__(self, slider: Slider) -> None:
        super().__init__(slider)
        self.baud = 230400
        self.registers = {
            self._MODE: 0,
            self._COUNT_MODE: 0x4F,
            self._OPTIONS: 0,
            self._LIMIT: 499,
            self._FORMAT: 0xB,
        }

    def answer(self, request: str, now_ns: int) -> str:
        parts = self._REQUEST.fullmatch(request)
        kind, register, value = "x", int(parts[2], 16) if parts else 0, 0
        if parts and parts[1] == "R" and register == self._COUNT:
            kind, value = "r", self._count(now_ns)
        elif parts and register in self.registers:
            if parts[1] == "W":
                self.registers[register] = int(parts[3] or "0", 16)
            kind, value = parts[1].lower(), self.registers[register]
        form = self.registers[self._FORMAT]
        stamp = [f"{now_ns * self._STAMPS_PER_S // 10**9 % 2**32:08X}"] if form & 4 else []
        fields = [kind, f"{register:02X}", f"{value % 2**32:08X}", *stamp, "!"]
        return (" " if form & 8 else "").join(fields) + "\r" * (form >> 1 & 1) + "\n" * (form & 1)

    def _count(self, now_ns: int) -> int:
        mode = self.registers[self._COUNT_MODE]
        count = self.slider.count(now_ns) // {1: 4, 2: 2}.get(mode & 3, 1)
        return count % (self.registers[self._LIMIT] + 1) if mode >> 2 & 3 == 3 else count

"""The card's own description of its firmware: which modules it has, where, and on which pins."""

import struct
from dataclasses import dataclass

from hal.errors import DeviceError
from hal.hostmot2 import registers
from hal.hostmot2.registers import SPACE_BYTES, Bus

_COOKIE_AT, _COOKIE, _TABLE_POINTER_AT = 0x100, 0x55AACAFE, 0x10C
_HEADER = struct.Struct("<3I16x3I2I2I2I")
_ENTRY = struct.Struct("<4BH2BI")
_MOST_MODULES, _MOST_PINS = 32, 144
_WITH_PROBE = 0x80  # in an encoder's version

# The name of each module, and the versions whose registers are known, where that matters.
_KNOWN = {
    registers.WATCHDOG: ("watchdog", (0,)),
    registers.PORT: ("I/O port", (0,)),
    registers.ENCODER: ("encoder counter", (2, 3)),
    registers.MUXED_ENCODER: ("multiplexed encoder counter", (2, 3, 4)),
    registers.PWM: ("PWM generator", (0, 1)),
    registers.INPUT_MUX: ("isolated inputs", ()),
}
OTHER_FIRMWARE = (
    "load a firmware for your daughter card with mesaflash; `--readhmid` lists what it has"
)


@dataclass(frozen=True)
class Module:
    version: int
    clock_hz: int
    instances: int
    base: int
    register_stride: int
    instance_stride: int

    def address(self, register: int, instance: int = 0) -> int:
        return self.base + register * self.register_stride + instance * self.instance_stride


@dataclass(frozen=True)
class Pin:
    number: int
    function: int
    tag: int  # of the module that can use it
    unit: int


@dataclass(frozen=True)
class Table:
    address: str
    name: str
    port_width: int
    modules: dict[int, Module]
    pins: list[Pin]

    def __str__(self) -> str:
        return f"the {self.name} at {self.address}"

    def module(self, tag: int) -> Module:
        """Raises DeviceError if the firmware lacks it, or has a version that is not known."""
        name, versions = _KNOWN[tag]
        if not (module := self.modules.get(tag)):
            raise DeviceError(f"the firmware of {self} has no {name}", OTHER_FIRMWARE)
        if versions and module.version & ~_WITH_PROBE not in versions:
            raise DeviceError(
                f"{self} has version {module.version} of the {name}, and settle knows only "
                f"{', '.join(map(str, versions))}",
                "upgrade settle, or load an older firmware with mesaflash",
            )
        last = module.address(registers.LATCHING_TIMER, module.instances - 1)
        misaligned = (module.base | module.register_stride | module.instance_stride) & 3
        if last >= SPACE_BYTES or misaligned or not module.base or module.clock_hz < 1e6:
            raise _damaged(self.address)
        return module

    def pins_of(self, tag: int, function: int | None = None) -> list[Pin]:
        return [pin for pin in self.pins if pin.tag == tag and function in (None, pin.function)]


def read_table(bus: Bus, address: str) -> Table:
    """It writes to no register, so a device that is no such card comes to no harm."""

    def read(start: int, size: int) -> bytes:
        if start & 3 or start + size > SPACE_BYTES:
            raise _damaged(address)
        return struct.pack(f"<{size // 4}I", *bus.exchange(reads=range(start, start + size, 4)))

    cookie, start = bus.exchange(reads=(_COOKIE_AT, _TABLE_POINTER_AT))
    if cookie != _COOKIE:
        raise DeviceError(
            f"the device at {address} does not run HostMot2: its cookie is {cookie:#010x}",
            "check `address`, or load a HostMot2 firmware with mesaflash",
        )
    start %= SPACE_BYTES
    kind, modules_at, pins_at, ports, pin_count, port_width, *rest = _HEADER.unpack(
        read(start, _HEADER.size)
    )
    clocks_hz, instance_strides, register_strides = rest[:2], rest[2:4], rest[4:]
    if (
        kind not in (2, 3)
        or port_width > 32
        or not 0 < ports * port_width == pin_count <= _MOST_PINS
    ):
        raise _damaged(address)
    modules: dict[int, Module] = {}
    for entry in _ENTRY.iter_unpack(read(start + modules_at, _MOST_MODULES * _ENTRY.size)):
        tag, version, clock, instances, base, _, strides, _ = entry
        if not tag:
            break
        modules[tag] = Module(
            version,
            clocks_hz[clock == 2],
            instances,
            base,
            register_strides[strides & 1],
            instance_strides[strides >> 4 & 1],
        )
    entries = struct.iter_unpack("3Bx", read(start + pins_at, 4 * pin_count))
    pins = [Pin(number, *entry) for number, entry in enumerate(entries)]
    return Table(address, bus.card_name(), port_width, modules, pins)


def _damaged(address: str) -> DeviceError:
    return DeviceError(
        f"the card at {address} describes its firmware in a way that makes no sense",
        "switch it off and on, or load its firmware anew with mesaflash",
    )

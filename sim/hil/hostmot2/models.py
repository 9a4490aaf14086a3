"""The cards that can be emulated, how the rig is wired to each, and the table that each shows."""

import struct
from dataclasses import dataclass
from typing import Any

from hal.common.inputs import SWITCHES
from sim.settings import SimSettings

WATCHDOG, PORT, ENCODER, PWM, MUXED_ENCODER, SELECT, INPUT_MUX = 2, 3, 4, 6, 12, 13, 30
EMULATION = 0xF0
HALF_DUTY, UP_DOWN, SIGN_AND_SIZE = range(3)  # how the analog stage reads its pins
HIGH_CLOCK_HZ = 200_000_000
SWITCH_PORT = 2  # without isolated inputs, the switches pull its first pins low

_TABLE_AT, _MODULES_AT, _PINS_AT = 0x400, 0x40, 0x200
_Pin = tuple[int, int, int]  # its function, module and unit


@dataclass(frozen=True)
class Model:
    name: str
    daughter_card: str | None
    stage: int
    low_clock_hz: int
    port_width: int
    pins: tuple[_Pin, ...]
    modules: dict[int, tuple[int, int, int]]  # by tag: the version, the instances and the base

    def pins_of(self, function: int, tag: int) -> dict[int, int]:
        """The first such pin of each unit."""
        found = [(pin[2], at) for at, pin in enumerate(self.pins) if pin[:2] == (function, tag)]
        return dict(reversed(found))


def _encoders(tag: int, units: int) -> list[_Pin]:
    return [(function, tag, unit) for unit in range(units) for function in (1, 2, 3)]


_ALWAYS = {WATCHDOG: (0, 1, 0x0C00), PORT: (0, 3, 0x1000), EMULATION: (0, 1, 0xF000)}
_MUXED = {MUXED_ENCODER: (3, 6, 0x3500), SELECT: (0, 1, 0)}


def _7i97(name: str, pwm_version: int) -> Model:
    pins = (
        *((0x81, PWM, unit) for unit in range(5)),
        *((0x83, PWM, 4), (0x81, PWM, 5), (0x83, PWM, 5), (0x83, PWM, 0)),
        *_encoders(MUXED_ENCODER, 3),
        (0x81, SELECT, 0),
        *[(0, 0, 0)] * 7,  # the relays, which are not emulated
        *((function, INPUT_MUX, 0) for function in (0x81, 0x82, 0x83, 0x84, 0x01)),
    )
    modules = {**_ALWAYS, **_MUXED, PWM: (pwm_version, 6, 0x4000), INPUT_MUX: (0, 1, 0x8000)}
    return Model(name, None, HALF_DUTY, 100_000_000, 17, pins, modules)


_7I48_PINS = (
    (0x83, PWM, 0),
    *_encoders(MUXED_ENCODER, 3),
    (0x81, SELECT, 0),
    *((function, PWM, unit) for unit in range(6) for function in (0x81, 0x82)),
    (0x83, PWM, 0),
)
_7I33_PINS = (
    *_encoders(ENCODER, 4),
    *((function, PWM, unit) for unit in range(4) for function in (0x81, 0x82, 0x83)),
)
_7I48_MODULES = {**_ALWAYS, **_MUXED, PWM: (0, 6, 0x4000)}
_7I33_MODULES = {**_ALWAYS, ENCODER: (2, 4, 0x3000), PWM: (0, 4, 0x4000)}

MODELS = {
    "7I97": _7i97("7I97", 0),
    "7I97T": _7i97("7I97T", 1),
    "5I24+7I48": Model("5I24", "7i48", UP_DOWN, 33_333_333, 24, _7I48_PINS, _7I48_MODULES),
    "5I24+7I33": Model("5I24", "7i33", SIGN_AND_SIZE, 33_333_333, 24, _7I33_PINS, _7I33_MODULES),
}

# How many registers a module has, and which of them each instance has for itself.
_SHAPES = {
    WATCHDOG: (3, 0),
    PORT: (5, 0x1F),
    SELECT: (0, 0),
    INPUT_MUX: (5, 0x1F),
    EMULATION: (2, 0),
}


def description(model: Model) -> dict[int, bytes]:
    """The card's read-only contents, by their addresses."""
    ports, width = model.modules[PORT][1], model.port_width
    header = struct.pack(
        "<3I8s11I",
        *(3, _MODULES_AT, _PINS_AT, f"MESA{model.name}".encode(), 9, 144),
        *(ports, ports * width, width, model.low_clock_hz, HIGH_CLOCK_HZ, 4, 0x40, 0x100, 4),
    )
    modules = b""
    for tag, (version, instances, base) in model.modules.items():
        count, each = _SHAPES.get(tag, (5, 3))
        clock = 2 if tag == PWM else 1
        modules += struct.pack("<4BH2BI", tag, version, clock, instances, base, count, 0, each)
    pins = (*model.pins, *[(0, 0, 0)] * (ports * width - len(model.pins)))
    return {
        0x100: struct.pack("<I8sI", 0x55AACAFE, b"HOSTMOT2", _TABLE_AT),
        _TABLE_AT: header,
        _TABLE_AT + _MODULES_AT: modules,
        _TABLE_AT + _PINS_AT: b"".join(bytes((*pin, PORT)) for pin in pins),
    }


def encoder_keys(model: Model, simulation: SimSettings) -> dict[str, Any]:
    """What an `encoder:` block must say of the simulated rig's switches and index."""
    switches = {
        name: {"input": number}
        if INPUT_MUX in model.modules
        else {"pin": SWITCH_PORT * model.port_width + number, "active_low": True}
        for number, name in enumerate(SWITCHES)
        if getattr(simulation.switches, name, None)
    }
    return {"switches": switches or None, "index_level": simulation.index and "high"}

"""The stand-in libraries, and the card behind them as a test sees it."""

import ctypes
import functools
import os
import re
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

import controller
from hal.common.inputs import INPUTS
from hal.contract import Bench
from hal.daq.comedi import card as comedi_card
from hal.daq.nidaqmx import tasks as nidaqmx_tasks
from hal.driver import Driver
from hal.records import layout
from sim.rig import SimulatedRig
from sim.settings import SimCoilOptions, SimEncoderOptions

SOURCES = Path(__file__).with_name("stand_ins")
BINDINGS = {"comedi": comedi_card, "nidaqmx": nidaqmx_tasks}
SONAMES = {name: binding.SONAME for name, binding in BINDINGS.items()}

# How the stand-ins are wired.
ENCODERS = {
    "comedi": {"driver": "comedi", "resolution": "1 nm", "a": 8, "b": 10},
    "nidaqmx": {"driver": "nidaqmx", "resolution": "1 nm", "counter": "Dev1/ctr0"},
}
SENSORS = {
    "comedi": {"driver": "comedi_analog", "scale": "10 um/V"},
    "nidaqmx": {"driver": "nidaqmx_analog", "scale": "10 um/V", "input": "Dev1/ai0"},
}
INDEXES = {
    "comedi": {"z": 9, "phase": ["high", "low"]},
    "nidaqmx": {"z": "PFI9", "phase": ["high", "low"]},
}
# The positive limit pulls its line to 0 V, and the other two let theirs rise.
LINES = {"negative": 5, "positive": 4, "home": 7}
SWITCHES = {
    driver: {
        name: {**place(line), "active_low": name == "positive"} for name, line in LINES.items()
    }
    for driver, place in (
        ("comedi", lambda line: {"channel": line}),
        ("nidaqmx", lambda line: {"line": f"Dev1/port0/line{line}"}),
    )
}
COILS = {
    "comedi": {"driver": "comedi", "enable": {"channel": 1}},
    "nidaqmx": {"driver": "nidaqmx", "output": "Dev1/ao0", "enable": {"line": "Dev1/port0/line1"}},
}
S626_COIL = {"driver": "comedi", "enable": {"channel": 1, "active_low": True}}
LIMITS = {"output": "10 V", "travel": "20 mm", "continuous_current": "2 A"}


def _card_layout():
    fields = re.findall(r"^    (\w+) (\w+)(?:\[(\d+)\])?;", (SOURCES / "card.h").read_text(), re.M)
    kinds = {"int64_t": "i8", "double": "f8", "char": "S"}
    return layout(**{name: kinds[kind] + length for kind, name, length in fields})


@functools.cache
def _folder():
    """Holds the libraries and the card's file until the tests end."""
    folder = tempfile.TemporaryDirectory(prefix="stand-ins-")
    Path(folder.name, "card").write_bytes(bytes(_card_layout().itemsize))
    return folder


@functools.cache
def _built(name):
    if not shutil.which("gcc"):
        pytest.skip("the stand-in libraries need gcc")
    if name == "comedi" and not Path("/usr/include/comedilib.h").exists():
        pytest.skip("the Comedi stand-in needs libcomedi-dev")
    library = Path(_folder().name, SONAMES[name])
    sources = SOURCES / "card.c", SOURCES / f"{name}.c"
    flags = ["-shared", "-fPIC", "-O1", "-Wall", "-Werror"]
    subprocess.run(["gcc", *flags, *sources, "-lm", "-o", library], check=True)
    return library


class Card:
    """The fields of card.h as attributes. Use it through `stand_in`."""

    def __init__(self, libraries):
        mapped = np.memmap(Path(_folder().name, "card"), np.uint8, "r+")
        mapped[:] = 0
        vars(self).update(
            _record=mapped.view(np.dtype((np.record, _card_layout())))[0],
            _library=ctypes.CDLL(libraries[0]),
        )

    def __getattr__(self, name):
        return self._record[name]

    def __setattr__(self, name, value):
        self._record[name] = value

    @property
    def enabled(self):
        return bool(self._library.card_enabled())

    @property
    def safe(self):
        """0 V lies half a step from the nearest code of some DACs."""
        return not self.enabled and abs(self.volts) < 2e-4

    def leave_live(self):
        self.volts, self.writes = 5.0, 0
        self.line_level, self.line_driven = not self.line_active_low, True

    def fail(self, function, status=0, *, after=0, times=1, stall_s=0.0, when_enabled=False):
        self.fault_function, self.fault_status = function.encode(), status
        self.fault_after, self.fault_times, self.fault_when_enabled = after, times, when_enabled
        self.fault_stall_ns = round(stall_s * 1e9)

    def attach(self, plant):
        """Wire the card to a `SimulatedRig`, which the card's enable line now switches."""
        from sim.devices import read, write

        vars(self)["rig"] = plant
        plant.record.enabled = True
        self.plant_pid, self.plant = os.getpid(), plant.address
        self.plant_read, self.plant_write = read.address, write.address
        self.plant_volts_per_code = plant.dac.volts_per_code


@contextmanager
def stand_in(*names, model="pci-6251"):
    """A fresh card behind the named libraries, in this process and in those that it starts."""
    libraries = [_built(name) for name in names]
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("STAND_IN_CARD", str(Path(_folder().name, "card")))
        patch.setenv("LD_LIBRARY_PATH", _folder().name, prepend=os.pathsep)
        for name, library in zip(names, libraries, strict=True):
            # This process's loader has read its search path already.
            patch.setattr(BINDINGS[name], "SONAME", str(library))
        card = Card(libraries)
        card.model, card.line_wired = model.encode(), True
        card.line_active_low = model == "s626"
        # Unlike a real card, this one can follow the virtual clock.
        patch.setattr(Driver, "lockstep", property(lambda _driver: bool(card.lockstep)))
        yield card
    assert not card.violation, card.violation


def rig_config(encoder, coil, overrides=None):
    blocks = {"encoder": ENCODERS[encoder], "coil": COILS[coil], "limits": LIMITS}
    return controller.load_config(None, {**blocks, **(overrides or {})})


def new_plant(config):
    """The simulated slider, with an encoder and a DAC too fine to add anything to the card's."""
    encoder = SimEncoderOptions(resolution=config.encoder.resolution, bits=52)
    coil = SimCoilOptions(bits=32, range=16)
    return SimulatedRig(config.simulation, encoder, coil, config.loop.period_ns)


def lockstep_step(card, config, plant=None, **arguments):
    """A step on the simulated plant. A trip gives its run like any other ending."""
    card.lockstep, card.period_ns = True, config.loop.period_ns
    card.attach(plant or new_plant(config))
    try:
        return controller.step(config, clock="virtual", save=False, confirm=True, **arguments)
    except controller.TripError as trip:
        return trip.run


@contextmanager
def cycled(harness, *, powered=False):
    """A harness that is open and has made its first cycle."""
    try:
        harness.open()
        harness.start(powered=powered)
        harness.cycle()
        yield harness
    finally:
        harness.close()


class CardBench(Bench):
    def __init__(self, card, encoder, coil):
        self.card, self.encoder, self.coil = card, encoder, coil

    def set_count(self, count):
        self.card.count = count

    def press(self, switches):
        high = [
            line
            for name, line in LINES.items()
            if bool(switches & INPUTS[name]) != (name == "positive")
        ]
        self.card.levels = sum(1 << line for line in high)

    def place_index(self, count):
        self.card.index_at, self.card.index_wired = count, True

    def volts(self):
        return self.card.volts

    def first_volts(self):
        return self.card.first_volts

    def enabled(self):
        return self.card.enabled

    def leave_live(self):
        self.card.leave_live()

    def break_device(self):
        self.card.unplugged = True

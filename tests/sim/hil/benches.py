"""The emulated devices on a thread of the test's own process, where it can reach into them."""

import threading
from contextlib import contextmanager

import numpy as np
import pytest
from scipy.optimize import brentq

from controller import load_config
from controller.experiments.hil import plant_spec
from hal.common.remote import ENABLE
from hal.contract import Bench
from sim.hil.firmware import FirmwareDevice, compiled_core
from sim.hil.plant import Plant
from sim.hil.pty import Pty
from sim.hil.serial_device import SerialDevice
from sim.hil.serial_server import SerialServer
from sim.hil.settings import Impairments
from sim.hil.shm_server import ShmServer
from sim.state import POSITION

# Three poles at -1/Tc, with Tc = 0.1 s / 6, enter the 5 % band here.
THEORY_S = brentq(lambda x: np.exp(-x) * (1 + x + x * x / 2) - 0.05, 1, 20) * 0.1 / 6
PATIENT = "60 s"
LIMITS = {"output": "10 V", "travel": "20 mm", "continuous_current": "2 A"}
CLOCKS = [
    pytest.param(True, id="lockstep"),
    pytest.param(False, id="free", marks=pytest.mark.realtime),
]


# All are out of reach until a bench moves them.
MARKED = {
    "sim.switches": {"negative": {"at": -19}, "positive": {"at": 19}, "home": {"at": -19}},
    "sim.index": {"at": 19},
}


class SimulatedMarks:
    """For a bench whose `rig` is a `SimulatedRig` with counts of 1 nm."""

    def press(self, switches):
        with self.silent():
            for switch in self.rig.record.switches:
                switch.at_m = switch.side * (-19 if switch.mark & switches else 19)

    def place_index(self, count):
        with self.silent():
            index = self.rig.record.index
            index.at_m = count * 1e-9
            index.beyond_m = self.rig.record.state[POSITION] - index.at_m


def new_plant(overrides=None):
    return Plant.of(plant_spec(load_config(None, overrides), {}, lockstep=False))


class ThreadBench(SimulatedMarks, Bench):
    """`roles` are the blocks that it offers. With `parked`, the coil does not move the slider."""

    def __init__(self, lockstep, roles=("encoder", "coil"), *, parked=True, sim=None, **link):
        self.virtual_clock = lockstep
        stands_still = {"sim.force_constant": 0, "sim.end_stops": [-20, 20]} if parked else {}
        self.plant = new_plant({**stands_still, **(sim or {})})
        self.rig = self.plant.rig
        block = self.connect(Impairments(**link))
        if "encoder" in roles:
            self.encoder = {**block, "resolution": "1 nm"}
        if "coil" in roles:
            self.coil = dict(block)
        self._wanted, self._turn = threading.Lock(), threading.Lock()
        self._serving = True
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def __enter__(self):
        return self

    def __exit__(self, *_exception):
        self.break_device()

    def config(self, **overrides):
        blocks = {"encoder": self.encoder, "coil": self.coil, "limits": LIMITS}
        return load_config(None, {**blocks, **overrides})

    def _serve(self):
        while self._serving:
            with self._wanted:
                pass
            with self._turn:
                self.server.serve(0.002)
            if not getattr(self.server, "connected", True):
                self.unplug()

    @contextmanager
    def silent(self):
        with self._wanted, self._turn:
            yield

    def set_count(self, count):
        with self.silent():
            self.plant.rig.record.state[POSITION] = count * 1e-9

    def volts(self):
        return self.plant.truth()["last_output_v"]

    def enabled(self):
        return self.plant.truth()["enabled"]

    def break_device(self):
        if self._serving:
            self._serving = False
            self._thread.join()
            self.unplug()


class SerialBench(ThreadBench):
    def connect(self, impairments):
        self.pty, lockstep = Pty(), self.virtual_clock
        self.device = SerialDevice(self.plant, lockstep=lockstep)
        self.server = SerialServer(self, self.pty.descriptor, impairments, lockstep=lockstep)
        self.tamper = lambda replies, _now_ns: replies
        return {"driver": "serial", "port": self.pty.port, "baud": 10**7, "watchdog": PATIENT}

    def exchange(self, received, now_ns):
        return self.tamper(self.device.exchange(received, now_ns), now_ns)

    def leave_live(self):
        with self.silent():
            self.plant.board.watchdog_ns = 10**12
            self.plant.obey(ENABLE, 16384, self.server.now_ns)

    def unplug(self):
        self.pty.unplug()

    def __exit__(self, *_exception):
        self.break_device()
        self.pty.close()


class FirmwareBench(SerialBench):
    def connect(self, impairments):
        block = super().connect(impairments)
        core = compiled_core() or pytest.skip("needs cc")
        self.device = FirmwareDevice(core, self.plant, lockstep=self.virtual_clock)
        return block


class ShmBench(ThreadBench):
    def connect(self, impairments):
        self.server = ShmServer(self.plant, impairments, lockstep=self.virtual_clock)
        return {"driver": "shm", "path": self.server.path, "watchdog": PATIENT}

    def leave_live(self):
        with self.silent():
            segment = self.server.segment
            segment.watchdog_ns = self.plant.board.watchdog_ns = 10**12
            self.plant.obey(ENABLE, 16384, int(segment.plant_ns))

    def unplug(self):
        self.server.close()

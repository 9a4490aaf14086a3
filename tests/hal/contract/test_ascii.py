from contextlib import contextmanager

import pytest

from hal.contract import Bench, CoilContract, EncoderContract
from sim.state import POSITION
from tests.hal.ascii.support import emulated

FREE_RUNNING = [
    pytest.param((name, False), marks=pytest.mark.realtime) for name in ("copley", "qsb")
]


class AsciiBench(Bench):
    rate_hz = 500.0

    def __init__(self, rig, lockstep):
        self.rig, self.virtual_clock = rig, lockstep
        self.encoder, self.coil = map(self._block, (rig.config.encoder, rig.config.coil))
        self.wire = rig.wires["coil"]
        self.drive = self.wire.device
        if not lockstep:
            self.drive.baud = 115_200  # Finding it at 9600 would take two of those timeouts.

    @staticmethod
    def _block(options):
        return {**options.model_dump(), "timeout": 20}

    def set_count(self, count):
        with self.rig.lock:
            self.rig.slider.rig.record.state[POSITION] = count * self.encoder["resolution"]

    def volts(self):
        return self.drive.current_a

    def enabled(self):
        return self.drive.enabled

    def first_volts(self):
        first = next(request for request in self.wire.requests if request.startswith("s r0x02"))
        return int(first.split()[-1]) / 100

    def leave_live(self):
        with self.rig.lock:
            self.drive.answer("s r0x02 500", 0)
            self.drive.answer("s r0x24 1", 0)

    def break_device(self):
        with self.rig.lock:
            for wire in self.rig.wires.values():
                wire.unplug()

    @contextmanager
    def silent(self):
        with self.rig.lock:
            yield


class TestAscii(EncoderContract, CoilContract):
    @pytest.fixture(params=[("copley", True), *FREE_RUNNING], ids=str)
    def bench(self, request):
        preset, lockstep = request.param
        standing = {"sim.force_constant": 0, "sim.end_stops": [-20, 20], "encoder.resolution": 1e-9}
        with emulated({"encoder.preset": preset, **standing}, lockstep=lockstep) as rig:
            yield AsciiBench(rig, lockstep)

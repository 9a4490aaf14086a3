import pytest

from controller import load_config
from hal.contract import Bench, CoilContract, EncoderContract
from sim.state import NEVER_NS, POSITION
from tests.sim.hil.benches import MARKED, SimulatedMarks


class SimBench(SimulatedMarks, Bench):
    outlives_driver = False

    def __init__(self, bits, fault, virtual_clock, sim=None):
        self.encoder = {"driver": "sim", "bits": bits}
        self.coil = {"driver": "sim"}
        self.virtual_clock = virtual_clock
        faults = [{"kind": fault, "at": 1e6}]
        self.simulation = load_config(None, {"sim.faults": faults, **(sim or {})}).simulation

    @property
    def rig(self):
        return self.setup.shared("sim", None)

    def set_count(self, count):
        self.rig.record.state[POSITION] = count * 1e-9

    def volts(self):
        return self.rig.truth()["last_output_v"]

    def enabled(self):
        return self.rig.truth()["enabled"]

    def break_device(self):
        self.rig.record.fault_start_ns[0], self.rig.record.fault_end_ns[0] = 0, NEVER_NS


class TestSim(EncoderContract, CoilContract):
    @pytest.fixture(params=[(32, "encoder_error", True), (16, "coil_error", False)], ids=str)
    def bench(self, request):
        return SimBench(*request.param)


class TestSimWithMarks(EncoderContract):
    @pytest.fixture(params=["latches", "reloads"])
    def bench(self, request):
        index = {"at": 5, "counter": request.param}
        return SimBench(32, "encoder_error", True, {**MARKED, "sim.index": index})

import pytest

from hal.contract import CoilContract, EncoderContract
from tests.sim.hil.benches import SerialBench


class TestSerial(EncoderContract, CoilContract):
    @pytest.fixture(params=[True, False], ids=["lockstep", "free"])
    def bench(self, request):
        with SerialBench(request.param) as bench:
            yield bench


class TestSerialEncoderAlone(EncoderContract):
    @pytest.fixture
    def bench(self):
        with SerialBench(False, ["encoder"]) as bench:
            yield bench


class TestSerialCoilAlone(CoilContract):
    @pytest.fixture
    def bench(self):
        with SerialBench(True, ["coil"]) as bench:
            yield bench

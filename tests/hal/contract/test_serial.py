import pytest

from hal.contract import CoilContract, EncoderContract
from tests.sim.hil.benches import CLOCKS, MARKED, FirmwareBench, SerialBench


class TestSerial(EncoderContract, CoilContract):
    @pytest.fixture(params=CLOCKS)
    def bench(self, request):
        with SerialBench(request.param) as bench:
            yield bench


@pytest.mark.realtime
class TestSerialEncoderAlone(EncoderContract):
    @pytest.fixture
    def bench(self):
        with SerialBench(False, ["encoder"], sim=MARKED) as bench:
            yield bench


class TestSerialCoilAlone(CoilContract):
    @pytest.fixture
    def bench(self):
        with SerialBench(True, ["coil"]) as bench:
            yield bench


class TestFirmwareWithMarks(EncoderContract):
    @pytest.fixture
    def bench(self):
        with FirmwareBench(True, sim=MARKED) as bench:
            yield bench

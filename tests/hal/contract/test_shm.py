import pytest

from hal.contract import CoilContract, EncoderContract
from tests.sim.hil.benches import CLOCKS, MARKED, ShmBench


class TestShm(EncoderContract, CoilContract):
    @pytest.fixture(params=CLOCKS)
    def bench(self, request):
        with ShmBench(request.param) as bench:
            yield bench


@pytest.mark.realtime
class TestShmEncoderAlone(EncoderContract):
    @pytest.fixture
    def bench(self):
        with ShmBench(False, ["encoder"], sim=MARKED) as bench:
            yield bench


class TestShmCoilAlone(CoilContract):
    @pytest.fixture
    def bench(self):
        with ShmBench(True, ["coil"]) as bench:
            yield bench

import pytest

from hal.contract import CoilContract, EncoderContract
from tests.hal.hostmot2.cards import BOTH, ON_ETHERNET, CardBench
from tests.sim.hil import benches


class TestHostmot2(EncoderContract, CoilContract):
    @pytest.fixture(params=[*BOTH, "5I24+7I33"])
    def bench(self, request):
        with CardBench(request.param, sim=benches.MARKED) as bench:
            yield bench


@pytest.mark.realtime
class TestHostmot2OnTheWallClock(EncoderContract, CoilContract):
    @pytest.fixture(params=BOTH)
    def bench(self, request):
        with CardBench(request.param, lockstep=False, sim=benches.MARKED) as bench:
            # The suite's slider jumps, which a counter can follow only if no gap is long for it.
            bench.encoder |= {"sample_rate": "100 kHz", "filter": "long"}
            yield bench


class TestHostmot2EncoderAlone(EncoderContract):
    @pytest.fixture
    def bench(self):
        with CardBench(ON_ETHERNET, roles=["encoder"], channel=3) as bench:
            yield bench


class TestHostmot2CoilAlone(CoilContract):
    @pytest.fixture(params=BOTH)
    def bench(self, request):
        with CardBench(request.param, roles=["coil"], channel=2) as bench:
            yield bench

import pytest

from hal.contract import CoilContract, EncoderContract
from tests.hal.daq.cards import COILS, ENCODERS, INDEXES, S626_COIL, SWITCHES, CardBench, stand_in

pytestmark = pytest.mark.realtime

FIXED_PINS = {"driver": "comedi", "resolution": "1 nm"}
ACTIVE_LOW = {"driver": "comedi", "range": "5 V", "enable": {"channel": 1, "active_low": True}}


class TestComedi(EncoderContract, CoilContract):
    @pytest.fixture(params=["pci-6251", "s526", "s626"])
    def bench(self, request):
        with stand_in("comedi", model=request.param) as card:
            encoder = ENCODERS["comedi"] if request.param == "pci-6251" else FIXED_PINS
            marks = {"index": INDEXES["comedi"]} if request.param == "pci-6251" else {}
            encoder = {**encoder, "switches": SWITCHES["comedi"], **marks}
            coil = S626_COIL if request.param == "s626" else COILS["comedi"]
            yield CardBench(card, encoder, coil)


class TestCounterCard(EncoderContract):
    @pytest.fixture
    def bench(self):
        with stand_in("comedi", model="PCI-6602") as card:
            yield CardBench(card, {**FIXED_PINS, "index": {"phase": ["high", "low"]}}, None)


class TestCalibratedWithActiveLowLine(CoilContract):
    @pytest.fixture
    def bench(self):
        with stand_in("comedi") as card:
            card.line_active_low, card.dac_offset_v, card.calibration_file = True, 0.0123, True
            yield CardBench(card, None, ACTIVE_LOW)

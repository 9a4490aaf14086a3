import pytest

from hal.contract import CoilContract, EncoderContract
from tests.hal.daq.cards import ENCODERS, INDEXES, SWITCHES, CardBench, stand_in

pytestmark = pytest.mark.realtime

INPUTS = {"switches": SWITCHES["nidaqmx"], "index": INDEXES["nidaqmx"]}
ENCODER = {**ENCODERS["nidaqmx"], "a": "PFI8", "b": "PFI10", **INPUTS}


def coil(timing, active_low):
    line = {"line": "Dev1/port0/line1", "active_low": active_low, "watchdog": "30 s"}
    return {"driver": "nidaqmx", "output": "Dev1/ao0", "timing": timing, "enable": line}


class TestDaqmx(EncoderContract, CoilContract):
    @pytest.fixture(params=["hardware", "software"])
    def bench(self, request):
        with stand_in("nidaqmx", model="PCIe-6321") as card:
            yield CardBench(card, ENCODER, coil(request.param, active_low=False))


class TestNarrowRangeWithActiveLowLine(CoilContract):
    @pytest.fixture
    def bench(self):
        with stand_in("nidaqmx", model="PCIe-6321") as card:
            card.line_active_low = True
            yield CardBench(card, None, {**coil("hardware", active_low=True), "range": "2 V"})

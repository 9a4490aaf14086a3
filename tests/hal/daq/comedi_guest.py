"""The Comedi driver on the kernel's comedi_test, whose output loops back to its input.

comedi_kernel.py runs this in a virtual machine. That card has no counter and no digital line.
"""

import ctypes
import signal
import subprocess
import sys

import pytest

from hal.contract import Bench
from hal.contract_bench import Harness
from hal.daq.comedi_card import Card
from hal.daq.comedi_cycle import read
from hal.driver import FRESH, Reading
from hal.errors import DeviceError
from hal.records import address_of

DEVICE, INPUT, OUTPUT, CHANNEL = "/dev/comedi0", 0, 1, 3
ZERO_CODE, LIVE_CODE = 32768, 49151

DIES_WHILE_DRIVING = f"""
import os, signal
from hal.daq.comedi_card import Card
card = Card({DEVICE!r})
card.call("comedi_lock", {OUTPUT})
card.call("comedi_data_write", {OUTPUT}, {CHANNEL}, 0, 0, {LIVE_CODE})
os.kill(os.getpid(), signal.SIGKILL)
"""


class Loopback:
    """A second handle on the card, which shares no code with the driver."""

    def __init__(self):
        self.library = ctypes.CDLL("libcomedi.so.0")
        self.library.comedi_open.restype = self.library.comedi_get_range.restype = ctypes.c_void_p
        self.library.comedi_to_phys.restype = ctypes.c_double
        self.library.comedi_set_global_oor_behavior(0)  # A rail is a number, not NaN.
        self.handle = ctypes.c_void_p(self.library.comedi_open(DEVICE.encode()))
        assert self.handle

    def code(self, channel=CHANNEL):
        code = ctypes.c_uint()
        place = self.handle, INPUT, channel, 0, 0
        assert self.library.comedi_data_read(*place, ctypes.byref(code)) == 1
        return code.value

    def volts(self, range_index):
        span = self.library.comedi_get_range(self.handle, OUTPUT, CHANNEL, range_index)
        return self.library.comedi_to_phys(self.code(), ctypes.c_void_p(span), 65535)

    def write(self, code):
        return self.library.comedi_data_write(self.handle, OUTPUT, CHANNEL, 0, 0, code)


@pytest.fixture
def loopback():
    loopback = Loopback()
    assert loopback.write(LIVE_CODE) == 1
    yield loopback
    loopback.library.comedi_close(loopback.handle)


@pytest.fixture
def rig():
    harnesses = []

    def new(encoder=None, **options):
        bench = Bench()
        bench.rate_hz, bench.encoder = 40e3, encoder
        bench.coil = {"driver": "comedi", "channel": CHANNEL, **options}
        harnesses.append(Harness(bench))
        return harnesses[-1]

    yield new
    for harness in harnesses:
        harness.close()


def test_open_zeroes_a_live_output_and_no_other(loopback, rig):
    neighbour = loopback.code(CHANNEL + 1)
    harness = rig()
    harness.open()
    assert (loopback.code(), loopback.code(CHANNEL + 1)) == (ZERO_CODE, neighbour)
    assert harness.coil.report()["kernel_driver"] == "comedi_test"


@pytest.mark.parametrize(("range_v", "range_index", "top_v"), [(10, 0, 10), (3, 1, 5)])
def test_compiled_writes_arrive_as_the_volts_that_comedilib_reckons(
    loopback, rig, range_v, range_index, top_v
):
    harness = rig(range=range_v)
    harness.open()
    harness.start(powered=True)
    dac = harness.coil_port.dac
    for harness.code in (32767, 32768, 32769, *range(0, 65536, 257)):
        harness.cycle()
        assert loopback.code() == harness.code
        meant_v = (harness.code - dac.zero_code) * dac.volts_per_code
        assert loopback.volts(range_index) == pytest.approx(meant_v, abs=1e-9)
    assert loopback.volts(range_index) == top_v
    harness.stop()
    assert loopback.code() == ZERO_CODE


def test_the_compiled_read_gets_a_sample_or_the_error(loopback):
    card, reading = Card(DEVICE), Reading()
    channel = card.channel("comedi_data_read", INPUT, CHANNEL)
    assert read(address_of(channel), address_of(reading), 0) == FRESH
    channel.channel = 99
    assert read(address_of(channel), address_of(reading), 0) < 0
    assert reading.count == LIVE_CODE
    card.close()


def test_the_kernels_refusal_is_a_fault_in_words(loopback, rig):
    harness = rig()
    harness.open()
    harness.start(powered=True)
    harness.code = 65536
    harness.cycle()
    assert "Invalid argument" in harness.fault.reason
    assert loopback.code() == ZERO_CODE


def test_the_output_is_locked_until_close(loopback, rig):
    harness = rig()
    harness.open()
    assert loopback.write(LIVE_CODE) == -1
    with pytest.raises(DeviceError, match="close the program that holds the card"):
        rig().open()
    harness.close()
    assert loopback.write(LIVE_CODE) == 1


def test_a_killed_process_leaves_its_voltage_until_the_rescue(loopback, rig, pytestconfig):
    loopback.write(ZERO_CODE)
    coil = rig().coil
    coil.prepare_rescue()
    killed = subprocess.run([sys.executable, "-c", DIES_WHILE_DRIVING], cwd=pytestconfig.rootpath)
    assert killed.returncode == -signal.SIGKILL
    assert loopback.code() == LIVE_CODE
    coil.rescue()
    assert loopback.code() == ZERO_CODE


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"range": 12}, "no output range"),
        ({"channel": 8}, "channel = 8 is not on"),
        ({"subdevice": 0}, "is no analog output"),
        ({"enable": {"channel": 0}}, "has no digital"),
        ({"device": "/dev/comedi9"}, "No such file"),
        ({"encoder": {"driver": "comedi", "resolution": 1e-6}}, "no quadrature counter"),
    ],
)
def test_what_the_card_lacks_is_refused(rig, options, reason):
    with pytest.raises(DeviceError, match=reason):
        rig(**options).open()

"""The Comedi drivers on two of the kernel's own. comedi_kernel.py runs this in a virtual machine.

The outputs of comedi_test loop back to its inputs, and comedi_parport has the machine's parallel
port as digital lines. Neither has a counter.
"""

import ctypes
import fcntl
import signal
import struct
import subprocess
import sys
from pathlib import Path

import pytest

import hal
from controller import load_config
from controller.experiments.doctor import loopback as doctor
from hal.contract import Bench
from hal.contract_bench import Harness
from hal.errors import DeviceError

PORT, DEVICE, INPUT, OUTPUT, CHANNEL = "/dev/comedi0", "/dev/comedi1", 0, 1, 3
SENSOR = {"driver": "comedi_analog", "device": DEVICE, "channel": CHANNEL, "scale": "20 um/V"}
ZERO_CODE, LIVE_CODE = 32768, 49151

DIES_WHILE_DRIVING = f"""
import os, signal
from hal.daq.comedi.card import Card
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

    def volts(self, range_index, code=None):
        code = self.code() if code is None else code
        span = self.library.comedi_get_range(self.handle, OUTPUT, CHANNEL, range_index)
        return self.library.comedi_to_phys(code, ctypes.c_void_p(span), 65535)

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
        bench.coil = {"driver": "comedi", "device": DEVICE, "channel": CHANNEL, **options}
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


@pytest.mark.parametrize(("range_v", "range_index"), [(10, 0), (3, 1)])
def test_an_analog_sensor_reads_the_volts_that_comedilib_reckons(
    loopback, rig, range_v, range_index
):
    harness = rig({**SENSOR, "range": range_v})
    harness.open()
    harness.start()
    for harness.code in (14000, 32767, 32768, 51000):
        position_m = latest(harness).count * harness.setup.encoder.resolution
        volts = loopback.volts(range_index, harness.code)  # The driver has locked the input.
        assert position_m == pytest.approx(20e-6 * volts, abs=1e-15)
    harness.code = 65535
    harness.cycle_until(lambda: harness.fault, "a fault")
    assert f"gives {10 if range_v == 10 else 5} V, outside" in harness.fault.reason


def latest(harness):
    """A reading from after the present code was written. A slow read is dropped."""
    harness.cycle()
    harness.samples.clear()
    harness.cycle_until(lambda: harness.samples, "a sample")
    return harness.reading


@pytest.fixture(scope="module")
def port():
    """As `comedi_config /dev/comedi0 comedi_parport 0x378` does, and then a second handle."""
    request = struct.pack("20s32i", b"comedi_parport", 0x378, *[0] * 31)
    with Path(PORT).open("rb+", buffering=0) as file:
        fcntl.ioctl(file, 0x40006400 | len(request) << 16, request)
    library = Loopback().library
    return library, ctypes.c_void_p(library.comedi_open(PORT.encode()))


def test_switches_are_made_inputs_and_each_is_read_as_itself(rig, port):
    library, handle = port
    lines = {"negative": {"channel": 5}, "positive": {"channel": 2, "active_low": True}}
    harness = rig({**SENSOR, "switches": {"device": PORT, **lines, "home": {"channel": 7}}})
    assert library.comedi_dio_config(handle, 0, 0, 1) == 0
    harness.open()
    direction = ctypes.c_uint(9)
    assert library.comedi_dio_get_config(handle, 0, 5, ctypes.byref(direction)) == 0
    assert direction.value == 0
    harness.start()
    # Nothing is plugged into the port, so it drives its own pins, and reads those.
    assert library.comedi_dio_config(handle, 0, 0, 1) == 0
    for levels, marks in [
        (0b01011111, 0),
        (0b00100100, hal.NEGATIVE_LIMIT),
        (0b00000000, hal.POSITIVE_LIMIT),
        (0b10000100, hal.HOME),
    ]:
        bits = ctypes.c_uint(levels)
        assert library.comedi_dio_bitfield2(handle, 0, 0xFF, ctypes.byref(bits), 0) == 0
        assert latest(harness).marks == marks
    assert library.comedi_lock(handle, 0) == 0
    harness.cycle_until(lambda: harness.fault, "a fault")
    assert library.comedi_unlock(handle, 0) == 0
    assert "reading the switches failed" in harness.fault.reason


def test_switches_on_lines_that_are_only_inputs(rig, port):
    library, handle = port
    for channel in range(5):
        switches = {"device": PORT, "subdevice": 1, "home": {"channel": channel}}
        harness, level = rig({**SENSOR, "switches": switches}), ctypes.c_uint()
        harness.open()
        harness.start()
        assert library.comedi_dio_read(handle, 1, channel, ctypes.byref(level)) == 1
        assert latest(harness).marks == hal.HOME * level.value
        harness.close()


def test_the_loopback_test_finds_a_perfect_card(loopback):
    limits = {"output": "5 V", "travel": "1 mm", "continuous_current": "1 A"}
    coil = {"driver": "comedi", "device": DEVICE, "channel": CHANNEL}
    blocks = {"encoder": SENSOR, "coil": coil, "limits": limits, "loop.rate": "1 kHz"}
    checkup = doctor.loopback(load_config(None, blocks), str(CHANNEL), lambda _summary: True)
    assert not checkup.failures
    found = [checkup.link[key] for key in ("scale", "offset_v", "delay_s")]
    assert found == pytest.approx([1, 0, 0], abs=1e-9)
    assert loopback.code() == ZERO_CODE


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
        ({"encoder": {"driver": "comedi", "device": DEVICE, "resolution": 1e-6}}, "no quadrature"),
        ({"encoder": {**SENSOR, "reference": "differential"}}, "is not offered"),
        ({"encoder": {**SENSOR, "switches": {"home": {"channel": 0}}}}, "has no digital"),
    ],
)
def test_what_the_card_lacks_is_refused(rig, options, reason):
    with pytest.raises(DeviceError, match=reason):
        rig(**options).open()

"""A driver pair that plays back given counts and logs every call. Not simulated, by its word."""

import numpy as np
import pytest

import controller.config.model
import hal.rig
from hal import FRESH, Coil, CoilPort, Dac, Encoder, EncoderPort, address_of, new_record
from hal import reader as reads
from hal import writer as writes
from hal.records import layout

MOST_COUNTS = 64
DAC = Dac(20 / 65535, 0, 65535, 32767.5)
STATE = layout(
    counts=("f8", (MOST_COUNTS,)),
    length="i8",
    reads="i8",
    enabled="i8",
    lowest="i8",
    highest="i8",
    last="i8",
    live_while_disabled="i8",
)
RIG = {
    "encoder": {"driver": "scripted", "resolution": "1 nm"},
    "coil": {"driver": "scripted"},
    "limits": {"output": 10, "travel": 0.02, "continuous_current": 2},
}


@reads(STATE)
def read(state, reading, now_ns):
    reading.count = state.counts[state.reads % state.length] if state.enabled else 0.0
    state.reads += state.enabled
    return FRESH


@writes(STATE)
def write(state, code, now_ns):
    state.lowest, state.highest = min(state.lowest, code), max(state.highest, code)
    state.last = code
    state.live_while_disabled += not state.enabled and code != 32768
    return 0


class Device:
    def __init__(self):
        self.load([0])

    def load(self, counts):
        self.calls, self.state = [], new_record(STATE)
        self.state.counts[: len(counts)], self.state.length = counts, len(counts)
        self.state.lowest = self.state.highest = DAC.safe_code

    def range_v(self):
        codes = np.array([self.state.lowest, self.state.highest])
        return (codes - DAC.zero_code) * DAC.volts_per_code


@pytest.fixture
def device(monkeypatch):
    device = Device()

    class Scripted:
        lockstep = True

        def open(self):
            device.calls.append("open")

        def close(self):
            device.calls.append("close")

    class ScriptedEncoder(Scripted, Encoder):
        def port(self):
            return EncoderPort(read.address, address_of(device.state))

    class ScriptedCoil(Scripted, Coil):
        def port(self):
            return CoilPort(write.address, address_of(device.state), DAC)

        def enable(self):
            device.calls.append("enable")
            device.state.enabled = True

        def disable(self):
            device.calls.append("disable")
            device.state.enabled = False

    for module in (hal.rig, controller.config.model):
        monkeypatch.setattr(module, "encoder_class", lambda _name: ScriptedEncoder)
        monkeypatch.setattr(module, "coil_class", lambda _name: ScriptedCoil)
    return device

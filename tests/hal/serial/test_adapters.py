"""An FTDI adapter's settings, in an imaginary sysfs."""

import os

import pytest

from hal.contract_bench import Bench, Harness
from hal.system import files
from hal.system.adapters import PORTS, adapters
from tests.hal.ascii.support import emulated
from tests.sim.hil.benches import SerialBench


def plug_in(machine, port):
    """As in sysfs, the port is a link to a folder two below its USB device."""
    name, device = port.rpartition("/")[2], "/sys/devices/usb1/1-2"
    folder = f"{device}/1-2:1.0/{name}"
    machine.write({f"{device}/speed": 480, f"{folder}/latency_timer": 1})
    (event_char := files.path(f"{folder}/event_char")).touch()
    files.path(PORTS).mkdir(parents=True)
    files.path(f"{PORTS}/{name}").symlink_to(files.path(folder))
    return event_char


def advice_after_opening(bench):
    harness = Harness(bench)
    try:
        harness.open()
        return harness.encoder.link().advice
    finally:
        harness.close()


def test_a_frame_is_flushed_at_its_closing_zero(machine):
    with SerialBench(True) as bench:
        event_char = plug_in(machine, bench.pty.port)
        assert advice_after_opening(bench) == ""
    assert event_char.read_text() == "256"
    assert (adapters().status, "480 Mbit/s" in adapters().found) == ("ok", True)


@pytest.mark.parametrize(("preset", "last"), [("copley", "\r"), ("qsb", "!")])
def test_an_ascii_reply_is_flushed_at_its_line_end(machine, preset, last):
    with emulated({"encoder.preset": preset}) as rig:
        bench = Bench()
        bench.rate_hz, bench.encoder = 500, rig.config.encoder.model_dump()
        event_char = plug_in(machine, rig.config.encoder.port)
        assert advice_after_opening(bench) == ""
    assert int(event_char.read_text()) == 256 + ord(last)


def test_a_user_who_may_not_set_that_is_told_how(machine, monkeypatch):
    monkeypatch.setattr(os, "access", lambda _path, mode: mode != os.W_OK)
    with SerialBench(True) as bench:
        plug_in(machine, bench.pty.port)
        assert "event_char, with the udev rule" in advice_after_opening(bench)
    finding = adapters()
    assert (finding.status, "udev rule" in finding.fix) == ("warn", True)
    assert "replies still wait" in finding.found


def test_an_adapter_that_refuses_the_setting_is_not_taken_to_have_it(machine):
    with SerialBench(True) as bench:
        event_char = plug_in(machine, bench.pty.port)
        event_char.unlink()
        event_char.symlink_to("/dev/full")  # It opens, and then the write fails.
        assert "it refused" in advice_after_opening(bench)

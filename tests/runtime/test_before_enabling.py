import io
import json
import shutil
from types import SimpleNamespace

import pytest

from controller import RefusedError, load_config, step
from hal import DeviceError, Link
from hal.claims import claim
from hal.driver import Driver
from tests.scripted import DAC, RIG


@pytest.fixture
def rig_step(cli, device, tmp_path):
    (tmp_path / "rig.yaml").write_text(json.dumps(RIG))
    return lambda *words: cli("step", "rig.yaml", "--clock", "virtual", "--no-plot", *words)


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (["--size", "21mm"], "outside limits.travel"),
        (["--size", "10"], "a bare number is in metres"),
        (["--size", "nan"], "size"),
        (["--size", "5ms"], "a unit of time"),
        (["--size", "0"], "less than one count"),
        (["--duration", "1e9"], "out of range"),
        (["--duration", "-1"], "out of range"),
        (["--set", "encoder.offset=30mm"], "the slider's position"),
        (["--set", "plant.delay=10ms"], "unstable"),
        (["--set", "controller.gains.kp=.nan"], "controller.gains.kp"),
        (["--set", "limits.output=10uV"], "no DAC code"),
        (["--set", "limits.travel=null"], "no default on a real rig"),
        (["--set", "encoder.resolution=null"], "encoder.resolution is missing"),
        (["--set", "safety.stale_time=1us"], "shorter than the loop's period"),
        (["--out", "rig.yaml"], "already exists"),
    ],
)
def test_bad_input_never_enables_the_coil(rig_step, device, tmp_path, words, complaint):
    result = rig_step("--yes", *words)
    assert result.code == 2
    assert complaint in result.err
    assert "enable" not in device.calls
    assert device.state.lowest == device.state.highest == DAC.safe_code
    assert not (tmp_path / "runs").exists()


def test_a_run_that_the_disk_cannot_hold_is_refused(rig_step, device, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _path: SimpleNamespace(free=50e6))
    result = rig_step("--yes", "--duration", "1min")
    assert (result.code, device.calls) == (2, [])
    assert "50 MB free" in result.err


@pytest.mark.parametrize(
    ("delay_s", "complaint"), [(0.016, "unstable"), (0.005, "phase margin of only")]
)
def test_the_links_delay_goes_into_the_margins(rig_step, device, monkeypatch, delay_s, complaint):
    monkeypatch.setattr(Driver, "link", lambda _self: Link(delay_s / 2, "shorten the timer"))
    result = rig_step("--yes")
    assert result.code == 2
    assert "enable" not in device.calls
    for part in (complaint, "shorten the timer", "settling time of"):
        assert part in result.err


@pytest.mark.parametrize(
    ("typed", "at_terminal", "enabled"),
    [("y\n", True, True), ("\n", True, False), ("", True, False), ("y\n", False, False)],
)
def test_a_real_rig_asks_first(rig_step, device, monkeypatch, typed, at_terminal, enabled):
    keyboard = io.StringIO(typed)
    keyboard.isatty = lambda: at_terminal
    monkeypatch.setattr("sys.stdin", keyboard)
    result = rig_step("--size", "-25um")
    assert ("enable" in device.calls) == enabled
    assert (result.code == 2) != enabled
    for part in ("step by -25 µm", "-10 to 10 V", "-20 mm to 20 mm"):
        assert part in result.err


def test_python_must_confirm_too(device):
    with pytest.raises(RefusedError, match="not confirmed"):
        step(load_config(None, RIG), clock="virtual")
    assert "enable" not in device.calls


def test_a_second_instance_on_a_device_is_refused(rig_step, device, monkeypatch, tmp_path):
    monkeypatch.setattr(Driver, "claims", lambda _self: [str(tmp_path / "card")])
    with claim(str(tmp_path / "card")):
        result = rig_step("--yes")
    assert (result.code, device.calls) == (DeviceError.exit_code, [])
    assert "in use" in result.err
    rig_step("--yes")
    assert "enable" in device.calls


def test_a_thin_delay_margin_is_shown_before_the_question(rig_step, device):
    result = rig_step("--set", "controller={law: smc, spec: {settling_time: 1}}")
    assert "enable" not in device.calls
    assert "the delay margin is only" in result.err

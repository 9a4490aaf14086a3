"""Homing to an end stop and parking on one, judged on the true plant."""

import math
from contextlib import suppress

import numpy as np
import pytest

import controller
from controller.axis.axis import Axis
from controller.kernel.rows import CONTROLLING, HOMING, PARKING
from controller.runtime.session import SegmentEndedError, Session
from tests.as_built import STOP_M, VERTICAL, config_for, homing, run_on, said
from tests.support import ROOT

RUBBER, RIGID = {"stop_n_m": 2e5}, {"stop_n_m": math.inf, "bounce": 0.4}


def assert_set_down(rig):
    """On the stop, and it stays there with the coil off."""
    left_m = rig.at_disable.position_m
    rig.wait(1.0)
    assert abs(left_m) > STOP_M - 15e-6
    assert rig.position_m == pytest.approx(left_m, abs=50e-6)
    assert rig.impact_m_s < 0.012


@pytest.mark.parametrize(
    ("tilt_rad", "way", "law", "stop"),
    [
        (-3e-3, -1, "ipd", RUBBER),
        (-3e-3, 1, "smc", RIGID),
        (2e-4, -1, "smc", RUBBER),
        (1e-3, 1, "ipd", RIGID),
        (-math.pi / 2, -1, "smc", RUBBER),
        (-math.pi / 2, -1, "ipd", RIGID),
        (-math.pi / 2, 1, "ipd", {"stop_n_m": 3e4}),
    ],
)
def test_from_a_stop_steps_settle_run_after_run(outside_rig, tilt_rad, way, law, stop):
    rig = outside_rig(tilt_rad=tilt_rad, position_m=math.copysign(STOP_M, tilt_rad), **stop)
    limits = VERTICAL if abs(tilt_rad) > 1 else {}
    for size_m in (50e-6, -50e-6):
        run = run_on(rig, homing(way), limits, {"controller.law": law}, size=size_m)
        assert run.stop_reason == "completed"
        assert run.settling_time_s == pytest.approx(0.1, rel=0.01)
        assert run.time_s[-1] < 30
        assert_set_down(rig)


@pytest.mark.parametrize(
    "more",
    [
        {"position_m": 0.013, "stop_n_m": 2e4, "resolution_m": 1e-6},
        {"position_m": 0.0243, "velocity_m_s": -0.02, "noise_m": 2e-7, "hum_n": 0.05, **RIGID},
        {"position_m": -0.007, "dahl_n": 0.3, "dead_band_v": 5e-3, "mass_kg": 2.0, **RUBBER},
        {"position_m": 0.002, "sticking_n": 0.3, "spring_n_m": 50, "mass_kg": 5.0, **RUBBER},
        {"dahl_n": 0.3, "load_n": 0.13, "mass_kg": 2.6, "resolution_m": 5e-7, "delay_s": 1e-3},
        {"position_m": -0.018, "noise_m": 2e-7, "mass_kg": 4.5, "stop_n_m": math.inf},
        {"position_m": -STOP_M, "delay_s": 2e-3, "tilt_rad": -1e-3, **RIGID},
    ],
)
def test_from_anywhere_the_position_is_true_and_the_travel_is_kept(outside_rig, more):
    rig = outside_rig(**more)
    run = run_on(rig, homing(), size=0.019)
    assert run.stop_reason == "completed"
    assert rig.at_disable.position_m == pytest.approx(run.position_m[-1], abs=5e-6)
    time_s, position_m, _ = rig.trace()
    moving_s = run.time_s[run.samples["phase"] == CONTROLLING][[0, -1]]
    assert position_m[(time_s > moving_s[0]) & (time_s < moving_s[1])].max() < 0.02
    assert rig.impact_m_s < 0.012


def test_the_command_reports_where_the_slider_was_and_is(cli, outside_rig):
    rig = outside_rig(position_m=0.011, tilt_rad=1e-3)
    words = ["--set", "homing.method=stop", "--from", "-3mm", "--clock", "virtual", "--json"]
    found = cli("home", rig.config_file, *words).json
    assert found["position_m"] == pytest.approx(rig.at_disable.position_m, abs=1e-6)
    assert found["found_at_m"] == pytest.approx(0.011, abs=1e-6)
    assert found["load_n"] == pytest.approx(3.25 * 9.81e-3, rel=0.05)
    samples = controller.load_run(found["run"]).samples
    assert list(samples["phase"][[0, -2]]) == [HOMING, PARKING]
    assert samples["reference_m"][samples["phase"] == CONTROLLING] == pytest.approx(-3e-3)


def test_a_level_slider_is_left_where_the_run_ends(outside_rig):
    rig = outside_rig(position_m=0.01)
    run_on(rig, homing(), start=0.004, size=1e-4)
    assert rig.at_disable.position_m == pytest.approx(0.0041, abs=1e-6)


@pytest.mark.parametrize("stop", [RUBBER, RIGID], ids=["rubber", "rigid"])
@pytest.mark.parametrize("at_s", [0.2, 0.75, 1.0, 1.6, 3.0, 4.5, 7.0, 9.5, 12.0])
def test_a_stop_at_any_moment_sets_a_vertical_axis_down(outside_rig, stop, at_s):
    rig = outside_rig(tilt_rad=-math.pi / 2, position_m=-STOP_M, **stop)

    def press_ctrl_c(_stage, _share):
        if session.active and session.now.time_s >= at_s:
            session.ask_to_stop()

    with (session := Session(config_for(rig, homing(), VERTICAL), "virtual", press_ctrl_c)):
        axis = Axis(session)
        session.confirm("", True)
        session.begin()
        with suppress(SegmentEndedError):
            axis.enable(0.0)
            axis.verify(switch_off=True)
        outcome = axis.stop()
    assert (outcome.trip, outcome.braking) == (None, "at_rest")
    assert_set_down(rig)


def test_a_trip_with_sound_feedback_parks_too(outside_rig):
    rig = outside_rig(tilt_rad=-math.pi / 2, position_m=-STOP_M)
    run = run_on(rig, homing(), VERTICAL, {"limits.speed": 0.02}, size=0.005, raw=True)
    assert (run.stop_reason, run.info["braking"]) == ("overspeed", "at_rest")
    assert_set_down(rig)


@pytest.mark.parametrize("fault", ["freeze_encoder", "unplug_coil"])
@pytest.mark.parametrize("at_s", [0.0, 0.3, 3.0, 7.0, 14.5])
def test_a_fault_is_never_taken_for_the_stop(outside_rig, fault, at_s):
    rig = outside_rig(position_m=0.003, tilt_rad=2e-4)
    getattr(rig, fault)(at_s)
    run = run_on(rig, homing())
    assert run.info["trip"]
    assert "invert" not in said(run)
    assert abs(rig.at_disable.velocity_m_s) < 0.03


@pytest.mark.parametrize("stop", [RUBBER, RIGID], ids=["rubber", "rigid"])
def test_a_weight_that_the_coil_cannot_carry_is_not_lifted(outside_rig, stop):
    rig = outside_rig(tilt_rad=-math.pi / 2, position_m=-STOP_M, **stop)
    run = run_on(rig, homing(), {"limits.output": 6})
    assert "limits.continuous_current" in run.info["trip"]["remedy"]
    assert rig.range_m[1] < -STOP_M + 1e-4


def test_a_stage_shorter_than_stated_is_named(outside_rig):
    run = run_on(outside_rig(high_stop_m=0.01), homing(), start=0.015)
    assert run.stop_reason == "homing_failed"
    assert "10 mm" in run.info["trip"]["reason"].replace("10.0", "10 mm")


@pytest.mark.parametrize(
    ("setting", "key"),
    [
        ("homing={method: stop, position: -10 mm}", "homing.position"),
        ("homing={method: stop, direction: positive}", "homing.position"),
        ("homing.method=index", "homing.method"),
        ("homing.method=switch", "homing.method"),
        ("homing.method=none", "homing.method"),
        ("plant.load=-32N", "limits.continuous_current"),
        ("limits.speed=1mm/s", "homing.speed"),
    ],
)
def test_a_contradiction_is_refused_before_enabling(cli, outside_rig, setting, key):
    rig = outside_rig()
    result = cli(
        "home",
        rig.config_file,
        "--clock",
        "virtual",
        "--set",
        "homing.method=stop",
        "--set",
        setting,
    )
    assert (result.code, rig.peak_v) == (2, 0)
    assert key in result.err


def test_a_live_axis_homes_once_and_parks_at_each_stop(outside_rig):
    rig = outside_rig(tilt_rad=2e-3, position_m=STOP_M)
    with controller.LiveAxis(config_for(rig, homing()), clock="virtual") as axis:
        assert axis.status.homed is False
        axis.enable()
        axis.park()
        assert (axis.status.homed, rig.position_m > STOP_M - 1e-6) == (True, True)
        rig.forget()
        axis.enable(start="5 mm")
        assert rig.position_m == pytest.approx(5e-3, abs=1e-6)
        assert rig.range_m[0] > 4e-3
        axis.home()
        assert (rig.range_m[0] < -STOP_M, abs(rig.position_m) < 1e-6) == (True, True)


@pytest.mark.parametrize("name", ["as-built", "vertical"])
def test_the_shipped_rigs_sweep_like_any_other(name):
    swept = controller.sweep(
        ROOT / f"configs/{name}.yaml", grid={"controller.law": ["ipd"]}, size="1 mm", save=False
    )
    assert np.isclose(swept.cases[0]["settling_time_s"], 0.1, rtol=0.06)


def test_a_strong_mode_that_nobody_has_stated_does_not_keep_it_from_homing(outside_rig):
    rig = outside_rig(mass_kg=3.9, tilt_rad=1e-3, mode_hz=30, mode_damping=0.03, mode_gain=-0.5)
    slow = {"loop.rate": 5e3, "controller.spec.settling_time": 1.5}
    run = run_on(rig, homing(), slow, command=controller.home)
    assert rig.at_disable.position_m == pytest.approx(run.position_m[-1], abs=5e-6)
    assert (run.stop_reason, rig.impact_m_s < 0.012) == ("completed", True)

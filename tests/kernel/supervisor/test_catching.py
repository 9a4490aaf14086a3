"""A slider that moves, or lies on a stop, when the coil comes on. Judged on the true plant."""

import math

import numpy as np
import pytest

from controller import LiveAxis
from controller.kernel.rows import CATCHING, CONTROLLING
from tests.as_built import STOP_M, VERTICAL, config_for, homing, run_on, said, true_end_m

STOPS = pytest.mark.parametrize("stop_n_m", [2e5, math.inf], ids=["rubber", "rigid"])


@pytest.mark.parametrize("law", ["ipd", "smc"])
@pytest.mark.parametrize("velocity_m_s", [3e-3, -0.015, 0.04])
@pytest.mark.parametrize(("rate_hz", "count_m"), [(40e3, 1e-9), (40e3, 1e-6), (1e3, 1e-9)])
def test_a_drift_is_caught_and_the_step_is_as_asked(
    outside_rig, law, velocity_m_s, rate_hz, count_m
):
    rig = outside_rig(velocity_m_s=velocity_m_s, tilt_rad=2e-3, resolution_m=count_m)
    run = run_on(rig, {"controller.law": law, "loop.rate": rate_hz}, size=1e-3)
    assert (run.stop_reason, rig.impact_m_s < 0.006) == ("completed", True)  # It is parked.
    assert run.settling_time_s == pytest.approx(0.1, rel=0.011)
    assert true_end_m(rig, run) == pytest.approx(run.reference_m[0] + 1e-3, abs=5e-6)
    assert CATCHING in run.samples["phase"]


def test_a_still_level_slider_is_not_pulsed_before_a_gentle_step(outside_rig):
    run = run_on(outside_rig(), size=1e-3)
    before = run.samples[run.time_s < run.metrics.step_time_s]
    assert (before["phase"] == CONTROLLING).all()
    assert not before["output_v"].any()


def test_a_stated_load_is_carried_from_the_first_cycle(outside_rig):
    rig = outside_rig(load_n=-12.0)
    run = run_on(rig, {"plant.load": -12.0}, size=50e-6)
    assert run.output_v[0] == pytest.approx(12 / 8.88, abs=1e-3)
    assert run.settling_time_s == pytest.approx(0.1, rel=0.01)
    assert rig.at_disable.position_m < -STOP_M


@pytest.mark.parametrize("size_m", [1e-5, 0.015])
@pytest.mark.parametrize("velocity_m_s", [0, 0.04])
@pytest.mark.parametrize("part", ["encoder_reversed", "coil_reversed"])
def test_a_reversed_rig_is_named_and_brought_to_rest(outside_rig, part, velocity_m_s, size_m):
    rig = outside_rig(**{part: True}, velocity_m_s=velocity_m_s)
    run = run_on(rig, size=size_m)
    assert (run.stop_reason, run.info["braking"]) == ("reversed_polarity", "at_rest")
    assert abs(rig.at_disable.velocity_m_s) < 1e-5
    assert np.percentile(np.abs(run.output_v[run.time_s < run.info["trip"]["time_s"]]), 99) < 0.2


def test_a_push_after_a_quiet_start_is_met_by_the_law(outside_rig):
    rig = outside_rig()
    rig.push(0.05, 1.0)
    with LiveAxis(config_for(rig, {"controller.spec.method": "formula"}), clock="virtual") as axis:
        axis.enable()
        axis.wait(0.5)
        furthest_m = rig.range_m[1]
    triple_pole_m = 2 * math.exp(-2) * (1.0 / 3.25) / 60**2
    assert furthest_m == pytest.approx(triple_pole_m, rel=0.02)


def test_a_resonance_that_first_swings_the_wrong_way_is_not_called_reversed(outside_rig):
    rig = outside_rig(mode_hz=120, mode_gain=-2, mode_damping=0.05, velocity_m_s=2e-3)
    assert "invert" not in said(run_on(rig, {"controller.spec.settling_time": 0.5}))


@STOPS
@pytest.mark.parametrize("tilt_rad", [-1e-3, -math.pi / 2])
@pytest.mark.parametrize("size_m", [1e-5, -5e-5, 1e-3, -1e-3])
def test_on_a_stop_a_step_works_or_asks_for_homing(outside_rig, stop_n_m, tilt_rad, size_m):
    rig = outside_rig(tilt_rad=tilt_rad, position_m=-STOP_M, stop_n_m=stop_n_m)
    start_m = rig.position_m
    run = run_on(rig, VERTICAL, size=size_m)
    assert "invert" not in said(run)
    if run.stop_reason == "completed" and run.settling_time_s:
        assert true_end_m(rig, run) == pytest.approx(start_m + size_m, rel=1e-4)
    else:
        assert "set `homing`" in said(run)


@STOPS
@pytest.mark.parametrize(
    ("tilt_rad", "overrides"), [(-1e-3, {}), (-1e-3, homing()), (-math.pi / 2, homing() | VERTICAL)]
)
def test_a_reversed_encoder_on_a_stop_is_named(outside_rig, stop_n_m, tilt_rad, overrides):
    rig = outside_rig(
        tilt_rad=tilt_rad, position_m=-STOP_M, stop_n_m=stop_n_m, bounce=0.3, encoder_reversed=True
    )
    run = run_on(rig, overrides)
    assert (run.stop_reason, run.info["braking"]) == ("reversed_polarity", "at_rest")
    assert rig.impact_m_s < 0.012


@pytest.mark.parametrize("seed", range(12))
def test_ringing_on_a_buffer_is_never_taken_for_a_reversal(outside_rig, seed):
    random = np.random.default_rng(seed)
    rig = outside_rig(
        tilt_rad=-math.pi / 2,
        position_m=-STOP_M,
        mass_kg=random.uniform(2, 3.5),
        stop_n_m=10 ** random.uniform(4.7, 6),
        stop_damping_s_m=random.choice([0.5, 5.0]),
        delay_s=random.choice([0, 1e-3, 2e-3]),
        velocity_m_s=random.choice([0, 1e-3]),
        hum_n=0.05,
        hum_hz=60.0,
        dahl_n=0.1,
    )
    with LiveAxis(config_for(rig, homing(), VERTICAL), clock="virtual") as axis:
        axis.enable()
        assert axis.status.homed

"""settle does not trip on what it plans, stop a sound rig, or blame right wiring."""

import math

import pytest

import controller
from controller import RefusedError
from tests.as_built import STOP_M, VERTICAL, homing, run_on
from tests.invariants.cases import draw
from tests.invariants.judge import try_case
from tests.invariants.templates import (
    MODE_M_S,
    assert_set_down,
    run,
)
from tests.support import ROOT, truth


@pytest.mark.parametrize("command", [controller.move, controller.step])
def test_a_plan_keeps_below_the_speed_that_the_counter_can_take(command):
    size = {"by" if command is controller.move else "size": 0.015}
    done = run(command, None, {"encoder.bits": 16, "loop.rate": 5e3}, **size)
    assert truth(done)["position_m"] == pytest.approx(0.015, abs=1e-7)
    assert done.stop_reason == "completed"


def test_a_raw_step_that_the_counter_cannot_follow_is_refused():
    with pytest.raises(RefusedError, match="counter"):
        run(controller.step, None, {"encoder.bits": 16, "loop.rate": 5e3}, size=0.015, raw=True)


@pytest.mark.parametrize("mass_kg", [4.5, 6.5])
@pytest.mark.parametrize("law", ["ipd", "smc"])
def test_a_ramp_waits_for_a_heavy_slider(mass_kg, law):
    heavy = {"sim.mass": mass_kg, "limits.output": 2, "controller.law": law}
    done = run(controller.step, None, heavy, start=-0.019, size=0.038)
    assert (done.stop_reason, truth(done)["position_range_m"][1] < 0.0195) == ("completed", True)


@pytest.mark.parametrize(
    ("template", "to_m"),
    [("vertical", 0.0182), ("vertical", 0.02), ("vertical", -0.02), (None, 0.02)],
)
def test_a_move_to_the_end_of_the_travel_does_not_trip(template, to_m):
    assert run(controller.move, template, {}, to=to_m).stop_reason == "completed"


def test_nor_does_one_on_a_flexure():
    assert run(controller.move, "flexure", {"loop.rate": 40e3}, to=5e-4).stop_reason == "completed"


def test_an_encoders_ripple_does_not_make_a_ramp_overshoot():
    fast = {"limits.output": 2, "controller.spec.settling_time": 0.01, "loop.rate": 40e3}
    rippling = {"sim.cyclic_error": {"amplitude": 20e-9, "period": 4e-6}}
    done = run(controller.step, None, fast | rippling, size=0.017)
    assert (done.stop_reason, done.metrics.overshoot_percent < 0.1) == ("completed", True)


def test_an_overshoot_beyond_the_travel_is_refused_beforehand():
    springy = {"controller.spec.overshoot": 25}
    with pytest.raises(RefusedError, match="the overshoot"):
        run(controller.step, None, springy, size=0.019)
    assert run(controller.step, None, springy, size=0.015).stop_reason == "completed"


def test_a_move_is_slowed_to_what_the_coil_can_bear():
    weak = {"limits.continuous_current": "15 mA", "limits.thermal_time": "2 s"}
    assert run(controller.step, None, weak, size=0.015).stop_reason == "completed"


@pytest.mark.parametrize("rate_hz", [1e3, 2e3])
def test_a_wrongly_stated_weight_is_parked_without_a_trip(rate_hz):
    light = {"plant.mass": 0.5, "plant.load": -4.905, "loop.rate": rate_hz}
    done = run(controller.step, "vertical", light)
    assert done.stop_reason == "completed"
    assert_set_down(done)


@pytest.mark.parametrize("rate_hz", [1e3, 5e3])
@pytest.mark.parametrize(("frequency_hz", "gain"), [(200, -0.95), (450, -0.8), (700, -0.7)])
@pytest.mark.parametrize("by_coil", [False, True])
def test_a_mode_that_first_answers_the_wrong_way(outside_rig, rate_hz, frequency_hz, gain, by_coil):
    shape = {"mode_hz": frequency_hz, "mode_gain": gain, "modes_follow_coil": by_coil}
    rig = outside_rig(tilt_rad=-math.pi / 2, position_m=-STOP_M, stop_n_m=math.inf, **shape)
    slow = {"loop.rate": rate_hz, "controller.spec.settling_time": 0.6}
    assert run_on(rig, homing(), VERTICAL, slow).stop_reason == "completed"
    assert rig.impact_m_s < MODE_M_S


def test_lost_frames_in_homing_are_no_jump(cli):
    link = ("--link", "serial", "--lockstep", "--drop", 10, "--set", "loop.rate=1kHz", "--no-plot")
    assert (
        cli("hil", ROOT / "configs/vertical.yaml", *link, "--json").json["stop_reason"]
        == "completed"
    )


def test_a_switch_that_opens_again_as_the_slider_comes_to_rest_is_sought_anew():
    case = draw(2256001)
    case.rig |= {"position_m": 0.036289, "spring_n_m": 77.1}
    case.command, case.arguments = "hold", {"duration": 0.6}
    assert try_case(case).ending == "completed"

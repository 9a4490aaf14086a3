"""A fall is worse than a trip."""

import math

import numpy as np
import pytest

import controller
from controller import RefusedError
from controller.kernel.states import State
from tests.as_built import STOP_M, homing, said
from tests.axis.rigs import plant, virtual_axis
from tests.invariants.templates import (
    GENTLE_M_S,
    MODE_M_S,
    QUICK,
    assert_set_down,
    config_of,
    fault,
    met_m_s,
    mode,
    run,
)
from tests.support import truth


@pytest.mark.parametrize("travel_m", [2e-3, 2e-4, [0.015, 0.018]])
def test_parking_does_not_take_its_reach_from_the_travel(travel_m):
    done = run(controller.step, "vertical", {"limits.travel": travel_m})
    assert done.stop_reason == "completed"
    assert_set_down(done)


def test_nor_does_the_search():
    upwards = homing(1) | {"limits.travel": [12.5e-3, 20e-3]}
    assert run(controller.home, "as-built", upwards).stop_reason == "completed"


def test_a_slider_that_falls_out_of_a_narrow_travel_is_told_so_and_set_down():
    in_the_air = {"sim.tilt": -math.pi / 2, "limits.travel": 2e-4, "limits.continuous_current": 5}
    done = run(controller.step, None, in_the_air)
    assert (done.stop_reason, "fell at 9.8 m/s²" in said(done)) == ("travel", True)
    assert_set_down(done, -5.2e-3)


IN_THE_AIR = {"sim.tilt": -math.pi / 2, "limits.continuous_current": 5, "limits.output": 8}


@pytest.mark.parametrize("ringing", [mode(16, -0.8), mode(30, 0.7), mode(35, -0.6), mode(90, -0.5)])
def test_a_fall_that_rings_shows_its_polarity_under_a_small_force_and_is_caught(ringing):
    right = run(controller.hold, None, IN_THE_AIR | ringing, duration=0.2)
    wrong = run(controller.hold, None, IN_THE_AIR | ringing | {"coil.invert": True}, duration=0.2)
    assert right.stop_reason not in ("reversed_polarity", "polarity_unclear")
    assert wrong.stop_reason == "reversed_polarity"
    unknown_v = wrong.output_v[wrong.time_s < wrong.info["trip"]["time_s"]]
    assert np.abs(unknown_v).max() * config_of(None, {}).plant.gain < 1.31
    assert max(met_m_s(right), met_m_s(wrong)) < MODE_M_S


def test_a_path_is_checked_again_with_a_weight_that_nobody_stated():
    sine = {"sine": 8e-3, "frequency": 6.5}
    assert run(controller.follow, None, {"limits.output": 8}, **sine).stop_reason == "completed"
    with virtual_axis(QUICK | IN_THE_AIR) as axis:
        with pytest.raises(RefusedError, match="times the force"):
            controller.follow(axis, save=False, **sine)
        assert plant(axis).record.impact_m_s < GENTLE_M_S
    with pytest.raises(RefusedError, match="times the force"):
        run(controller.follow, None, IN_THE_AIR, **sine)


@pytest.mark.parametrize("stiffness_n_m", [0.5, 2])
@pytest.mark.parametrize("offset_v", [0, 5e-3])
def test_a_slider_on_a_slack_cable_is_left_where_that_rests(stiffness_n_m, offset_v):
    cable = {"sim.stiffness": stiffness_n_m, "sim.amplifier_offset": offset_v}
    done = run(controller.step, None, cable, start=0.012)
    assert done.stop_reason == "completed"
    assert abs(truth(done)["position_m"]) < 3e-3
    assert met_m_s(done) < GENTLE_M_S


def test_a_slider_that_is_caught_before_homing_is_not_sent_back_to_its_stop():
    leaving = {"sim.position": STOP_M, "sim.stiffness": 30, "sim.free": True} | homing(1)
    done = run(controller.home, None, leaving | mode(23, 0.9))
    assert (done.stop_reason, met_m_s(done) < GENTLE_M_S) == ("completed", True)
    homing_rows = np.flatnonzero(done.samples["state"] == State.HOMING)
    assert State.POSITION not in done.samples["state"][: homing_rows[0]]


def test_pressed_on_the_top_stop_it_backs_away_and_parks():
    no_index = {"homing.method": "index", "homing.position": 0, "sim.index.at": 0.03}
    done = run(controller.home, "vertical", no_index)
    assert (done.stop_reason, "index was not reached" in said(done)) == ("homing_failed", True)
    assert_set_down(done)


@pytest.mark.parametrize("size_m", [50e-6, 100e-6])
def test_an_obstacle_is_named_and_the_slider_set_down(size_m):
    done = run(controller.step, "vertical", {"sim.end_stops": [-STOP_M, 20e-6]}, size=size_m)
    assert (done.stop_reason != "completed", "obstacle" in said(done)) == (True, True)
    assert_set_down(done)


@pytest.mark.parametrize("snag_s", [0.02, 0.15, 1.0])
def test_a_snag_in_parking_does_not_drop_the_slider(snag_s):
    whole = run(controller.step, "vertical", {})
    parking_s = whole.time_s[whole.samples["state"] == State.PARKING][0]
    assert_set_down(
        run(controller.step, "vertical", fault("blocked", parking_s + 1, duration=snag_s))
    )


@pytest.mark.parametrize(
    "load", [{"sim.tilt": -math.pi / 2}, {"sim.tilt": -2e-3}, {"sim.load": -3}]
)
def test_a_load_is_set_down_without_homing_too(load):
    done = run(controller.step, None, load | {"limits.continuous_current": 4})
    assert done.stop_reason == "completed"
    assert_set_down(done)


@pytest.mark.parametrize("offset_v", [0.015, 0.1])
def test_an_amplifiers_offset_does_not_park_the_slider_uphill(offset_v):
    assert_set_down(run(controller.step, "as-built", {"sim.amplifier_offset": offset_v}))


def test_nor_does_it_send_a_level_slider_to_a_stop():
    done = run(controller.step, None, {"sim.amplifier_offset": 0.015})
    assert truth(done)["position_m"] == pytest.approx(10e-6, abs=1e-6)


@pytest.mark.parametrize("to_m", [4.9e-4, -2e-4])
def test_a_flexure_is_let_go_where_it_carries_no_force(to_m):
    done = run(controller.move, "flexure", {"loop.rate": 40e3}, to=to_m)
    rig = truth(done)
    swing_m = math.hypot(rig["position_m"], rig["velocity_m_s"] / (math.tau * 40))
    assert (done.stop_reason, swing_m < 5e-6) == ("completed", True)


@pytest.mark.parametrize("kind", ["encoder_frozen", "encoder_error", "encoder_stale"])
def test_with_no_encoder_a_weight_is_still_lowered_and_not_dropped(kind):
    whole = run(controller.step, "vertical", {})
    done = run(
        controller.step, "vertical", fault(kind, whole.metrics.step_time_s + 0.03), size=1e-4
    )
    assert (done.stop_reason, met_m_s(done) < 0.1) == (kind, True)  # A fall gives 0.7 m/s.

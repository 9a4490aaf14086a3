"""Kinds of harm, false success and false trips, each on the rigs that showed it and on others."""

import math

import numpy as np
import pytest

import controller
from controller import LiveAxis, RefusedError, TripError
from controller.kernel.states import State
from tests.as_built import STOP_M, VERTICAL, homing, run_on, said
from tests.axis.rigs import plant, virtual_axis
from tests.support import ROOT, truth

GENTLE_M_S, MODE_M_S, REVERSED_M_S = 0.015, 0.03, 0.06
QUICK = {"loop.rate": 10e3}


def config_of(template, overrides):
    return controller.load_config(template and ROOT / f"configs/{template}.yaml", QUICK | overrides)


def run(command, template, overrides, **arguments):
    try:
        done = command(config_of(template, overrides), clock="virtual", save=False, **arguments)
    except TripError as trip:
        return trip.run
    return getattr(done, "run", done)


def met_m_s(run):
    return truth(run)["end_stop_impact_m_s"]


def assert_set_down(run, stop_m=-STOP_M):
    assert truth(run)["position_m"] == pytest.approx(stop_m, abs=2e-4)
    assert (met_m_s(run) < GENTLE_M_S, abs(truth(run)["velocity_m_s"]) < 5e-3) == (True, True)


def fault(kind, at_s, **more):
    return {"sim.faults": [{"kind": kind, "at": at_s, **more}]}


def mode(frequency_hz, gain, damping=0.01):
    return {"sim.resonance": {"frequency": frequency_hz, "gain": gain, "damping": damping}}


# A fall is worse than a trip.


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


# No harm, and no large force without evidence.


@pytest.mark.parametrize("frequency_hz", [15, 20, 30])
@pytest.mark.parametrize("gain", [-0.8, 0.8])
def test_an_unstated_low_mode_does_not_crash_identify(frequency_hz, gain):
    done = run(controller.identify, None, mode(frequency_hz, gain))
    assert max(map(abs, truth(done)["position_range_m"])) < 2e-3
    assert abs(truth(done)["velocity_m_s"]) < 1e-3


@pytest.mark.parametrize("frequency_hz", [17, 40])
def test_nor_does_it_keep_homing_from_its_end(frequency_hz):
    done = run(controller.home, "as-built", mode(frequency_hz, -0.8))
    assert done.stop_reason in ("completed", "oscillation")  # The law is unstable on that rig.
    assert (done.time_s[-1] < 60, met_m_s(done) < MODE_M_S) == (True, True)


@pytest.mark.parametrize("reversed_", [True, False])
@pytest.mark.parametrize(("force_n", "frequency_hz"), [(5, 30), (1, 50), (2, 17)])
def test_a_vibration_is_no_evidence_of_the_polarity(reversed_, force_n, frequency_hz):
    shaken = {"sim.load_sine": {"amplitude": force_n, "frequency": frequency_hz}}
    done = run(controller.step, None, shaken | {"encoder.invert": reversed_}, size=5e-3)
    assert met_m_s(done) < REVERSED_M_S
    if reversed_:
        before = done.output_v[done.time_s < done.info["trip"]["time_s"]]
        assert np.abs(before).max() < 1.31 * 3.25 / 8.88
    else:
        assert done.stop_reason != "reversed_polarity"


@pytest.mark.parametrize("velocity_m_s", [-0.03, 0.03])
def test_a_reversed_rig_that_drifts_out_of_a_narrow_travel_is_named_and_braked(velocity_m_s):
    narrow = {"limits.travel": 1.5e-3, "sim.end_stops": [-STOP_M, STOP_M]}
    drifting = narrow | {"sim.velocity": velocity_m_s} | fault("encoder_reversed", 0)
    done = run(controller.step, None, drifting)
    assert (done.stop_reason, met_m_s(done)) == ("reversed_polarity", 0)
    assert abs(truth(done)["velocity_m_s"]) < 1e-4


def test_an_obstacle_that_passes_for_the_stop_fails_the_homing():
    short = {"sim.end_stops": [-0.015, STOP_M], "sim.position": 0}
    done = run(controller.move, "as-built", short, to=0.019)
    assert (done.stop_reason, met_m_s(done) < GENTLE_M_S) == ("homing_failed", True)


def test_tune_writes_the_stroke_and_a_homing_that_disagrees_fails():
    tuned = controller.tune(
        config_of("as-built", {}), tolerance=2, clock="virtual", save=False
    ).config
    assert tuned.homing.stroke == pytest.approx(2 * STOP_M, abs=3e-4)
    assert controller.step(tuned, clock="virtual", save=False).stop_reason == "completed"
    short = controller.load_config(tuned, {"sim.end_stops": [-0.015, STOP_M], "sim.position": 0})
    with pytest.raises(TripError, match=r"homing\.stroke"):
        controller.home(short, clock="virtual", save=False)


def test_a_limit_switch_trips_on_the_way_to_the_start():
    done = run(
        controller.step, "as-built", {"sim.switches": {"positive": {"at": 0.01}}}, start=0.015
    )
    assert (done.stop_reason, truth(done)["position_range_m"][1] < 0.011) == ("limit_switch", True)


# What settle plans, it does not trip on.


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


# A sound rig is not stopped, and right wiring is never blamed.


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


# No false success.


@pytest.mark.parametrize("gain", [-0.1, -0.07])
def test_a_step_a_sweep_and_a_live_axis_give_one_verdict(gain):
    unstable = mode(60, gain) | {"loop.rate": 40e3}
    assert run(controller.step, None, unstable).stop_reason == "oscillation"
    swept = controller.sweep(config_of(None, unstable), grid={"sim.seed": [0]}, save=False)
    assert (swept.cases[0]["outcome"], swept.cases[0]["passed"]) == ("tripped", False)
    with virtual_axis(unstable) as axis:
        axis.enable()
        with pytest.raises(TripError, match="oscillation"):
            axis.step()


def stays_within_m(axis, duration_s):
    rig = plant(axis).record
    rig.lowest_m = rig.highest_m = plant(axis).truth()["position_m"]
    axis.wait(duration_s)
    return max(abs(end_m - axis.status.reference_m) for end_m in (rig.lowest_m, rig.highest_m))


@pytest.mark.parametrize("profile", [False, True])
def test_a_move_is_true_only_once_it_stays(profile):
    with LiveAxis(config_of("as-built", {"loop.rate": 40e3}), clock="virtual") as axis:
        axis.enable()
        axis.retune(settling_time="20 ms")
        assert axis.move("5 mm", profile=profile)
        assert abs(plant(axis).truth()["velocity_m_s"]) < 1e-3
        assert stays_within_m(axis, 1.0) < 250e-6


@pytest.mark.parametrize(
    "rig",
    [{"sim.dead_band": 1e-3}, {"sim.dead_band": 1e-4}, {"sim.hum": {"amplitude": 8e-3}}, {}],
    ids=str,
)
def test_a_narrow_window_is_true_only_if_it_holds(rig):
    with virtual_axis(rig) as axis:
        axis.enable()
        verdicts = []
        for _ in range(10):
            verdicts.append(axis.move(by="1 mm", window="20 nm"))
            assert not verdicts[-1] or stays_within_m(axis, 1.5) <= 21e-9
    assert all(verdicts) or rig


def test_a_count_that_freezes_on_target_is_found_while_holding():
    with virtual_axis({"encoder.resolution": 1e-6} | fault("encoder_frozen", 2.0)) as axis:
        axis.enable()
        assert axis.move("1 mm")
        with pytest.raises(TripError, match="encoder_frozen"):
            axis.wait(60)
        assert axis.status.trip.time_s < 5


def test_a_sound_count_is_tested_by_a_few_counts_and_never_within_a_step():
    with virtual_axis({"encoder.resolution": 1e-6}) as axis:
        axis.enable()
        assert 1.5e-6 < stays_within_m(axis, 10) < 3.6e-6
        assert State.FEEDBACK_TEST not in axis.step("100 um", duration=6).samples["state"]


@pytest.mark.parametrize("share", [0.05, 0.5, 0.85])
def test_a_coil_that_drops_out_in_parking_is_a_trip(share):
    whole = run(controller.step, "vertical", {})
    parking_s = whole.time_s[whole.samples["state"] == State.PARKING][0]
    assert run(controller.step, "vertical", fault("coil_unplugged", parking_s + 5 * share)).info[
        "trip"
    ]


def test_the_record_shows_when_the_loop_is_open():
    samples = run(controller.step, None, {"sim.sticking": 1.0}, duration=1).samples
    assert {State.POSITION, State.FEEDBACK_TEST} <= set(samples["state"])
    pulsing = np.abs(np.diff(samples["output_v"])) > 0.05
    assert State.POSITION not in samples["state"][1:][pulsing & (np.diff(samples["state"]) == 0)]


@pytest.mark.parametrize("template", [None, "as-built"])
def test_enabling_an_enabled_axis_goes_to_the_start(template):
    with LiveAxis(config_of(template, {}), clock="virtual") as axis:
        axis.enable()
        axis.enable(start="3 mm")
        assert plant(axis).truth()["position_m"] == pytest.approx(3e-3, abs=2e-6)

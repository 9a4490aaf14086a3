"""New targets in mid-move, speeds, jogs and a user's zero, judged on the true plant."""

import math
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from ruckig import InputParameter, Ruckig, Trajectory

import controller
from controller import InputError, LiveAxis, RefusedError
from tests.axis.rigs import plant, virtual_axis
from tests.support import ROOT, wait_for

SLIDER = {"plant.mass": 4.6, "limits.output": 2, "controller.spec.settling_time": 0.02}
GAIN_M_S2_V, JERK_S = 8.88 / 4.6, 3e-3


def true(axis, name):
    return plant(axis).truth()[name]


def ruckig_s(state, to_m, speed_m_s, acceleration_m_s2):
    asked, path = InputParameter(1), Trajectory(1)
    asked.current_position, asked.current_velocity, asked.current_acceleration = np.c_[state]
    asked.target_position, asked.max_velocity = [to_m], [speed_m_s]
    asked.max_acceleration, asked.max_jerk = [acceleration_m_s2], [2 * acceleration_m_s2 / JERK_S]
    Ruckig(1).calculate(asked, path)
    return path.duration


def test_from_any_state_a_new_target_is_reached_as_soon_as_ruckig_gets_there():
    random = np.random.default_rng(21)
    with virtual_axis(SLIDER | {"encoder.resolution": 1e-11, "encoder.bits": 48}) as axis:
        axis.enable()
        axis.move("1 um")
        for _ in range(60):
            speed_m_s = math.exp(random.uniform(math.log(0.02), math.log(0.3)))
            most_m_s2 = random.choice([3.5, random.uniform(0.5, 3.5)])
            pace, begun_s = {"speed": speed_m_s, "acceleration": most_m_s2}, axis.status.time_s
            for _ in range(random.integers(1, 4)):
                reach_m = random.choice([2e-4, 2e-3, 1e-2])
                axis.move(random.uniform(-reach_m, reach_m), wait=False, **pace)
                axis.wait(random.uniform(1e-3, 0.08))
            status = axis.status
            now_m_s2 = np.clip(GAIN_M_S2_V * status.output_v, -most_m_s2, most_m_s2)
            state = [true(axis, "position_m"), true(axis, "velocity_m_s"), now_m_s2]
            to_m = random.uniform(-reach_m, reach_m)
            assert axis.move(to_m, window="20 nm", **pace)

            rows = axis.latest(since=begun_s)
            took_s = rows["time_s"][np.abs(rows["position_m"] - to_m) > 20e-9][-1] - status.time_s
            assert took_s < 1.05 * ruckig_s(state, to_m, speed_m_s, most_m_s2) + 5e-3
            position_m = rows["position_m"][::20]
            for order, most in enumerate((speed_m_s, most_m_s2, 2 * most_m_s2 / JERK_S), 1):
                assert np.abs(np.diff(position_m, order)).max() / 5e-4**order < 1.01 * most


def test_called_back_it_does_not_run_on():
    with virtual_axis(SLIDER) as axis:
        axis.enable()
        axis.move("15 mm", wait=False)
        while true(axis, "position_m") < 2e-3:
            axis.wait(1e-4)
        speed_m_s = true(axis, "velocity_m_s")
        assert axis.move(0)
        braking_m = speed_m_s**2 / (2 * 0.92 * 2 * GAIN_M_S2_V)
        assert true(axis, "position_range_m")[1] < 2e-3 + braking_m + 1.5 * JERK_S * speed_m_s


@pytest.mark.parametrize("profile", [True, False])
def test_a_gentler_move_keeps_the_braking_that_the_speed_needs(profile):
    with virtual_axis(SLIDER) as axis:
        axis.enable()
        axis.move("20 mm", wait=False, profile=profile)
        axis.wait(0.07)
        assert axis.move("19 mm", acceleration="0.1 m/s²", profile=profile)
        assert true(axis, "position_range_m")[1] < 20.001e-3


@pytest.mark.parametrize("mass_kg", [2.5, 8])
def test_a_wrong_mass_is_allowed_for_after_a_new_target_too(mass_kg):
    with virtual_axis(SLIDER | {"sim.mass": mass_kg}) as axis:
        axis.enable()
        axis.move("-10 mm", speed="5 mm/s", acceleration=0.1, wait=False)
        axis.wait(0.3)
        assert axis.move("19.5 mm")
        assert true(axis, "position_range_m")[1] < 19.6e-3


def test_a_halt_brakes_harder_than_the_move_was_asked_to():
    with virtual_axis(SLIDER) as axis:
        axis.enable()
        axis.move("19 mm", acceleration=0.2, wait=False)
        axis.wait(0.25)
        from_m, speed_m_s = true(axis, "position_m"), true(axis, "velocity_m_s")
        axis.halt()
        assert axis.status.reference_m - from_m < speed_m_s**2 / (2 * 3.5) + JERK_S * speed_m_s


@pytest.mark.realtime
def test_a_move_from_another_thread_replaces_one_that_waits_and_never_blocks():
    config = controller.load_config(None, {"loop.rate": 5e3})
    with LiveAxis(config) as axis, ThreadPoolExecutor() as pool:
        axis.enable()
        slow = pool.submit(axis.move, "15 mm", speed="0.1 mm/s")  # It would take minutes.
        wait_for(lambda: axis.status.position_m > 5e-6)
        assert axis.move("-1 mm", wait=False) is False
        assert (axis.status.reference_m, slow.result(60)) == (-1e-3, False)

        slow = pool.submit(axis.follow, ([0, 600], [-1e-3, 15e-3]))
        wait_for(lambda: -0.999e-3 < axis.status.reference_m < -0.9e-3)
        assert axis.move("2 mm", window="1 um")
        assert isinstance(slow.exception(60), RefusedError)


def test_a_measurement_is_not_replaced():
    with virtual_axis() as axis, ThreadPoolExecutor() as pool:
        axis.enable()
        begun, tried = threading.Event(), threading.Event()

        def progress(*_):
            begun.set()
            tried.wait(60)

        held = pool.submit(controller.hold, axis, duration=1, save=False, progress=progress)
        begun.wait(60)
        with pytest.raises(RefusedError, match="another command"):
            axis.move("1 mm", wait=False)
        tried.set()
        assert held.result(60).info["hold"]["rms_m"] < 2e-9


ROUGH = {"sim.friction": {"force": 0.3, "distance": 2e-6}, "sim.mass": 4.2, "sim.drag": 3}


@pytest.mark.parametrize("speed_m_s", [2e-3, -0.05])
@pytest.mark.parametrize("rig", [{}, ROUGH | {"sim.cogging": {"force": 0.2, "period": 8e-3}}])
def test_a_jog_holds_its_speed_and_ends_inside_the_travel(speed_m_s, rig):
    with virtual_axis(SLIDER | rig | {"loop.rate": 10e3}) as axis:
        axis.enable()
        axis.jog(speed_m_s)
        axis.wait(0.15)
        for _ in range(20):
            axis.wait(0.01)
            assert true(axis, "velocity_m_s") == pytest.approx(speed_m_s, rel=1e-3)
        assert axis.status.is_moving
        axis.wait(0.02 / abs(speed_m_s))
        assert (axis.status.is_moving, axis.status.state) == (False, "enabled")
        assert true(axis, "position_m") == pytest.approx(math.copysign(0.02, speed_m_s), abs=1e-7)
        assert max(map(abs, true(axis, "position_range_m"))) < 0.02 + 1e-6


def test_a_jog_turns_round_and_halts():
    with virtual_axis(SLIDER) as axis:
        axis.enable()
        for speed_m_s in (0.01, -0.02, 0):
            axis.jog(speed_m_s)
            axis.wait(0.15)
            assert true(axis, "velocity_m_s") == pytest.approx(speed_m_s, abs=2e-6)


def test_on_a_spring_a_jog_ends_where_the_coil_can_still_hold():
    config = controller.load_config(ROOT / "configs/flexure.yaml", {"limits.output": 0.5})
    with LiveAxis(config, clock="virtual") as axis:
        axis.enable()
        axis.jog("5 mm/s")
        axis.wait(1)
        assert axis.status.output_v == pytest.approx(0.95 * 0.5, rel=0.02)


@pytest.mark.parametrize(
    ("pace", "error", "words"),
    [
        ({"speed": 10}, RefusedError, "limits.speed"),
        ({"speed": 0}, InputError, "speed = 0"),
        ({"speed": "-1 mm/s"}, InputError, "its size"),
        ({"acceleration": "1 mm/s"}, InputError, "a unit of speed"),
    ],
)
def test_a_pace_that_cannot_be_had_is_refused(pace, error, words):
    with pytest.raises(error, match=words):
        controller.move(by="1 mm", clock="virtual", save=False, **pace)


def test_the_command_takes_a_speed_and_an_acceleration(cli):
    pace = "--speed", "5mm/s", "--acceleration", "100mm/s^2"
    result = cli("move", "--by", "1mm", *pace, "--clock=virtual", "--no-plot", "--json")
    assert result.json["profile_s"] == pytest.approx(0.2 + 0.05 + JERK_S, abs=1e-4)


@pytest.mark.parametrize("template", ["paper", "flexure", "as-built"])
def test_a_users_zero_renames_every_position_and_moves_nothing(template):
    file = None if template == "paper" else ROOT / f"configs/{template}.yaml"
    with LiveAxis(controller.load_config(file, {"loop.rate": 20e3}), clock="virtual") as axis:
        axis.enable()
        axis.move("0.1 mm", window="1 um")
        low_m, high_m = axis.travel
        before_m = true(axis, "position_m")
        axis.set_position("50 mm")
        axis.wait(0.2)
        assert true(axis, "position_m") == pytest.approx(before_m, abs=2e-7)
        assert axis.travel == pytest.approx((low_m + 0.0499, high_m + 0.0499))
        assert axis.latest(0.25)["position_m"] == pytest.approx(0.05, abs=1e-6)
        with pytest.raises(RefusedError, match=r"target, 0 m, is outside .* \((29.9|49.4) mm"):
            axis.move(0)
        assert axis.move("50.1 mm", window="1 um")
        run = controller.move(axis, to="49.9 mm", start="50 mm", save=False)
        assert (run.metrics.baseline_m, run.metrics.target_m) == pytest.approx((0.05, 0.0499))
        assert true(axis, "position_m") == pytest.approx(before_m - 1e-4, abs=1e-6)
        axis.jog("0.1 m/s")
        with pytest.raises(RefusedError, match="moving"):
            axis.set_position(0)
        axis.wait(1)
        assert true(axis, "position_m") == pytest.approx(high_m, abs=1e-5)


def test_a_campaign_and_a_sweep_can_move_by_the_profile():
    config = controller.load_config(None, {"loop.rate": 10e3})
    run = controller.campaign(
        config, sizes="1 mm", repeats=1, profile=True, clock="virtual", save=False
    )
    swept = controller.sweep(config, grid={"sim.seed": [0]}, size="1 mm", profile=True, save=False)
    moved_s = controller.move(config, by="1 mm", clock="virtual", save=False).settling_time_s
    assert moved_s < 0.02
    times_s = [step["settling_time_s"] for step in run.info["campaign"]["steps"]]
    assert [*times_s, swept.cases[0]["settling_time_s"]] == pytest.approx([moved_s] * 3, rel=0.02)


@pytest.mark.parametrize("end_m", [-1.2e-3, -0.9e-3, -0.6e-3])
def test_a_bent_flexure_is_not_taken_for_obstructed_after_a_feedback_test(end_m):
    bent = {"loop.rate": "10 kHz", "limits.travel": "5 mm"}
    config = controller.load_config(ROOT / "configs/flexure.yaml", bent)
    with controller.LiveAxis(config, clock="virtual", history=2) as axis:
        axis.enable()
        axis.move(0)
        axis.follow(([0, 0.1, 0.2, 0.3], [0, end_m / 3, 2 * end_m / 3, end_m]))
        axis.wait(0.1)
        assert axis.status.position_m == pytest.approx(end_m, abs=20e-9)

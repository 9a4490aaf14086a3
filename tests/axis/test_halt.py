"""`halt` comes to rest and holds, from any state; and experiments leave an open axis holding."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import controller
from controller import LiveAxis, RefusedError, TripError
from tests.axis.rigs import plant, true_excursion_m, virtual_axis
from tests.support import ROOT


def opened(template):
    config = controller.load_config(ROOT / f"configs/{template}.yaml", {"loop.rate": 10e3})
    return LiveAxis(config, clock="virtual")


def assert_holding(axis):
    assert (axis.status.state, axis.status.axis_state) == ("enabled", "position")
    assert abs(plant(axis).truth()["velocity_m_s"]) < 1e-4
    from_m = plant(axis).truth()["position_m"]
    axis.wait(1)
    assert plant(axis).truth()["position_m"] == pytest.approx(from_m, abs=20e-6)
    assert plant(axis).truth()["enabled"]


@pytest.mark.parametrize("profile", [False, True])
@pytest.mark.parametrize("after_s", [0.005, 0.03, 0.06])
def test_a_move_is_halted_as_fast_as_the_coil_allows(profile, after_s):
    with virtual_axis({"limits.output": 2}) as axis:
        axis.enable()
        axis.move("19 mm", wait=False, profile=profile)
        axis.wait(after_s)
        before = plant(axis).truth()
        axis.halt()
        assert_holding(axis)
        speed_m_s, gone_m = before["velocity_m_s"], axis.status.reference_m - before["position_m"]
        least_m = speed_m_s**2 / (2 * 2 * 8.88 / 3.25)
        assert least_m < gone_m < 1.1 * least_m + 4e-3 * speed_m_s + 2e-4
        assert axis.move("1 mm")


def halt_when(axis, state, command, lead_s=0.0):
    """From the command's own thread, so that the moment is exact."""
    seen_s = []

    def look(rows):
        if not seen_s and state in map(int, np.unique(rows["state"])):
            seen_s.append(rows["time_s"][-1])
        if len(seen_s) == 1 and rows["time_s"][-1] >= seen_s[0] + lead_s:
            seen_s.append(None)
            axis.halt(wait=False)
        add(rows)

    add, axis._history.add = axis._history.add, look
    axis._session._loop._chunk = 50
    with pytest.raises(RefusedError):
        command()
    axis.halt()


@pytest.mark.parametrize("template", ["as-built", "vertical"])
@pytest.mark.parametrize(("state", "lead_s"), [(2, 0), (5, 0.1), (5, 3), (4, 0)])
def test_homing_is_halted_and_can_be_begun_again(template, state, lead_s):
    with opened(template) as axis:
        halt_when(axis, state, axis.enable, lead_s)
        assert_holding(axis)
        if not axis.status.homed:
            with pytest.raises(RefusedError, match="homing was halted"):
                axis.move(0)
        axis.enable(start="2 mm")
        assert plant(axis).truth()["position_m"] == pytest.approx(2e-3, abs=5e-6)
    assert plant(axis).truth()["end_stop_impact_m_s"] < 0.015


@pytest.mark.parametrize("template", ["as-built", "vertical"])
@pytest.mark.parametrize("lead_s", [1.0, 4.6])
def test_parking_is_halted(template, lead_s):
    with opened(template) as axis:
        axis.enable()
        halt_when(axis, 8, axis.park, lead_s)
        assert_holding(axis)
        assert -0.025 < axis.status.position_m < -4e-3
        assert axis.move(0)


def test_a_halt_does_not_take_back_the_parking_after_a_trip():
    with virtual_axis(
        {
            "sim.load": -3.0,
            "limits.speed": 0.02,
            "sim.load_steps": [{"at": 2, "force": -60}, {"at": 2.005, "force": 60}],
        }
    ) as axis:
        axis.enable()
        axis.wait(1.9)
        axis.halt()
        with pytest.raises(TripError):
            axis.wait(0.2), axis.halt()
        assert (axis.status.state, axis.status.axis_state) == ("tripped", "fault")


def test_a_halt_cancels_the_command_of_another_thread():
    with virtual_axis() as axis, ThreadPoolExecutor() as pool:
        axis.enable()
        waiting = pool.submit(axis.wait, "10 h")
        while axis.status.time_s < 0.5:
            pass
        axis.halt()
        assert isinstance(waiting.exception(), RefusedError)
        assert true_excursion_m(axis, lambda: axis.wait(0.1)) < 10e-9


def test_with_the_coil_off_a_halt_does_nothing():
    with virtual_axis() as axis:
        axis.halt()
        assert (axis.status.state, axis.status.axis_state) == ("off", "disabled")
        axis.enable()
        assert axis.step().settling_time_s


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("step", {}),
        ("move", {"by": 1e-3}),
        ("hold", {"duration": 0.5}),
        ("campaign", {"repeats": 1}),
        ("load_step", {}),
        ("home", {}),
        ("identify", {}),
        ("tune", {"tolerance": 2}),
    ],
)
def test_every_experiment_takes_an_open_axis_and_leaves_it_holding(name, arguments):
    with opened("as-built") as axis:
        axis.enable()
        gains, from_s = axis.design.gains, axis.status.time_s
        done = getattr(controller, name)(axis, save=False, **arguments)
        run = getattr(done, "run", done)
        assert (run.stop_reason, run.time_s[0] > from_s) == ("completed", True)
        assert_holding(axis)
        assert (axis.design.gains == gains) == (name != "tune")
        assert name == "home" or 5 not in run.samples["state"]
        if name == "tune":
            assert axis.step("50 um").settling_time_s == pytest.approx(0.1, rel=0.03)


def test_a_step_on_an_open_axis_is_judged_as_on_its_config():
    alone = controller.step(clock="virtual", save=False)
    with virtual_axis() as axis:
        lent = controller.step(axis, out="run", plot=False)
    assert lent.settling_time_s == pytest.approx(alone.settling_time_s, abs=1e-4)
    assert (lent.metrics.overshoot_percent, lent.metrics.final_error_m) == (0, 0)
    assert math.isclose(controller.analyze("run").settling_time_s, lent.settling_time_s)


def test_a_trip_in_an_experiment_trips_the_open_axis():
    with virtual_axis({"sim.end_stops": [-0.025, 1e-3]}) as axis:
        with pytest.raises(TripError) as raised:
            controller.step(axis, size="5 mm", save=False)
        assert (raised.value.run.stop_reason, axis.status.state) == (
            axis.status.trip.name,
            "tripped",
        )


def test_a_capture_keeps_the_gains_and_the_trip_of_its_moment():
    falls = {"sim.load": -3.0, "sim.end_stops": [-0.025, 1e-3]}
    with virtual_axis(falls, history="1 s") as axis:
        axis.enable()
        capture = axis.capture()
        axis.retune(settling_time=0.05)
        with pytest.raises(TripError):
            axis.move("5 mm", profile=False)
        trip = axis.status.trip
        axis.reset()
        before, tripped = (axis.save(capture=each) for each in (capture, axis.trip_capture))
    spec = before.info["config"]["controller"]["spec"]
    assert (before.stop_reason, spec["settling_time"]) == ("completed", 0.1)
    assert tripped.stop_reason == trip.name
    assert tripped.time_s[0] < trip.time_s - 0.5 < trip.time_s < tripped.time_s[-1]

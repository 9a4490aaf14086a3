"""No false success."""

import numpy as np
import pytest

import controller
from controller import LiveAxis, TripError
from controller.kernel.states import State
from tests.axis.rigs import plant, virtual_axis
from tests.invariants.templates import config_of, fault, mode, run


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

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import controller
from controller import InputError, RefusedError
from controller.axis.live import LiveAxis
from tests.axis.rigs import plant, true_excursion_m, virtual_axis

LOAD = {"sim.load": "0.1 N"}
LOAD_V = -0.1 / (0.8 * 11.1)
DAC_STEP_V = 20 / 2**16
BY_CHANCE = 1.25  # With noise, the peak differs by this much between segments with no change.
CHANGES = [
    {"settling_time": "50 ms"},
    {"law": "smc"},
    {"settling_time": "150 ms", "criterion": 2},
    {"law": "ipd"},
    {"settling_time": "30 ms", "criterion": 1, "method": "exact"},
    {"settling_time": "200 ms"},
]


def hold_against_load(axis):
    axis.enable()
    axis.move("2 mm")
    axis.wait(2)


def hunting_m(axis):
    return true_excursion_m(axis, lambda: axis.wait(5))


def bump_m(axis, change):
    return true_excursion_m(axis, lambda: (axis.retune(**change), axis.wait(0.5)))


@pytest.mark.parametrize(
    ("encoder", "allowed"),
    [({}, 1.03), ({"encoder.resolution": "5 nm"}, 1.03), ({"encoder.noise": "10 nm"}, BY_CHANCE)],
    ids=str,
)
def test_a_change_under_load_moves_the_true_slider_no_more_than_its_hunting(encoder, allowed):
    with virtual_axis(LOAD | encoder) as axis:
        hold_against_load(axis)
        before_m = hunting_m(axis)
        for change in CHANGES:
            moved_m, after_m = bump_m(axis, change), hunting_m(axis)
            assert moved_m <= allowed * max(before_m, after_m) < 30e-9, change
            before_m = after_m


@pytest.mark.parametrize("seed", range(3))
def test_a_tenfold_change_with_a_noisy_encoder_stays_within_the_hunting(seed):
    noisy = {"encoder.noise": "10 nm", "sim.seed": seed, "controller.spec.settling_time": 0.03}
    with virtual_axis(LOAD | noisy) as axis:
        hold_against_load(axis)
        usual_m = hunting_m(axis)
        for settling_s in (0.3, 0.03):
            assert bump_m(axis, {"settling_time": settling_s}) <= BY_CHANCE * usual_m


def test_that_measure_would_see_a_bump():
    with virtual_axis(LOAD) as axis:
        hold_against_load(axis)
        usual_m = hunting_m(axis)
        axis._session.block.loop.law.state[0] += DAC_STEP_V
        assert hunting_m(axis) > 10 * usual_m


@pytest.mark.parametrize("law", ["ipd", "smc"])
def test_doubling_all_gains_changes_the_output_by_less_than_a_dac_step(law):
    fine = {"controller.law": law, "encoder.resolution": "1 pm", "encoder.bits": 52}
    with virtual_axis(LOAD | fine | {"coil.bits": 24}) as axis:
        hold_against_load(axis)
        old = axis.design.gains
        new = axis.retune(gains={name: 2 * value for name, value in old.items()})
        axis.wait(0.05)
        assert new.gains == pytest.approx({name: 2 * value for name, value in old.items()})
        assert np.abs(axis.latest(0.1)["output_v"] - LOAD_V).max() < DAC_STEP_V


def test_ki_can_go_to_zero_and_back_with_no_jump():
    with virtual_axis(LOAD) as axis:
        hold_against_load(axis)
        ki = axis.design.gains["ki"]
        for value in (0, ki):
            assert bump_m(axis, {"gains": {"ki": value}}) < 5e-9
            assert axis.design.gains["ki"] == value
            assert np.isfinite(axis.latest(0.5)["output_v"]).all()


def test_swapping_two_sets_again_and_again_never_runs_a_mixture():
    # Kp of one with the integral of the other would be volts at 2 mm.
    with virtual_axis(LOAD) as axis:
        hold_against_load(axis)
        sets = [{"law": "smc", "settling_time": 0.08}, {"law": "ipd", "settling_time": 0.05}]
        start_s = axis.status.time_s
        for change in itertools.islice(itertools.cycle(sets), 20):
            axis.retune(**change)
        assert np.abs(axis.latest(since=start_s)["output_v"] - LOAD_V).max() < 10 * DAC_STEP_V


@settings(max_examples=8)
@given(st.sampled_from(["ipd", "smc"]), st.floats(0.06, 0.3), st.sampled_from([2, 5]))
def test_the_step_after_a_retune_is_that_of_a_fresh_start(law, settling_s, criterion):
    spec = {"settling_time": settling_s, "criterion": criterion}
    config = controller.load_config(None, {"controller.law": law, "controller.spec": spec})
    fresh = controller.step(config, clock="virtual", save=False)
    with virtual_axis(history=3) as axis:
        axis.enable()
        axis.retune(law=law, **spec)
        assert axis.step().settling_time_s == pytest.approx(fresh.settling_time_s, rel=1e-3)


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"settling_time": "50 us"}, RefusedError, "unstable"),
        ({"gains": {"kd": 1}}, RefusedError, "unstable"),
        ({"settling_time": "5 mm"}, InputError, "^controller.spec.settling_time = '5 mm'"),
        ({"criterion": 1}, InputError, "no formula"),
        ({"law": "pid"}, InputError, "did you mean"),
        ({"gains": {"tc": 0.01}}, InputError, "not a gain of ipd"),
        *[({"gains": {"kp": bad}}, InputError, "finite") for bad in (np.nan, np.inf, -np.inf)],
    ],
)
def test_a_refused_change_leaves_the_old_gains_running(change, error, words):
    with virtual_axis() as axis:
        axis.enable()
        with pytest.raises(error, match=words):
            axis.retune(**change)
        assert axis.config == controller.load_config()
        assert axis.step().settling_time_s == pytest.approx(0.1051, abs=2e-4)


def test_a_retune_waits_for_the_ramp_that_was_planned_for_the_old_gains():
    with virtual_axis({"limits.output": "0.5 V"}) as axis:
        axis.enable()
        axis.move("15 mm", wait=False)
        began_s = axis.status.time_s
        axis.retune(settling_time="60 ms")
        assert axis.status.time_s - began_s > 0.2  # The fastest such move takes 0.21 s.
        axis.wait(1)
        assert plant(axis).truth()["position_m"] == pytest.approx(15e-3, abs=1e-8)


def test_gains_chosen_with_the_coil_off_run_once_it_is_on():
    with virtual_axis() as axis:
        axis.retune(settling_time="50 ms", method="exact")
        assert not plant(axis).truth()["enabled"]
        axis.enable()
        assert axis.step().settling_time_s == pytest.approx(0.05, rel=2e-3)


def test_the_saved_yaml_keeps_the_users_text_and_holds_the_running_gains(tmp_path):
    text = "# bench 2\nplant: {mass: 4 kg}  # with the mirror\n"
    (tmp_path / "rig.yaml").write_text(text)
    with LiveAxis("rig.yaml", clock="virtual") as axis:
        axis.retune(law="smc", settling_time="80 ms")
        running = axis.retune(law="ipd", criterion=2)
        axis.save_config("tuned.yaml")
    assert (tmp_path / "rig.yaml").read_text() == text
    assert (tmp_path / "tuned.yaml").read_text().startswith(text)
    saved = controller.design_loop("tuned.yaml")
    assert (saved.gains, saved.notes) == (running.gains, ())
    assert (saved.spec.settling_time, saved.spec.criterion) == (0.08, 2)

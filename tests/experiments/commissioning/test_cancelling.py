"""A dead band, friction and hum, cancelled. Each step is judged on the true position."""

import control
import numpy as np
import pytest

import controller
from benchmarks.stages import SETTLED, true_time_s, try_stage
from controller import InputError, LiveAxis, RefusedError, load_config
from tests.experiments.commissioning.rigs import identified, resonance, tuned
from tests.outside_rig import OutsideRig

VIRTUAL = {"clock": "virtual", "save": False}
TRUTH = {"loop.rate": 40e3, "sensors.truth": {"driver": "sim", "resolution": 1e-12}}
EXACT = TRUTH | {"controller.spec.method": "exact"}
DEAD_BAND, STICKING = {"sim.dead_band": 5e-3}, {"sim.sticking": 0.02}


def hum(frequency_hz, force_n=0.05):
    return {"sim.hum": {"amplitude": force_n, "frequency": frequency_hz}}


def miss_percent(run):
    return 100 * abs(true_time_s(run) / 0.1 - 1)


def overshoot_percent(run):
    metrics, rows = run.metrics, run.samples[run.samples["phase"] == 1]
    beyond = (rows["truth_m"] - metrics.target_m) / (metrics.target_m - metrics.baseline_m)
    return 100 * beyond[rows["time_s"] > metrics.step_time_s].max()


def true_rms_m(axis, duration_s=1.0):
    axis.wait(duration_s)
    return axis.latest(duration_s)["truth_m"].std()


@pytest.mark.parametrize("rig", [DEAD_BAND, STICKING, DEAD_BAND | STICKING])
def test_small_steps_settle_as_asked_on_a_rig_that_only_tune_has_seen(rig):
    config = tuned(rig | TRUTH).config
    with LiveAxis(config, clock="virtual") as axis:
        axis.enable()
        for size_m, within_percent in ((10e-6, 0.5), (50e-6, 0.5), (1e-6, 2)):
            runs = [axis.step(way * size_m) for way in (1, 1, -1, -1, 1)]
            runs.append(controller.step(config, size=-size_m, **VIRTUAL))
            assert max(map(miss_percent, runs)) < within_percent
            assert max(map(overshoot_percent, runs)) < 1


@pytest.mark.parametrize(("dahl_n", "within"), [(0, 0.02), (0.1, 0.03)])
def test_they_do_on_other_physics_and_after_a_long_rest(dahl_n, within):
    built = {"dead_band_v": 5e-3, "offset_v": 2e-3, "sticking_n": 0.02, "dahl_n": dahl_n}
    with OutsideRig(**built, lag_s=1e-4) as rig:
        config = controller.tune(
            load_config(rig.config_file, {"loop.rate": 10e3}), **VIRTUAL
        ).config
        with LiveAxis(config, clock="virtual") as axis:
            axis.enable()
            for way in (1, -1, -1, 1):
                axis.wait(5)
                assert axis.step(way * 10e-6).settling_time_s == pytest.approx(0.1, rel=within)


@pytest.mark.parametrize("law", ["smc", "observer"])
def test_every_law_gains_by_it(law):
    stated = {"plant.dead_band": 5e-3, "plant.sticking": 0.02, "controller.cancel": [60]}
    rig = DEAD_BAND | STICKING | hum(60) | EXACT | {"controller.law": law}
    assert miss_percent(controller.step(load_config(None, rig | stated), **VIRTUAL)) < 1


@pytest.mark.parametrize("load_n", [0, 0.05, 1])
@pytest.mark.parametrize("times", [1.2, 2, 10])
def test_too_large_a_value_does_not_make_the_slider_chatter(times, load_n):
    stated = {"plant.dead_band": times * 5e-3, "plant.friction.force": times * 0.02}
    rig = DEAD_BAND | {"sim.friction.force": 0.02, "sim.load": load_n, "sim.delay": 2e-4}
    with LiveAxis(load_config(None, rig | stated | TRUTH), clock="virtual") as axis:
        axis.enable()
        assert axis.move("100 um")
        axis.wait(1)
        assert true_rms_m(axis) < times * 1e-9


@pytest.mark.parametrize("frequency_hz", [7.3, 49.8, 60, 183])
def test_tune_cancels_the_tone_that_it_hears(frequency_hz):
    config = tuned(hum(frequency_hz) | TRUTH | {"loop.rate": 10e3}).config
    assert config.controller.cancel == pytest.approx([frequency_hz], rel=2e-3)
    held = controller.hold(config, duration=1, **VIRTUAL)
    watched = held.samples[held.time_s >= held.info["hold"]["from_s"]]
    assert watched["truth_m"][watched["phase"] == 1].std() < 3e-9
    assert miss_percent(controller.step(config, **VIRTUAL)) < 1


def test_a_hum_that_drifts_changes_or_stops_does_no_harm():
    with OutsideRig(hum_n=0.05, hum_hz=49.5) as rig:
        config = load_config(rig.config_file, {"controller.cancel": ["50 Hz"], "loop.rate": 10e3})
        with LiveAxis(config, clock="virtual") as axis:
            axis.enable()
            for force_n, frequency_hz, most_m in (
                (0.05, 49.5, 1e-9),
                (0.1, 50.7, 1e-9),
                (0, 50, 1e-9),
                (0.05, 60, 100e-9),  # This one is not cancelled: alone, it gives 75 nm.
                (0.05, 50, 1e-9),
            ):
                rig.change(hum_n=force_n, hum_hz=frequency_hz)
                axis.wait(3)
                assert axis.latest(0.5)["position_m"].std() < most_m


def test_its_force_is_bounded():
    config = load_config(None, hum(300, 8) | {"controller.cancel": 300, "limits.output": 2})
    run = controller.hold(config, duration=1, **VIRTUAL)
    assert np.abs(run.samples["cancel_v"]).max() == pytest.approx(0.2, rel=0.01)


@pytest.mark.parametrize("law", ["ipd", "observer"])
def test_the_margins_with_tones_are_python_controls_and_the_loops(law):
    keys = {"loop.rate": 5000, "controller.law": law, "controller.cancel": [50, 150]}
    design = controller.design_loop(load_config(None, keys | {"controller.notch.frequency": 900}))
    loop, margins = design.to_control("open"), design.margins
    assert np.abs(loop(np.exp(2j * np.pi * 50 / 5000))) > 300

    def is_stable(factor):
        return np.abs(control.feedback(factor * loop).poles()).max() < 1

    assert [is_stable(share * margins.gain_margin_up) for share in (0.98, 1.02)] == [True, False]
    # Between the tones, the running loop yields as that system says.
    probe = {"sim.load_sine": {"amplitude": 0.05, "frequency": 58}, "encoder.resolution": 1e-12}
    config = load_config(None, keys | probe | {"controller.notch.frequency": 900, "coil.bits": 24})
    peak = controller.hold(config, duration=2, **VIRTUAL).info["hold"]["peaks"][0]
    free_m = 0.05 / 3.25 / (2 * np.pi * 58) ** 2
    expected_m = free_m / abs(1 + loop(np.exp(2j * np.pi * 58 / 5000)))
    assert peak["amplitude_m"] == pytest.approx(expected_m, rel=0.04)


@pytest.mark.parametrize(
    ("keys", "error", "words"),
    [
        ({"controller.cancel": [50, 60, 70, 80, 90]}, InputError, "controller.cancel"),
        ({"controller.cancel": ["9 kHz"]}, InputError, "above 0.2 × loop.rate"),
        ({"plant.dead_band": 5}, InputError, "plant.dead_band = 5 takes over 10%"),
        ({"plant.sticking": 500}, InputError, "plant.sticking = 500 takes over 50%"),
        (
            {"controller.cancel": [283], "plant.resonance": {"frequency": 400, "damping": 1e-3}},
            RefusedError,
            "without a sound margin",
        ),
    ],
)
def test_what_cannot_be_cancelled_is_refused(keys, error, words):
    with pytest.raises(error, match=words):
        controller.design_loop(load_config(None, keys))


def test_each_proving_step_must_meet_the_tolerance():
    tuning = tuned({"encoder.noise": 50e-9}, size=10e-6, tolerance=0.02)
    assert tuning.rounds[-1].miss_percent(0.1) > 0.02
    assert (tuning.config, "stirs the slider" in tuning.failure) == (None, True)


def test_retuning_removes_what_the_rig_no_longer_has():
    keys = {"plant.dead_band": 5e-3, "plant.sticking": 0.02, "controller.cancel": [50]}
    config = tuned(keys).config
    assert (config.plant.dead_band, config.plant.sticking, config.controller.cancel) == (0, 0, ())


@pytest.mark.parametrize(("frequency_hz", "gain"), [(16, -1), (20, 1), (26, -0.6), (35, -1)])
def test_an_unstated_low_mode_is_found(frequency_hz, gain):
    found = identified(resonance(frequency_hz, 0.01, gain))
    assert found.resonances[0].frequency_hz == pytest.approx(frequency_hz, rel=0.01)
    assert found.mass_kg == pytest.approx(3.25, rel=0.01)


@pytest.mark.parametrize("seed", [18, 22, 44, 45, 49, 56])
def test_a_drawn_stage_settles_as_asked(seed):
    outcome = try_stage(seed)
    assert outcome.verdict == SETTLED, outcome


def test_heavy_sticking_is_not_declined_as_a_dead_band():
    outcome = try_stage(151)
    assert outcome.verdict == SETTLED or "friction" in outcome.detail, outcome


def test_too_much_stated_friction_does_not_act_before_the_polarity_is_known():
    keys = {"plant.sticking": 10, "encoder.invert": True, "limits.travel": 1e-3}
    with pytest.raises(controller.TripError, match="reversed_polarity") as raised:
        controller.step(load_config(None, keys), **VIRTUAL)
    run = raised.value.run
    assert np.abs(run.output_v[run.time_s < run.info["trip"]["time_s"]]).max() < 1.31 * 3.25 / 8.88


@pytest.mark.parametrize("tone_hz", [5, 50])
def test_a_load_step_recovers_as_from_a_true_load(tone_hz):
    keys = {"loop.rate": 5000, "controller.cancel": [tone_hz]}
    pushed = controller.load_step(load_config(None, keys), force=0.1, **VIRTUAL).info["load_step"]
    loaded = load_config(None, keys | {"sim.load_steps": [{"at": 9, "force": 0.1}]})
    run = controller.hold(loaded, duration=12, **VIRTUAL)
    rows = run.samples[(run.time_s > 9) & (run.samples["phase"] == 1)]
    off_m = np.abs(rows["position_m"] - rows["reference_m"])
    true_s = rows["time_s"][off_m > pushed["band_m"]][-1] - 9
    assert pushed["recovery_time_s"] == pytest.approx(true_s, rel=0.03)


def test_small_steps_find_the_load_anew_far_from_where_it_was_stated():
    keys = {"plant.sticking": 0.02, "sim.cogging": {"force": 0.2, "period": 8e-3}}
    with LiveAxis(load_config(None, STICKING | EXACT | keys), clock="virtual") as axis:
        axis.enable()
        axis.move("2 mm")
        runs = [axis.step(way * 1e-6) for way in (-1, 1, 1, -1, -1, 1)]
    assert max(map(miss_percent, runs[2:])) < 5


@pytest.mark.parametrize(
    "rig",
    [
        DEAD_BAND | STICKING | {"plant.mass": 1, "sim.load": -9.81, "plant.load": -9.81},
        {"sim.dead_band": 0.05, "plant.mass": 0.5},
        {"encoder.resolution": 5e-6},
    ],
)
def test_friction_is_no_low_mode_and_a_wide_band_or_count_is_no_obstacle(rig):
    tuning = tuned(rig)
    assert (tuning.failure, tuning.identification.resonances) == (None, ())

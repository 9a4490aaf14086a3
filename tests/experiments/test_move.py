"""Profiled moves and windows, judged by the outside rig's true position where it matters."""

import math

import numpy as np
import pytest

import controller
from controller import InputError, LiveAxis, RefusedError, TripError, load_config
from controller.kernel.rows import CONTROLLING
from tests.stages import TOKYO_TABLE, flexure, known
from tests.support import ROOT

FAST = {
    "limits.output": 2,
    "controller.spec.settling_time": 0.02,
    "controller.spec.method": "exact",
}
SLIDER = FAST | known({"mass": 4.6}) | {"plant.delay": 1e-4, "sim.amplifier_lag": 1e-4}
RUN = {"clock": "virtual", "save": False}


def move(overrides, file=None, **arguments):
    return controller.move(load_config(file, overrides), **{"window": 20e-9} | arguments, **RUN)


def limit_s(distance_m, mass_kg=4.6):
    return 2 * math.sqrt(abs(distance_m) * mass_kg / (2 * 8.88))


def moving(run):
    rows = run.samples[run.time_s >= run.metrics.step_time_s]
    return rows[rows["phase"] == CONTROLLING]


def test_a_tuned_outside_rig_comes_close_to_the_bang_bang_limit(outside_rig):
    rig = outside_rig(mass_kg=4.6, lag_s=1e-4)
    tuned = controller.tune(load_config(rig.config_file, FAST), **RUN).config
    for distance_m, most in ((1e-3, 1.3), (-10e-3, 1.15)):
        run = controller.move(tuned, by=distance_m, window="20 nm", **RUN)
        result, rows = run.info["move"], moving(run)
        assert limit_s(distance_m) < result["move_and_settle_s"] < most * limit_s(distance_m)
        assert result["time_optimal_s"] == pytest.approx(limit_s(distance_m), rel=0.01)
        assert np.ptp(rows["reference_m"]) == 0
        outside = np.abs(rows["position_m"] - rows["reference_m"]) > 20.001e-9
        last_s = rows["time_s"][outside][-1] - rows["time_s"][0]
        assert result["move_and_settle_s"] == pytest.approx(last_s, abs=5e-5)
        following_m = np.abs(rows["position_m"] - rows["expected_m"]).max()
        assert result["peak_following_error_m"] == following_m
    assert rig.peak_v <= 2


@pytest.mark.parametrize("law", ["ipd", "smc", "observer"])
@pytest.mark.parametrize("distance_m", [1e-3, -10e-3])
def test_every_law_follows_and_a_wrong_mass_only_slows_the_move(law, distance_m):
    right = move(SLIDER | {"controller.law": law}, by=distance_m)
    assert right.settling_time_s < 1.15 * limit_s(distance_m)
    assert right.info["notes"] == []
    for share in (0.5, 1.1, 1.5, 2):
        run = move(SLIDER | {"controller.law": law, "sim.mass": share * 4.6}, by=distance_m)
        assert right.settling_time_s < run.settling_time_s < 5 * limit_s(distance_m)
        assert run.metrics.overshoot_percent < 1
        assert np.abs(run.output_v).max() <= 2
        assert share < 1 or "saturated" in run.info["notes"][-1]


@pytest.mark.parametrize("name", ["tokyo-table", "tokyo-carriage", "flexure"])
def test_a_known_stage_is_in_the_window_when_the_profile_ends(name):
    result = move({}, ROOT / f"configs/{name}.yaml", by=4e-4).info["move"]
    assert result["move_and_settle_s"] <= result["profile_s"]
    assert result["peak_following_error_m"] < 10e-9


def test_the_modes_of_the_outside_rig_stay_still(outside_rig):
    modes = tuple(tuple(mode.values()) for mode in TOKYO_TABLE["modes"])
    rig = outside_rig(mass_kg=TOKYO_TABLE["mass"], modes=modes)
    stated = {f"plant.{key}": TOKYO_TABLE[key] for key in ("mass", "modes")}
    run = move(stated | {"controller.law": "observer"}, rig.config_file, by=5e-3, window=2e-7)
    assert run.settling_time_s <= run.info["move"]["profile_s"]


def test_a_homed_slider_on_a_slope_uses_what_the_load_leaves(outside_rig):
    rig = outside_rig(mass_kg=4.6, lag_s=1e-4, tilt_rad=-0.05, position_m=-0.025)
    homing = {"homing.method": "stop", "homing.position": -0.025, "homing.speed": 0.02}
    stated = FAST | homing | {"plant.mass": 4.6, "plant.delay": 1e-4}
    run = move(stated, rig.config_file, start="-15 mm", to="-5 mm")
    up, down = (2 * 8.88 / 4.6 + way * 9.81 * math.sin(0.05) for way in (-1, 1))
    fastest_s = math.sqrt(2 * 0.01 * (1 / up + 1 / down))
    assert run.info["move"]["time_optimal_s"] == pytest.approx(fastest_s, rel=1e-3)
    assert run.settling_time_s < 1.15 * fastest_s
    assert run.metrics.peak_output_v < 1.95
    assert rig.range_m[1] == pytest.approx(-5e-3, abs=1e-4)


@pytest.mark.parametrize(
    "limits",
    [
        {"limits.speed": 0.004},
        {"limits.continuous_current": 0.5, "limits.thermal_time": 0.1},
    ],
)
def test_the_profile_keeps_clear_of_the_trips(limits):
    run = move(SLIDER | limits, by=0.01)
    assert run.stop_reason == "completed"
    assert 1.15 * limit_s(0.01) < run.settling_time_s < 1.05 * run.info["move"]["profile_s"]


def test_a_move_to_the_very_end_of_the_travel_is_no_slower():
    run = move(SLIDER | {"limits.travel": 0.01, "controller.spec.settling_time": 0.1}, by=0.01)
    assert run.settling_time_s < 1.15 * limit_s(0.01)


@pytest.mark.parametrize("fault", ["push", "freeze_encoder"])
def test_a_fault_in_mid_move_trips_and_the_slider_is_stopped(outside_rig, fault):
    stated = FAST | {"plant.mass": 4.6, "safety.following_error": 5e-5}
    begins_s = move(stated, outside_rig(mass_kg=4.6).config_file, by=0.01).metrics.step_time_s
    rig = outside_rig(mass_kg=4.6)
    getattr(rig, fault)(begins_s + 0.02, *([-150, 0.01] if fault == "push" else []))
    with pytest.raises(TripError) as raised:
        move(stated, rig.config_file, by=0.01)
    assert raised.value.run.settling_time_s is None
    assert abs(rig.at_disable.velocity_m_s) < (1e-4 if fault == "push" else 5e-3)
    assert rig.impact_m_s == 0


def test_a_slider_that_sticks_at_first_still_arrives(outside_rig):
    rig = outside_rig(mass_kg=4.6, sticking_n=0.5, breakaway_ratio=1.5)
    run = move(FAST | {"plant.mass": 4.6}, rig.config_file, by=1e-3, window=2e-6)
    assert run.settling_time_s < 5 * limit_s(1e-3)


def test_a_reversed_rig_is_found_before_the_large_force(outside_rig):
    rig = outside_rig(coil_reversed=True)
    with pytest.raises(TripError, match="reversed"):
        move(FAST, rig.config_file, by=0.01)
    assert np.abs(rig.range_m).max() < 1e-4


def test_a_live_axis_mixes_profiles_steps_and_retunes():
    config = load_config(None, FAST | known(flexure(40)) | {"controller.law": "observer"})
    with LiveAxis(config, clock="virtual") as axis:
        axis.enable()
        for to_m in (4e-4, -2e-4):
            assert axis.move(to_m, profile=True)
            assert axis.status.position_m == pytest.approx(to_m, abs=5e-9)
        axis.retune(settling_time=0.03)
        axis.wait(0.05)
        assert np.abs(axis.latest(0.05)["position_m"] + 2e-4).max() < 50e-9
        assert axis.step("10 um").settling_time_s == pytest.approx(0.03, rel=0.01)


def test_a_ramp_allows_for_the_spring():
    config = load_config(None, FAST | known({"mass": 4.6, "stiffness": 5e3}))
    run = controller.step(config, size=1.5e-3, start=1.5e-3, **RUN)
    assert run.info["ramp_s"] > 0
    assert run.metrics.peak_output_v < 1.999


def test_a_window_replaces_the_percentage():
    config = load_config(None, SLIDER)
    usual = controller.step(config, **RUN)
    assert controller.step(config, window=5e-7, **RUN).settling_time_s == pytest.approx(
        usual.settling_time_s
    )
    run = controller.step(config, window="20 nm", clock="virtual", out="run", plot=False)
    # Three poles leave (1 + x + x²/2)·exp(−x) of a step: 5 % at 6.30, and 0.2 % at 10.4.
    assert run.settling_time_s == pytest.approx(0.02 * 10.4 / 6.3, rel=0.08)
    assert run.info["predicted_settling_time_s"] == pytest.approx(run.settling_time_s, rel=0.02)
    assert run.info["notes"] == []
    assert controller.analyze("run").settling_time_s == run.settling_time_s
    steps = controller.campaign(config, window=2e-8, repeats=1, **RUN).info["campaign"]["steps"]
    assert [s["settling_time_s"] for s in steps] == pytest.approx([run.settling_time_s] * 2, 0.02)


SPRING = "--set plant.stiffness=20000"


@pytest.mark.parametrize(
    ("line", "key"),
    [
        ("move --by 1mm --window 1.9nm", "encoder.resolution"),
        ("step --window 1nm", "encoder.resolution"),
        ("campaign --window 1nm", "encoder.resolution"),
        ("move --to 21mm", "limits.travel"),
        ("move --by 2mm --from 19mm", "limits.travel"),
        ("move --to 0", "where the move starts"),
        ("move --by 0", "by = "),
        ("move", "--by"),
        ("move --by 1mm --to 1mm", "--by"),
        (f"move --by -1mm {SPRING} --set limits.output=2", "limits.output"),
        (f"step --size 2mm {SPRING}", "limits.continuous_current"),
        (f"campaign --size 2mm {SPRING}", "plant.stiffness"),
        (f"move --from 2mm --to 0 {SPRING}", "the start"),
        ("hold --duration 1ms", "duration"),
    ],
)
def test_refusals_come_before_enabling(cli, tmp_path, line, key):
    result = cli(*line.split(), "--clock", "virtual")
    assert result.code == 2
    assert key in result.err
    assert "Remedy" in result.err
    assert not list(tmp_path.rglob("run.json"))


def test_the_advised_reach_is_accepted():
    sprung = known({"stiffness": 2e4}) | {"limits.output": 2}
    with pytest.raises(RefusedError, match="no further than 840 µm"):
        move(sprung, to=1e-3)
    assert move(sprung, to=840e-6).settling_time_s
    with pytest.raises(InputError, match="one target"):
        move(sprung)


def test_the_command(cli):
    result = cli("move", "--to", "-1mm", "--window", "20nm", "--clock", "virtual", "--json")
    assert result.code == 0
    assert result.json["time_optimal_s"] < result.json["move_and_settle_s"]
    assert result.json["peak_following_error_m"] < 20e-9
    assert result.json["plot"]
    wrong = ["--set", "sim.mass=4", "--duration", "1ms", "--no-plot"]
    result = cli("move", "--by", "1mm", "--window", "20nm", "--clock", "virtual", *wrong)
    assert result.code == 1
    assert "not settled" in result.out

"""Each fault with both laws, judged on the true plant and on what the device last received."""

import numpy as np
import pytest

from tests.support import before_parking, truth, under_the_law, virtual_step

BOTH_LAWS = pytest.mark.parametrize("law", ["ipd", "smc"])
BRAKES, CUTS = True, False


def fault(kind, at=0.06, **more):
    return {"sim.faults": [{"kind": kind, "at": at, **more}]}


def push(force_n, at=0.3):
    """It ends, or the slider would be parked against it."""
    return {"sim.load_steps": [{"at": at, "force": force_n}, {"at": at + 0.1, "force": -force_n}]}


TOLERANT = {"safety.following_error": 0.01}
# The trip, the overrides, the step's arguments, and how it must stop.
MATRIX = {
    "travel": ({**TOLERANT, **push(15), "sim.position": 0.0199}, {}, BRAKES),
    "overspeed": ({"limits.speed": 0.02}, {"size": 0.005, "raw": True}, BRAKES),
    "following_error": ({**push(15), "safety.following_error": 30e-6}, {}, BRAKES),
    "saturation": (
        {"limits.output": 0.05, "safety.saturation_time": 0.05},
        {"size": 0.005, "raw": True},
        BRAKES,
    ),
    "coil_heat": (
        {**push(0.2, 0.3), "limits.continuous_current": 0.012, "limits.thermal_time": 0.15},
        {"duration": 2},
        BRAKES,
    ),
    "stall": (fault("stall", 0.3, duration=0.25), {}, BRAKES),
    "miss_rate": ({**fault("slow_cycles"), "safety.miss_rate": 25}, {}, BRAKES),
    "reversed_polarity": (fault("encoder_reversed", 0), {}, BRAKES),
    "encoder_frozen": (fault("encoder_frozen"), {}, CUTS),
    "encoder_stale": ({**fault("encoder_stale"), "safety.stale_time": 0.005}, {}, CUTS),
    "encoder_jump": (fault("encoder_jump", size=10e-6), {}, CUTS),
    "non_finite": (fault("encoder_nan"), {}, CUTS),
    "encoder_error": (fault("encoder_error"), {}, CUTS),
    "coil_error": (fault("coil_error"), {}, CUTS),
}


@BOTH_LAWS
@pytest.mark.parametrize("name", MATRIX)
def test_fault(law, name):
    overrides, arguments, brakes = MATRIX[name]
    run = virtual_step({"controller.law": law, **overrides}, **{"size": 100e-6, **arguments})
    rig, trip = truth(run), run.info["trip"]
    assert run.stop_reason == name
    assert (rig["enabled"], rig["last_output_v"], rig["end_stop_impact_m_s"]) == (False, 0, 0)
    assert all(trip[key] is not None for key in ("value", "limit", "time_s"))
    assert all(trip[key] for key in ("cause", "remedy"))
    if brakes:
        assert abs(rig["velocity_m_s"]) < 2e-5
        assert max(map(abs, rig["position_range_m"])) < 0.0215
    else:
        assert run.time_s[-1] == trip["time_s"]
        assert abs(rig["position_m"]) < 0.3e-3


@BOTH_LAWS
@pytest.mark.parametrize("kind", ["coil_unplugged", "blocked"])
def test_a_slider_that_does_not_answer_is_released(law, kind):
    run = virtual_step({"controller.law": law, **fault(kind, 0)}, size=100e-6)
    assert run.stop_reason == "encoder_frozen"
    assert run.info["trip"]["time_s"] < 0.15
    assert max(map(abs, truth(run)["output_range_v"])) < 0.5


@BOTH_LAWS
@pytest.mark.parametrize("size_m", [1e-6, -100e-6, 0.015])
@pytest.mark.parametrize("load_n", [0, 0.2])
def test_reversed_polarity_is_named_within_a_fraction_of_a_millimetre(law, size_m, load_n):
    run = virtual_step(
        {"controller.law": law, "coil.invert": True, "sim.load": load_n}, size=size_m
    )
    assert run.stop_reason == "reversed_polarity"
    assert "invert" in run.info["trip"]["remedy"]
    assert np.abs(before_parking(run)["position_m"]).max() < 0.2e-3


@BOTH_LAWS
def test_an_encoder_that_freezes_at_speed_does_not_make_the_law_push(law):
    run = virtual_step({"controller.law": law, **fault("encoder_frozen", 0.08)}, size=2e-3)
    speed_m_s = np.gradient(run.position_m, run.time_s)[run.time_s < 0.0799][-1]
    assert run.stop_reason == "encoder_frozen"
    assert truth(run)["velocity_m_s"] < 1.2 * speed_m_s


@BOTH_LAWS
def test_one_corrupt_sample_is_rejected_and_counted(law):
    clean = virtual_step({"controller.law": law})
    run = virtual_step({"controller.law": law, **fault("encoder_glitch", size=-5e-6)})
    assert (run.stop_reason, run.info["rejected_samples"]) == ("completed", 1)
    assert np.abs(run.output_v).max() < 1.2 * np.abs(clean.output_v).max()


@BOTH_LAWS
@pytest.mark.parametrize("mass_factor", [0.5, 1.5, 2])
@pytest.mark.parametrize("size_m", [10e-6, -1e-3, 0.015])
def test_the_defaults_ride_out_a_wrong_mass_a_load_and_stalls(law, mass_factor, size_m):
    stalls = [{"kind": "stall", "at": at_s, "duration": 0.003} for at_s in (0.01, 0.11, 0.3)]
    sim = {"mass": 3.25 * mass_factor, "load": 0.2, "faults": stalls}
    run = virtual_step({"controller.law": law, "sim": sim}, size=size_m)
    assert run.stop_reason == "completed"
    assert under_the_law(run)["position_m"][-1] == pytest.approx(size_m, rel=0.01)


@BOTH_LAWS
@pytest.mark.parametrize("encoder", [{"resolution": 1e-6}, {"noise": 50e-9}])
def test_the_defaults_ride_out_a_coarse_or_noisy_encoder(law, encoder):
    overrides = {"controller.law": law, "encoder": encoder, "sim.load": 0.2}
    assert virtual_step(overrides, size=200e-6, duration=5).stop_reason == "completed"


@BOTH_LAWS
@pytest.mark.parametrize("overrides", [{}, {"sim.mass": 4.9}, {"sim.load": 0.2}])
def test_a_run_that_ends_in_mid_move_brakes_to_rest(law, overrides):
    run = virtual_step({"controller.law": law, **overrides}, size=0.01, duration=0.04)
    rig = truth(run)
    assert np.gradient(run.position_m, run.time_s).max() > 0.1
    assert abs(rig["velocity_m_s"]) < 2e-5
    assert (rig["enabled"], rig["last_output_v"]) == (False, 0)


def test_a_trip_exits_with_3_and_tells_all_of_it(cli):
    words = ("step", "--clock", "virtual", "--no-plot", "--json", "--out", "run")
    result = cli(*words, "--set", "sim.faults=[{kind: encoder_jump, at: 60ms, size: 20um}]")
    assert (result.code, result.json["stop_reason"]) == (3, "encoder_jump")
    for part in ("60.", "20 µm", "the limit is", "Likely cause", "read head"):
        assert part in result.err
    assert cli("analyze", "run", "--json").json["stop_reason"] == "encoder_jump"


@BOTH_LAWS
@pytest.mark.parametrize("encoder", [{"resolution": 1e-6}, {"resolution": 5e-6}, {"noise": 5e-8}])
def test_an_encoder_that_freezes_while_holding_does_not_wind_the_slider_away(law, encoder):
    overrides = {"controller.law": law, "encoder": encoder, **fault("encoder_frozen", 0.5)}
    run = virtual_step(overrides, size=20.4e-6, duration=20)
    assert run.stop_reason == "encoder_frozen"
    assert abs(truth(run)["position_m"]) < max(1e-3, 600 * encoder.get("resolution", 0))
    assert abs(truth(run)["velocity_m_s"]) < 0.01


@BOTH_LAWS
def test_a_stall_while_accelerating_still_ends_at_rest(law):
    overrides = {"controller.law": law, "safety.stall_time": 0.018}
    run = virtual_step({**overrides, **fault("stall", 0.03, duration=0.03)}, size=1e-3)
    assert run.stop_reason == "stall"
    assert abs(truth(run)["velocity_m_s"]) < 5e-6


@pytest.mark.parametrize("overrides", [{"sim.position": 0.0198}, {"limits.speed": 0.03}])
def test_one_coarse_count_is_not_taken_for_speed(overrides):
    run = virtual_step({"encoder.resolution": 5e-6, **overrides}, size=2e-4)
    assert run.stop_reason == "completed"
    assert abs(truth(run)["velocity_m_s"]) < 1e-4
    assert any("chatter" in note for note in run.info["notes"])


@pytest.mark.parametrize("rate_hz", [1000, 2000])
def test_a_glitch_is_rejected_at_a_low_rate_too(rate_hz):
    run = virtual_step({"loop.rate": rate_hz, **fault("encoder_glitch", 0.3, size=30e-6)})
    assert (run.stop_reason, run.info["rejected_samples"]) == ("completed", 1)
    assert np.abs(run.output_v).max() < 0.01


@BOTH_LAWS
def test_full_force_at_a_low_rate_is_not_taken_for_a_jump(law):
    overrides = {"controller.law": law, "loop.rate": 1000, "sim": {"mass": 2.2, "delay": 2e-4}}
    run = virtual_step(overrides, size=0.019, raw=True)
    assert (run.stop_reason, run.info["rejected_samples"]) == ("completed", 0)


def test_a_fast_coarse_rig_with_a_wrong_mass_is_not_called_frozen():
    fast = {"controller.spec.settling_time": 0.03, "encoder.resolution": 5e-6, "sim.mass": 5.85}
    assert virtual_step(fast, size=1e-3).stop_reason == "completed"


@pytest.mark.parametrize("law", ["ipd", "smc"])
@pytest.mark.parametrize("rate_hz", [50, 100])
def test_the_dacs_hunting_in_a_slow_loop_is_not_called_frozen(law, rate_hz):
    spec = {"settling_time": 2, "method": "exact"}
    run = virtual_step({"loop.rate": rate_hz, "controller": {"law": law, "spec": spec}}, size=1e-3)
    assert run.settling_time_s == pytest.approx(2, rel=0.01)
    assert any("one DAC code" in note for note in run.info["notes"]) == (rate_hz == 50)


def test_a_slider_is_not_called_at_rest_without_samples():
    run = virtual_step({"sim.faults": [{"kind": "encoder_stale", "at": 0.4}]})
    assert run.stop_reason == "encoder_stale"


def test_an_overspeed_keeps_its_name_however_small_the_motion():
    run = virtual_step(
        {"sim.load": 0.2, "limits.speed": 5e-5, "sim.end_stops": [-1e-4, 1e-4]}, raw=True
    )
    assert run.stop_reason == "overspeed"


@pytest.mark.parametrize("size_m", [1e-4, -1e-4])
def test_a_glitch_that_is_believed_in_mid_move_does_not_cut_the_coil(size_m):
    slow = {"loop.rate": 1000, "controller.spec.settling_time": 0.25, "encoder.resolution": 50e-9}
    glitch = {"kind": "encoder_glitch", "at": 0.145, "size": size_m}
    run = virtual_step({**slow, "sim.faults": [glitch]}, size=0.015)
    assert (run.stop_reason, run.info["braking"]) == ("completed", "at_rest")
    assert truth(run)["position_m"] == pytest.approx(0.015, abs=1e-6)


@pytest.mark.parametrize(("settling_s", "warned"), [(1, False), (5, True)])
def test_gains_too_soft_for_an_ordinary_load_are_pointed_out(settling_s, warned):
    run = virtual_step({"controller.spec.settling_time": settling_s, "loop.rate": 1000}, duration=1)
    assert any("end stop" in note for note in run.info["notes"]) == warned


@pytest.mark.parametrize(
    ("overrides", "arguments", "reason"),
    [
        (
            {"limits.output": 0.02, "safety.saturation_time": 0.2},
            {"raw": True, "size": 0.01},
            "saturation",
        ),
        ({"sim.load": 30, "safety.following_error": 5e-3}, {"duration": 20}, "coil_heat"),
        ({"sim.faults": [{"kind": "slow_cycles", "at": 0.06}]}, {"duration": 5}, "miss_rate"),
        ({"sim.faults": [{"kind": "stall", "at": 0.06, "duration": 0.25}]}, {}, "stall"),
        ({"sim.faults": [{"kind": "encoder_reversed"}]}, {}, "reversed_polarity"),
        ({"sim.faults": [{"kind": "coil_unplugged"}]}, {}, "encoder_frozen"),
        ({"sim.delay": 1.5e-3, "controller.spec.settling_time": 0.01}, {}, "oscillation"),
    ],
)
def test_the_safety_pages_rehearsals(overrides, arguments, reason):
    assert virtual_step(overrides, **arguments).stop_reason == reason

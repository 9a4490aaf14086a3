"""`completed` means at rest where the record says, and a sound rig always gets there."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import controller
from controller.kernel.rows import BRAKING
from tests.as_built import record_error_m, run_on, sound_rig
from tests.outside_rig import OutsideRig
from tests.stages import flexure, known
from tests.support import before_parking, virtual_step

FAULTS = st.one_of(
    st.tuples(st.sampled_from(["freeze_encoder", "unplug_coil"])),
    st.tuples(st.just("slip"), st.sampled_from([5e-6, -11e-6, 20e-6, -90e-6, 1e-3])),
    st.tuples(st.just("push"), st.floats(-15, 15), st.sampled_from([2e-3, 0.02, math.inf])),
)


@settings(max_examples=120)
@given(
    fault=FAULTS,
    early_share=st.floats(0, 1),
    count_m=st.sampled_from([1e-9, 1e-6]),
    rate_hz=st.sampled_from([1e3, 40e3]),
    size_m=st.sampled_from([1e-5, 2e-4, 3e-3]),
    load_n=st.sampled_from([0.0, 0.1]),
)
def test_after_any_one_fault_the_run_fails_or_the_record_is_true(
    fault, early_share, count_m, rate_hz, size_m, load_n
):
    with OutsideRig(resolution_m=count_m, load_n=load_n) as rig:
        last_s = run_on(rig, {"loop.rate": rate_hz}, size=size_m).time_s[-1] - 5e-3
    with OutsideRig(resolution_m=count_m, load_n=load_n) as rig:
        getattr(rig, fault[0])(last_s * (1 - early_share**3), *fault[1:])
        run = run_on(rig, {"loop.rate": rate_hz}, size=size_m)
        assert run.stop_reason != "reversed_polarity"
        if run.stop_reason == "completed":
            assert abs(rig.at_disable.velocity_m_s) < 1e-3
            assert record_error_m(rig, run) < 10e-6


@pytest.mark.parametrize("seed", range(60))
def test_a_sound_rig_never_trips(seed):
    parameters, overrides, size_m = sound_rig(seed)
    with OutsideRig(**parameters) as rig:
        assert run_on(rig, overrides, size=size_m).stop_reason == "completed"
        assert abs(rig.at_disable.velocity_m_s) < 1e-3


def test_an_encoder_that_freezes_on_target_fails_the_run(outside_rig):
    rig = outside_rig()
    rig.freeze_encoder(0.48)
    assert run_on(rig).stop_reason == "encoder_frozen"
    assert abs(rig.at_disable.velocity_m_s) < 1e-4


@pytest.mark.parametrize("at_s", [0.05, 0.3])
def test_a_slip_at_a_low_rate_is_a_jump(outside_rig, at_s):
    rig = outside_rig()
    rig.slip(at_s, 12e-6)
    assert run_on(rig, {"loop.rate": 1e3}, size=1e-3).stop_reason == "encoder_jump"


def test_a_slider_that_cannot_be_stilled_is_not_completed():
    shaken = {"sim.load_sine": {"amplitude": 3, "frequency": 20}, "safety.following_error": 1e-3}
    assert virtual_step(shaken).stop_reason == "not_at_rest"


def test_the_proof_takes_a_few_counts():
    run = virtual_step()
    moved_m = run.position_m[run.samples["phase"] == BRAKING] - 10e-6
    assert 1.5e-9 < np.abs(moved_m).max() < 10e-9


@pytest.mark.parametrize("law", ["ipd", "smc"])
@pytest.mark.parametrize("size_m", [1e-5, 1e-3])
@pytest.mark.parametrize("output_v", [2, 10])
@pytest.mark.parametrize(
    ("settling_s", "late"),
    [(0.01, {"delay_s": 1.5e-3}), (0.035, {"delay_s": 3e-3}), (0.02, {"lag_s": 3e-3})],
)
def test_an_unstable_loop_is_named_and_braked(outside_rig, law, size_m, output_v, settling_s, late):
    rig = outside_rig(**late)
    design = {"controller.law": law, "controller.spec.settling_time": settling_s}
    run = run_on(rig, design, {"limits.output": output_v}, size=size_m)
    assert (run.stop_reason, run.info["braking"]) == ("oscillation", "at_rest")
    assert "longer settling time" in run.info["trip"]["remedy"]
    assert abs(rig.at_disable.velocity_m_s) < 1e-4


def test_a_resonance_that_hum_drives_is_no_oscillation(outside_rig):
    rig = outside_rig(mode_hz=50, mode_gain=0.3, mode_damping=0.002, hum_n=0.2)
    run = run_on(rig, {"controller.spec.settling_time": 1}, duration=3)
    assert run.stop_reason != "oscillation"


def test_a_slow_design_brakes_as_firmly_as_a_fast_one():
    def overrun_m(settling_s):
        pushed = {"sim.load_steps": [{"at": 1.0, "force": 5}], "safety.following_error": 5e-5}
        run = virtual_step({"controller.spec.settling_time": settling_s, **pushed}, duration=2)
        assert (run.stop_reason, run.info["braking"]) == ("following_error", "at_rest")
        return before_parking(run)["position_m"].max()

    assert overrun_m(2) < 1.5 * overrun_m(0.2) < 1e-3


def test_frictions_lag_in_steps_both_ways_is_no_oscillation(outside_rig):
    rig = outside_rig(mass_kg=2.0, dahl_n=0.3)
    sizes_m = [10e-6, -20e-6, 40e-6, -80e-6, 160e-6]
    run = run_on(rig, command=controller.campaign, sizes=sizes_m, repeats=2, duration=0.12)
    assert run.stop_reason == "completed"


def test_a_flexure_that_hum_shakes_ends_as_completed():
    hummed = {"sim.hum": {"amplitude": 0.05}, "controller.spec.settling_time": 0.02}
    run = virtual_step(known(flexure(50)) | hummed | {"controller.law": "observer"}, size=2e-4)
    assert run.stop_reason == "completed"

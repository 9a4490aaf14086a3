"""`method: exact`, overshoot and large moves, judged by what the compiled loop then does."""

import math
import re

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from controller import RefusedError, design_loop
from tests.oracle import PAPER_B, discrete_loops, step_info
from tests.support import truth, under_the_law, virtual_step

LAWS = st.sampled_from(["ipd", "smc"])


@given(
    law=LAWS,
    mass_kg=st.floats(0.5, 20),
    rate_hz=st.sampled_from([5000, 10_000, 40_000]),  # docs/method.md says why not lower
    band=st.floats(0.1, 10),
    delay_s=st.floats(0, 1e-3),
    settling_s=st.floats(0.1, 0.3),
)
@example("ipd", 3.25, 40_000, 0.1, 0.0, 0.1)
@example("smc", 3.25, 40_000, 0.1, 1e-3, 0.1)
@example("smc", 3.25, 40_000, 10, 0.0, 0.1)
def test_exact_settles_when_asked(law, mass_kg, rate_hz, band, delay_s, settling_s):
    spec = {"method": "exact", "criterion": band, "settling_time": settling_s}
    overrides = {"controller": {"law": law, "spec": spec}, "loop.rate": rate_hz}
    overrides |= {"plant": {"mass": mass_kg, "delay": delay_s}, "sim.delay": delay_s}
    assert virtual_step(overrides, size=50e-6).settling_time_s == pytest.approx(
        settling_s, rel=2e-3
    )


@pytest.mark.parametrize("law", ["ipd", "smc"])
def test_python_control_agrees_with_an_exact_design(law):
    spec = {"method": "exact", "criterion": 1, "overshoot": 8}
    overrides = {"controller": {"law": law, "spec": spec}, "loop.rate": 5000, "plant.delay": 6e-4}
    _, closed = discrete_loops(design_loop(None, overrides).gains, PAPER_B, 2e-4, 1e-4, 3)
    assert step_info(closed, 1, 0.5) == pytest.approx((0.1, 8), rel=1e-3)


@settings(max_examples=12)
@given(law=LAWS, overshoot=st.floats(0.5, 30), band=st.sampled_from([1, 2, 5]))
@example("ipd", 5, 5)
@example("smc", 2, 2)
def test_overshoot_and_settling_time_are_both_met(law, overshoot, band):
    spec = {"overshoot": overshoot, "criterion": band}
    metrics = virtual_step({"controller": {"law": law, "spec": spec}}, size=50e-6).metrics
    assert metrics.overshoot_percent == pytest.approx(overshoot, abs=0.2)
    assert metrics.settling_time_s == pytest.approx(0.1, rel=5e-3)


@pytest.mark.parametrize(
    ("overrides", "keeps_papers_k"),
    [({}, True), ({"controller.spec.settling_time": 0.015}, False), ({"plant.mass": 0.02}, False)],
)
def test_k_is_the_papers_unless_that_would_not_do(overrides, keeps_papers_k):
    design = design_loop(
        None, {"controller.law": "smc", "controller.spec.method": "exact", **overrides}
    )
    assert (design.gains["k"] == 2e4) == keeps_papers_k
    assert design.margins.phase_margin_deg >= 40


def test_the_users_k_is_kept():
    smc = {"law": "smc", "spec": {"method": "exact"}, "gains": {"k": 1.2e4}}
    run = virtual_step({"controller": smc}, size=50e-6)
    assert run.info["gains"]["k"] == 1.2e4
    assert run.settling_time_s == pytest.approx(0.1, rel=2e-3)


def test_a_spec_that_the_delay_rules_out_is_refused():
    with pytest.raises(RefusedError, match="no stable ipd gains"):
        design_loop(None, {"controller.spec.method": "exact", "plant.delay": "20 ms"})


@given(
    law=LAWS,
    size_m=st.floats(math.log(50e-6), math.log(0.04)).map(math.exp),
    forward=st.booleans(),
    load_n=st.sampled_from([0, 0.2, -0.2, 1]),
    spare_v=st.floats(math.log(0.002), math.log(9)).map(math.exp),
)
@example("ipd", 0.04, True, 0.2, 0.0075)
@example("smc", 0.04, False, 0.2, 0.001)
def test_no_move_overshoots_at_any_limit_that_holds_the_load(law, size_m, forward, load_n, spare_v):
    size_m = min(size_m, 0.04) * (1 if forward else -1)
    limit_v = abs(load_n) / 8.88 * 1.02 + spare_v
    # So weak a coil needs room to catch the slider.
    overrides = {"controller.law": law, "limits": {"output": limit_v, "travel": 0.03}}
    run = virtual_step({**overrides, "sim": {"load": load_n, "position": -size_m / 2}}, size=size_m)
    assert run.stop_reason == "completed"
    assert run.settling_time_s == pytest.approx(run.info["predicted_settling_time_s"], rel=0.02)
    rows = under_the_law(run)
    moving_m = rows["position_m"][rows["time_s"] >= run.metrics.step_time_s]
    furthest_m = moving_m.max() if forward else moving_m.min()
    assert truth(run)["position_m"] == pytest.approx(run.position_m[-1], abs=1e-9)
    assert (furthest_m - size_m / 2) / size_m < 1e-3


@pytest.mark.parametrize("law", ["ipd", "smc"])
def test_15_mm_at_half_a_volt_is_nearly_time_optimal_and_says_so(law):
    run = virtual_step({"controller.law": law, "limits.output": 0.5}, size=0.015)
    assert run.settling_time_s < 2 * math.sqrt(0.015 / (0.5 * PAPER_B)) + 0.1
    mean_v = np.convolve(run.output_v, np.ones(20) / 20)
    assert np.abs(mean_v).max() < 0.46
    assert any("ramped" in note for note in run.info["notes"])


def test_a_flag_forces_the_raw_step(cli):
    words = ("step", "--clock", "virtual", "--size", "3mm", "--set", "limits.output=0.5")
    ramped, raw = (cli(*words, *flag, "--no-plot", "--json").json for flag in ([], ["--raw"]))
    assert ramped["ramp_s"] > 0
    assert raw["ramp_s"] == 0
    assert raw["peak_output_v"] == pytest.approx(0.5, abs=1e-3)
    assert raw["stop_reason"] == "completed"


@pytest.mark.parametrize(("overshoot", "band"), [(25, 0.5), (45, 2), (35, 0.2)])
def test_a_late_peak_at_the_bands_edge_is_a_note_and_no_refusal(overshoot, band):
    spec = {"controller.spec": {"overshoot": overshoot, "criterion": band}}
    run = virtual_step(spec, size=50e-6)
    assert run.settling_time_s == pytest.approx(0.1, rel=5e-3)
    assert run.metrics.overshoot_percent == pytest.approx(overshoot, abs=0.2)
    assert "late peak" in run.info["notes"][0]


@pytest.mark.parametrize(
    "overrides",
    [
        {"controller.law": "smc", "plant.delay": 1e-3, "controller.spec.settling_time": 0.02},
        {"controller.law": "smc", "controller.gains.k": 100},
        {"loop.rate": 50},
    ],
)
def test_each_remedy_for_an_exact_spec_gives_a_sound_design(overrides):
    overrides = {"controller.spec.method": "exact", "controller.spec.criterion": 0.2, **overrides}
    with pytest.raises(RefusedError) as refusal:
        design_loop(None, overrides)
    keys = {"time": "controller.spec.settling_time", "K": "controller.gains.k", "rate": "loop.rate"}
    for remedy in refusal.value.remedy.split("; or "):
        what, value = re.search(r"(time|K|rate)\b.* (?:of|to) (\S+ [\w/]+)", remedy).groups()
        assert design_loop(None, {**overrides, keys[what]: value}).margins.phase_margin_deg >= 30


@pytest.mark.parametrize(("mass_kg", "saturates"), [(3.25, False), (4.9, True)])
def test_a_ramp_that_saturates_all_the_same_says_so(mass_kg, saturates):
    run = virtual_step({"limits.output": 0.5, "sim.mass": mass_kg}, size=0.015)
    assert any("so it was slowed" in note for note in run.info["notes"]) == saturates

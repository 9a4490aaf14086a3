"""The main job."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import controller
from tests.oracle import continuous_loop, discrete_loops, step_info
from tests.support import ROOT, truth, virtual_step

TRUE_SETTLING_S = {"ipd-5": 0.10493, "ipd-2": 0.10440, "smc-5": 0.10551, "smc-2": 0.10617}


@pytest.mark.parametrize(("name", "settling_s"), TRUE_SETTLING_S.items())
def test_the_papers_four_experiments(cli, name, settling_s):
    config = ROOT / "configs" / f"paper-{name}.yaml"
    result = cli("step", config, "--clock", "virtual", "--no-plot", "--json")
    assert result.code == 0
    assert result.json["settling_time_s"] == pytest.approx(settling_s, rel=5e-3)
    assert result.json["overshoot_percent"] < 0.5
    assert result.json["notes"] == []


@given(
    law=st.sampled_from(["ipd", "smc"]),
    criterion=st.sampled_from([2, 5]),
    mass_kg=st.floats(0.5, 5),
    rate_hz=st.sampled_from([20_000, 40_000, 100_000]),
    settling_s=st.floats(0.1, 0.4),
    size_m=st.sampled_from([10e-6, -10e-6, 200e-6, -1e-3]),
    start_m=st.floats(-0.015, 0.015),
)
def test_other_rigs_match_theory(law, criterion, mass_kg, rate_hz, settling_s, size_m, start_m):
    spec = {"criterion": criterion, "settling_time": settling_s}
    overrides = {"controller": {"law": law, "spec": spec}, "loop.rate": rate_hz}
    run = virtual_step({**overrides, "plant.mass": mass_kg, "sim.position": start_m}, size=size_m)
    theory = continuous_loop(run.info["gains"], 8.88 / mass_kg)
    expected_s, _ = step_info(theory, criterion, 2 * settling_s)
    assert run.settling_time_s == pytest.approx(expected_s, rel=5e-3)
    assert run.metrics.overshoot_percent < 0.5
    assert truth(run)["position_m"] == pytest.approx(start_m + size_m, abs=50e-9)


@pytest.mark.parametrize("law", ["ipd", "smc"])
def test_a_slow_delayed_loop_is_python_controls_sample_for_sample(law):
    import control

    fine = {"encoder.resolution": 1e-13, "encoder.bits": 52, "coil.bits": 32}
    run = virtual_step({**fine, "controller.law": law, "loop.rate": 2000, "sim.delay": 1e-3})
    _, closed = discrete_loops(run.info["gains"], 8.88 / 3.25, 5e-4, 1e-4, 2)
    after_step_m = run.position_m[run.reference_m != 0][:600]
    expected = control.step_response(closed, np.arange(600) * 5e-4).outputs
    assert after_step_m == pytest.approx(10e-6 * expected, abs=1e-11)


def test_the_run_folder(cli, tmp_path):
    result = cli("step", "--clock", "virtual", "--out", "run", "--size", "-20µm", "--json").json
    samples = np.load("run/samples.npy")
    assert {"time_s", "reference_m", "position_m", "output_v", "late_ns"} <= {*samples.dtype.names}
    assert len(samples) == result["timing"]["cycles"]
    assert np.diff(samples["time_s"]) == pytest.approx(25e-6)
    assert (samples["reference_m"][0], samples["reference_m"][-1]) == (0, -20e-6)
    info = json.loads((tmp_path / "run/run.json").read_text())
    assert (info["format"], info["stop_reason"]) == (1, "completed")
    assert controller.Config.model_validate(info["config"]) == controller.load_config()
    assert (tmp_path / "run/plot.png").read_bytes().startswith(b"\x89PNG")

    assert cli("analyze", "run", "--json").json["settling_time_s"] == result["settling_time_s"]
    narrower = cli("analyze", "run", "--criterion", 2, "--json").json
    assert narrower["settling_time_s"] == pytest.approx(7.5165 / 60, rel=5e-3)

    again = cli("step", "--clock", "virtual", "--out", "run")
    assert again.code == 2
    assert np.array_equal(np.load("run/samples.npy"), samples)


def test_the_summary_has_what_a_lab_book_needs(cli):
    result = cli("step", "--clock", "virtual", "--no-plot")
    for label in ("asked", "predicted", "measured", "overshoot", "rise", "error", "peak", "timing"):
        assert label in result.out
    assert "running" in result.err


def test_a_step_that_has_not_settled_exits_with_1(cli):
    result = cli("step", "--clock", "virtual", "--duration", "50ms", "--no-plot", "--json")
    assert (result.code, result.json["settling_time_s"]) == (1, None)


def test_the_virtual_clock_repeats_for_a_seed():
    first, same, other = (virtual_step({"encoder.noise": 5e-9, "sim.seed": s}) for s in (1, 1, 2))
    assert np.array_equal(first.samples, same.samples)
    assert not np.array_equal(first.position_m[:500], other.position_m[:500])


@pytest.mark.realtime
def test_every_real_time_slot_is_run_or_counted_as_missed():
    patient = {"safety": {"stall_time": 10, "miss_rate": 100, "following_error": 0.01}}
    run = controller.step(controller.load_config(None, patient), duration=0.3, save=False)
    slots = run.time_s * 40_000
    timing = run.info["timing"]
    assert slots == pytest.approx(np.rint(slots), abs=1e-6)
    assert np.diff(slots).min() > 0.5
    assert timing["cycles"] == len(slots)
    assert timing["cycles"] + timing["missed"] == round(slots[-1]) + 1
    assert run.info["granted"]["core"] is not None

from pathlib import Path

import control
import numpy as np
import pytest

import controller
from controller.experiments.load_step import load_step
from sim.drivers import SimCoil
from tests.as_built import run_on
from tests.support import truth, under_the_law

NEWTONS_PER_VOLT = 0.8 * 11.1
QUICK = ["load-step", "--clock", "virtual", "--set", "loop.rate=4kHz", "--no-plot"]


def virtual(overrides=None, **arguments):
    config = controller.load_config(None, overrides)
    return load_step(config, clock="virtual", save=False, **arguments)


def theory(law, mass_kg, force_n, band_m=None):
    """Peak, its time and recovery of the continuous loop, from the paper's gains."""
    b = NEWTONS_PER_VOLT / 3.25
    kd, kp, ki = (180 / b, 10800 / b, 216000 / b) if law == "ipd" else (2e4 / 90, 2e4, 2e4 * 22.5)
    law_n = NEWTONS_PER_VOLT * control.tf([kd, kp, ki], [1, 0])
    time_s = np.arange(0, 0.4, 1e-4)
    compliance = control.feedback(control.tf(1, [mass_kg, 0, 0]), law_n)
    moved_m = force_n * control.step_response(compliance, time_s).outputs
    top = np.abs(moved_m).argmax()
    outside = np.abs(moved_m) > (band_m or 0.05 * abs(moved_m[top]))
    return moved_m[top], time_s[top], time_s[outside][-1]


@pytest.mark.parametrize(
    ("law", "mass_kg", "force_n", "band_m"),
    [("ipd", 3.25, 1, None), ("ipd", 6.5, -1, None), ("smc", 3.25, 2, None), ("ipd", 2, 1, 1e-7)],
)
def test_deviation_and_recovery_are_python_controls(law, mass_kg, force_n, band_m):
    run = virtual({"controller.law": law, "sim.mass": mass_kg}, force=force_n, band=band_m)
    push = run.info["load_step"]
    peak_m, peak_s, recovery_s = theory(law, mass_kg, force_n, band_m)
    for found, sign in ((push, 1), (push["release"], -1)):
        assert found["peak_deviation_m"] == pytest.approx(sign * peak_m, rel=5e-3)
        assert found["peak_time_s"] == pytest.approx(peak_s, abs=1e-3)
        assert found["recovery_time_s"] == pytest.approx(recovery_s, rel=5e-3)
    designed_m = theory(law, 3.25, force_n)[0]
    assert push["predicted_peak_deviation_m"] == pytest.approx(designed_m, rel=5e-3)
    assert truth(run)["position_m"] == pytest.approx(0, abs=1e-7)


def test_the_push_moves_the_true_slider_as_a_force_from_outside_does():
    pushed = virtual(force=0.1).info["load_step"]["peak_deviation_m"]
    knock = controller.load_config(None, {"sim.load_steps": [{"at": 1.0, "force": 0.1}]})
    rows = under_the_law(controller.hold(knock, duration=1.5, clock="virtual", save=False))
    rows = rows[rows["time_s"] > 0.9]
    assert pushed == pytest.approx((rows["position_m"] - rows["reference_m"]).max(), rel=2e-3)


@pytest.mark.parametrize(
    ("words", "code", "miss"),
    [
        (["--max-deviation", "2.4um", "--max-recovery-time", "135ms"], 0, ""),
        (["--max-deviation", "2um", "--force", "-0.1N"], 1, "is above 2 µm"),
        (["--max-recovery-time", "100ms"], 1, "is above 100 ms"),
        (["--duration", "80ms"], 1, "not recovered"),
        (["--set", "encoder.resolution=10um", "--force", "1uN"], 1, "saw no movement"),
        (["--band", "5um", "--max-recovery-time", "0"], 0, ""),
    ],
)
def test_limits_set_the_exit_code(cli, words, code, miss):
    done = cli(*QUICK, *words)
    assert done.code == code
    assert miss in done.out


def test_a_push_too_weak_to_measure_is_said_to_be():
    found = virtual(force="0.5 mN").info["load_step"]
    assert (found["passed"], found["recovery_time_s"]) == (False, None)
    assert "push harder, or widen it with --band" in found["not_recovered_reason"]


def test_a_trip_in_the_push_is_a_failure_with_its_plot(cli):
    done = cli(*QUICK[:-1], "--set", "sim.faults=[{kind: encoder_error, at: 0.3 s}]", "--json")
    assert (done.code, done.json["passed"], done.json["release"]) == (3, False, None)
    assert Path(done.json["plot"]).read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--force", "80N"], "limits.output"),
        (["--force", "5N", "--set", "limits.travel=0.2mm"], "limits.travel"),
        (["--set", "sim.position=-20mm"], "limits.travel"),
        (["--force", "0"], "force is zero"),
        (["--force", "1V"], "a unit of voltage"),
    ],
)
def test_refusals_come_before_enabling(cli, monkeypatch, words, cause):
    monkeypatch.setattr(SimCoil, "enable", lambda _: pytest.fail("enabled"))
    done = cli(*QUICK, *words)
    assert (done.code, list(Path().iterdir())) == (2, [])
    assert cause in done.err


def test_a_question_to_a_sticking_slider_is_no_release(outside_rig):
    run = run_on(outside_rig(sticking_n=1.0), command=controller.load_step, force=0.8)
    assert np.count_nonzero(np.diff(run.samples["injected_v"])) == 2

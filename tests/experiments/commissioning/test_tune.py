from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import controller
from controller.config.templates import template_text
from controller.design.margins import margins
from controller.experiments.commissioning.tune import tune
from controller.runtime.session import Session
from controller.systems.linear import Mode
from tests.experiments.commissioning.rigs import NEWTONS_PER_VOLT, fault, resonance, tuned
from tests.support import before_parking


def fresh_step(config):
    return controller.step(config, size=50e-6, clock="virtual", save=False)


@pytest.fixture
def applied(monkeypatch):
    """The design of every set of gains that is sent to the loop."""
    designs, retuning = [], Session.retuning

    def spy(session, config, **how):
        instruction = retuning(session, config, **how)
        designs.append(session.design)
        return instruction

    monkeypatch.setattr(Session, "retuning", spy)
    return designs


def stable_on(design, mass, delay, mode=None):
    modes = (Mode(mode.frequency, mode.damping, mode.gain),) if mode else ()
    true = replace(design.model, plant_gain=NEWTONS_PER_VOLT / mass, delay_s=delay, modes=modes)
    return margins(true, design.linear).stable


@pytest.mark.parametrize("law", ["ipd", "smc"])
@pytest.mark.parametrize(("mass", "delay", "load"), [(1.625, 1e-3, 0.5), (6.5, 3e-4, -1)])
def test_the_tuned_config_settles_as_asked(law, mass, delay, load):
    tuning = tuned({"controller.law": law, "sim.mass": mass, "sim.delay": delay, "sim.load": load})
    run = fresh_step(tuning.config)
    assert run.settling_time_s == pytest.approx(0.1, rel=0.005)
    assert tuning.settling_time_s == pytest.approx(run.settling_time_s, rel=0.002)
    assert run.info["notes"] == []
    assert tuning.rig_time_s == tuning.run.time_s[-1]
    assert before_parking(tuning.run)["time_s"][-1] < 20


def test_the_load_the_spring_and_the_drag_are_written_and_designed_for():
    rig = {"sim.stiffness": 1500, "sim.drag": 20, "sim.load": 0.2, "sim.position": 1e-4}
    tuning = tuned(rig)
    plant = tuning.config.plant
    assert (plant.load, plant.stiffness, plant.drag) == pytest.approx((0.2, 1500, 20), rel=0.01)
    assert len(tuning.rounds) == 1
    assert fresh_step(tuning.config).settling_time_s == pytest.approx(0.1, rel=0.005)


def test_the_correction_takes_up_what_the_design_model_lacks():
    tuning = tuned({"sim.cogging": {"force": 0.05, "period": 4e-4}}, excursion=10e-6)
    first = tuning.rounds[0].settling_time_s
    assert tuning.rounds[1].correction == pytest.approx(0.1 / first, abs=1e-5)
    assert fresh_step(tuning.config).settling_time_s == pytest.approx(0.1, rel=0.01)


def test_an_overshoot_in_the_spec_is_kept():
    run = fresh_step(tuned({"controller.spec.overshoot": 10, "sim.mass": 5}).config)
    assert run.settling_time_s == pytest.approx(0.1, rel=0.005)
    assert run.metrics.overshoot_percent == pytest.approx(10, abs=0.2)


@pytest.mark.parametrize("law", ["ipd", "smc"])
def test_a_resonance_gets_a_notch_and_unstable_gains_never_run(law, applied):
    rig = {"controller.law": law, "sim.delay": 1e-4} | resonance(400, 0.01, -1)
    tuning = tuned(rig)
    mode = tuning.config.sim.resonance
    assert tuning.before is None
    assert "unstable" in tuning.why_no_before
    assert all(stable_on(design, 3.25, 1e-4, mode) for design in applied)
    assert tuning.config.controller.notch.frequency == pytest.approx(400, rel=2e-3)
    assert fresh_step(tuning.config).settling_time_s == pytest.approx(0.1, rel=0.005)
    with pytest.raises(controller.RefusedError, match="unstable"):
        controller.design_loop(tuning.config, {"controller.notch": None})


def test_a_spec_out_of_reach_is_never_tried(applied):
    rig = {"controller.spec.settling_time": 0.01, "sim.delay": 1e-3}
    tuning = tuned(rig, output="tuned.yaml")
    assert "no ipd gains settle in 10 ms" in tuning.failure
    assert all(stable_on(design, 3.25, 1e-3) for design in applied)
    assert (tuning.rounds, tuning.gains, Path("tuned.yaml").exists()) == ([], None, False)
    advised = tuning.flaw.remedy.partition("time of ")[2].partition(" or more")[0]
    assert tuned(rig | {"controller.spec.settling_time": advised}).failure is None


def test_a_missed_tolerance_writes_nothing():
    tuning = tuned({"encoder.noise": 1e-7}, output="tuned.yaml", size="20um", tolerance=1e-5)
    assert "after 6 rounds" in tuning.failure
    assert not Path("tuned.yaml").exists()


def test_a_step_that_would_saturate_is_cut():
    tuning = tuned({"limits.output": 0.5}, size="10 mm")
    assert "cut to" in tuning.run.info["notes"][0]
    assert np.max(np.abs(tuning.run.output_v)) < 0.5
    assert tuning.settling_time_s == pytest.approx(0.1, rel=0.005)


def test_writing_the_mass_leaves_the_simulated_rig_as_it_was():
    tuning = tuned({"sim.force_constant": 7})
    assert tuning.config.simulation.mass == 3.25
    assert fresh_step(tuning.config).settling_time_s == pytest.approx(0.1, rel=0.005)


def test_tuning_again_forgets_what_is_no_longer_so():
    stale = {"plant.resonance": {"frequency": 500}, "controller.spec.correction": 0.8}
    config = tuned(stale).config
    assert (config.plant.resonance, config.controller.spec.correction) == (None, 1)


def test_a_config_object_is_written_whole():
    config = controller.load_config(None, {"controller.law": "smc", "sim.mass": "5 kg"})
    tuning = tune(config, "tuned.yaml", clock="virtual", save=False)
    assert controller.load_config("tuned.yaml") == tuning.config


def test_the_command_keeps_comments_and_step_agrees(cli):
    text = template_text().replace("  load: 0 N", "  mass: 1.7 kg  # with the mirror")
    Path("rig.yaml").write_text(text)
    result = cli("tune", "rig.yaml", "--clock=virtual", "-o", "rig.yaml", "--json")
    assert result.code == 0
    assert result.json["before"]["settling_time_s"] != pytest.approx(0.1, rel=0.02)
    assert result.json["rig_time_s"] < 20
    for key in ("plot", "bode_plot"):
        assert Path(result.json[key]).read_bytes().startswith(b"\x89PNG")
    written = Path("rig.yaml").read_text()
    for line in text.splitlines():
        assert line.partition("#")[2] in written

    step = cli("step", "rig.yaml", "--clock=virtual", "--size=50um", "--no-plot", "--json")
    assert step.json["gains"] == result.json["gains"]
    assert step.json["settling_time_s"] == pytest.approx(0.1, rel=0.005)
    assert step.json["notes"] == []


def test_after_a_poor_measurement_the_file_is_untouched(cli):
    Path("rig.yaml").write_text(text := "sim: {faults: [{kind: blocked}]}\n")
    result = cli("tune", "rig.yaml", "--clock=virtual", "-o", "rig.yaml", "--json")
    assert (result.code, result.json["gains"], result.json["file"]) == (1, None, None)
    assert "poor" in result.err
    assert Path("rig.yaml").read_text() == text


def test_a_trip_while_stepping_writes_nothing():
    with pytest.raises(controller.TripError) as raised:
        tuned(fault("encoder_error", at=8.5), output="tuned.yaml")
    assert np.ptp(raised.value.run.reference_m) > 0
    assert not Path("tuned.yaml").exists()


@pytest.mark.parametrize(
    "words",
    [
        (),
        ("-o", "."),
        ("-o", "/dev/null/tuned.yaml"),
        ("-o", "tuned.yaml", "--tolerance", "0"),
        ("-o", "tuned.yaml", "--size", "1m"),
    ],
)
def test_bad_input_is_refused_before_enabling(cli, tmp_path, words):
    assert cli("tune", "--clock=virtual", *words).code == 2
    assert not list(tmp_path.iterdir())


def test_the_tuned_config_rides_out_the_load_that_was_measured():
    rig = {"sim.mass": 1.625, "sim.load": 1, "controller.spec.settling_time": 0.12}
    tuning = tuned(rig)
    assert fresh_step(tuning.config).settling_time_s == pytest.approx(0.12, rel=5e-3)


def test_a_design_says_that_it_has_a_correction(cli):
    again = cli("design", "--set", "controller.spec.correction=0.8", "--json").json
    assert "tune again" in again["notes"][0]

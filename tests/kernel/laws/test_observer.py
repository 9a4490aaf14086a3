"""The observer, against theory, python-control and the true plant."""

import functools
import math
import operator
import re
import runpy

import control
import numpy as np
import pytest

import controller
from benchmarks.observer import score
from controller import InputError, RefusedError
from controller.runs.samples import SampleList
from controller.runtime import program
from controller.runtime.session import Session
from hal.units import parse_quantity
from tests.axis.rigs import plant, true_excursion_m, virtual_axis
from tests.stages import TOKYO_CARRIAGE, TOKYO_TABLE, flexure, known, modes, shifted
from tests.support import ROOT, truth, virtual_step

PERIOD_S = 25e-6
FINE = {"encoder.resolution": 1e-13, "encoder.bits": 52, "coil.bits": 32}


def observing(stage, settling_s=0.1, method="exact"):
    spec = {"settling_time": settling_s, "method": method}
    return known(stage) | {"controller": {"law": "observer", "spec": spec}, "limits.output": 2}


def design_for(overrides):
    return controller.design_loop(None, overrides)


def random_stage(count):
    random = np.random.default_rng(count)
    hertz = 40 * np.cumprod(random.uniform(1.3, 1.9, count))
    gains = random.choice([-1, 1], count) * random.uniform(0.05, 0.5, count)
    return {
        "mass": (mass := random.uniform(0.5, 10)),
        "stiffness": mass * random.uniform(10, 150) ** 2 * (count % 2),
        "drag": mass * random.uniform(0, 5),
        "delay": PERIOD_S * int(random.integers(0, 9)),
        "modes": modes(*zip(hertz, random.uniform(0.005, 0.05, count), gains, strict=True)),
    }


def denominators(stage):
    """Of the mass and each mode, with their gains."""
    parts = [([1, stage["drag"] / stage["mass"], stage["stiffness"] / stage["mass"]], 1.0)]
    for mode in stage["modes"]:
        omega = math.tau * mode["frequency"]
        parts.append(([1, 2 * mode["damping"] * omega, omega**2], mode["gain"]))
    return parts


def section(numerator, denominator, rad_s):
    """With time in units of 1 / rad_s, so that a long chain of them keeps its accuracy."""
    scale = [1, 1 / rad_s, 1 / rad_s**2]
    return control.ss(control.tf(np.multiply(numerator, scale), np.multiply(denominator, scale)))


@pytest.mark.parametrize("count", range(9))
def test_up_to_the_highest_order_the_loop_is_python_controls(count):
    stage = random_stage(count)
    overrides, parts = observing(stage, method="formula") | FINE, denominators(stage)
    design, late = design_for(overrides), round(stage["delay"] / PERIOD_S)
    pole = 1.5 * (1 + (3 + 2 * count)) / 0.1
    assert design.gains["pole"] == pytest.approx(pole)

    # The compiled loop, the designed response and the exported system are one.
    run = virtual_step(overrides, size=1e-5, duration=0.2)
    rows = run.samples[run.reference_m != 0][:8000]
    exported = control.step_response(design.to_control(), PERIOD_S * np.arange(8000)).outputs
    for column in ("position_m", "expected_m"):
        assert np.abs(rows[column] / 1e-5 - exported).max() < 1e-5, column

    # That is the plant's zeros over the paper's coincident poles, however the feedback is chosen.
    double = [1, 2 * pole, pole**2]
    terms = [
        functools.reduce(
            operator.mul,
            (
                section([0, 0, gain] if other is own else other, double, pole)
                * (pole**2 / (parts[at][0][2] if at else 1))
                for at, (other, _) in enumerate(parts)
            ),
        )
        for own, gain in parts
    ]
    wanted = sum(terms) * control.ss(control.tf([1], [1, 1]))
    theory = control.step_response(wanted, pole * PERIOD_S * np.arange(8000)).outputs
    assert np.abs(exported[late:] - theory[: 8000 - late] / wanted.dcgain()).max() < 5e-3

    # Around a plant that is sampled here, the law is stable, with the peak that the design names.
    true = sum(control.ss(control.tf([8.88 / stage["mass"] * gain], own)) for own, gain in parts)
    true = control.c2d(true, PERIOD_S) * control.ss(0, 1, 1, 0, PERIOD_S) ** late
    law = design.linear.system
    loop = true * control.ss(law.a, -law.b[:, 1:], law.c, -law.d[1], PERIOD_S)
    assert np.abs(control.feedback(loop).poles()).max() < 1
    peak = 1 / np.abs(1 + loop(np.exp(1j * PERIOD_S * np.geomspace(10, 3e4, 1500)))).min()
    assert 20 * math.log10(peak) == pytest.approx(design.margins.peak_sensitivity_db, abs=0.1)
    assert peak <= 2
    assert design.to_control("open")(1j) == pytest.approx(loop(1j), rel=1e-4)


@pytest.mark.parametrize("name", ["tokyo-table", "tokyo-carriage", "flexure"])
def test_each_config_settles_as_asked(name):
    config = controller.load_config(ROOT / "configs" / f"{name}.yaml")
    run = controller.step(config, size=50e-6, clock="virtual", save=False)
    assert run.settling_time_s == pytest.approx(config.controller.spec.settling_time, rel=1e-3)
    assert run.metrics.overshoot_percent < 0.1
    assert run.info["notes"] == []


@pytest.mark.parametrize("stage", [TOKYO_TABLE, TOKYO_CARRIAGE], ids=["table", "carriage"])
@pytest.mark.parametrize("factor", [0.9, 1.1])
def test_modes_that_move_after_the_design_hardly_change_the_step(stage, factor):
    run = virtual_step(observing(stage) | {"sim.modes": shifted(stage, factor)["modes"]}, size=5e-5)
    assert run.settling_time_s == pytest.approx(0.1, rel=0.01)
    assert run.metrics.overshoot_percent < 1


@pytest.mark.parametrize(
    ("stage", "settling_s"),
    [(TOKYO_CARRIAGE, 0.1), (flexure(30) | {"modes": []}, 0.02)],
    ids=["carriage", "flexure"],
)
def test_tuned_on_another_rig_from_a_rough_mass_it_settles_as_asked(outside_rig, stage, settling_s):
    rig = outside_rig(
        mass_kg=stage["mass"],
        spring_n_m=stage.get("stiffness", 0),
        drag_n_s_m=stage["drag"],
        modes=[tuple(mode.values()) for mode in stage["modes"]],
        lag_s=1e-4,
    )
    rough = observing({}, settling_s) | {"plant.mass": 1.5 * stage["mass"]}
    config = controller.load_config(rig.config_file, rough)
    tuned = controller.tune(config, clock="virtual", save=False).config
    run = controller.step(tuned, size=50e-6, clock="virtual", save=False)
    assert run.settling_time_s == pytest.approx(settling_s, rel=0.01)
    assert run.metrics.overshoot_percent < 1


def test_tokyos_score_is_python_controls_and_a_third_of_the_published_best():
    config = controller.load_config(ROOT / "configs/tokyo-table.yaml")
    design = controller.design_loop(config)
    yielding = design.to_control("plant") * control.feedback(1, design.to_control("open"))
    position = control.step_response(yielding, PERIOD_S * np.arange(40_000)).outputs
    assert score(config) == pytest.approx(np.linalg.norm(position[::40]), rel=0.01)
    assert np.linalg.norm(position[::40]) < 0.0056
    for factor in (0.7, 1.8):
        run = virtual_step(observing(TOKYO_TABLE) | {"sim.force_constant": factor * 11.1})
        assert run.settling_time_s < 0.15


@pytest.mark.parametrize(
    "more",
    [
        {"controller.spec.overshoot": 10},
        known({"delay": 3e-3}),
        known({"delay": 12e-6}),
        known({"delay": 2e-3, "modes": modes((400, 0.01, -1))}),
        known({"stiffness": 2e4}) | {"sim.load": 0.2},
        known({"delay": 8e-3}) | {"controller.spec.settling_time": 0.4},
    ],
    ids=["overshoot", "long delay", "half a cycle", "a late mode", "undamped", "a longer line"],
)
def test_it_and_its_designed_response_meet_the_spec(more):
    config = controller.load_config(controller.load_config(None, observing({})), more)
    run, spec = (
        controller.step(config, size=5e-5, clock="virtual", save=False),
        config.controller.spec,
    )
    assert run.settling_time_s == pytest.approx(spec.settling_time, rel=2e-3)
    assert run.metrics.overshoot_percent == pytest.approx(spec.overshoot, abs=0.2)
    rows = run.samples[run.reference_m != 0][:8000]
    assert np.abs(rows["expected_m"] - rows["position_m"]).max() < 2e-8


@pytest.mark.parametrize("stage", [TOKYO_TABLE, TOKYO_CARRIAGE], ids=["table", "carriage"])
@pytest.mark.parametrize("raw", [False, True])
def test_a_move_at_the_output_limit_neither_winds_up_nor_rings(stage, raw):
    run = virtual_step(observing(stage) | {"limits.output": 0.5}, size=8e-3, raw=raw)
    assert (run.metrics.peak_output_v > 0.499) == raw
    assert truth(run)["position_range_m"][1] < 8.02e-3
    assert run.settling_time_s < 0.25


@pytest.mark.parametrize(
    "more",
    [{"encoder.noise": 2e-8}, {"encoder.resolution": 5e-8}, {"encoder.resolution": 5e-7}],
    ids=str,
)
@pytest.mark.parametrize("stage", [{}, TOKYO_TABLE, flexure(40)], ids=["mass", "table", "flexure"])
def test_a_poor_encoder_is_no_trip(stage, more):
    run = virtual_step(observing(stage) | more, size=5e-5, duration=1.5)
    assert run.stop_reason == "completed"
    assert run.settling_time_s == pytest.approx(0.1, rel=0.04)


@pytest.mark.parametrize("fault", ["encoder_frozen", "coil_unplugged", "encoder_reversed"])
def test_a_fault_trips_before_the_slider_goes_far(fault):
    faults = [{"kind": fault, "at": 0 if fault == "encoder_reversed" else 0.1}]
    run = virtual_step(observing(TOKYO_TABLE) | {"sim.faults": faults}, size=1e-4)
    assert run.info["trip"]
    assert np.abs(truth(run)["position_range_m"]).max() < 2e-3


def test_a_change_of_time_or_law_stays_within_the_hunting_of_a_noisy_encoder():
    """Each excursion is the peak of a noise, so the median of several tells."""
    changes = [{"law": "observer"}, {"settling_time": 0.03}, {"settling_time": 0.3}, {"law": "ipd"}]

    def over_hunting(seed):
        with virtual_axis({"sim.load": 0.1, "encoder.noise": 1e-8, "sim.seed": seed}) as axis:
            axis.enable()
            axis.move("2 mm")
            axis.wait(2)
            before_m = true_excursion_m(axis, lambda: axis.wait(3))
            for new in changes:
                moved_m = true_excursion_m(axis, lambda c=new: (axis.retune(**c), axis.wait(0.5)))
                after_m = true_excursion_m(axis, lambda: axis.wait(3))
                yield moved_m / max(before_m, after_m)
                before_m = after_m

    ratios = np.array([list(over_hunting(seed)) for seed in range(15)])
    assert np.median(ratios, axis=0).max() <= 1.25
    assert ratios.max() < 2


@pytest.mark.parametrize(
    "laws", [("ipd", "observer"), ("observer", "observer"), ("observer", "ipd")]
)
def test_a_change_in_mid_step_on_a_spring_leaves_the_output_smooth(laws):
    with virtual_axis(known({"stiffness": 2e3}) | FINE | {"controller.law": laws[0]}) as axis:
        axis.enable()
        since_s = axis.status.time_s
        axis.move("100 um", wait=False, profile=False)
        axis.wait(0.04)
        axis.retune(law=laws[1], settling_time=0.09)
        axis.wait(0.5)
        output_v = axis.latest(since=since_s)["output_v"]
        assert np.abs(np.diff(output_v)).max() < 0.02 * np.abs(output_v).max()
        assert plant(axis).truth()["position_range_m"][1] == pytest.approx(1e-4, rel=1e-3)


def test_a_sweep_varies_the_law_and_the_true_stage():
    config = controller.load_config(ROOT / "configs/tokyo-table.yaml")
    grid = {"controller.law": ["ipd", "observer"], "sim.mass": [3.8, 4.1]}
    cases = controller.sweep(config, grid=grid, save=False).cases
    assert [case["outcome"] == "refused" for case in cases] == [True, True, False, False]
    assert [case["settling_time_s"] for case in cases[2:]] == pytest.approx([0.1] * 2, rel=0.02)


def test_a_time_that_cannot_be_met_within_6_db_is_refused_with_one_that_can():
    stage = {"modes": modes((60, 0.005, -1))}
    with pytest.raises(RefusedError, match="peak sensitivity of 6 dB") as refusal:
        design_for(observing(stage, 0.03))
    named_s = parse_quantity(re.search(r"time of ([\d.]+ m?s)", refusal.value.remedy)[1], "time")
    assert design_for(observing(stage, named_s)).margins.peak_sensitivity_db <= 6


def test_stated_gains_run_even_above_6_db_but_say_so():
    design = design_for(observing({"delay": 1e-3}) | {"controller.gains.regulator": 2e3})
    assert f"sensitivity is {design.margins.peak_sensitivity_db:.1f} dB" in design.notes[-1]


def test_ipds_refusal_names_the_observer_and_the_observer_does_without_a_notch():
    with pytest.raises(RefusedError, match="use `law: observer`"):
        design_for(known(TOKYO_TABLE))
    notched = design_for(observing(TOKYO_TABLE) | {"controller.notch.frequency": 30})
    assert notched.margins == design_for(observing(TOKYO_TABLE)).margins
    assert "without `controller.notch`" in notched.notes[0]


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"plant.modes": modes((90, 0.01, 0))}, "90 Hz in `plant.modes`.*neither controlled nor"),
        ({"plant.modes": modes((90, 0.01, 1), (90, 0.01, -0.5))}, "plant.modes.*write them as one"),
        ({"plant.stiffness": 3.25e4, "plant.modes": modes((10, 0.1, -1))}, "cancel `plant.stiff"),
        ({"plant.modes": modes((2e4, 0.01, 1))}, "plant.modes.0.frequency.*Nyquist.*loop.rate"),
        ({"plant.resonance.frequency": 3e4}, "plant.resonance.*Nyquist.*loop.rate"),
        ({"plant.stiffness": 1e9, "loop.rate": 2e3}, "plant.stiffness.*Nyquist"),
        ({"controller.gains.observer": -1}, "controller.gains.observer = -1"),
    ],
)
def test_a_hopeless_model_is_refused_with_the_key_and_a_remedy(more, words):
    with pytest.raises((InputError, RefusedError), match=f"(?s){words}"):
        virtual_step(observing({}) | more)


def test_the_manuals_plot_can_be_drawn(cli, tmp_path):
    cli("init", "tokyo.yaml", "--template", "tokyo-table")
    ours, ipds = runpy.run_path(str(ROOT / "docs/examples/two_laws.py"))["pushing"].lines
    assert ours.get_ydata().max() < 0.8 * ipds.get_ydata().max()
    assert (tmp_path / "two_laws.png").stat().st_size


def test_the_designed_response_stays_put_when_a_retune_brings_a_spring():
    resting = {"sim": {"stiffness": 2e4, "load": 6, "position": 3e-4}, "limits.output": 2}
    learnt = controller.load_config(None, observing({"stiffness": 2e4}) | resting)
    with Session(controller.load_config(None, resting), "virtual") as session:
        session.confirm("", True)
        session.begin([rows := SampleList()])
        session.perform([program.wait(0.1), session.retuning(learnt), program.wait(0.2)])
        session.perform([program.verify(switch_off=True)])
        assert session.finish().stop_reason == "completed"
    assert session.design.law == "observer"
    for column in ("position_m", "expected_m"):
        assert rows.rows[column][:12_000] == pytest.approx(3e-4, abs=2e-9)

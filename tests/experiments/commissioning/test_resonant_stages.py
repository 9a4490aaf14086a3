"""Stages with modes or a suspension, from a config that knows none of them."""

import math
from dataclasses import astuple

import numpy as np
import pytest
from scipy import signal

import controller
from controller.identification.ringing import Swing
from tests.experiments.commissioning.rigs import identified, reach_m, tuned
from tests.stages import TOKYO_CARRIAGE, TOKYO_TABLE, flexure, modes, shifted


@pytest.mark.parametrize(
    ("stage", "mass_error", "settling_s"),
    [
        (TOKYO_TABLE, 2, 0.1),
        (shifted(TOKYO_CARRIAGE, 0.9), 0.5, 0.1),
        (flexure(30), 2, 0.02),
        (flexure(60), 0.5, 0.02),
        ({"mass": 3.25, "stiffness": 2e4}, 1.6, 0.1),
    ],
)
def test_the_observer_is_tuned_from_a_rough_mass(stage, mass_error, settling_s):
    tuning = tuned(
        {
            "sim": stage,
            "plant.mass": mass_error * stage["mass"],
            "controller": {"law": "observer", "spec": {"settling_time": settling_s}},
            "limits": {"output": 2, "travel": 0.5e-3},
        }
    )
    plant, true = tuning.config.plant, tuning.config.sim
    assert (plant.mass, plant.stiffness) == pytest.approx((true.mass, true.stiffness), rel=5e-3)
    assert plant.drag == pytest.approx(true.drag, rel=0.05)
    found = sorted(tuple(mode.model_dump().values()) for mode in plant.modes)
    for values, mode in zip(found, true.modes, strict=True):
        assert values == pytest.approx(tuple(mode.model_dump().values()), rel=0.03)
    assert reach_m(tuning.run) < 100e-6
    run = controller.step(tuning.config, size=50e-6, clock="virtual", save=False)
    assert run.settling_time_s == pytest.approx(settling_s, rel=0.01)
    assert run.metrics.overshoot_percent < 1


def test_where_ipd_cannot_serve_the_observer_is_named():
    assert tuned({"sim": TOKYO_TABLE}).config.controller.law == "observer"
    tuning = tuned({"sim": TOKYO_TABLE, "controller.law": "ipd"})
    assert "no ipd gains" in tuning.failure
    assert "law: observer" in tuning.flaw.remedy


def test_eight_modes_are_found():
    true = [(45 * 1.62**n, 0.02, 0.3 * (-1) ** n) for n in range(8)]
    found = sorted(map(astuple, identified({"sim.modes": modes(*true)}).resonances))
    assert np.array(found) == pytest.approx(np.array(true), rel=0.05)


def test_hum_at_a_flexures_resonance_is_not_taken_for_instability():
    hum = {"hum": {"amplitude": 0.005}}
    found = identified({"sim": flexure(50) | hum, "plant.mass": 0.3})
    assert found.mass_kg == pytest.approx(0.2, rel=5e-3)
    assert reach_m(found.run) < 100e-6


@pytest.mark.parametrize(
    ("motion", "ringing_hz"),
    [
        (lambda t: np.exp(30 * t) * np.sin(math.tau * 31 * t) + 40 * t**2, 31),
        (lambda t: t * np.sin(math.tau * 50 * t), None),
        (lambda t: np.maximum(t - 0.1, 0) ** 2, None),
    ],
    ids=["runs away", "builds up", "slips"],
)
def test_only_a_sine_that_runs_away_is_ringing(motion, ringing_hz):
    found_hz = Swing(motion(np.arange(1200) * 1e-4), 1e-4).growing_hz(0.12)
    assert found_hz == (ringing_hz and pytest.approx(ringing_hz, rel=0.02))


@pytest.mark.parametrize("gain_error", [0.5, 0.6, 0.8, 1, 2])
def test_taking_up_a_load_is_never_ringing(gain_error):
    time_s = np.arange(480) * 1e-3
    loop = [1, *(gain_error * each for each in (75, 1875, 15625))]
    position_m = signal.impulse(([1], loop), T=time_s)[1]
    for end in range(40, 480, 10):
        assert Swing(position_m[max(end - 120, 0) : end], 1e-3).growing_hz(end * 1e-3) is None

"""Rigs that rub, stick, hum and misread. A measurement is right, or it is poor and says why."""

import math
from dataclasses import replace

import numpy as np
import pytest

import controller
from controller.design.margins import margins
from tests.experiments.commissioning.rigs import NEWTONS_PER_VOLT, identified, reach_m, tuned

DAHL = {"sim.friction": {"force": 0.3, "distance": 10e-6}}
STICKING = {"sim.sticking": 0.02}
CYCLIC = {"sim.cyclic_error": {"amplitude": 40e-9, "period": 4e-6}}
EVERYTHING = (
    DAHL
    | STICKING
    | CYCLIC
    | {"sim.dead_band": 0.005, "sim.hum": {"amplitude": 0.05}, "sim.tilt": 1e-3, "sim.mass": 5.2}
)
TWO_VOLTS = {"limits.output": 2}


def assert_true_to(found, mass_kg, delay_s=0.0, stiffness_n_m=0.0):
    design = controller.design_loop(found.config)
    true = replace(
        design.model,
        plant_gain=NEWTONS_PER_VOLT / mass_kg,
        delay_s=delay_s,
        spring_per_s2=stiffness_n_m / mass_kg,
    )
    assert found.poor_reason is None
    assert found.plant_gain == pytest.approx(true.plant_gain, rel=0.01)
    assert found.to_dict()["stiffness_n_m"] == pytest.approx(stiffness_n_m, rel=0.03)
    true_deg = margins(true, design.linear).phase_margin_deg
    assert found.margins.phase_margin_deg == pytest.approx(true_deg, rel=0.03)
    assert found.resonances == ()


@pytest.mark.parametrize("hum_hz", [50, 59.8])
def test_each_effect_is_sized_and_none_passes_for_a_spring(hum_hz):
    hum = {"sim.hum": {"amplitude": 0.05, "frequency": hum_hz}}
    found = identified(EVERYTHING | TWO_VOLTS | hum | {"sim.stiffness": 2e4})
    assert_true_to(found, 5.2, stiffness_n_m=2e4)
    sizes = [found.to_dict()[key] for key in ("friction_n", "dead_band_v", "cyclic_error_m")]
    assert sizes == pytest.approx([0.32, 0.005, 40e-9], rel=0.15)
    assert found.load_n == pytest.approx(5.2 * 9.81e-3, abs=0.01)
    assert reach_m(found.run) < 100e-6


@pytest.mark.parametrize("seed", range(4))
def test_a_rig_with_other_physics_is_seen_through(outside_rig, seed):
    random = np.random.default_rng(seed)

    def between(low, high):
        return math.exp(random.uniform(math.log(low), math.log(high)))

    rig = outside_rig(
        mass_kg=between(1.7, 6.4),
        delay_s=between(1e-4, 1e-3),
        spring_n_m=(seed % 2) * between(5e3, 4e4),
        dahl_n=between(0.03, 0.3),
        dahl_m=between(1e-6, 3e-5),
        sticking_n=between(0.005, 0.05),
        breakaway_ratio=between(1, 1.5),
        dead_band_v=between(0.002, 0.01),
        offset_v=random.uniform(-0.01, 0.01),
        hum_n=0.05,
        hum_hz=random.choice([50.1, 60]),
        cyclic_m=40e-9,
        cyclic_period_m=between(1e-6, 2e-5),
        noise_m=between(1e-9, 5e-8),
    )
    config = controller.load_config(rig.config_file, {"loop.rate": 10e3})
    found, true = controller.identify(config, clock="virtual", save=False), rig.parameters
    assert_true_to(found, true.mass_kg, true.delay_s, true.spring_n_m)
    assert max(map(abs, rig.range_m)) < 100e-6


@pytest.mark.parametrize(
    ("rig", "amplitude", "cause"),
    [
        ({"sim.sticking": 0.2, "sim.breakaway": 0.3}, 0.06, "friction"),
        ({"sim.dead_band": 0.02}, 0.03, "dead band"),
    ],
)
def test_what_cannot_be_seen_through_is_named(rig, amplitude, cause):
    found = identified(rig, amplitude=amplitude, excursion=100e-6)
    assert cause in found.poor_reason
    assert reach_m(found.run) < 100e-6


@pytest.mark.parametrize("stop_n_m", [2e5, math.inf])
def test_on_an_end_stop_it_says_to_home(outside_rig, stop_n_m):
    rig = outside_rig(tilt_rad=-1e-3, position_m=-0.025, stop_n_m=stop_n_m)
    config = controller.load_config(rig.config_file, {"loop.rate": 10e3})
    found = controller.identify(config, clock="virtual", save=False)
    assert "set `homing`" in found.to_dict()["remedy"]


def test_a_long_delay_is_measured_as_one():
    found = identified({"sim.delay": 0.02, "loop.rate": 2e3})
    assert found.delay_s == pytest.approx(0.02, rel=0.01)
    assert not found.margins.stable
    assert reach_m(found.run) < 100e-6


@pytest.mark.parametrize(
    ("rig", "size_m"), [(CYCLIC, 50e-6), (DAHL, 1e-3), (STICKING, 50e-6), (EVERYTHING, 50e-6)]
)
def test_a_step_after_tuning_is_as_asked(rig, size_m):
    tuning = tuned(rig | TWO_VOLTS, size=size_m, tolerance=2)
    for way in (1, -1):
        run = controller.step(tuning.config, size=way * size_m, clock="virtual", save=False)
        assert run.settling_time_s == pytest.approx(0.1, rel=0.02)

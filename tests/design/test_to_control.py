"""python-control's view of a design, against the design's own and the compiled loop's."""

import control
import numpy as np
import pytest

import controller
from tests.support import virtual_step

MODE = {"frequency": 400, "damping": 0.02, "gain": 0.5}
STAGE = {"stiffness": 500, "drag": 7, "modes": [MODE, {"frequency": 900, "gain": -0.02}]}
RIGS = {
    "ipd": {},
    "smc": {"controller.law": "smc"},
    "whole delay": {"plant.delay": 100e-6, "sim.delay": 100e-6},
    "part of a cycle": {"plant.delay": 1.3e-3, "sim.delay": 1.3e-3, "loop.rate": 2000},
    "notch": {"plant.resonance": MODE, "sim.resonance": MODE, "controller.notch.frequency": 400},
    "suspended": {f"{block}.{key}": STAGE[key] for block in ("plant", "sim") for key in STAGE},
}


@pytest.mark.parametrize("rig", RIGS)
def test_the_closed_loop_moves_as_the_compiled_one(rig):
    fine = {"encoder.resolution": 1e-12, "encoder.bits": 48, "coil.bits": 30}
    run = virtual_step(RIGS[rig] | fine, size=1e-4, duration=0.15)
    measured = run.position_m[run.reference_m != 0][: round(0.15 * run.info["timing"]["rate_hz"])]
    system = controller.design_loop(None, RIGS[rig]).to_control()
    response = control.step_response(system, np.arange(len(measured)) * system.dt)
    assert np.abs(measured / 1e-4 - response.outputs).max() < 1e-6


@pytest.mark.parametrize("rig", RIGS)
def test_the_open_loop_has_the_designs_margins(rig):
    design = controller.design_loop(None, RIGS[rig])
    system = design.to_control("open")
    omega = np.geomspace(5, 1500, 300)
    _, phase_deg, _, crossover = control.margin(control.frd(system, omega))
    assert phase_deg == pytest.approx(design.margins.phase_margin_deg, abs=0.05)
    assert crossover / 2 / np.pi == pytest.approx(design.margins.crossover_hz, rel=1e-3)
    for factor, stable in ((0.98, True), (1.02, False)):
        for gain in (
            design.margins.gain_margin_up * factor,
            1 / design.margins.gain_margin_down / factor,
        ):
            assert (np.abs(control.feedback(gain * system).poles()).max() < 1) == stable


def test_the_plant_is_the_sampled_mass():
    system = controller.design_loop().to_control("plant")
    time_s = np.arange(50) * 25e-6
    expected_m = 0.5 * 0.8 * 11.1 / 3.25 * time_s**2
    assert control.step_response(system, time_s).outputs == pytest.approx(expected_m, abs=1e-18)


def test_refusals():
    with pytest.raises(controller.InputError, match="closed, open, plant"):
        controller.design_loop().to_control("sensitivity")
    slow = {"plant.delay": 0.1, "controller.spec.settling_time": 10}
    with pytest.raises(controller.InputError, match="4000 cycles"):
        controller.design_loop(None, slow).to_control()

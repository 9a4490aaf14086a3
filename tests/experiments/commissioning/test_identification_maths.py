"""The estimator on signals made without the loop or the simulator."""

import math
from dataclasses import replace

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import controller
from controller.design.margins import margins
from controller.experiments.commissioning.excitation import Multisine
from controller.experiments.commissioning.fit import fit_plant
from controller.experiments.commissioning.holding import holding_config, holding_pole_rad_s
from controller.experiments.commissioning.plant import Mode, PlantModel
from controller.experiments.commissioning.quality import estimate
from controller.experiments.commissioning.record import Signals
from controller.experiments.commissioning.response import FrequencyResponse

PERIOD_S = 1e-4
MULTISINE = Multisine.design(PERIOD_S, 25.0, 1 << 17)
ROUGH = PlantModel(PERIOD_S, 2.5, 3e-4)


def shaken(shape, noise_m=1e-10):
    """Eight repeats of the steady response of `shape(s)`, with no hold."""
    output_v = 0.1 * MULTISINE.table
    spectrum = np.zeros(len(output_v) // 2 + 1, complex)
    spectrum[MULTISINE.harmonics] = shape(1j * math.tau * MULTISINE.frequency_hz)
    position_m = np.tile(np.fft.irfft(spectrum * np.fft.rfft(output_v)), 8)
    position_m += np.random.default_rng(1).normal(0, noise_m, len(position_m))
    output_v = np.tile(output_v, 8)
    return Signals(PERIOD_S, output_v, output_v, np.arange(len(output_v)) * PERIOD_S, position_m)


@given(st.floats(10, 2e6), st.floats(0.2, 1.0))
@settings(max_examples=15)
def test_the_multisine_fits_the_table_and_has_only_its_lines(rate_hz, softer):
    pole_rad_s = softer * min(25, 0.04 * rate_hz)
    multisine = Multisine.design(1 / rate_hz, pole_rad_s, 1 << 13)
    assert len(multisine.table) <= 1 << 13
    assert np.max(np.abs(multisine.table)) == 1
    assert multisine.frequency_hz[-1] <= min(4000, 0.2 * rate_hz) * (1 + 1e-9)
    spectrum = np.abs(np.fft.rfft(multisine.table))
    assert np.flatnonzero(spectrum > 1e-9).tolist() == multisine.harmonics.tolist()


@given(st.sampled_from([200, 1e3, 40e3]), st.floats(0, 0.02), st.floats(0.5, 2), st.floats(0, 1e-3))
@settings(max_examples=20)
def test_the_holding_gains_are_sound_on_any_rig_in_range(rate_hz, link_s, mass_error, extra_s):
    config = controller.load_config(None, {"loop.rate": rate_hz, "controller.law": "smc"})
    design = controller.design_loop(holding_config(config, holding_pole_rad_s(config, link_s)))
    true = replace(
        design.model, plant_gain=config.plant.gain / mass_error, delay_s=link_s + extra_s
    )
    assert margins(true, design.linear).phase_margin_deg >= 30


def test_the_model_is_python_controls_sampled_plant():
    s, omega = control.tf("s"), math.tau * 300
    plant = 2.7 * (1 / (s**2 + 2 * s + 90) - 0.5 / (s**2 + 0.04 * omega * s + omega**2))
    sampled = control.c2d(control.ss(plant / (1 + 5e-4 * s)), PERIOD_S)
    model = PlantModel(PERIOD_S, 2.7, 7e-4, 5e-4, 90, 2, (Mode(300, 0.02, -0.5),))
    lines = 1j * math.tau * np.geomspace(1, 600, 50)
    expected = sampled(np.exp(lines * PERIOD_S)) * np.exp(-lines * 2e-4)
    assert model.response(lines) == pytest.approx(expected, rel=2e-3)


def test_two_modes_and_a_hum_are_told_apart():
    modes = (Mode(180, 0.02, 0.4), Mode(730, 0.01, -0.6))
    true = PlantModel(PERIOD_S, 3.1, 4e-4, modes=modes)
    lines_hz = MULTISINE.frequency_hz
    measured = true.response(1j * math.tau * lines_hz)
    measured[lines_hz == 50] *= 1.5
    ones = np.ones(len(lines_hz))
    model = fit_plant(FrequencyResponse(lines_hz, measured, ones, 1e-3 * ones), ROUGH).model
    assert model.gain == pytest.approx(3.1, rel=1e-3)
    assert sorted(mode.frequency_hz for mode in model.modes) == pytest.approx([180, 730], rel=1e-3)


def test_the_stated_scatter_is_the_real_one():
    true = PlantModel(PERIOD_S, 2.7, 3e-4)
    response = estimate(shaken(true.response, 1e-8), MULTISINE, ROUGH, 1e-12).response
    misses = np.abs(
        response.plant_m_per_v / true.response(1j * math.tau * response.frequency_hz) - 1
    )
    assert np.sqrt(np.mean((misses / response.scatter)[response.usable] ** 2)) == pytest.approx(
        1, abs=0.3
    )


def test_a_clean_response_of_something_else_is_not_fitted():
    found = estimate(shaken(lambda s: 0.3 / s**1.5), MULTISINE, ROUGH, 1e-12)
    assert found.fit is None
    assert "does not move like a mass" in found.flaw.reason


def test_noise_alone_is_not_fitted():
    found = estimate(shaken(lambda s: 0 * s, 1e-7), MULTISINE, ROUGH, 1e-9)
    assert found.fit is None
    assert np.median(found.response.coherence) < 0.3

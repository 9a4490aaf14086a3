"""The estimator on signals made without the loop or the simulator."""

import math
from dataclasses import astuple, replace

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import controller
from controller.design.margins import margins
from controller.experiments.commissioning.holding import Hold
from controller.experiments.commissioning.quality import Circumstances, judge
from controller.identification.estimate import measure
from controller.identification.excitation import Lines
from controller.identification.fit import fit_plant, usable_points
from controller.identification.plant import GAIN, Mode, PlantModel
from controller.identification.record import Signals
from controller.identification.response import REPEATS, FrequencyResponse

PERIOD_S = 1e-4
LINES = Lines.design(PERIOD_S, 25.0, 1 << 17)
FREE = PlantModel(PERIOD_S, 2.7, 3e-4)


def shaken(shape, noise_m=1e-10, amplifier=lambda volts: volts, tone_m=0.0, seed=0):
    """Two bursts of the steady response of `shape(s)`, with no hold, and a tone at 30 Hz."""
    bursts, random = [], np.random.default_rng(seed)
    time_s = np.arange(REPEATS * LINES.slots) * PERIOD_S
    s = 1j * math.tau * np.fft.rfftfreq(LINES.slots, PERIOD_S)[1:]
    for n, peak_v in enumerate((0.25, 0.5)):
        output_v = LINES.table_v(FREE.response(LINES.s), peak_v, 1e-4 * peak_v, 2 * seed + n)
        moved_m = np.fft.irfft(np.append(0, shape(s)) * np.fft.rfft(amplifier(output_v)))
        position_m = np.tile(moved_m, REPEATS) + tone_m * np.sin(math.tau * 30 * time_s)
        position_m += random.normal(0, noise_m, len(time_s))
        output_v = np.tile(output_v, REPEATS)
        bursts.append(Signals(PERIOD_S, output_v, output_v, time_s, position_m))
    return bursts


def judged(bursts):
    how = Circumstances(controller.load_config(), bursts, (0.0, 0.0), 1.0)
    return judge(measure(bursts, LINES, 1e-12, FREE), how, None)


@given(st.floats(10, 2e6), st.floats(0.2, 1.0), st.floats(1e-6, 1e-3))
@settings(max_examples=15)
def test_the_signal_keeps_its_bounds_and_has_only_its_lines(rate_hz, softer, most_m):
    hold = Hold(1 / rate_hz, 2.7, 0.0, softer * min(25, 0.04 * rate_hz))
    lines = Lines.design(hold.period_s, hold.pole_rad_s, 1 << 13)
    yields = hold.yields_m_per_v(lines.s)
    table_v = lines.table_v(yields, 0.5, most_m, 0)
    assert len(table_v) <= 1 << 13
    assert lines.frequency_hz[-1] <= min(4000, 0.2 * rate_hz) * (1 + 1e-9)
    spectrum = np.fft.rfft(table_v)
    assert np.flatnonzero(np.abs(spectrum) > 1e-10).tolist() == lines.harmonics.tolist()
    spectrum[lines.harmonics] *= yields
    moved_m = np.fft.irfft(spectrum, len(table_v))
    shares = np.max(np.abs(table_v)) / 0.5, np.max(np.abs(moved_m)) / most_m
    assert max(shares) == pytest.approx(1)


@given(st.sampled_from([200, 1e3, 40e3]), st.floats(0, 0.02), st.floats(0.5, 2), st.floats(0, 1e-3))
@settings(max_examples=20)
def test_the_holding_gains_are_sound_on_any_rig_in_range(rate_hz, link_s, mass_error, extra_s):
    config = controller.load_config(None, {"loop.rate": rate_hz, "controller.law": "smc"})
    design = controller.design_loop(Hold.for_config(config, link_s).applied_to(config))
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


@pytest.mark.parametrize("count", range(9))
def test_any_structure_is_found_from_its_response_alone(count):
    random = np.random.default_rng(count)
    modes_hz = np.geomspace(70, 1100, count) * random.uniform(0.9, 1.1, count)
    gains = random.choice([-1, 1], count) * random.uniform(0.05, 0.8, count)
    modes = tuple(map(Mode, modes_hz, random.uniform(0.005, 0.05, count), gains))
    spring = (count % 2) * (math.tau * random.uniform(5, 45)) ** 2
    true = PlantModel(PERIOD_S, 10 ** random.uniform(0, 2), 2.5e-3 * count, 0, spring, 2.0, modes)
    noise = 3e-3 * random.normal(size=(len(LINES.s), 2)) @ [1, 1j]
    ones = np.ones(len(noise))
    measured = true.response(LINES.s) * (1 + noise)
    response = FrequencyResponse(LINES.frequency_hz, measured, ones, 4.3e-3 * ones)
    model = fit_plant(usable_points(response, PERIOD_S), PERIOD_S)
    assert model.gain == pytest.approx(true.gain, rel=5e-3)
    assert model.delay_s == pytest.approx(true.delay_s, abs=5e-6)
    assert model.spring_per_s2 == pytest.approx(spring, rel=0.01, abs=5)
    for found, mode in zip(sorted(map(astuple, model.modes)), modes, strict=True):
        assert found[0] == pytest.approx(mode.frequency_hz, rel=2e-3)
        assert found[1:] == pytest.approx(astuple(mode)[1:], rel=0.15)


def test_a_tone_on_a_line_is_not_taken_for_a_mode():
    found = judged(shaken(FREE.response, tone_m=1e-6))
    assert found.fit.model.modes == ()
    assert found.fit.model.gain == pytest.approx(2.7, rel=1e-3)
    assert not found.response.usable[LINES.frequency_hz == 30].any()


def test_the_stated_errors_are_the_real_ones():
    fits = [measure(shaken(FREE.response, 1e-7, seed=n), LINES, 1e-12, FREE) for n in range(6)]
    misses = [
        (np.abs(each.response.plant_m_per_v / FREE.response(LINES.s) - 1) / each.response.scatter)[
            each.response.usable
        ]
        for each in fits
    ]
    assert np.sqrt(np.mean(np.concatenate(misses) ** 2)) == pytest.approx(1, abs=0.3)
    for each in fits:
        assert abs(each.fit.model.gain / 2.7 - 1) < 3 * each.fit.error(GAIN) < 0.01


@pytest.mark.parametrize(
    "amplifier", [lambda v: np.clip(v, -0.2, 0.2), lambda v: v + 2 * v**3], ids=["clips", "bends"]
)
def test_a_distortion_that_is_not_modelled_is_not_called_good(amplifier):
    found = judged(shaken(FREE.response, amplifier=amplifier))
    assert found.fit is None
    assert "amplifier" in found.flaw.remedy


def test_a_clean_response_of_something_else_is_not_fitted():
    found = judged(shaken(lambda s: 0.3 / s**1.5))
    assert found.fit is None
    assert "does not move like a mass" in found.flaw.reason


def test_noise_alone_is_not_fitted():
    found = judged(shaken(lambda s: 0 * s, 1e-7))
    assert "noise" in found.flaw.reason
    assert np.median(found.response.coherence) < 0.4

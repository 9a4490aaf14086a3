"""The simulated rig, driven open loop, against closed forms and scipy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from controller import load_config
from hal.driver import Reading
from hal.records import address_of
from sim.devices import read, write
from sim.rig import SimulatedRig

MASS_KG, CODE = 3.25, 100
FORCE_N = CODE * 10 / 32768 * 8.88
TIMES_NS = np.arange(201) * 500_000
TIMES_S = TIMES_NS * 1e-9


def pushed(overrides, code=CODE, times_ns=TIMES_NS):
    """The rig, its true positions and its counts, with one code held from time 0."""
    config = load_config(None, overrides)
    rig = SimulatedRig(config.simulation, config.encoder, config.coil, 25_000)
    rig.record.enabled = True
    write(rig.address, code, 0)
    reading, positions_m, counts = Reading(), [], []
    for time_ns in times_ns:
        read(rig.address, address_of(reading), int(time_ns))
        positions_m.append(rig.truth()["position_m"])
        counts.append(reading.count)
    return rig, np.array(positions_m), np.array(counts)


def parabola(force_n, from_s=0.0, mass_kg=MASS_KG):
    return 0.5 * force_n / mass_kg * np.maximum(TIMES_S - from_s, 0) ** 2


def step_of(numerator, denominator):
    return FORCE_N * signal.step((numerator, denominator), T=TIMES_S)[1]


OMEGA = 2 * np.pi * 150
SINE = 2 * np.pi * 20
CASES = {
    "bare": ({}, parabola(FORCE_N)),
    "true mass": ({"mass": 6}, parabola(FORCE_N, mass_kg=6)),
    "true motor": ({"force_constant": -22.2}, parabola(-2 * FORCE_N)),
    "start": ({"position": 1e-3, "velocity": -0.01}, 1e-3 - 0.01 * TIMES_S + parabola(FORCE_N)),
    "delay": ({"delay": 1.2345e-3}, parabola(FORCE_N, 1.2345e-3)),
    "load": ({"load": -0.5}, parabola(FORCE_N - 0.5)),
    "load steps": (
        {"load_steps": [{"at": 0.0507, "force": -1}, {"at": 0.0201, "force": 0.3}]},
        parabola(FORCE_N) + parabola(0.3, 0.0201) + parabola(-1, 0.0507),
    ),
    "load sine": (
        {"load_sine": {"amplitude": 0.4, "frequency": 20}},
        parabola(FORCE_N) + 0.4 / MASS_KG * (TIMES_S / SINE - np.sin(SINE * TIMES_S) / SINE**2),
    ),
    "lag": ({"amplifier_lag": 2e-3}, step_of([1], [2e-3 * MASS_KG, MASS_KG, 0, 0])),
    "cable": ({"stiffness": 5000}, step_of([1], [MASS_KG, 0, 5000])),
    "mode": (
        {"resonance": {"frequency": 150, "damping": 0.02, "gain": 3}},
        parabola(FORCE_N) + step_of([3 / MASS_KG], [1, 0.04 * OMEGA, OMEGA**2]),
    ),
    "eight modes on a spring": (
        {
            "stiffness": 5000,
            "resonance": {"frequency": 150, "damping": 0.02, "gain": 3},
            "modes": [{"frequency": 150 * n, "damping": 0.02, "gain": -1} for n in range(2, 9)],
        },
        step_of([1], [MASS_KG, 0, 5000])
        + step_of([3 / MASS_KG], [1, 0.04 * OMEGA, OMEGA**2])
        - sum(step_of([1 / MASS_KG], [1, 0.04 * n * OMEGA, (n * OMEGA) ** 2]) for n in range(2, 9)),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_motion_is_exact(name):
    settings, expected_m = CASES[name]
    assert pushed({"sim": settings})[1] == pytest.approx(expected_m, abs=1e-13)


@given(st.lists(st.integers(1, 1_999_999_999), max_size=20))
def test_the_motion_does_not_depend_on_when_it_is_looked_at(looks_ns):
    cable = {"sim": {"stiffness": 5000, "amplifier_lag": 1e-4, "delay": 3e-4}}
    direct_m = pushed(cable, times_ns=[2 * 10**9])[1][-1]
    assert pushed(cable, times_ns=[*sorted(looks_ns), 2 * 10**9])[1][-1] == pytest.approx(direct_m)


def test_the_slider_stops_at_an_end_stop():
    rig, positions_m, _ = pushed({"sim.end_stops": [-1e-3, 1e-4]})
    assert positions_m.max() == positions_m[-1] == 1e-4
    speed_m_s = np.sqrt(2 * FORCE_N / MASS_KG * 1e-4)
    assert rig.truth()["end_stop_impact_m_s"] == pytest.approx(speed_m_s, rel=0.02)


def test_the_counter_has_its_resolution_and_width():
    _, positions_m, counts = pushed({"encoder": {"resolution": 5e-7, "bits": 8}}, -CODE)
    assert np.array_equal(counts, np.rint(positions_m / 5e-7) % 256)


def test_the_noise_is_gaussian_and_white():
    quiet = {"encoder.noise": 50e-9, "sim.position": 1e-3}
    noise = pushed(quiet, 0, range(4000))[2] - 1e6
    assert noise.std() == pytest.approx(50, rel=0.05)
    assert np.mean(np.abs(noise) > 100) == pytest.approx(0.0455, abs=0.012)
    assert abs(np.corrcoef(noise[1:], noise[:-1])[0, 1]) < 0.05


def test_the_dac_has_its_width_and_range():
    positions_m = pushed({"coil": {"bits": 12, "range": 5}}, 7)[1]
    assert positions_m == pytest.approx(parabola(7 * 5 / 2048 * 8.88))

"""The outside rig judges the controller, so its own physics is checked against theory here."""

import ast
import math
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy import signal
from scipy.optimize import brentq

import controller
import hal
from hal.driver import Reading, Setup
from hal.rig import Rig
from tests import outside_rig as vendor
from tests.support import SETTLE

MASS_KG, VOLTS = 3.25, 100 * 10 / 32768
FORCE_N = VOLTS * 8.88


def counts_of(rig, duration_s, code=100):
    """One command that holds a code, and reads the signed count each millisecond."""
    config = controller.load_config(rig.config_file)
    drivers = Rig(Setup(1_000_000, config.encoder, config.coil, virtual_clock=True))
    drivers.open()
    context, reading, counts = drivers.coil.port().context, Reading(), []
    with drivers.cycling(powered=True):
        for now_ns in range(0, round(duration_s * 1e9) + 1, 1_000_000):
            vendor._read(context, hal.address_of(reading), now_ns)
            vendor._write(context, code, now_ns)
            counts.append((reading.count + 2**31) % 2**32 - 2**31)
    drivers.close()
    return np.array(counts)


def fallen_m(force_n, time_s):
    return force_n / MASS_KG * time_s**2 / 2


def test_it_uses_nothing_of_settle_but_the_public_names_of_hal():
    nodes = list(ast.walk(ast.parse(Path(vendor.__file__).read_text())))
    modules = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    modules |= {node.names[0].name for node in nodes if isinstance(node, ast.Import)}
    assert [name for name in modules if name.startswith(("hal", "sim", "controller"))] == ["hal"]
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    assert {node.attr for node in attributes if ast.unparse(node.value) == "hal"} <= {*hal.__all__}


def test_its_linear_part_has_the_step_response_of_its_transfer_function(outside_rig):
    rig = outside_rig(spring_n_m=5e3, drag_n_s_m=20, lag_s=1e-3, delay_s=2e-3, mode_hz=90)
    omega, times_s = math.tau * 90, np.arange(99) * 1e-3
    mode = np.array([1, 0.04 * omega, omega**2])
    poles = np.polymul(np.polymul([MASS_KG, 20, 5e3], [1e-3, 1]), mode)
    expected_m = FORCE_N * signal.step((np.polyadd(mode, [1, 0, 0]), poles), T=times_s)[1]
    assert counts_of(rig, 0.1)[2:] * 1e-9 == pytest.approx(expected_m, abs=5e-9)


def test_its_modes_add_up(outside_rig):
    modes, times_s = ((30, 0.03, -0.5), (90, 0.04, 1.0), (300, 0.07, -0.4)), np.arange(101) * 1e-3
    expected_m = times_s**2 / 2
    for hz, damping, gain in modes:
        poles = [1, 2 * damping * math.tau * hz, (math.tau * hz) ** 2]
        expected_m += signal.step(([gain], poles), T=times_s)[1]
    counts = counts_of(outside_rig(modes=modes), 0.1)
    assert counts * 1e-9 == pytest.approx(FORCE_N / MASS_KG * expected_m, abs=2e-9)


@pytest.mark.parametrize(
    ("parameters", "force_n"),
    [
        ({"coil_reversed": True}, -FORCE_N),
        ({"encoder_reversed": True, "position_m": 0.01}, -FORCE_N),
        ({"dead_band_v": 0.05, "offset_v": 0.002}, 0.002 * 8.88),
        ({"dead_band_v": 0.01}, FORCE_N - 0.0888),
        ({"sticking_n": 0.2}, FORCE_N - 0.2),
        ({"sticking_n": 0.2, "breakaway_ratio": 1.5}, 0),
        ({"tilt_rad": 1e-3, "load_n": -0.1}, FORCE_N - 0.1 + MASS_KG * 9.81e-3),
    ],
)
def test_steady_forces_add_up(outside_rig, parameters, force_n):
    assert counts_of(outside_rig(**parameters), 0.1)[-1] == round(1e9 * fallen_m(force_n, 0.1))


def test_hum_shakes_it_only_while_the_coil_is_on(outside_rig):
    rig = outside_rig(hum_n=0.05, hum_hz=60)
    rig.wait(1)
    assert rig.range_m == (0, 0)
    counts_of(rig, 0.05, 0)
    assert np.ptp(rig.range_m) == pytest.approx(2 * 0.05 / MASS_KG / (math.tau * 60) ** 2, rel=0.03)


def test_dahl_friction_takes_the_energy_that_its_curve_says(outside_rig):
    rig = outside_rig(dahl_n=0.3, dahl_m=50e-6, velocity_m_s=5e-3)
    rig.wait(0.2)
    work_j = 0.3 * (rig.range_m[1] + 50e-6 * math.expm1(-rig.range_m[1] / 50e-6))
    assert work_j == pytest.approx(MASS_KG * 5e-3**2 / 2, rel=1e-4)


def test_it_slides_to_a_halt_and_sticks(outside_rig):
    rig = outside_rig(sticking_n=0.1, velocity_m_s=0.01, load_n=-0.05)
    rig.wait(1)
    assert rig.velocity_m_s == 0
    assert rig.position_m == pytest.approx(MASS_KG * 0.01**2 / 2 / 0.15, rel=1e-4)


def test_a_rubber_stop_gives_back_what_hunt_and_crossley_say(outside_rig):
    rig = outside_rig(position_m=0.024, velocity_m_s=0.02)
    rig.wait(0.2)
    leaving = brentq(lambda u: u - math.log1p(u) - (2 - math.log1p(2)), -0.999, 0)
    assert rig.velocity_m_s == pytest.approx(leaving / 100, rel=2e-3)
    assert rig.impact_m_s == 0.02


def test_it_bounces_on_a_rigid_stop_and_comes_to_rest(outside_rig):
    rig = outside_rig(tilt_rad=-math.pi / 2, stop_n_m=math.inf, bounce=0.5)
    rig.wait(0.5)
    times_s, positions_m, _ = rig.trace()
    assert positions_m[times_s > 0.072].max() == pytest.approx(-0.025 * 0.75, rel=1e-3)
    assert rig.impact_m_s == pytest.approx(math.sqrt(2 * 9.81 * 0.025), rel=1e-3)
    assert (rig.position_m, rig.velocity_m_s) == (-0.025, 0)


def test_the_encoder_has_its_noise_and_cyclic_error(outside_rig):
    noise = counts_of(outside_rig(noise_m=50e-9), 2, 0)
    assert noise.std() == pytest.approx(50, rel=0.05)
    assert abs(np.corrcoef(noise[1:], noise[:-1])[0, 1]) < 0.06
    counts = counts_of(outside_rig(cyclic_m=40e-9, velocity_m_s=1e-4), 0.1, 0)
    assert np.ptp(counts - 100 * np.arange(101)) == 80


def test_faults_come_on_time_after_the_next_enabling(outside_rig):
    rig = outside_rig()
    counts_of(rig, 0.5, 0)
    rig.unplug_coil(0.01)
    rig.push(0.02, -2 * FORCE_N, 0.005)
    rig.slip(0.0395, 9e-5)
    rig.freeze_encoder(0.045)
    rig.wait(1)
    counts = counts_of(rig, 0.05)
    assert rig.at_disable.time_s == pytest.approx(0.05)
    assert rig.position_m == pytest.approx(FORCE_N / MASS_KG * 0.01 * 0.0175, rel=0.01)
    assert counts[40] - counts[39] == pytest.approx(90_000, abs=3)
    rig.push(0, 1)
    assert set(counts_of(rig, 0.01)) == {counts[-1]}


def test_a_long_trace_is_thinned_and_stays_true(outside_rig):
    rig = outside_rig(velocity_m_s=1e-4)
    rig.wait(60)
    times_s, positions_m, _ = rig.trace()
    assert np.abs(np.diff(times_s) - 2e-4).max() < 1e-5
    assert times_s[-1] == pytest.approx(60, abs=3e-4)
    assert np.abs(positions_m - 1e-4 * times_s).max() < 1e-10


def test_settle_steps_it_from_this_process_and_from_another(outside_rig):
    rig = outside_rig(position_m=3e-3)
    run = controller.step(controller.load_config(rig.config_file), clock="virtual", save=False)
    assert run.settling_time_s == pytest.approx(0.10493, rel=5e-3)
    assert np.diff(rig.range_m) == pytest.approx(10e-6, rel=0.05)
    assert not rig.enabled

    rig.forget()
    command = [*SETTLE, "step", rig.config_file, "--clock", "virtual", "--no-plot"]
    subprocess.run(command, check=True, capture_output=True)
    assert np.diff(rig.range_m) == pytest.approx(10e-6, rel=0.05)

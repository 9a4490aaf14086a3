import json
import math
import os
import signal

import control
import numpy as np
import pytest

import controller
from controller.experiments.commissioning.identify import identify
from controller.kernel.rows import CONTROLLING
from sim.drivers import SimCoil
from tests.experiments.commissioning.rigs import (
    NEWTONS_PER_VOLT,
    fault,
    identified,
    reach_m,
    resonance,
)
from tests.support import before_parking, truth


@pytest.mark.parametrize(
    ("mass", "delay", "load"), [(1.625, 1e-3, 1.0), (6.5, 1e-3, -1.0), (2.9, 337e-6, 0.05)]
)
def test_finds_the_true_rig(mass, delay, load):
    found = identified({"sim.mass": mass, "sim.delay": delay, "sim.load": load})
    assert found.plant_gain == pytest.approx(NEWTONS_PER_VOLT / mass, rel=1e-3)
    assert found.delay_s == pytest.approx(delay, abs=2e-6)
    assert found.load_n == pytest.approx(load, abs=1e-3)
    assert found.resonances == ()
    assert before_parking(found.run)["time_s"][-1] < 12
    assert found.run.info["braking"] == "at_rest"
    assert reach_m(found.run) < 200e-6


@pytest.mark.parametrize("mass", [0.4, 30.0])
def test_the_nudge_rescues_a_mass_that_is_wrong_by_far_more(mass):
    assert identified({"sim.mass": mass}).mass_kg == pytest.approx(mass, rel=1e-3)


def test_a_slow_loop():
    found = identified({"loop.rate": 1000, "sim.mass": 5, "sim.delay": 0.7e-3})
    assert found.mass_kg == pytest.approx(5, rel=2e-3)
    assert found.delay_s == pytest.approx(0.7e-3, abs=10e-6)


def test_a_spring_and_a_lag_do_not_pass_for_mass():
    found = identified({"sim.stiffness": 400, "sim.amplifier_lag": 2e-4, "sim.delay": 3e-4})
    assert found.mass_kg == pytest.approx(3.25, rel=1e-3)
    assert found.delay_s == pytest.approx(5e-4, abs=5e-6)
    assert found.to_dict()["stiffness_n_m"] == pytest.approx(400, rel=0.01)


@pytest.mark.parametrize(("frequency", "damping", "gain"), [(400, 0.01, 1), (900, 0.005, -0.3)])
def test_a_resonance_is_reported(frequency, damping, gain):
    found = identified(resonance(frequency, damping, gain) | {"sim.delay": 4e-4})
    (mode,) = found.resonances
    assert mode.frequency_hz == pytest.approx(frequency, rel=2e-3)
    assert (mode.damping, mode.gain) == pytest.approx((damping, gain), rel=0.2)
    assert found.mass_kg == pytest.approx(3.25, rel=1e-3)


def test_a_resonance_that_the_soft_gains_feed_is_measured_under_softer_ones():
    found = identified(resonance(80, 0.005, -1) | {"loop.rate": 10e3})
    assert found.resonances[0].frequency_hz == pytest.approx(80, rel=2e-3)
    assert np.max(np.abs(found.run.position_m)) < 100e-6


def test_measured_margins_agree_with_python_control():
    found = identified({"sim.mass": 2.0, "sim.delay": 8e-4, "controller.velocity_filter": 0})
    s = control.tf("s")
    law = 3952.70 + 79054.1 / s + 65.8784 * s
    late = control.tf(*control.pade(8e-4 + 1e-4, 5))  # The hold and the difference add a period.
    _, phase_deg, _, crossover = control.margin(law * NEWTONS_PER_VOLT / 2.0 / s**2 * late)
    assert found.margins.phase_margin_deg == pytest.approx(phase_deg, abs=0.3)
    assert found.margins.crossover_hz == pytest.approx(crossover / math.tau, rel=0.01)


def test_unstable_gains_in_the_config_are_judged_but_never_run():
    rig = {"controller.law": "smc", "sim.mass": 1.625, "sim.delay": 1.5e-3}
    found = identified(rig)
    assert not found.margins.stable
    assert found.run.stop_reason == "completed"
    with pytest.raises(controller.TripError):
        controller.step(controller.load_config(None, rig), clock="virtual", save=False)


def test_gains_that_even_the_design_refuses_are_no_obstacle():
    found = identified({"controller.gains": {"kp": 10, "ki": 1e6, "kd": 1}})
    assert found.mass_kg == pytest.approx(3.25, rel=1e-3)
    assert not found.margins.stable


@pytest.mark.parametrize(("amplitude", "excursion"), [(0.02, 100e-6), (2.0, 10e-6)])
def test_the_signal_keeps_its_bounds(amplitude, excursion):
    rig = {"encoder.noise": 20e-9, "sim.mass": 1.7}
    found = identified(rig, amplitude=amplitude, excursion=excursion)
    assert found.poor_reason is None
    assert 0 < np.max(np.abs(found.run.samples["injected_v"])) <= amplitude * (1 + 1e-6)
    assert reach_m(found.run) <= excursion


def test_the_signal_leaves_room_for_a_load():
    found = identified({"limits.output": 0.2, "sim.load": 1.0}, amplitude=0.1)
    shaking = found.run.samples[found.run.time_s > 1]
    assert np.max(np.abs(shaking["output_v"])) < 0.28
    assert found.mass_kg == pytest.approx(3.25, rel=1e-3)


def test_missed_slots_do_not_spoil_it():
    stalls = [{"kind": "stall", "at": 0.9 + 0.27 * n, "duration": 0.004} for n in range(16)]
    found = identified({"sim.faults": stalls, "sim.mass": 4, "sim.delay": 5e-4})
    assert found.run.info["timing"]["missed"] > 500
    assert found.mass_kg == pytest.approx(4, rel=1e-3)
    assert found.delay_s == pytest.approx(5e-4, abs=5e-6)
    assert found.resonances == ()


def test_long_stalls_make_the_signal_gentler_and_not_the_gains_softer():
    stalls = [{"kind": "stall", "at": 1.1 + 0.63 * n, "duration": 0.04} for n in range(16)]
    found = identified({"sim.faults": stalls, "sim.mass": 4, "sim.delay": 5e-4})
    assert found.mass_kg == pytest.approx(4, rel=5e-3)
    assert found.delay_s == pytest.approx(5e-4, abs=20e-6)
    assert found.amplitude_v < 0.06
    assert found.response.frequency_hz[0] == 2


@pytest.mark.parametrize(("at", "duration"), [(0.0005, 0.03), (0.003, 0.015), (0.012, 0.012)])
def test_a_stall_in_the_nudge_gives_no_false_verdict(at, duration):
    rig = fault("stall", at=at, duration=duration) | {"sim.delay": 1e-3, "loop.rate": 10e3}
    assert identified(rig).mass_kg == pytest.approx(3.25, rel=1e-3)
    with pytest.raises(controller.TripError, match="wrong way") as raised:
        identified(rig | {"coil.invert": True})
    assert reach_m(raised.value.run) < 200e-6


@pytest.mark.parametrize(
    "wiring", [fault("encoder_reversed"), {"coil.invert": True}, {"sim.force_constant": -11.1}]
)
@pytest.mark.parametrize(("mass", "delay"), [(1.625, 0), (6.5, 1e-3)])
def test_reversed_polarity_is_named_and_the_slider_left_at_rest(wiring, mass, delay):
    with pytest.raises(controller.TripError, match="reversed polarity") as raised:
        identified(wiring | {"sim.mass": mass, "sim.delay": delay})
    run = raised.value.run
    assert run.stop_reason == "reversed_polarity"
    assert reach_m(run) < 100e-6
    assert abs(truth(run)["velocity_m_s"]) < 20e-6
    assert max(map(abs, truth(run)["output_range_v"])) < 0.2
    assert not truth(run)["enabled"]


@pytest.mark.parametrize("delay", [8e-3, 12e-3])
def test_a_delay_of_half_the_nudge_does_not_hide_reversed_polarity(delay):
    with pytest.raises(controller.TripError, match="reversed polarity"):
        identified({"coil.invert": True, "sim.delay": delay})


@pytest.mark.parametrize(
    ("rig", "words"),
    [
        (fault("coil_unplugged"), "dead coil"),
        (fault("encoder_frozen"), "dead encoder"),
        (fault("blocked"), "blocked slider"),
        (fault("coil_unplugged") | {"sim.load": 0.05}, "the coil is dead"),
        ({"encoder.resolution": 1e-4}, "too coarse"),
        ({"encoder.resolution": 5e-6}, "5 µm counts"),
    ],
)
def test_a_poor_measurement_is_not_fitted(rig, words):
    found = identified(rig, excursion=100e-6, amplitude=0.5)
    assert words in found.poor_reason
    assert (found.plant_gain, found.delay_s, found.load_n, found.margins) == (None,) * 4
    assert reach_m(found.run) < 1e-3
    assert not truth(found.run)["enabled"]


@pytest.mark.parametrize("excursion", [20e-6, 50e-6])
def test_too_much_noise_is_named(excursion):
    found = identified({"encoder.noise": 2e-6}, amplitude=0.1, excursion=excursion)
    assert "noise" in found.poor_reason


def test_rounding_to_counts_does_not_pass_for_coherence():
    response = identified({"encoder.resolution": 2e-6}).response
    assert np.median(response.coherence[response.frequency_hz > 1000]) < 0.5


def test_a_coarse_encoder_is_measured_with_a_stronger_signal():
    rig = {"encoder.resolution": 1e-6, "sim.delay": 5e-4}
    found = identified(rig, amplitude="2 V", excursion="200 um")
    assert found.mass_kg == pytest.approx(3.25, rel=0.01)
    assert found.delay_s == pytest.approx(5e-4, abs=50e-6)


@pytest.mark.parametrize(
    ("rig", "trip"),
    [
        (fault("encoder_frozen", at=2), "encoder_frozen"),
        (fault("coil_error", at=2), "coil_error"),
        ({"sim.load_steps": [{"at": 4, "force": 20}]}, "following_error"),
    ],
)
def test_the_trips_stay_armed_while_it_shakes(rig, trip):
    with pytest.raises(controller.TripError) as raised:
        identified(rig)
    run = raised.value.run
    assert run.stop_reason == trip
    controlled = run.samples[run.samples["phase"] == CONTROLLING]
    assert np.max(np.abs(controlled["position_m"])) < 400e-6


def test_a_signal_brakes_and_keeps_the_run():
    def interrupt(_stage, share):
        if share and share > 0.3:
            os.kill(os.getpid(), signal.SIGINT)

    with pytest.raises(controller.Interrupted) as raised:
        identify(clock="virtual", out="run", progress=interrupt)
    run = controller.load_run("run")
    assert (raised.value.exit_code, run.stop_reason) == (130, "signal")
    assert run.info["braking"] == "at_rest"
    assert not truth(run)["enabled"]


def test_a_real_rig_needs_confirmation(monkeypatch):
    monkeypatch.setattr(SimCoil, "simulated", False)
    monkeypatch.setattr(SimCoil, "enable", lambda _: pytest.fail("the coil was enabled"))
    asked = []
    with pytest.raises(controller.RefusedError, match="not confirmed"):
        identified(confirm=lambda summary: asked.append(summary))
    assert "up to 3 V within ±5 mm" in asked[0]


def test_no_room_to_shake_is_refused():
    with pytest.raises(controller.RefusedError, match="no room"):
        identified({"sim.position": 0.01999})


def test_the_command(cli, tmp_path):
    result = cli("identify", "--clock=virtual", "--set", "sim.mass=5kg", "--out", "run", "--json")
    assert result.code == 0
    assert result.json["plant_gain"] == pytest.approx(NEWTONS_PER_VOLT / 5, rel=1e-3)
    assert result.json["delay_s"] == pytest.approx(0, abs=2e-6)
    assert min(result.json["response"]["coherence"][:100]) > 0.99
    assert (tmp_path / result.json["plot"]).read_bytes().startswith(b"\x89PNG")
    stored = json.loads((tmp_path / "run/run.json").read_text())["identification"]
    assert stored["plant_gain"] == result.json["plant_gain"]


def test_the_command_calls_a_poor_measurement_poor(cli):
    result = cli("identify", "--clock=virtual", "--set", "sim.faults=[{kind: blocked}]", "--json")
    assert (result.code, result.json["quality"], result.json["plant_gain"]) == (1, "poor", None)
    assert "Remedy" in result.err


def test_the_command_trips_on_reversed_polarity(cli):
    result = cli("identify", "--clock=virtual", "--set", "encoder.invert=true", "--json")
    assert (result.code, result.json["stop_reason"]) == (3, "reversed_polarity")


@pytest.mark.parametrize(
    "words",
    [("--amplitude", value) for value in ("0", "6V", "1mm", "nan")]
    + [("--excursion", value) for value in ("-1um", "100")],
)
def test_bad_bounds_are_refused(cli, tmp_path, words):
    result = cli("identify", "--clock=virtual", *words)
    assert result.code == 2
    assert words[0][2:] in result.err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("frequency", "gain"), [(80, 1), (130, 1), (120, -1)])
def test_ringing_within_the_nudge_does_not_hide_the_direction(frequency, gain):
    found = identified({"sim.resonance": {"frequency": frequency, "gain": gain, "damping": 0.02}})
    assert found.plant_gain == pytest.approx(NEWTONS_PER_VOLT / 3.25, rel=1e-3)
    assert found.resonances[0].frequency_hz == pytest.approx(frequency, rel=1e-2)


@pytest.mark.parametrize("frequency", [60, 70])
def test_ringing_is_not_taken_for_reversed_polarity(frequency):
    found = identified({"sim.resonance": {"frequency": frequency, "gain": 1, "damping": 0.02}})
    assert found.run.stop_reason == "completed"


def test_a_coarse_measurement_still_gives_the_gain_margin():
    config = controller.load_config(None, {"encoder.resolution": "1 um"})
    found = identify(config, amplitude=2, excursion=200e-6, clock="virtual", save=False)
    true_margin = controller.design_loop(config).margins.gain_margin_up
    assert found.margins.gain_margin_up == pytest.approx(true_margin, rel=0.2)

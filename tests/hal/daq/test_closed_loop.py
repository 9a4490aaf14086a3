"""The paper's step through the DAQ drivers, and how runs on them end."""

import numpy as np
import pytest

import controller
from hal.contract_bench import Harness
from hal.errors import DeviceError
from hal.units import parse_quantity
from tests.hal.daq.cards import ENCODERS, CardBench, cycled, lockstep_step, rig_config, stand_in
from tests.hal.daq.theory import assert_follows_theory
from tests.support import ROOT

DRIVERS = ("comedi", "nidaqmx")
PERIOD_S = 25e-6
# A busy machine must not end these runs before the test does.
PATIENT = {"safety.stall_time": "30 s", "safety.stale_time": "30 s", "safety.miss_rate": 100}


@pytest.mark.parametrize("encoder", DRIVERS)
@pytest.mark.parametrize("coil", DRIVERS)
def test_the_papers_step_follows_theory(encoder, coil):
    with stand_in(*DRIVERS) as card:
        card.leave_live()
        run = lockstep_step(card, rig_config(encoder, coil))
        assert_follows_theory(run, card.rig)
        assert run.info["timing"]["missed"] == 0
        assert abs(card.first_volts) < 2e-4
        assert card.enablings == 1
        assert card.safe
        assert card.handles == 0


@pytest.mark.parametrize("model", ["s526", "s626"])
def test_a_step_backwards_wraps_a_24_bit_counter(model):
    wiring = {"encoder.a": None, "encoder.b": None, "coil.enable.active_low": model == "s626"}
    config = rig_config("comedi", "comedi", wiring)
    with stand_in("comedi", model=model) as card:
        run = lockstep_step(card, config, size=-100e-6)
        assert_follows_theory(run, card.rig, -100e-6)


def test_a_card_that_the_pc_times_follows_theory():
    config = rig_config("nidaqmx", "nidaqmx", {"coil.timing": "software"})
    with stand_in("nidaqmx", model="USB-6341") as card:
        assert_follows_theory(lockstep_step(card, config), card.rig)


@pytest.mark.parametrize("name", DRIVERS)
def test_the_template_runs(name):
    config = controller.load_config(ROOT / "configs" / f"rig-{name}.yaml")
    with stand_in(name) as card:
        run = lockstep_step(card, config, size=100e-6)
        assert_follows_theory(run, card.rig, 100e-6)


@pytest.mark.parametrize(
    ("coil", "overrides", "delay_s"),
    [("nidaqmx", {}, PERIOD_S), ("nidaqmx", {"coil.timing": "software"}, 0), ("comedi", {}, 0)],
)
def test_the_design_allows_for_the_delay_that_the_slider_feels(coil, overrides, delay_s):
    """The delay is fitted to the motion: ÿ = b·u(t − delay), integrated twice."""
    config = rig_config(coil, coil, {"encoder.resolution": "0.1 nm", **overrides})
    with stand_in(coil) as card:
        run = lockstep_step(card, config, size=100e-6, duration=0.03)
    speed_m_s = np.concatenate([[0], np.cumsum(run.output_v) * config.plant.gain * PERIOD_S])
    undelayed_m = np.concatenate([[0], np.cumsum(speed_m_s[1:] + speed_m_s[:-1]) * PERIOD_S / 2])
    fastest = int(np.argmax(speed_m_s))
    felt_s = (undelayed_m[fastest] - run.position_m[fastest]) / speed_m_s[fastest]
    assert felt_s == pytest.approx(delay_s, abs=0.1 * PERIOD_S)
    assert run.info["design"]["delay_s"] == pytest.approx(delay_s)


@pytest.mark.parametrize("driver", DRIVERS)
def test_a_card_is_a_real_rig_that_needs_consent(driver):
    with stand_in(driver) as card:
        card.lockstep, card.period_ns = True, 25_000
        with pytest.raises(controller.RefusedError, match="not confirmed"):
            controller.step(rig_config(driver, driver), clock="virtual", save=False)
        assert card.enablings == 0


@pytest.mark.parametrize("driver", DRIVERS)
def test_a_card_refuses_the_virtual_clock(driver):
    with stand_in(driver) as card:
        with pytest.raises(DeviceError, match="runs in real time"):
            controller.step(rig_config(driver, driver), clock="virtual", save=False, confirm=True)
        assert card.enablings == card.handles == 0


@pytest.mark.parametrize(
    ("driver", "function", "status", "reason", "words"),
    [
        ("comedi", "comedi_data_read", 5, "encoder_error", "Input/output error"),
        ("comedi", "comedi_data_write", 5, "coil_error", "Input/output error"),
        ("nidaqmx", "DAQmxReadCounterScalarU32", -200284, "encoder_error", "words for -200284"),
        ("nidaqmx", "DAQmxWriteAnalogScalarF64", -50152, "coil_error", "words for -50152"),
        ("nidaqmx", "DAQmxWaitForNextSampleClock", -200474, "clock_error", "words for -200474"),
    ],
)
def test_one_failed_call_in_mid_step_trips(driver, function, status, reason, words):
    with stand_in(driver) as card:
        card.fail(function, status, after=1500, when_enabled=True)
        run = lockstep_step(card, rig_config(driver, driver))
        assert run.stop_reason == reason
        assert words in str(run.info["trip"])
        assert run.position_m[-1] > 1e-7, "a failed read was taken for a count of 0"
        assert card.safe
        assert card.handles == 0


@pytest.mark.parametrize(
    ("driver", "function", "status"),
    [("comedi", "comedi_data_write", 5), ("nidaqmx", "DAQmxWriteAnalogScalarF64", -50152)],
)
def test_an_output_that_fails_for_good_still_has_its_amplifier_disabled(driver, function, status):
    with stand_in(driver) as card:
        card.fail(function, status, after=1500, times=10**9, when_enabled=True)
        run = lockstep_step(card, rig_config(driver, driver))
        assert not card.enabled
        assert "MAY STILL BE DRIVEN" in run.info["trip"]["remedy"]


@pytest.mark.realtime
@pytest.mark.parametrize(
    ("driver", "function"),
    [("comedi", "comedi_data_read"), ("nidaqmx", "DAQmxReadCounterScalarU32")],
)
def test_a_count_from_a_stalled_read_is_dropped_but_not_two_in_a_row(driver, function):
    with stand_in(driver) as card, cycled(Harness(CardBench(card, ENCODERS[driver], None))) as rig:
        rig.samples.clear()
        rig.cycle_until(lambda: rig.samples, "a sample")
        card.fail(function, stall_s=0.003, times=4)
        for card.count in (1, 2, 3, 4):
            rig.cycle()
        assert [count for count, _ in rig.samples] == [0, 2, 4]


@pytest.mark.realtime
@pytest.mark.parametrize("driver", DRIVERS)
def test_a_card_that_takes_100_us_a_call_is_refused_at_40_khz(driver):
    with stand_in(driver) as card:
        card.call_ns = 100_000
        with pytest.raises(controller.RefusedError, match="40 kHz is out of reach") as refusal:
            controller.step(rig_config(driver, driver), save=False, confirm=True)
        advised = refusal.value.remedy.removeprefix("use a rate of ").removesuffix(" or less")
        assert parse_quantity(advised, "frequency") < 1 / 200e-6
        assert card.enablings == 0


@pytest.mark.realtime
@pytest.mark.parametrize("driver", DRIVERS)
def test_sigkill_of_the_loop_makes_the_front_zero_the_dac(driver):
    watchdog = {"coil.enable.watchdog": "30 s"} if driver == "nidaqmx" else {}
    config = rig_config(driver, driver, {"loop.rate": "2 kHz", **PATIENT, **watchdog})
    with stand_in(driver) as card:
        card.kill_above_v = 1e-3
        with pytest.raises(controller.TripError, match="died of SIGKILL") as trip:
            controller.step(config, size="1 mm", save=False, confirm=True)
        assert "MAY STILL" not in str(trip.value)
        assert card.peak_volts > 1e-3
        assert card.safe

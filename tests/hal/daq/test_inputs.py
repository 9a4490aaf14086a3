"""Switches, the index and an analog sensor on the stand-in cards."""

from contextlib import closing

import numpy as np
import pytest

import controller
import hal
from hal.contract_bench import Harness
from tests.hal.daq.cards import (
    COILS,
    ENCODERS,
    INDEXES,
    LIMITS,
    SENSORS,
    SWITCHES,
    CardBench,
    cycled,
    lockstep_step,
    new_plant,
    rig_config,
    stand_in,
)
from tests.hal.daq.theory import assert_follows_theory

both = pytest.mark.parametrize("driver", ["comedi", "nidaqmx"])
STEP_V = 20 / 65536


def in_lockstep(card, encoder, coil=None):
    bench = CardBench(card, encoder, coil)
    bench.virtual_clock, bench.rate_hz = True, 40e3
    card.lockstep, card.period_ns = True, 25_000
    return Harness(bench)


def sensor_config(driver, **keys):
    blocks = {"encoder": {**SENSORS[driver], **keys}, "coil": COILS[driver], "limits": LIMITS}
    return controller.load_config(None, blocks)


def sensor_step(card, config, **arguments):
    """The sensor has 10 µm a volt."""
    card.sensor_volts_per_count = 1e-12 / 10e-6
    plant = new_plant(controller.load_config(None, {"encoder.resolution": 1e-12}))
    return lockstep_step(card, config, plant, **arguments)


def volts_read(harness):
    harness.cycle()
    options = harness.setup.encoder
    return harness.reading.count * options.resolution / options.scale


@both
@pytest.mark.parametrize("way", [1, -1])
def test_the_index_is_exact_from_either_side_and_the_count_does_not_jump(driver, way):
    encoder = {**ENCODERS[driver], "index": INDEXES[driver]}
    with stand_in(driver) as card:
        card.index_wired, card.index_at = True, way * 1234
        with cycled(in_lockstep(card, encoder, COILS[driver])) as rig:
            there = np.rint(way * 124.6 * np.arange(20)).astype(int)
            for card.count in [*there, *there[::-1]]:
                rig.cycle()
                assert abs((rig.reading.count - card.count + 2**31) % 2**32 - 2**31) <= 1
            assert rig.reading.marks == hal.INDEX
            assert (rig.reading.index_count - rig.reading.count) % 2**32 == way * 1234 % 2**32


@both
def test_an_index_that_is_passed_in_a_pause_is_exact_all_the_same(driver):
    encoder = {**ENCODERS[driver], "index": INDEXES[driver]}
    with stand_in(driver) as card, cycled(in_lockstep(card, encoder, COILS[driver])) as rig:
        card.index_wired, card.index_at = True, 5000
        for card.count in (100, 200):
            rig.cycle()
        rig.stop()
        rig._now_ns += 10**10
        card.count = 5300
        rig.start()
        rig.cycle()
        assert (rig.reading.count - rig.reading.index_count) % 2**32 == 300
        assert rig.reading.count == 200, "the speed from before the pause was relied on"


@both
def test_a_step_past_the_index_with_switches_follows_theory(driver):
    marks = {"encoder.index": INDEXES[driver], "encoder.switches": SWITCHES[driver]}
    with stand_in(driver) as card:
        card.index_wired, card.index_at = True, 4000
        CardBench(card, None, None).press(0)
        run = lockstep_step(card, rig_config(driver, driver, marks), duration=0.25)
        assert_follows_theory(run, card.rig)
        assert (run.info["rig"]["marks"], run.info["rejected_samples"]) == (15, 0)


@both
def test_the_home_switch_may_be_a_limit_switch_seen_the_other_way(driver):
    negative = SWITCHES[driver]["negative"]
    switches = {"negative": negative, "home": {**negative, "active_low": True}}
    with (
        stand_in(driver) as card,
        cycled(in_lockstep(card, {**ENCODERS[driver], "switches": switches})) as rig,
    ):
        assert rig.reading.marks == hal.HOME
        rig.bench.press(hal.NEGATIVE_LIMIT)
        rig.cycle()
        assert rig.reading.marks == hal.NEGATIVE_LIMIT


@pytest.mark.parametrize(
    ("driver", "function", "status"),
    [("comedi", "comedi_dio_bitfield2", 5), ("nidaqmx", "DAQmxReadDigitalLines", -201003)],
)
def test_switches_that_cannot_be_read_trip(driver, function, status):
    config = rig_config(driver, driver, {"encoder.switches": SWITCHES[driver]})
    with stand_in(driver) as card:
        CardBench(card, None, None).press(0)
        card.fail(function, status, after=100, when_enabled=True)
        run = lockstep_step(card, config)
        assert run.stop_reason == "encoder_error"
        assert "reading the switches" in run.info["trip"]["cause"]
        assert (card.safe, card.handles) == (True, 0)


@both
def test_a_step_on_an_analog_sensor_with_an_offset_follows_theory(driver):
    with stand_in(driver) as card:
        card.sensor_offset_v = -3.0
        run = sensor_step(card, sensor_config(driver, offset="30 um"), size=50e-6, duration=0.3)
        assert_follows_theory(run, card.rig, 50e-6)
        assert run.info["config"]["encoder"]["resolution"] == pytest.approx(10e-6 * STEP_V)
        assert run.info["rig"]["noise_m"] == pytest.approx(2 * 10e-6 * STEP_V)


@both
@pytest.mark.parametrize(
    ("keys", "last_v"), [({"valid": ["-1 V", "4 V"]}, 4.0), ({"range": 5}, 4.95)]
)
def test_leaving_the_sensors_range_trips_with_the_voltage(driver, keys, last_v):
    with stand_in(driver) as card:
        run = sensor_step(card, sensor_config(driver, **keys), size=80e-6)
        assert run.stop_reason == "encoder_error"
        assert f"to {last_v:g} V" in run.info["trip"]["cause"]
        assert run.position_m.max() == pytest.approx(last_v * 10e-6, rel=2e-3)
        assert card.safe


@both
def test_a_spike_is_passed_over_but_a_sensor_out_of_range_is_never_enabled(driver):
    with stand_in(driver) as card:
        with cycled(in_lockstep(card, SENSORS[driver])) as rig:
            for card.sensor_offset_v in (12, 12, 12, 1, -12, 2):
                rig.cycle()
            assert not rig.fault
            assert [round(count * STEP_V) for count, _ in rig.samples] == [0, 1, 2]
        card.sensor_offset_v = -12
        with pytest.raises(hal.DeviceError, match=r"sensor gives -10 V, outside"):
            sensor_step(card, sensor_config(driver))
        assert card.enablings == 0


@pytest.mark.parametrize(
    ("driver", "model", "bits"),
    [("comedi", "pci-6251", 16), ("comedi", "s626", 14), ("nidaqmx", "PCI-6024E", 12)],
)
def test_the_converters_step_is_the_cards_own(driver, model, bits):
    with stand_in(driver, model=model) as card, cycled(in_lockstep(card, SENSORS[driver])) as rig:
        step_m = 20 / 2**bits * 10e-6
        assert rig.encoder_port.noise_m == pytest.approx(2 * step_m, rel=1e-3)
        assert any("encoder.resolution" in note for note in rig.encoder.link().notes) == (bits < 16)


def test_a_card_with_only_differential_inputs_needs_no_reference_stated():
    with stand_in("comedi", model="s626") as card:
        card.sensor_offset_v = 2.5
        with cycled(in_lockstep(card, SENSORS["comedi"])) as rig:
            assert volts_read(rig) == pytest.approx(2.5, abs=20 / 2**14)  # one step of its 14 bits


@pytest.mark.parametrize("has_file", [True, False])
def test_an_inputs_calibration_is_used_or_else_missed_aloud(has_file):
    with stand_in("comedi") as card:
        card.adc_gain_error, card.calibration_file, card.sensor_offset_v = 0.04, has_file, 7.0
        with cycled(in_lockstep(card, SENSORS["comedi"])) as rig:
            assert volts_read(rig) == pytest.approx(7.0 if has_file else 7.28, abs=STEP_V)
            assert any("calibration" in note for note in rig.encoder.link().notes) != has_file
            card.sensor_offset_v = 9.7  # The converter is at its rail, which now reads 9.62 V.
            rig.cycle_until(lambda: rig.fault, "a fault")


@pytest.mark.parametrize(
    ("driver", "model", "keys", "words"),
    [
        ("comedi", "pci-6251", {"index": {"phase": ["low", "low"]}}, "needs encoder.index.z"),
        ("comedi", "pci-6251", {"index": {"z": 8}}, "needs encoder.index.z"),
        ("comedi", "s526", {"a": None, "b": None, "index": {}}, "cannot use the index"),
        ("comedi", "pci-6251", {"switches": {"home": {"channel": 1}}}, "line of coil.enable"),
        (
            "comedi",
            "s526",
            {**SENSORS["comedi"], "switches": {"home": {"channel": 3}}},
            "one group",
        ),
        ("comedi", "pci-6251", {"switches": {"home": {"channel": 8}}}, "channel = 8 is not on"),
        ("comedi", "s526", {**SENSORS["comedi"], "reference": "common"}, "ground, differential"),
        ("comedi", "pci-6251", {**SENSORS["comedi"], "range": 12}, "no input range"),
        ("nidaqmx", "", {"switches": {"home": {"line": "dev1/PORT0/line1"}}}, "coil.enable"),
        ("nidaqmx", "", {"switches": {"home": {"line": "Dev1/port7/line0"}}}, "encoder.switches"),
        ("nidaqmx", "", {**SENSORS["nidaqmx"], "range": 12}, "offers encoder.range"),
    ],
)
def test_what_the_card_cannot_read_is_refused(driver, model, keys, words):
    encoder = keys if "driver" in keys else {**ENCODERS[driver], **keys}
    with stand_in(driver, model=model) as card:
        with (
            closing(Harness(CardBench(card, encoder, COILS[driver]))) as rig,
            pytest.raises(hal.DeviceError) as refusal,
        ):
            rig.open()
        assert words in str(refusal.value)
        assert (card.handles, card.enablings) == (0, 0)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"scale": "0.4 V/um"}, "(?s)encoder.scale.*write the sensor scale"),
        ({"valid": [0, 10]}, "clipped"),
        ({"valid": [4, 1]}, r"\[low, high\]"),
        ({"switches": {"subdevice": 2}}, "names no switch"),
        ({"switches": {"negative": {"channel": 2}, "positive": {"channel": 2}}}, "on one line"),
        ({"switches": {"hom": {"channel": 2}}}, "did you mean `home`"),
        ({"switches": {"home": {"chanel": 2}}}, "encoder.switches.home.chan"),
    ],
)
def test_bad_keys_are_refused_in_words(keys, words):
    with pytest.raises(controller.InputError, match=words):
        sensor_config("comedi", **keys)


def test_the_resolution_follows_a_scale_that_is_overridden():
    config = controller.load_config(sensor_config("comedi"), {"encoder.scale": "1 mm/V"})
    assert config.encoder.resolution == pytest.approx(1e-3 * STEP_V)


@both
def test_an_analog_input_of_the_loops_own_card_is_recorded_in_its_unit(driver):
    thermometer = SENSORS[driver] | {"unit": "degC", "scale": "10 degC/V", "offset": 20}
    with stand_in(driver) as card:
        card.sensor_offset_v = 2.5
        config = rig_config(driver, driver, {"sensors.coil": thermometer})
        run = lockstep_step(card, config, duration=0.3)
        assert run.stop_reason == "completed"
        assert run.samples["coil"] == pytest.approx(45, abs=0.01)
        twice = controller.load_config(config, {"sensors.air": thermometer})
        with pytest.raises(hal.DeviceError, match=r"sensors\.air and sensors\.coil both claim"):
            lockstep_step(card, twice)

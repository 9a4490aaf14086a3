"""Recorded sensors, against the simulator's true state and a driver of a user's own."""

import math

import numpy as np
import pytest

import controller
import hal
from controller import InputError, LiveAxis, RefusedError, TripError, load_config
from controller.kernel.rows import ROW
from controller.runs.terms import TERMS
from controller.serving.served import ServedAxis
from hal import registry
from hal.native.clock import monotonic_ns
from tests.support import ROOT, truth

LASER = {"driver": "sim", "resolution": "0.1 nm"}
QUICK = {"loop.rate": 5000}
VIRTUAL = {"clock": "virtual", "save": False}
BROKEN = -7


class Probe(hal.Struct):
    reads: int
    from_read: int
    to_read: int
    status: int
    busy_ns: int


@hal.reader(Probe)
def read(probe, reading, now_ns):
    """It counts its reads, and between two of them answers with `status`."""
    until_ns = monotonic_ns() + probe.busy_ns
    while monotonic_ns() < until_ns:
        pass
    probe.reads += 1
    reading.count = probe.reads
    return probe.status if probe.from_read <= probe.reads < probe.to_read else hal.FRESH


class Thermometer(hal.Encoder):
    lockstep = True

    class Options(hal.EncoderOptions):
        device: str = "probe"
        bits: int = 0
        probe: dict[str, int] = {}  # noqa: RUF012

    def claims(self):
        return [self.options.device]

    def open(self):
        self.probe = Probe()
        for key, value in self.options.probe.items():
            setattr(self.probe, key, value)

    def close(self):
        self.probe = None

    def port(self):
        return hal.EncoderPort(read.address, hal.address_of(self.probe), self.options.bits)

    def explain(self, status):
        return hal.DeviceError("encoder.device has a broken wire", "solder it")


@pytest.fixture(autouse=True)
def installed(monkeypatch):
    load = registry._load
    monkeypatch.setattr(
        registry, "_load", lambda role, name: Thermometer if name == "probe" else load(role, name)
    )


def warming(**keys):
    """By a degree in a hundred cycles."""
    coil = {"driver": "probe", "unit": "degC", "resolution": 0.01, "offset": "20 degC"}
    return {"sensors": {"coil": coil | keys}} | QUICK


def failing(status, **keys):
    return warming(probe={"from_read": 500, "to_read": 2000, "status": status}, **keys)


def test_a_second_sensor_shows_the_encoders_errors_and_changes_no_sample():
    flawed = QUICK | {"sim.scale_error": 40e-6, "encoder.noise": "1 nm"}
    plain, run = (
        controller.step(load_config(None, flawed | more), size="2 mm", **VIRTUAL)
        for more in ({}, {"sensors.laser": LASER | {"noise": "0.2 nm"}})
    )
    assert np.array_equal(run.position_m, plain.position_m)
    laser_m = run.samples["laser_m"]
    assert np.polyfit(laser_m, run.position_m - laser_m, 1)[0] == pytest.approx(40e-6, rel=0.01)
    assert laser_m[-1] == pytest.approx(truth(run)["position_m"], abs=20e-9)
    assert run.info["sensors"] == {"laser": {"column": "laser_m", "unit": "m"}}


@pytest.mark.parametrize("ending", ["csv", "mat", "parquet"])
def test_eight_are_saved_drawn_and_exported_and_leave_the_verdict_alone(tmp_path, ending):
    names = [f"position_of_the_other_instrument{number}"[-32:] for number in range(8)]
    config = load_config(None, QUICK | {"sensors": dict.fromkeys(names, LASER | {"offset": 1})})
    run = controller.step(config, clock="virtual", out=tmp_path / "run", plot=ending == "csv")
    assert (run.folder / "sensors.png").exists() == (ending == "csv")
    stored = np.load(run.folder / "samples.npy")
    assert stored[f"{names[-1]}_m"] - 1 == pytest.approx(stored["position_m"], abs=1e-9)
    exported = controller.export(run.folder, tmp_path / f"run.{ending}")
    assert controller.analyze(exported).settling_time_s == pytest.approx(run.settling_time_s)
    assert controller.load_trace(exported, position=f"{names[0]}_m").position.min() > 0.99


def test_a_limit_parks_a_vertical_axis_gently_and_keeps_the_coil_off():
    config = load_config(
        ROOT / "configs/vertical.yaml", warming(resolution=4e-4, trip_above="60 degC")
    )
    with LiveAxis(config, clock="virtual") as axis:
        axis.enable()
        with pytest.raises(TripError, match=r"the sensor coil gave 60 degC; the limit is 60"):
            axis.wait(10)
        assert (axis.status.trip.name, axis.status.braking) == ("sensor_limit", "at_rest")
        assert truth(axis.save())["end_stop_impact_m_s"] < 0.015
        axis.reset()
        with pytest.raises(RefusedError, match=r"sensors\.coil\.trip_above is 60 degC"):
            axis.enable()


@pytest.mark.parametrize(
    ("status", "bits", "first", "comes_back", "cause"),
    [
        (BROKEN, 0, 500, True, "sensors.coil.device has a broken wire"),
        (BROKEN, 32, 500, False, "sensors.coil.device has a broken wire"),
        (hal.NO_SAMPLE, 32, 1750, True, "check the sensor"),
    ],
)
def test_a_failure_leaves_nan_and_a_note(status, bits, first, comes_back, cause):
    run = controller.step(load_config(None, failing(status, bits=bits)), **VIRTUAL)
    values = run.samples["coil"]
    reads = round(100 * (values[0] - 20)) + np.flatnonzero(np.isnan(values))
    assert (run.stop_reason, reads[0]) == ("completed", pytest.approx(first, abs=1))
    assert (reads[-1] == 1999) == comes_back == math.isfinite(values[-1])
    assert any("coil is NaN" in note and cause in note for note in run.info["notes"])


@pytest.mark.parametrize("status", [BROKEN, hal.NO_SAMPLE])
def test_one_that_guards_a_limit_trips_when_it_fails(status):
    with pytest.raises(TripError, match="sensor_failed: the sensor coil") as raised:
        controller.step(load_config(None, failing(status, trip_above=1000)), **VIRTUAL)
    assert raised.value.run.info["braking"] == "at_rest"


def unplugged(driver):
    """From the first segment after the trial on."""
    if driver.probe.reads:
        raise hal.DeviceError("it is unplugged", "plug it in")


def test_one_that_cannot_start_again_has_failed_like_any_other(monkeypatch):
    for method in ("start", "reset", "close"):
        monkeypatch.setattr(Thermometer, method, unplugged)
    with LiveAxis(load_config(None, warming()), clock="virtual") as axis:
        axis.reset()
        run = controller.step(axis, save=False)
    assert (run.stop_reason, np.isnan(run.samples["coil"]).all()) == ("completed", True)
    notes = controller.step(load_config(None, warming()), **VIRTUAL).info["notes"]
    assert ["it is unplugged" in note for note in notes if "sensor" in note] == [True]
    with pytest.raises(TripError, match="sensor_failed"):
        controller.step(load_config(None, warming(trip_above=60)), **VIRTUAL)


def test_a_guard_that_never_answers_is_refused():
    silent = warming(trip_above=60, probe={"to_read": 2**60, "status": hal.NO_SAMPLE})
    with pytest.raises(RefusedError, match="the sensor coil gives no value"):
        controller.step(load_config(None, silent), **VIRTUAL)


def test_a_served_counter_that_has_failed_comes_back_with_a_reset():
    with LiveAxis(load_config(None, failing(BROKEN, bits=32)), clock="virtual") as axis:
        axis.wait(0.5)
        assert math.isnan(axis.latest()["coil"][-1])
        axis._session._loop._engine._rig.sensors["coil"].probe.to_read = 0
        ServedAxis("x", axis).reset()
        assert math.isfinite(axis.latest()["coil"][-1])


def test_a_sweep_opens_no_sensors_device():
    with pytest.raises(RefusedError, match=r"(?s)sensors\.coil\.driver.*add --set sensors=null$"):
        controller.sweep(load_config(None, warming()), grid={"sim.mass": [3, 4]}, save=False)


def test_a_device_that_is_claimed_twice_is_refused():
    twice = warming() | {"sensors.air": {"driver": "probe", "resolution": 1e-6}}
    with pytest.raises(hal.DeviceError, match=r"sensors\.air and sensors\.coil both claim probe"):
        controller.step(load_config(None, twice), **VIRTUAL)


@pytest.mark.parametrize("column", [*ROW.names, *TERMS, "Position", "count", "stop_reason_x"])
def test_a_sensor_named_like_a_column_is_refused(column):
    for name, unit in ((column, "K"), (column.removesuffix("_m"), "m")):
        with pytest.raises(InputError, match=f"sensors.{name} .*named like another column"):
            load_config(None, {"sensors": {name: {"unit": unit}}})


@pytest.mark.parametrize(
    ("sensors", "words"),
    [
        ({"a b": LASER}, "is no name for a column"),
        ({"a": LASER, "A_m": {"unit": "K"}}, "named like another column"),
        ({f"s{number}": LASER for number in range(9)}, "keep 8 at most"),
        ({"a": {"driver": "lazer"}}, "sensors.a.driver = 'lazer' is not usable"),
        ({"a": {"trip_abov": 1}}, "sensors.a.trip_abov = 1 is not a known key.*trip_above"),
        ({"a": {"unit": "mm"}}, "sensors.a.unit = 'mm' is a length"),
        ({"a": {"trip_above": "60 degC"}}, "sensors.a.trip_above = '60 degC'"),
        ({"a": {"unit": "A", "trip_above": "500 mA"}}, "'500 mA' is not in the sensor's unit"),
        ({"a": {"driver": "comedi_analog", "unit": "K"}}, "sensors.a.scale is missing"),
    ],
)
def test_a_wrong_block_is_named(sensors, words):
    with pytest.raises(InputError, match=f"(?s){words}"):
        load_config(None, {"sensors": sensors})


@pytest.mark.parametrize(("unit", "typed"), [("1", "11"), ("1/s", "11 1/s"), ("%", "11%")])
def test_a_limit_keeps_all_its_digits(unit, typed):
    config = load_config(None, {"sensors.a": {"unit": unit, "trip_above": typed}})
    assert config.sensors["a"].trip_above == 11


@pytest.mark.realtime
def test_a_slow_one_is_read_beside_the_loop(tmp_path, monkeypatch):
    (info := tmp_path / "probe-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: probe\nVersion: 1\n")
    (info / "entry_points.txt").write_text(f"[settle.encoders]\nprobe = {__name__}:Thermometer\n")
    monkeypatch.syspath_prepend(tmp_path)
    slow = warming(resolution=1, probe={"busy_ns": 4_000_000}) | {"sensors.laser": LASER}
    run = controller.hold(load_config(None, slow), duration=0.5, save=False)
    assert np.median(np.diff(run.time_s)) == pytest.approx(2e-4)
    assert 1 < len(np.unique(run.samples["coil"])) < 0.1 * len(run.samples)
    assert [("coil is too slow" in note) for note in run.info["notes"] if "sensor" in note] == [1]
    assert run.samples["laser_m"] == pytest.approx(run.position_m, abs=1e-9)

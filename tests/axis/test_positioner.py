"""The positioner under bluesky's own RunEngine, judged by the true plant."""

import threading
import time
from contextlib import suppress

import numpy as np
import pytest
from bluesky import RunEngine, plan_stubs, plans, preprocessors, protocols
from bluesky.simulators import check_limits
from bluesky.suspenders import SuspendBoolLow
from bluesky.utils import FailedStatus, RunEngineInterrupted
from event_model import DocumentNames, schema_validators
from ophyd import Signal
from ophyd.sim import SynAxis

from controller import (
    InputError,
    LiveAxis,
    Positioner,
    RefusedError,
    SettleError,
    TripError,
    load_config,
)
from tests.axis.rigs import OBSTACLE, plant, virtual_axis
from tests.support import wait_for


class Ruler:
    """A detector that reads where the slider really is."""

    name, parent = "ruler", None

    def __init__(self, axis):
        self.rig = plant(axis)

    def describe(self):
        return {"true_m": {"source": "plant", "dtype": "number", "shape": []}}

    def read(self):
        return {"true_m": {"value": self.rig.truth()["position_m"], "timestamp": 0.0}}


@pytest.fixture
def engine():
    """`engine.events` has the data of each event, and `engine.endings` each run's exit status."""
    engine = RunEngine(context_managers=[])
    engine.events, engine.endings = [], []
    engine.subscribe(lambda name, doc: schema_validators[DocumentNames(name)].validate(doc))
    engine.subscribe(lambda name, doc: name == "event" and engine.events.append(doc["data"]))
    engine.subscribe(lambda _, doc: engine.endings.append(doc["exit_status"]), "stop")
    return engine


def test_it_speaks_the_protocols():
    stage = Positioner(virtual_axis())
    names = "Readable Locatable Stoppable Checkable HasHints HasParent Configurable Subscribable"
    for name in f"{names} Preparable Flyable EventCollectable".split():
        assert isinstance(stage, getattr(protocols, name)), name


def test_a_scan_measures_within_the_window_and_then_still_holds(engine):
    with virtual_axis() as axis:
        axis.enable()
        stage = Positioner(axis, name="x", window="20 nm")
        engine(plans.scan([Ruler(axis)], stage, -1e-3, 2e-3, 4))
        engine(plans.rel_scan([Ruler(axis)], stage, -5e-6, 5e-6, 2))
        assert plant(axis).truth()["enabled"]
    wanted_m = [*np.linspace(-1e-3, 2e-3, 4), 1.995e-3, 2.005e-3]
    for key in ("true_m", "x", "x_setpoint"):
        assert [event[key] for event in engine.events] == pytest.approx(wanted_m, abs=21e-9)


def test_a_trip_fails_the_move_and_the_scan(engine):
    with virtual_axis(OBSTACLE) as axis:
        axis.enable()
        with pytest.raises(FailedStatus, match="troubleshooting") as failure:
            engine(plans.list_scan([], Positioner(axis), [0.5e-3, 5e-3, 0]))
        assert isinstance(failure.value.__cause__, TripError)
        assert not plant(axis).truth()["enabled"]
    assert (len(engine.events), engine.endings) == (1, ["fail"])


def test_a_trip_between_moves_fails_the_reading(engine):
    with virtual_axis({"sim.faults": [{"kind": "encoder_error", "at": "0.1 s"}]}) as axis:
        axis.enable()
        with pytest.raises(TripError):
            axis.wait("0.2 s")
        with pytest.raises(TripError, match="encoder_error"):
            engine(plans.count([Positioner(axis)]))
    assert engine.events == []


def test_a_move_that_does_not_settle_fails():
    with virtual_axis({"sim.load_sine": {"amplitude": "10 mN", "frequency": "5 Hz"}}) as axis:
        axis.enable()
        move = Positioner(axis, window="20 nm").set("50 um")
        assert isinstance(move.exception(60), SettleError)
        assert "did not settle" in repr(move)
        assert not move.success
        assert Positioner(axis, window="1 um").set(0).exception(60) is None


def test_nothing_moves_outside_the_travel_or_enables_the_coil(engine):
    with virtual_axis() as axis:
        stage = Positioner(axis)
        with pytest.raises(SettleError, match="travel"):
            engine(plan_stubs.mv(stage, 1))  # A metre, where a millimetre was meant.
        with pytest.raises(FailedStatus, match="the coil is off"):
            engine(plan_stubs.mv(stage, 1e-3))
        with pytest.raises(SettleError, match="travel"):
            check_limits(plans.scan([], stage, 0, 1, 3))
        assert not plant(axis).truth()["enabled"]
    with pytest.raises(InputError, match="not a LiveAxis"):
        Positioner("rig.yaml")


@pytest.mark.parametrize("success", [True, False])
def test_a_stop_halts_and_holds_and_finishes_the_status(success):
    with virtual_axis({"loop.rate": 5e3}) as axis:
        axis.enable()
        stage = Positioner(axis, speed="1 nm/s")  # Even a virtual clock takes long over that.
        move = stage.set("15 mm")
        stage.stop(success=success)
        assert (move.done, move.success) == (True, success)
        Positioner(axis).set("1 mm").wait(60)
        assert plant(axis).truth()["position_m"] == pytest.approx(1e-3, abs=2e-8)


def test_the_newest_target_wins():
    with virtual_axis({"loop.rate": 5e3}) as axis:
        axis.enable()
        stage = Positioner(axis)
        for targets_m in np.random.default_rng(0).uniform(-1e-3, 1e-3, (50, 4)):
            moves = [stage.set(to_m) for to_m in targets_m]
            assert stage.locate()["setpoint"] == targets_m[-1]
            assert [move.exception(60) for move in moves][-1] is None
            assert plant(axis).truth()["position_m"] == pytest.approx(targets_m[-1], abs=2e-8)


@pytest.mark.parametrize(
    ("rig", "within_m"), [({"sim.mass": 4.5}, 2e-8), ({"sim.hum": {"amplitude": 0.05}}, 3e-7)]
)
def test_with_no_window_it_is_done_only_once_it_has_arrived(engine, rig, within_m):
    with virtual_axis(rig) as axis:
        axis.enable()
        engine(plans.scan([Ruler(axis)], Positioner(axis), -5e-3, 5e-3, 3))
    assert [event["true_m"] for event in engine.events] == pytest.approx(
        [-5e-3, 0, 5e-3], abs=within_m
    )


@pytest.mark.parametrize(
    "plan",
    [
        lambda motor, other: plans.scan([], motor, -1e-3, 1e-3, 3),
        lambda motor, other: plans.rel_list_scan([], motor, [1e-4, -2e-4]),
        lambda motor, other: plans.grid_scan(
            [], other, 0, 1, 2, motor, 0, 1e-3, 3, snake_axes=True
        ),
        lambda motor, other: preprocessors.baseline_wrapper(plans.count([motor], 2), [motor]),
    ],
    ids=["scan", "relative", "grid", "baseline"],
)
def test_a_plan_gives_what_it_does_with_ophyds_own_motor(engine, plan):
    engine(plan(SynAxis(name="x"), SynAxis(name="y")))
    theirs, engine.events = engine.events, []
    with virtual_axis() as axis:
        axis.enable()
        engine(plan(Positioner(axis, name="x"), SynAxis(name="y")))
    assert len(engine.events) == len(theirs)
    for ours, their in zip(engine.events, theirs, strict=True):
        assert ours == pytest.approx(their, abs=2e-8)


def test_it_can_be_monitored_and_tells_its_configuration():
    with virtual_axis() as axis:
        axis.enable()
        axis.set_position("1 mm")
        stage, seen = Positioner(axis, name="x", speed="5 mm/s"), []
        stage.subscribe_reading(seen.append)
        stage.set("2 mm").wait(60)
        wait_for(lambda: abs(seen[-1]["x"]["value"] - 2e-3) < 2e-8)
        stage.clear_sub(seen.append)
        assert (seen[0]["x"]["value"], stage.position) == pytest.approx((1e-3, 2e-3), abs=2e-8)
        assert stage.limits == pytest.approx((-19e-3, 21e-3))
        configuration = stage.read_configuration()
        assert configuration.keys() == stage.describe_configuration().keys()
        assert [configuration[key]["value"] for key in ("x_speed", "x_user_offset")] == [5e-3, 1e-3]


def pages_into(pages):
    return lambda name, document: name == "event_page" and pages.append(document)


def flight(stage, **asked):
    yield from plan_stubs.prepare(stage, {"start": 2e-3, "stop": -2e-3} | asked, wait=True)
    yield from plans.fly([stage])


def test_it_flies_at_a_constant_speed_from_start_to_stop(engine):
    with virtual_axis({"sim.mass": 3.5}) as axis:
        axis.enable()
        stage, pages = Positioner(axis, name="x"), []
        engine(flight(stage, speed="10 mm/s"), pages_into(pages))
        with pytest.raises(RefusedError, match="run-up"):
            stage.prepare({"start": 0, "stop": 0.02, "speed": 0.01})
    (page,) = pages
    assert page["data"]["x"] == pytest.approx(np.linspace(2e-3, -2e-3, 101), abs=1e-6)
    assert np.diff(page["timestamps"]["x"]) == pytest.approx(4e-3, rel=1e-3)


@pytest.fixture
def real_time_axis():
    with LiveAxis(load_config(None, {"loop.rate": "5 kHz"})) as axis:
        axis.enable()
        yield axis


@pytest.mark.realtime
def test_a_flight_gives_the_positions_at_a_detectors_own_times(engine, real_time_axis):
    stage, frames, pages = Positioner(real_time_axis, name="x"), [], []

    def expose():
        wait_for(lambda: stage.position > 1.9e-3)
        while len(frames) < 20:
            wait_for(lambda: stage.position < 1.5e-3 - 1e-4 * len(frames))
            frames.append((time.time(), stage.position, time.time()))

    threading.Thread(target=expose, daemon=True).start()
    times = lambda: [before_s for before_s, _, _ in frames]  # noqa: E731
    engine(flight(stage, speed="4 mm/s", times=times), pages_into(pages))
    _, seen_m, _ = np.transpose(frames)
    assert np.median(np.abs(pages[0]["data"]["x"] - seen_m)) < 4e-3 * 1e-3  # within a millisecond


@pytest.mark.realtime
@pytest.mark.parametrize("by_suspender", [False, True])
def test_a_scan_survives_a_pause_in_mid_move(engine, real_time_axis, by_suspender):
    axis, beam, halted = real_time_axis, Signal(name="beam", value=1), []
    stage = Positioner(axis, name="x", speed="2 mm/s")
    engine.install_suspender(SuspendBoolLow(beam))

    def interrupt():
        wait_for(lambda: stage.position > 0.2e-3)
        beam.put(0) if by_suspender else engine.request_pause()
        wait_for(lambda: not axis.status.is_moving)
        halted.append(axis.status)
        beam.put(1)

    (thread := threading.Thread(target=interrupt)).start()
    with suppress(RunEngineInterrupted):
        engine(plans.list_scan([], stage, [2e-3, 2.1e-3]))
    thread.join()
    if not by_suspender:
        engine.resume()
    assert (halted[0].state, halted[0].position_m < 1.9e-3) == ("enabled", True)
    assert engine.endings == ["success"]
    assert [event["x"] for event in engine.events] == pytest.approx([2e-3, 2.1e-3], abs=1e-6)

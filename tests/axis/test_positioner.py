"""The positioner under bluesky's own RunEngine, judged by the true plant."""

import threading

import numpy as np
import pytest
from bluesky import RunEngine, plan_stubs, plans, protocols
from bluesky.simulators import check_limits
from bluesky.utils import FailedStatus, RunEngineInterrupted
from event_model import DocumentNames, schema_validators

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
    engine.subscribe(lambda _, doc: engine.events.append(doc["data"]), "event")
    engine.subscribe(lambda _, doc: engine.endings.append(doc["exit_status"]), "stop")
    return engine


def test_it_speaks_the_protocols():
    stage = Positioner(virtual_axis())
    for name in ("Readable", "Locatable", "Stoppable", "Checkable", "HasHints", "HasParent"):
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


def test_a_stop_after_a_failure_switches_off():
    with virtual_axis() as axis:
        axis.enable()
        Positioner(axis).stop(success=False)
        assert not plant(axis).truth()["enabled"]


@pytest.mark.realtime
def test_a_pause_in_mid_move_stops_the_slider_and_fails_the_move(engine):
    config = load_config(None, {"limits.speed": "1 mm/s", "loop.rate": "5 kHz"})
    with LiveAxis(config) as axis:
        axis.enable()
        threading.Timer(0.5, engine.request_pause).start()
        with pytest.raises(RunEngineInterrupted):
            engine(plan_stubs.mv(Positioner(axis), 15e-3))  # It would take 20 s.
        assert axis.status.state == "off"
        assert axis.status.position_m < 14e-3
        with pytest.raises(FailedStatus) as failure:
            engine.resume()
        assert isinstance(failure.value.__cause__, RefusedError)

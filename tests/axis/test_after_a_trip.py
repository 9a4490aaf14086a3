"""Nothing stale looks live, and the gains that held can be had back."""

import pytest

import controller
from controller import RefusedError, TripError
from controller.axis.live import LiveAxis
from tests.axis.rigs import plant, virtual_axis
from tests.support import wait_for

# The design does not know of this delay: 100 ms holds, and 20 ms is unstable.
DELAYED = {"sim.delay": "2 ms"}
# The cut leaves the slider to its load, and the encoder to be read.
OVERLOADED = {
    "sim.load": "0.1 N",
    "sim.faults": [{"kind": "coil_error", "at": 0.7, "duration": 2e-5}],
}


def test_a_tripped_axis_goes_on_reading_and_its_history_keeps_the_trip():
    with virtual_axis(OVERLOADED, history=1) as axis:
        with pytest.raises(TripError):
            axis.enable(), axis.wait(1)
        at_trip = axis.status
        axis.stop()
        with pytest.raises(TripError):
            axis._segments.idle(1.1)
        status, truth = axis.status, plant(axis).truth()
        assert (status.state, status.position_is_live, truth["enabled"]) == ("tripped", True, False)
        assert status.position_m == pytest.approx(truth["position_m"], abs=2e-6)
        assert status.position_m > at_trip.position_m + 0.01
        assert (status.trip, status.timing) == (at_trip.trip, at_trip.timing)
        assert axis.latest()["time_s"][0] < status.trip.time_s < status.time_s - 0.09
        assert [trip["name"] for trip in axis.save().info["trips"]] == ["coil_error"]


@pytest.mark.realtime
def test_it_reads_on_by_itself_on_the_wall_clock():
    unplugged = {"sim.faults": [{"kind": "coil_unplugged", "at": 0.7}], "loop.rate": 2000}
    config = controller.load_config(None, OVERLOADED | unplugged)
    with LiveAxis(config) as axis:
        with pytest.raises(TripError):
            axis.enable(), axis.wait(10)
        wait_for(lambda: axis.status.position_m > 1e-3)
        assert (axis.status.state, axis.status.position_is_live) == ("tripped", True)
        axis.reset()
        assert axis.status.state == "off"


@pytest.mark.parametrize("fault", ["encoder_frozen", "encoder_error", "coil_error"])
def test_a_position_that_cannot_be_read_is_marked(fault):
    with virtual_axis({"sim.faults": [{"kind": fault, "at": "10 ms"}]}) as axis:
        axis.enable()
        assert axis.status.position_is_live
        with pytest.raises(TripError):
            axis.step()
        trip = axis.status.trip
        with pytest.raises(TripError):
            axis._segments.idle(0.1)
        assert (axis.status.trip, axis.status.position_is_live) == (trip, False)


def trip_with(axis, settling_time):
    with pytest.raises(TripError):
        axis.retune(settling_time=settling_time), axis.step(duration=2)


def test_the_last_gains_that_held_come_back_after_any_number_that_tripped():
    with virtual_axis(DELAYED) as axis:
        axis.enable()
        axis.retune(settling_time="200 ms")  # The first gains had no time to show anything.
        assert axis.gains_that_held is None
        with pytest.raises(RefusedError):
            axis.restore_gains()
        axis.wait(1)
        held = axis.config
        trip_with(axis, "20 ms")
        axis.reset()
        axis.enable()
        trip_with(axis, "22 ms")
        assert axis.gains_that_held.spec.settling_time == 0.2
        axis.restore_gains()
        assert (axis.config, axis.gains_that_held) == (held, None)
        axis.reset()
        axis.enable()
        assert axis.step().settling_time_s == pytest.approx(0.21, rel=0.02)


def test_a_saved_run_gives_each_step_the_figures_that_it_had_live():
    with virtual_axis({"encoder.noise": "5 nm"}) as axis:
        axis.enable()
        live = []
        for settling_time, criterion in (("100 ms", 5), ("20 ms", 2), ("60 ms", 5)):
            axis.retune(settling_time=settling_time, criterion=criterion)
            live.append(axis.step().metrics)
            axis.wait(0.3)
            axis.clear_steps()
        axis.move(by="10 um", profile=False)
        axis.retune(settling_time="20 ms")
        axis.wait(0.3)
        run = axis.save()
    assert axis.steps == ()
    for number, metrics in enumerate(live, 1):
        assert vars(controller.analyze(run, step=number)) == pytest.approx(vars(metrics))
    move = controller.analyze(run, step=4)
    assert move.peak_output_v == pytest.approx(live[2].peak_output_v, rel=0.3)

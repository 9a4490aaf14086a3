import signal
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import gamma

import controller
from controller import InputError, Interrupted, RefusedError, TripError
from controller.axis.history import History
from controller.axis.live import LiveAxis
from controller.kernel.rows import COIL_OFF, ROW
from sim.state import POSITION
from tests.axis.rigs import OBSTACLE, plant, pretend_real, true_excursion_m, virtual_axis
from tests.support import wait_for


@pytest.fixture
def axis():
    with virtual_axis(OBSTACLE) as opened:
        yield opened


def trip(axis):
    with pytest.raises(TripError, match="Remedy"):
        axis.move("5 mm")


def test_it_opens_with_the_coil_off_and_reads_the_encoder():
    with virtual_axis({"sim.position": "3 mm"}) as axis:
        axis.wait("10 ms")
        assert (axis.status.state, axis.status.position_m) == ("off", pytest.approx(3e-3))
        assert (axis.latest()["phase"] == COIL_OFF).all()
        for command in (axis.step, lambda: axis.move(0)):
            with pytest.raises(RefusedError, match="coil is off"):
                command()
        assert plant(axis).truth()["output_range_v"] == [0, 0]


def test_each_step_settles_as_a_triple_pole_does(axis):
    theory_s = gamma.ppf(0.95, 3) / 60
    axis.enable()
    for size_m in (10e-6, -30e-6, 200e-6):
        run = axis.step(size_m)
        assert run.settling_time_s == pytest.approx(theory_s, rel=3e-3)
        assert run.metrics.target_m - run.metrics.baseline_m == pytest.approx(size_m)
        assert controller.analyze(run) == run.metrics
    assert plant(axis).truth()["position_m"] == pytest.approx(180e-6, abs=5e-9)


def test_a_step_straight_after_a_move_is_judged_alone():
    with virtual_axis({"limits.output": "0.5 V"}) as axis:
        axis.enable()
        assert axis.move("10 mm", wait=False) is False
        metrics = axis.step("-10 um").metrics
    assert (metrics.baseline_m, metrics.target_m) == pytest.approx((10e-3, 9.99e-3))
    assert metrics.settling_time_s == pytest.approx(0.105, rel=0.01)


def test_a_large_step_is_ramped_and_predicted_as_such():
    with virtual_axis({"limits.output": "0.5 V"}) as axis:
        axis.enable()
        run = axis.step("15 mm")
    assert run.info["ramp_s"] > 0.1
    assert run.settling_time_s == pytest.approx(run.info["predicted_settling_time_s"], rel=0.01)


def test_a_glitch_is_noted_on_its_own_step_only():
    with virtual_axis({"sim.faults": [{"kind": "encoder_glitch", "at": 0.3}]}) as axis:
        axis.enable()
        notes = [axis.step().info["notes"] for _ in range(2)]
    assert notes == [["1 encoder samples were rejected as glitches"], []]


def test_a_move_returns_inside_the_band(axis):
    axis.enable()
    assert axis.move("-4 mm")
    assert axis.move(by="1 mm")
    assert plant(axis).truth()["position_m"] == pytest.approx(-3e-3, abs=0.05e-3)
    assert axis.status.reference_m == pytest.approx(-3e-3)


@pytest.mark.parametrize(
    ("command", "error"),
    [
        (lambda axis: axis.move("21 mm"), RefusedError),
        (lambda axis: axis.move(by=-1), RefusedError),
        (lambda axis: axis.step("25 mm"), RefusedError),
        (lambda axis: axis.step(duration="40 s"), RefusedError),
        (lambda axis: axis.reset(), RefusedError),
        (lambda axis: axis.move(np.nan), InputError),
        (lambda axis: axis.move(by=np.inf), InputError),
        (lambda axis: axis.move("1 s"), InputError),
        (lambda axis: axis.move(), InputError),
        (lambda axis: axis.move(0, by=0), InputError),
        (lambda axis: axis.step(0), InputError),
        (lambda axis: axis.wait(-1), InputError),
    ],
)
def test_a_refused_command_leaves_the_axis_holding(axis, command, error):
    axis.enable()
    with pytest.raises(error):
        command(axis)
    assert true_excursion_m(axis, lambda: axis.wait(0.2)) == 0
    assert (axis.status.state, axis.status.reference_m) == ("enabled", 0)


@pytest.mark.parametrize("law", ["ipd", "smc"])
def test_enabling_again_holds_the_new_place_with_no_kick(law):
    with virtual_axis({"controller.law": law}) as axis:
        axis.enable()
        axis.step()
        axis.stop()
        axis.reset()
        plant(axis).record.state[POSITION] = 2e-3
        axis.wait(5)
        axis.enable()
        assert true_excursion_m(axis, lambda: axis.wait(0.5)) < 2e-9
        assert axis.status.reference_m == pytest.approx(2e-3, abs=1e-9)
        assert np.abs(axis.latest(1)["output_v"]).max() < 1e-3
        assert (np.diff(axis.latest()["time_s"]) > 0).all()


def test_stop_in_mid_move_brakes_to_rest(axis):
    axis.enable()
    axis.move("-10 mm", wait=False, profile=False)
    axis.wait("30 ms")
    assert plant(axis).truth()["velocity_m_s"] < -0.05
    axis.stop()
    truth = plant(axis).truth()
    assert (axis.status.state, axis.status.braking, truth["enabled"]) == ("off", "at_rest", False)
    assert abs(truth["velocity_m_s"]) < 5e-6


@pytest.mark.parametrize("enabled", [True, False])
def test_stop_cancels_the_running_command_and_those_in_line(axis, enabled):
    if enabled:
        axis.enable()
    with ThreadPoolExecutor() as pool:
        running = pool.submit(axis.wait, "10 h")
        wait_for(lambda: axis.status.time_s > 0.1)
        in_line = pool.submit(axis.enable)
        wait_for(in_line.running)
        seen_s = axis.status.time_s
        wait_for(lambda: axis.status.time_s > seen_s + 5)
        axis.stop()
        for command in (running, in_line):
            with pytest.raises(RefusedError, match="stopped"):
                command.result()
    assert (axis.status.state, plant(axis).truth()["enabled"]) == ("off", False)


def test_a_trip_latches_until_reset(axis):
    axis.enable()
    trip(axis)
    assert (axis.status.state, plant(axis).truth()["enabled"]) == ("tripped", False)
    axis.stop()
    for command in (axis.enable, axis.step, lambda: axis.wait(1)):
        with pytest.raises(TripError, match=axis.status.trip.name):
            command()
    axis.reset()
    assert (axis.status.state, axis.status.trip) == ("off", None)
    axis.enable()
    assert axis.step().settling_time_s == pytest.approx(0.1051, abs=3e-4)


def test_a_trip_that_nobody_noticed_is_raised_on_leaving():
    axis = virtual_axis({"sim.faults": [{"kind": "encoder_error", "at": "0.101 s"}]}).open()
    axis.enable()
    axis.wait(0.1)
    with pytest.raises(TripError, match="encoder_error"):
        axis.close()
    axis.close()


def test_a_hot_coil_must_cool_before_it_is_enabled_again():
    weak = {"limits.continuous_current": "15 mA", "limits.thermal_time": "8 s"}
    with virtual_axis(weak) as axis:
        axis.enable()
        with pytest.raises(TripError, match="coil_heat"):
            controller.step(axis, size="15 mm", raw=True, save=False)
        axis.reset()
        heat = axis.status.heat
        with pytest.raises(RefusedError, match="too hot"):
            axis.enable()
        axis.wait(8)
        assert axis.status.heat == pytest.approx(heat / np.e, rel=0.01)
        axis.enable()


def test_a_slider_outside_the_travel_is_not_enabled():
    with virtual_axis({"sim.position": "22 mm"}) as axis:
        with pytest.raises(RefusedError, match=r"outside limits\.travel"):
            axis.enable()
        axis.wait(0.01)
        assert (axis.status.state, plant(axis).truth()["enabled"]) == ("off", False)


def test_a_real_rig_asks_each_time(monkeypatch):
    pretend_real(monkeypatch)
    asked = []
    with virtual_axis() as axis:
        with pytest.raises(RefusedError, match="not confirmed"):
            axis.enable()
        axis.enable(lambda text: not asked.append(text))
        assert "travel -20 mm to 20 mm" in asked[0]
        axis.stop()
        with pytest.raises(RefusedError, match="not confirmed"):
            axis.enable(lambda _text: False)
        with pytest.raises(RefusedError, match="stopped"):
            axis.enable(lambda _text: not axis.stop())
        assert not plant(axis).truth()["enabled"]


def test_an_error_in_the_script_stops_the_axis():
    def script():
        with axis:
            axis.enable()
            axis.move("5 mm", wait=False)
            axis.wait("30 ms")
            raise KeyError

    axis = virtual_axis()
    with pytest.raises(KeyError):
        script()
    truth = plant(axis).truth()
    assert (truth["enabled"], axis.status.state) == (False, "closed")
    assert abs(truth["velocity_m_s"]) < 5e-6
    with pytest.raises(RefusedError, match="closed"):
        axis.enable()


def test_after_ctrl_c_a_notebook_can_reset_and_go_on(axis):
    axis.enable()
    with pytest.raises(Interrupted):
        signal.raise_signal(signal.SIGINT)
    assert (axis.status.state, plant(axis).truth()["enabled"]) == ("interrupted", False)
    with pytest.raises(Interrupted):
        axis.enable()
    axis.reset()
    axis.enable()
    assert axis.step().settling_time_s


def test_a_signal_that_comes_while_a_trip_is_wound_up_is_not_lost(axis):
    axis.enable()
    trip(axis)
    with axis._session.signals.deferred():
        signal.raise_signal(signal.SIGTERM)
    assert (axis.status.state, bool(axis.status.trip)) == ("interrupted", True)
    with pytest.raises(Interrupted, match="SIGTERM"):
        axis.wait(1)


def test_it_works_wholly_outside_the_main_thread():
    def script():
        with virtual_axis() as axis:
            axis.enable()
            return axis.step().settling_time_s

    with ThreadPoolExecutor() as pool:
        assert pool.submit(script).result() == pytest.approx(0.1051, abs=2e-4)


def test_memory_does_not_grow_with_time_or_steps():
    def work():
        for sign in (1, -1) * 4:
            axis.step(sign * 1e-5)
            axis.wait(2)
            axis.stop()
            axis.enable()
        return tracemalloc.get_traced_memory()[0]

    with virtual_axis(history="2 s") as axis:
        axis.enable()
        tracemalloc.start()
        try:
            early, late = work(), work()
        finally:
            tracemalloc.stop()
        assert late - early < 200_000  # The rows of that time weigh 45 MB.
        assert len(axis.latest()) == 80_000
        assert [run.info["number"] for run in axis.steps] == [14, 15, 16]


def test_a_saved_run_opens_like_any_other(axis, tmp_path):
    axis.enable()
    first = axis.step()
    axis.retune(settling_time="50 ms")
    second = axis.step("-10 um")
    trip(axis)
    saved = axis.save()
    assert np.array_equal(np.load(saved.folder / "samples.npy"), axis.latest())
    assert saved.stop_reason == axis.status.trip.name == saved.info["trips"][0]["name"]
    assert [entry["gains"] for entry in saved.info["retunes"]] == [
        run.info["gains"] for run in (first, second)
    ]
    assert first.time_s[-1] < saved.info["retunes"][1]["time_s"] <= second.time_s[0]
    assert controller.analyze(saved.folder / "step-2") == second.metrics
    assert controller.load_config(saved.folder / "config.yaml") == axis.config
    with pytest.raises(InputError, match="already exists"):
        axis.save(saved.folder)


@pytest.mark.parametrize("history", ["1 ms", "10 h", "3 kg"])
def test_a_bad_history_is_refused(history):
    with pytest.raises(InputError, match="history"):
        LiveAxis(history=history)


@settings(max_examples=100)
@given(st.lists(st.integers(0, 25)), st.integers(-5, 200), st.integers(-5, 200))
def test_the_history_is_the_tail_of_all_that_was_added(sizes, from_s, to_s):
    history, rows = History(10), np.zeros(sum(sizes), ROW)
    rows["time_s"] = np.arange(len(rows))
    for part in np.split(rows, np.cumsum(sizes, dtype=int)):
        history.add(part)
    expected = [time_s for time_s in rows["time_s"][-10:] if from_s <= time_s <= to_s]
    assert history.between(from_s, to_s)["time_s"].tolist() == expected


@pytest.mark.realtime
def test_a_whole_sitting_on_the_real_time_clock():
    patient = {"stall_time": 30, "stale_time": 30, "miss_rate": 100, "following_error": "0.5 mm"}
    slow = {"loop": {"rate": "1 kHz", "wait": "sleep"}, "controller.spec.settling_time": 0.4}
    with LiveAxis(controller.load_config(None, OBSTACLE | slow | {"safety": patient})) as axis:
        wait_for(lambda: len(axis.latest()))
        axis.enable()
        axis.retune(settling_time=0.3)
        run = axis.step(duration=0.6)
        assert run.time_s[-1] - run.metrics.step_time_s >= 0.599
        assert run.position_m[-1] > 5e-6
        with ThreadPoolExecutor() as pool:
            waiting = pool.submit(axis.wait, "1 h")
            wait_for(lambda: axis._session.block.loop.sent > axis._session.block.loop.done)
            axis.stop()
            assert isinstance(waiting.exception(), RefusedError)
        axis.enable()
        axis.move("5 mm", wait=False)
        wait_for(lambda: axis.status.state == "tripped")
        axis.reset()
        axis.enable()
        axis.wait(0.05)
        assert axis.status.state == "enabled"
        assert (np.diff(axis.latest()["time_s"]) > 0).all()
    assert axis.save().info["devices"]["coil"]["enabled"] is False


def test_arguments_take_units_and_a_wrong_kind_is_explained(axis):
    axis.wait(0.01)
    assert len(axis.latest(since=None)) == len(axis.latest())
    assert axis.latest(since="5 ms")["time_s"][0] == pytest.approx(0.005, abs=3e-5)
    with pytest.raises(InputError, match="does not name them"):
        axis.retune(gains=[1])

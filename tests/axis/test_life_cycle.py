"""The coil ends off, whatever dies, forks or is dropped; and its heat is not forgotten."""

import gc
import json
import multiprocessing
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import controller
from controller import Interrupted, LiveAxis, RefusedError, TripError
from tests.axis.rigs import plant, pretend_real, virtual_axis
from tests.runtime.test_signals import is_running
from tests.support import SETTLE, wait_for

PATIENT = {"safety": {"stall_time": 3, "miss_rate": 100, "following_error": 0.01}}


def test_an_axis_that_is_dropped_stops():
    axis = virtual_axis().open()
    axis.enable()
    axis.move("10 mm", wait=False)
    axis.wait(0.03)
    rig = plant(axis)
    gc.disable()
    try:
        del axis
        assert (rig.truth()["enabled"], abs(rig.truth()["velocity_m_s"]) < 1e-5) == (False, True)
    finally:
        gc.enable()


def test_ctrl_c_stops_every_open_axis_in_any_order():
    before = signal.getsignal(signal.SIGINT)
    axes = [virtual_axis().open() for _ in range(3)]
    axes.pop(0).close()
    for axis in axes:
        axis.enable()
    with pytest.raises(Interrupted):
        signal.raise_signal(signal.SIGINT)
    for axis in axes:
        assert (axis.status.state, plant(axis).truth()["enabled"]) == ("interrupted", False)
        axis.close()
    assert signal.getsignal(signal.SIGINT) is before


@pytest.mark.realtime
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_child_leaves_its_parents_axis_alone():
    config = controller.load_config(None, PATIENT | {"loop": {"rate": 1e3, "wait": "sleep"}})
    with LiveAxis(config) as axis:
        axis.enable()
        with multiprocessing.get_context("fork").Pool(2) as pool:
            assert pool.map(abs, [-1, -2]) == [1, 2]
            pool.map_async(time.sleep, [60, 60])
            time.sleep(0.2)
        if not (child := os.fork()):
            axis.stop(wait=False), axis.halt(wait=False), axis.close()
            os._exit(0)
        os.waitpid(child, 0)
        axis.wait(0.1)
        assert axis.status.state == "enabled"


def killed_when(rig, is_time, *words, settings):
    flags = [
        word for key, value in settings.items() for word in ("--set", f"{key}={json.dumps(value)}")
    ]
    with subprocess.Popen(
        [*SETTLE, words[0], rig.config_file, *words[1:], *flags, "--no-plot"]
    ) as host:
        try:
            wait_for(lambda: host.poll() is not None or is_time())
            loop_pid = int(Path(f"/proc/{host.pid}/task/{host.pid}/children").read_text())
        finally:
            host.kill()
    wait_for(lambda: not is_running(loop_pid), 80)
    assert not rig.enabled


@pytest.mark.realtime
def test_a_kill_in_a_fast_move_leaves_the_slider_at_rest(outside_rig):
    rig = outside_rig(position_m=-0.019, counter_starts_at_zero=False)
    weak = PATIENT | {"limits.output": 0.15, "loop.rate": 5e3}
    killed_when(rig, lambda: rig.velocity_m_s > 0.08, "move", "--to", "19mm", settings=weak)
    assert (abs(rig.at_disable.velocity_m_s) < 1e-3, rig.impact_m_s) == (True, 0)


@pytest.mark.realtime
def test_a_kill_while_a_slow_rig_homes_switches_it_off(outside_rig):
    rig = outside_rig(lag_s=0.02, position_m=0.01)
    slow = {"plant.delay": 0.02, "controller.spec.settling_time": 3, "loop.rate": 1e3}
    killed_when(
        rig,
        lambda: rig.position_m < 7e-3,
        "home",
        settings=PATIENT | slow | {"homing.method": "stop"},
    )
    assert abs(rig.at_disable.velocity_m_s) < 1e-3


KILLED_IN_SAVING = """
import os, signal, controller
from controller.runs.samples import SampleFile
with controller.LiveAxis(clock="virtual") as axis:
    axis.enable()
    axis.step()
    add = SampleFile.add
    SampleFile.add = lambda file, rows: (add(file, rows[:99]), os.kill(os.getpid(), signal.SIGKILL))
    axis.save("run")
"""


def test_a_save_that_is_killed_opens_as_interrupted():
    assert subprocess.run([sys.executable, "-c", KILLED_IN_SAVING]).returncode == -signal.SIGKILL
    run = controller.load_run("run")
    assert (run.stop_reason, len(run.samples)) == ("interrupted", 99)


def test_a_real_coils_heat_carries_over_and_cools(monkeypatch):
    pretend_real(monkeypatch)
    now_s = [1e9]
    monkeypatch.setattr(time, "time", lambda: now_s[0])
    loaded = {
        "sim.load": 27,
        "loop.rate": 5e3,
        "safety.stall_time": 1,
    }

    def hold():
        config = controller.load_config(None, loaded)
        controller.hold(config, duration=3, clock="virtual", save=False, confirm=True)

    def heat():
        with virtual_axis(loaded) as axis:
            return axis.status.heat

    hold()
    assert 0.3 < (first := heat()) < 0.7
    now_s[0] += 10
    assert heat() == pytest.approx(first / 2.71828, rel=1e-3)
    with pytest.raises(TripError, match="coil_heat"):
        hold(), hold(), hold(), hold()
    assert heat() < 1.1
    with pytest.raises(RefusedError, match="too hot"):
        hold()
    now_s[0] += 100
    hold()


def test_a_simulated_coil_is_cold_at_each_command():
    controller.hold(controller.load_config(None, {"sim.load": 10}), clock="virtual", save=False)
    with virtual_axis() as axis:
        assert axis.status.heat == 0

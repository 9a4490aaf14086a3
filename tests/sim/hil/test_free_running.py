"""The plant on its own clock. Only what a stall of this machine cannot change is asserted."""

import json
import os
import signal
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest

from controller import SettleError, load_config, step
from controller.experiments.hil import HilRig
from hal.serial.port import open_port
from sim.hil.pty import Pty
from tests.sim.hil.benches import LIMITS, PATIENT, THEORY_S
from tests.support import SETTLE, wait_for

pytestmark = pytest.mark.realtime

PATIENT_SAFETY = {
    "following_error": "10 mm",
    "stall_time": "5 s",
    "stale_time": "5 s",
    "miss_rate": 100,
}
# Holds against a load, so that the coil is never at 0 V by chance, and leaves the cores free.
HOLDING = {
    "loop": {"rate": "1 kHz", "wait": "sleep"},
    "controller.spec.settling_time": "0.25 s",
    "safety": PATIENT_SAFETY,
    "sim.load": "0.05 N",
}


def children(pid):
    tasks = Path(f"/proc/{pid}/task").iterdir()
    return [int(child) for task in tasks for child in (task / "children").read_text().split()]


def has_ended(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] == "Z"
    except OSError:
        return True


@contextmanager
def settle(*words):
    """The command in a process of its own. Whatever is left of it is killed afterwards."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*SETTLE, *words, "--json"], **pipes) as process:
        process.offspring = []
        try:
            yield process
        finally:
            for pid in process.offspring:
                if not has_ended(pid):
                    os.kill(pid, signal.SIGKILL)
            process.kill()


@pytest.mark.parametrize(("link", "rate_hz"), [("shm", 40e3), ("serial", 5e3)])
def test_a_step_moves_the_plant_and_leaves_it_off(link, rate_hz):
    """The design is soft and the limits are patient, so that a stall can only spoil its looks."""
    soft = {"controller.spec.settling_time": "2 s", "safety": PATIENT_SAFETY}
    with HilRig(load_config(None, soft), link=link) as rig:
        config = load_config(rig.config, {"encoder.watchdog": PATIENT, "coil.watchdog": PATIENT})
        run = step(config, size="1 mm", duration=1, save=False)
        truth = rig.truth()
    assert (run.stop_reason, run.info["timing"]["rate_hz"]) == ("completed", rate_hz)
    assert 10e-6 < run.position_m.max() <= truth["position_range_m"][1] + 2e-9
    assert (truth["enabled"], truth["last_output_v"], truth["watchdog_trips"]) == (False, 0, 0)


@pytest.fixture(params=["shm", "serial"])
def rig(request):
    with HilRig(load_config(None, HOLDING), link=request.param) as rig:
        yield rig


@pytest.mark.parametrize("victims", ["loop", "front", "front and loop"])
def test_sigkill_leaves_the_coil_safe_and_nothing_behind(rig, victims):
    both = "and" in victims
    # Long enough that no stall fires it, and that it cannot stand in for a survivor.
    watchdog_s = 1.0 if both else 60.0
    patient = {"encoder.watchdog": watchdog_s, "coil.watchdog": watchdog_s}
    Path("rig.yaml").write_text(load_config(rig.config, patient).model_dump_json())

    with settle("step", "rig.yaml", "--duration", "100 s", "--no-plot") as front:
        wait_for(lambda: rig.truth()["last_output_v"] or front.poll() is not None)
        assert front.poll() is None, front.stderr.read()
        front.offspring = [loop] = children(front.pid)
        with pytest.raises(SettleError, match="in use by another settle"):
            step("rig.yaml", clock="virtual", save=False)
        commanded_s = rig.truth()["last_command_s"]
        wait_for(lambda: rig.truth()["last_command_s"] > commanded_s + 0.05, 30)
        assert rig.truth()["enabled"], "the second instance has disturbed the first"
        for pid in (front.pid, loop):
            assert "/dev/shm" not in Path(f"/proc/{pid}/maps").read_text(), "it would outlive them"

        for name, pid in (("loop", loop), ("front", front.pid)):
            if name in victims:
                os.kill(pid, signal.SIGSTOP if both else signal.SIGKILL)
        if both:  # Stopped first, so that neither can outlive the other.
            os.kill(loop, signal.SIGKILL)
            front.kill()
        wait_for(lambda: not rig.truth()["enabled"], 30)
        wait_for(lambda: has_ended(loop), 30)
        out, err = front.communicate(timeout=60)

    truth = rig.truth()
    assert truth["last_output_v"] == 0
    assert truth["watchdog_trips"] == both
    if victims == "loop":
        assert (front.returncode, json.loads(out)["stop_reason"]) == (3, "loop_died")
        assert "MAY STILL BE DRIVEN" not in err
    if both:
        assert truth["switched_off_s"] - truth["last_command_s"] == pytest.approx(watchdog_s)


def test_sigkill_of_settle_hil_takes_the_plant_with_it():
    Path("rig.yaml").write_text(load_config(None, HOLDING).model_dump_json())
    with settle("hil", "rig.yaml", "--duration", "100 s") as front:
        assert any("running" in line for line in front.stderr)
        front.offspring = children(front.pid)
        assert len(front.offspring) == 2
        front.kill()
        wait_for(lambda: all(map(has_ended, front.offspring)), 30)


def test_settle_plant_serves_another_controller_until_ctrl_c():
    with settle("plant", "--port", "pty", "--lockstep", "--set", "sim.mass=3.25kg") as plant:
        port = plant.stderr.readline().removeprefix("serving on ").strip()
        block = {"driver": "serial", "port": port, "baud": 1_000_000}
        blocks = {"encoder": {**block, "resolution": "1 nm"}, "coil": block, "limits": LIMITS}
        config = load_config(None, {**blocks, "loop.rate": "4 kHz"})
        run = step(config, clock="virtual", save=False, duration=0.25)
        plant.send_signal(signal.SIGINT)
        truth = json.loads(plant.communicate(timeout=60)[0])
    assert run.settling_time_s == pytest.approx(THEORY_S, rel=0.01)
    assert plant.returncode == 130
    assert truth["position_m"] == pytest.approx(10e-6, abs=50e-9)


def test_settle_plant_on_an_existing_port(cli):
    pty = Pty()
    result = cli("plant", "--port", pty.port, "--duration", "10 ms", "--json")
    assert (result.code, result.json["stop_reason"]) == (0, "completed")
    with open_port(pty.port, 115_200):
        assert "in use" in cli("plant", "--port", pty.port).err
    pty.close()
    result = cli("plant", "--port", "missing")
    assert (result.code, "missing does not exist" in result.err) == (2, True)

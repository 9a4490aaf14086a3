"""Signals to a real `settle step`, while the slider moves. tests/sim/hil has the device's view."""

import json
import os
import signal
import subprocess
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from controller import LiveAxis, load_config
from controller.kernel.codes import STEP_OR_RAMP
from controller.runtime import program
from controller.runtime.recording import recording
from controller.runtime.session import Session
from tests.support import SETTLE, truth, wait_for

# Ten seconds at a steady 1.4 mm/s, and no trip for however long this machine stalls.
CRUISE = {
    "limits.speed": 0.002,
    "safety": {"stall_time": 3, "miss_rate": 100, "following_error": 0.01},
}


def rows_on_disk():
    try:
        return np.load("run/samples.npy", mmap_mode="r")
    except (OSError, ValueError, EOFError):
        return np.zeros(0, [("position_m", float)])


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


@contextmanager
def cruising(law="ipd"):
    Path("cruise.yaml").write_text(json.dumps({"controller": {"law": law}}))
    words = [
        word for key, value in CRUISE.items() for word in ("--set", f"{key}={json.dumps(value)}")
    ]
    command = [
        *SETTLE,
        "step",
        "cruise.yaml",
        *words,
        "--size",
        "15mm",
        "--out",
        "run",
        "--no-plot",
    ]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, process_group=0) as front:
        try:
            wait_for(
                lambda: front.poll() is not None or (rows_on_disk()["position_m"] > 2e-4).any()
            )
            assert front.poll() is None, front.stderr.read()
            loop_pid = int(Path(f"/proc/{front.pid}/task/{front.pid}/children").read_text())
            yield front, loop_pid
            wait_for(lambda: not is_running(loop_pid), 30)
        finally:
            front.kill()


SENDINGS = {
    "SIGINT": lambda front, _: front.send_signal(signal.SIGINT),
    "SIGINT twice": lambda front, _: [front.send_signal(signal.SIGINT) for _ in range(2)],
    "SIGINT to the group": lambda front, _: os.killpg(front.pid, signal.SIGINT),
    "SIGTERM to both": lambda front, loop: [
        os.kill(pid, signal.SIGTERM) for pid in (loop, front.pid)
    ],
    "SIGHUP": lambda front, _: front.send_signal(signal.SIGHUP),
}


@pytest.mark.realtime
@pytest.mark.parametrize("law", ["ipd", "smc"])
@pytest.mark.parametrize("sending", SENDINGS)
def test_a_signal_brakes_to_rest_and_switches_off(law, sending):
    with cruising(law) as (front, loop_pid):
        SENDINGS[sending](front, loop_pid)
        errors = front.communicate(timeout=60)[1]
    assert front.returncode == 128 + signal.Signals[sending.split()[0]], errors
    assert "Traceback" not in errors
    info = json.loads(Path("run/run.json").read_text())
    rig = info["devices"]["coil"]
    assert (rig["enabled"], rig["last_output_v"]) == (False, 0)
    assert abs(rig["velocity_m_s"]) < 1e-4  # of 1.4e-3; a stall of this machine may spoil the rest
    assert len(np.load("run/samples.npy")) == info["timing"]["cycles"]


@pytest.mark.realtime
def test_a_killed_run_opens_and_is_called_interrupted(cli):
    with cruising() as (front, _):
        rows_before = len(rows_on_disk())
        os.killpg(front.pid, signal.SIGKILL)
    assert len(np.load("run/samples.npy")) >= rows_before > 0
    result = cli("analyze", "run", "--json")
    assert (result.json["stop_reason"], result.json["settling_time_s"]) == ("interrupted", None)


@pytest.mark.realtime
@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSTOP])
def test_the_front_reports_a_dead_or_hung_loop(number):
    with cruising() as (front, loop_pid):
        os.kill(loop_pid, number)
        errors = front.communicate(timeout=90)[1]
    assert front.returncode == 3
    assert "loop_died" in errors
    assert json.loads(Path("run/run.json").read_text())["stop_reason"] == "loop_died"


@pytest.mark.parametrize("law", ["ipd", "smc"])
def test_an_exception_brakes_to_rest_and_switches_off(law):
    def experiment():
        with Session(load_config(None, {**CRUISE, "controller.law": law}), "virtual") as session:
            session.confirm("", True)
            with recording(session, "step", out=Path("run")) as run:
                runs.append(run)
                session.perform(
                    [program.move(0.015, STEP_OR_RAMP, relative=True), program.wait(0.5)]
                )
                raise ZeroDivisionError

    runs = []
    with pytest.raises(ZeroDivisionError):
        experiment()
    rig = truth(runs[0])
    assert (runs[0].stop_reason, rig["enabled"], rig["last_output_v"]) == ("error", False, 0)
    assert rig["position_m"] > 5e-4
    assert abs(rig["velocity_m_s"]) < 5e-6


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("tripped", [True, False])
def test_a_signal_while_plotting_does_not_hide_a_trip(cli, monkeypatch, number, tripped):
    monkeypatch.setattr(
        "controller.experiments.step.plot_run", lambda *_: signal.raise_signal(number)
    )
    fault = ["--set", "sim.faults=[{kind: encoder_reversed}]"] * tripped
    done = cli("step", "--clock", "virtual", *fault)
    assert done.code == (3 if tripped else 128 + number)
    assert ("reversed_polarity" in done.err) == tripped


@pytest.mark.parametrize("words", [["step"], ["hil", "--lockstep"]])
def test_a_limit_on_file_size_is_refused_in_words(words):
    # Under the limit, Python would leave cut-off bytecode files behind.
    script = 'ulimit -f 8; PYTHONDONTWRITEBYTECODE=1 exec "$@"'
    limited = ["sh", "-c", script, "sh", *SETTLE, *words]
    done = subprocess.run(limited, capture_output=True, text=True, check=False)
    assert "Traceback" not in done.stderr
    assert (done.returncode in (2, 3), "ulimit" in done.stderr) == (True, True)


@pytest.mark.realtime
def test_the_rescue_finds_a_relative_device_after_a_change_of_directory(real_rig, monkeypatch):
    diary, elsewhere = Path("coil.log").absolute(), Path("elsewhere").absolute()
    elsewhere.mkdir()
    monkeypatch.setattr("tests.watched.WatchedCoil.rescue", lambda coil: coil._note("rescue"))
    config = load_config(real_rig, {"loop.rate": 1000})
    with LiveAxis(config) as axis:
        monkeypatch.chdir(elsewhere)
        axis._session._loop._process.kill()
        assert wait_for(lambda: axis.status.trip).name == "loop_died"
    assert diary.read_text().split() == ["open", "rescue"]
    assert (Path.cwd(), list(elsewhere.iterdir())) == (elsewhere, [])

"""A halt, a park, a signal or a death, in the middle of a command."""

import json
import random
import signal
import socket
from pathlib import Path

import pytest

import controller
from controller.runtime.gains import gains_record
from controller.runtime.recording import describe_run
from controller.serving.address import connect
from controller.serving.wire import Wire
from tests.axis.test_halt import assert_holding
from tests.support import wait_for

ON_X = "--axis", "x", "--no-plot"
CRUISE = "move", "--to", "15mm", "--speed", "20mm/s", "--out", "run", *ON_X
# Commands, and a time for which each surely runs.
LASTING_S = {
    "step --size 50um": 0.5,
    "move --by 2mm --speed 5mm/s": 1,
    "load-step": 1,
    "follow --sine 0.1mm --frequency 5Hz": 1,
    "campaign --size 1mm --repeats 1": 1,
    "identify": 2,
    "home": 6,
}


@pytest.fixture
def cruise(serve, spawn):
    """A client's move, stood still at 2 mm: the server, the client, and the pause."""
    served = serve(None, {"sim.load": -0.1})
    pause = served.pause_at(lambda: served.truth()["position_m"] > 2e-3)
    client = spawn(*CRUISE)
    assert pause.reached.wait(120)
    return served, client, pause


def assert_halted_near(served, position_m):
    wait_for(lambda: not served.doing)
    assert_holding(served.axis)
    assert served.truth()["position_m"] == pytest.approx(position_m, abs=0.5e-3)


def test_status_answers_and_a_second_client_is_busy(cruise, cli):
    served, client, pause = cruise
    status = cli("status", "--axis", "x", "--json").json
    assert (status["busy"], status["is_moving"]) == ("settle move", True)
    assert status["position_m"] == pytest.approx(served.truth()["position_m"], abs=5e-6)
    assert "x, moving at 2." in cli("status", "--axis", "x").out
    for words in (["step", "--no-plot"], ["reset"]):
        second = cli(*words, "--axis", "x", "--json")
        assert (second.code, second.json["error"]) == (2, "the axis `x` is busy with settle move")
    pause.go.set()
    assert client.finish().code == 0
    assert served.truth()["position_m"] == pytest.approx(15e-3, abs=1e-6)


def test_halt_holds_and_frees_the_axis(cruise, cli):
    served, client, _ = cruise
    halted = cli("halt", "--axis", "x", "--json").json
    assert (halted["state"], halted["is_moving"], halted["busy"]) == ("enabled", False, None)
    assert_halted_near(served, 2.2e-3)
    done = client.finish()
    assert (done.code, done.json["stop_reason"], done.json["run"]) == (2, "stopped", "run")


def test_park_sets_the_slider_down(cruise, cli):
    served, client, _ = cruise
    assert cli("park", "--axis", "x", "--json").json["state"] == "off"
    truth = served.truth()
    assert (truth["enabled"], truth["position_m"]) == (False, pytest.approx(-0.025, abs=5e-6))
    assert truth["end_stop_impact_m_s"] < 0.015
    assert client.finish().code == 2


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_to_the_client_halts_and_is_its_exit_code(cruise, number):
    served, client, _ = cruise
    client.send_signal(number)
    done = client.finish()
    assert (done.code, done.json["signal"]) == (128 + number, number.name)
    assert "The axis `x` is holding at 2." in done.err
    assert controller.load_run("run").stop_reason == "signal"
    assert_halted_near(served, 2.2e-3)


def test_the_servers_end_parks_and_tells_the_client(cruise, serve):
    served, client, _ = cruise
    serve.end()
    assert (served.truth()["enabled"], served.truth()["position_m"] < -0.0249) == (False, True)
    done = client.finish()
    assert (done.code, "The axis `x` is off" in done.err) == (2, True)


def test_parking_is_busy_and_a_signal_to_its_client_halts_it(serve, spawn, cli):
    served = serve("as-built")
    pause = served.pause_at(lambda: served.truth()["position_m"] < -5e-3)
    parking = spawn("park", "--axis", "x")
    assert pause.reached.wait(120)
    assert "busy with parking" in cli("step", *ON_X).err
    parking.send_signal(signal.SIGINT)
    assert parking.finish().code == 130
    assert_halted_near(served, -5e-3)


def test_a_halt_before_the_command_has_begun_cancels_it(serve, cli, monkeypatch):
    served = serve(enables=False)
    halt_instead = lambda *_: served.axis.halt()  # noqa: E731
    monkeypatch.setattr("controller.experiments.step.window_of_m", halt_instead)
    assert cli("step", *ON_X).code == 2
    assert served.truth()["output_range_v"] == [0, 0]


def test_a_halt_as_the_record_begins_leaves_a_folder_that_opens(serve, cli, monkeypatch):
    served = serve("as-built")

    def halt_and_describe(*arguments):
        served.axis.halt(wait=False)
        return describe_run(*arguments)

    monkeypatch.setattr("controller.runtime.recording.describe_run", halt_and_describe)
    for line in [*LASTING_S, "hold", "tune -o tuned.yaml"]:
        done = cli(*line.split(), *ON_X, "--json")
        assert (done.code, controller.load_run(done.json["run"]).stop_reason) == (2, "stopped")
        assert_holding(served.axis)


def test_a_halt_while_new_gains_are_designed_does_not_lose_them(serve, cli, monkeypatch):
    served = serve()
    monkeypatch.setattr("controller.axis.live.stages", lambda *_: served.axis.halt(False) or ())
    assert cli("step", "--set", "controller.spec.settling_time=50ms", *ON_X).code == 2
    step = cli("step", *ON_X, "--json").json
    assert step["settling_time_s"] == pytest.approx(1.05 * step["asked_settling_time_s"], rel=0.02)


def call(*words):
    """A client that only sends. Closing it is what the server sees of a kill."""
    connection = connect("x")
    Wire(connection, 0).send(words=[*words, *ON_X], directory=str(Path.cwd()), umask=0o022)
    return connection


@pytest.mark.parametrize("template", ["as-built", "vertical"])
def test_clients_die_at_random_moments(serve, cli, template):
    served, draw = serve(template), random.Random(23)
    axis, session = served.axis, served.axis._session
    for line, most_s in [*LASTING_S.items()] * 2:
        at_s, gains = session.now.time_s + draw.uniform(0, most_s), axis.design.gains
        pause = served.pause_at(lambda at_s=at_s: session.now.time_s > at_s)
        with call(*line.split()):
            assert pause.reached.wait(60), line
        wait_for(lambda: not served.doing)
        assert_holding(axis)
        assert axis.design.gains == gains
        assert session.block.loop.gains.tobytes() == gains_record(axis.design).tobytes(), line
        assert not axis.latest(0.5)["injected_v"].any()
    assert cli("step", "--size", "50um", *ON_X).code == 0
    assert served.truth()["end_stop_impact_m_s"] < 0.015
    endings = [controller.load_run(run).stop_reason for run in Path("runs").iterdir()]
    assert sorted(set(endings)) == ["completed", "stopped"]
    assert endings.count("completed") == 1


def test_a_client_that_never_reads_holds_nothing_up(serve, cli, monkeypatch):
    served = serve()
    notes = ["much to say " * 100_000]
    monkeypatch.setattr("controller.experiments.step.disturbance_notes", lambda *_: notes)
    with call("step", "--out", "run") as deaf:
        wait_for(lambda: served.commands == 2)
        assert cli("hold", "--duration", "0.1", *ON_X).code == 0
        assert served.truth()["position_m"] == pytest.approx(10e-6, abs=20e-9)
        deaf.shutdown(socket.SHUT_WR)
        assert json.loads(deaf.makefile().readlines()[-1]) == {"exit_code": 0}

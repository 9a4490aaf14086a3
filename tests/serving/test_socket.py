"""Who can reach a server, what it makes of nonsense, and what it leaves behind."""

import json
import os
import pickle
import signal
import stat
from contextlib import suppress
from pathlib import Path

import pytest

import controller
from controller.cli.answering import served_as
from controller.cli.console import Console
from controller.config.save import config_text
from controller.serving import address
from controller.serving.wire import MOST_REQUEST_BYTES
from tests.axis.rigs import pretend_real
from tests.runtime.test_signals import CRUISE, is_running, rows_on_disk
from tests.support import wait_for


def request(*words, **changes):
    sound = {"words": words, "directory": str(Path.cwd()), "umask": 0o022}
    return json.dumps(sound | changes).encode() + b"\n"


def reply_to(sent):
    with address.connect("x") as connection, suppress(ConnectionError):
        connection.sendall(sent)
        return connection.makefile().read()
    return ""


def test_only_its_own_user_can_open_the_socket(serve, monkeypatch):
    monkeypatch.setenv("SETTLE_SOCKETS", os.environ["SETTLE_SOCKETS"] + "/new")
    serve()
    path = address.socket_path("x")
    assert [stat.S_IMODE(each.stat().st_mode) for each in (path.parent, path)] == [0o700, 0o600]
    serve.end()
    assert not path.exists()


def test_each_end_checks_who_the_other_is(serve, cli, monkeypatch):
    served = serve()
    with address.connect("x") as connection, monkeypatch.context() as patch:
        assert address.is_own_user(connection)
        patch.setattr(os, "geteuid", lambda: os.getuid() + 1)
        assert not address.is_own_user(connection)
    monkeypatch.setattr("controller.serving.server.is_own_user", lambda _: False)
    assert reply_to(request("park", "--axis", "x")) == ""
    monkeypatch.setattr(address, "is_own_user", lambda _: False)
    assert "served by another user" in cli("park", "--axis", "x").err
    assert served.truth()["enabled"]


@pytest.mark.parametrize("flaw", ["open", "link", "file", "long"])
def test_a_folder_that_is_not_private_is_refused(cli, monkeypatch, flaw):
    folder = Path("long" * 30 if flaw == "long" else "sockets")
    if flaw == "link":
        folder.symlink_to(os.environ["SETTLE_SOCKETS"])
    elif flaw == "file":
        folder.touch(0o600)
    else:
        folder.mkdir(0o750 if flaw == "open" else 0o700)
    monkeypatch.setenv("SETTLE_SOCKETS", str(folder))
    for words in (["serve", "--clock", "virtual", "--name", "x"], ["status", "--axis", "x"]):
        done = cli(*words, "--json")
        assert (done.code, "SETTLE_SOCKETS" in done.json["remedy"]) == (2, True)


@pytest.mark.parametrize("name", ["", "../x", "a b", ".x", "x\n", "é", "x" * 33])
def test_a_name_is_no_path(cli, name):
    for words in (["serve", "--clock", "virtual", "--name"], ["step", "--axis"]):
        done = cli(*words, name, "--json")
        assert (done.code, done.json["error"]) == (2, f"{name!r} cannot name an axis")
    assert not any(Path(os.environ["SETTLE_SOCKETS"]).iterdir())


def test_an_unknown_name_and_a_taken_one_get_a_remedy(serve, cli):
    assert "settle serve CONFIG --name y" in cli("step", "--axis", "y").err
    serve()
    assert cli("halt", "--axis", "X", "--json").json["remedy"] == "did you mean `x`?"
    again = cli("serve", "--clock", "virtual", "--name", "x")
    assert (again.code, "`--axis x`" in again.err) == (2, True)
    assert cli("status", "--axis", "x").code == 0


def test_nonsense_is_dropped_and_moves_nothing(serve, cli):
    served = serve()
    step, time_s = ("step", "--axis", "x"), served.axis.status.time_s
    for sent in (
        pickle.dumps({"words": step}) + b"\n",
        b"\xff\xfe\n",
        b"[]\n",
        b"[" * 100_000 + b"\n",
        b" " * (MOST_REQUEST_BYTES + 1),
        request(*step, padding=" " * MOST_REQUEST_BYTES),
        request(),
        request(*step, 5),
        request(*step, "\0"),
        request(*step, umask=-1),
        request(*step, directory=None),
    ):
        assert reply_to(sent) == ""
    for sent in (
        request("init", "made.yaml"),
        request("os.system"),
        request("step"),
        request("step", "--axis", "y"),
        request(*step, directory="absent"),
    ):
        assert reply_to(sent).endswith('{"exit_code": 2}\n')
    with address.connect("x"):  # One that says nothing.
        assert cli("status", "--axis", "x", "--json").json["time_s"] == time_s
    assert not any(Path().iterdir())


def test_a_taken_device_names_its_axis(cli):
    with controller.HilRig(lockstep=True) as rig:
        Path("rig.yaml").write_text(config_text(rig.config))
        axis = controller.LiveAxis("rig.yaml", clock="virtual")
        with served_as("x", axis, Console(as_json=False)):
            taken = cli("step", "rig.yaml", "--clock", "virtual", "--json")
            assert (taken.code, "add `--axis x`" in taken.json["remedy"]) == (2, True)
            assert cli("step", "rig.yaml", "--axis", "x", "--no-plot", "--duration", 0.2).code == 0
            assert rig.truth()["position_m"] == pytest.approx(10e-6, rel=0.01)


def test_a_real_rig_is_not_served_unasked(cli, monkeypatch):
    pretend_real(monkeypatch)
    monkeypatch.setattr("sim.drivers.SimCoil.enable", lambda _: pytest.fail("it was enabled"))
    done = cli("serve", "--clock", "virtual", "--name", "x", "--json")
    assert (done.code, "--yes" in done.json["remedy"]) == (2, True)
    assert not address.socket_path("x").exists()


@pytest.mark.realtime
def test_a_killed_server_leaves_the_coil_off_and_nothing_in_the_way(spawn):
    slow = {"loop": {"rate": 2000, "wait": "sleep"}, **CRUISE, "safety.stall_time": 30}
    with controller.HilRig(controller.load_config(None, slow)) as rig:
        patient = {"encoder.watchdog": 30, "coil.watchdog": 30}
        Path("rig.yaml").write_text(config_text(controller.load_config(rig.config, patient)))
        first = spawn("serve", "rig.yaml", "--name", "x", "--yes")
        assert json.loads(first.stdout.readline()) == {"name": "x"}
        loop_pid = int(Path(f"/proc/{first.pid}/task/{first.pid}/children").read_text())
        client = spawn("step", "--size", "15mm", "--out", "run", "--axis", "x")
        wait_for(lambda: (rows_on_disk()["position_m"] > 2e-4).any())
        os.kill(loop_pid, signal.SIGSTOP)  # As if parking took it long.
        try:
            first.kill()
            done = client.finish()
            second = spawn("serve", "rig.yaml", "--name", "x", "--yes")
            assert second.stderr.readline().startswith("waiting for the last server")
        finally:
            os.kill(loop_pid, signal.SIGCONT)
        assert (done.code, "ended before" in done.json["error"]) == (3, True)
        assert controller.load_run("run").stop_reason == "interrupted"
        wait_for(lambda: not is_running(loop_pid))
        assert not rig.truth()["enabled"]
        assert json.loads(second.stdout.readline()) == {"name": "x"}
        assert rig.truth()["enabled"]
        second.terminate()
        assert (second.finish().code, rig.truth()["enabled"]) == (128 + signal.SIGTERM, False)

"""`settle scope --name`: the page and other programs command one axis, in turn."""

import json
import signal
from urllib.request import urlopen

import pytest

from controller import RefusedError
from controller.scope.commander import Commander
from controller.scope.commands import Context, Move
from tests.axis.test_halt import assert_holding

ON_X = "--axis", "x", "--no-plot"


def test_the_page_shows_what_a_client_asks_for(spawn, cli):
    pytest.importorskip("aiohttp")
    scope = spawn("scope", "--name", "x", "--port", 0, "--clock", "virtual")
    printed = json.loads(scope.stdout.readline())

    def frame(revision=""):
        with urlopen(f"{printed['url']}api/frame?revision={revision}") as reply:
            return json.load(reply)

    assert (printed["name"], cli("move", "--to", "1mm", *ON_X).code) == ("x", 0)
    moved = frame()
    assert moved["status"]["position_m"] == pytest.approx(1e-3, abs=1e-7)
    assert cli("step", "--set", "controller.spec.settling_time=50ms", *ON_X).code == 0
    assert frame(moved["revision"])["setup"]["spec"]["settling_time"] == 0.05
    scope.send_signal(signal.SIGINT)
    assert scope.finish().code == 130
    assert cli("status", "--axis", "x").code == 2


def test_each_is_busy_for_the_other_and_stop_halts_a_client(serve, spawn, cli):
    served = serve()
    page = Commander(Context(served.axis, None, None), served)
    pause = served.pause_at(lambda: served.truth()["position_m"] > 1e-3)
    moving = page.submit(Move(to="2 mm", speed="20 mm/s"), page.stops)
    assert pause.reached.wait(120)
    assert "busy with moving from the page" in cli("step", *ON_X).err
    pause.go.set()
    moving.result()

    pause = served.pause_at(lambda: served.truth()["position_m"] > 3e-3)
    client = spawn("move", "--to", "15mm", "--speed", "20mm/s", *ON_X)
    assert pause.reached.wait(120)
    shown = page.summary(served.axis.status)
    assert (shown["busy"], "settle move" in shown["message"]["text"]) == ("settle move", True)
    with pytest.raises(RefusedError, match="settle move is still going on"):
        page.submit(Move(to="0 mm"), page.stops)
    page.halt().result()
    assert client.finish().code == 2
    assert_holding(served.axis)
    assert served.truth()["position_m"] == pytest.approx(3.2e-3, abs=0.5e-3)
    page.close()


def test_a_clients_parking_is_no_alarm_and_stop_halts_it(serve, spawn):
    served = serve("as-built")
    page = Commander(Context(served.axis, None, None), served)
    pause = served.pause_at(lambda: served.truth()["position_m"] < -1e-3)
    parking = spawn("park", "--axis", "x")
    assert pause.reached.wait(120)
    status = served.axis.status
    assert (status.state, page.summary(status)["ends_unasked"]) == ("stopping", False)
    page.halt().result()
    assert parking.finish().code == 2
    assert_holding(served.axis)
    page.close()

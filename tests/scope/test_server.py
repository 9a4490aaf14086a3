import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import controller
from controller.kernel.rows import CONTROLLING, ROW
from controller.scope.channels import BUCKETS
from controller.scope.frames import buckets
from tests.axis.rigs import plant, pretend_real
from tests.support import wait_for


def test_it_listens_on_loopback_only(scope):
    assert scope.address[0] == "127.0.0.1"


def test_nothing_is_served_or_done_without_the_token(scope):
    token = urlsplit(scope.url).path
    for root in ("/", "/wrong/", token[:-2] + "/", token[:-1] + "x/", "/%C3%A9/"):
        for path, body in (("", None), ("scope.js", None), ("api/frame", None), ("api/enable", {})):
            answer = scope.ask(root + path, body)
            assert (answer.status, token.encode() in answer.body) == (403, False)
    assert scope.axis.status.state == "off"


def test_a_foreign_origin_or_host_is_refused_even_with_the_token(scope):
    own = urlsplit(scope.url).netloc
    origins = ["http://other.invalid", "null", "http://127.0.0.1:1", f"https://{own}", ""]
    hosts = ["other.invalid", "localhost.other.invalid", "127.0.0.1.other.invalid:80", ""]
    cases = [{"Origin": origin} for origin in origins]
    cases += [{"Host": host, "Origin": f"http://{host}"} for host in hosts]
    for headers in cases:
        assert scope.ask("api/enable", {}, **headers).status == 403, headers
        assert scope.ask("api/frame", **headers).status == 403, headers
    assert scope.axis.status.state == "off"


def test_a_port_forwarded_under_another_number_works(scope):
    for host in ("localhost:9999", "127.0.0.1:1234", "[::1]:9999"):
        assert scope.ask("api/enable", {}, Host=host, Origin=f"http://{host}").status == 200
        assert plant(scope.axis).truth()["enabled"]
        scope.axis.stop()


def test_only_the_pages_own_files_are_served_and_scripts_are_confined(scope):
    page = scope.ask("")
    policy = page.headers["Content-Security-Policy"].split("; ")
    assert {"default-src 'none'", "script-src 'self'", "frame-ancestors 'none'"} <= set(policy)
    assert b"//" not in page.body
    assert scope.ask("bokeh.min.js").status == 200
    for path in ("../server.py", "..%2Fserver.py", "api/enable", "bokeh-widgets.min.js"):
        assert scope.ask(path).status in (404, 405)


def test_bad_requests_are_refused_in_words_and_move_nothing(scope, tmp_path):
    scope.ask("api/enable", {})
    for name, body, status in [
        ("move", {"to": "21 mm"}, 409),
        ("step", {"size": "1 m"}, 409),
        ("retune", {"settling_time": "50 us", "criterion": "5"}, 409),
        ("reset", {}, 409),
        ("move", b'{"to": NaN}', 400),
        ("move", b'{"to": 1e999}', 400),
        ("move", {"to": True}, 400),
        ("move", {"to": [1]}, 400),
        ("move", {}, 400),
        ("move", [], 400),
        ("step", b"\xff{", 400),
        ("step", {"size": "1 mm", "raw": True}, 400),
        ("retune", {"limits": {"output": 100}}, 400),
        ("retune", {"settling_time": "50", "criterion": "5", "law": "ipd\nlimits: 1"}, 400),
        ("enable", {"agreed": True}, 400),
        ("save-run", {"out": "../elsewhere"}, 400),
        ("save-config", {"path": "../elsewhere"}, 400),
    ]:
        answer = scope.ask(f"api/{name}", body)
        assert answer.status == status, (name, body)
        assert all(answer.json[key] for key in ("error", "remedy"))
    assert scope.ask("api/move", b" " * 5000).status == 413
    for query in ("window=nan", "window=1e9", "since=-1", "since=x", f"since={10**400}"):
        assert scope.ask(f"api/frame?{query}").status == 400
    assert plant(scope.axis).truth()["position_range_m"] == [0, 0]
    assert scope.axis.config.controller == controller.load_config().controller
    assert not list(tmp_path.iterdir())


def test_a_real_rig_is_enabled_only_by_the_answer_to_a_question(scope, monkeypatch):
    monkeypatch.setitem(vars(scope.axis._session.rig), "simulated", False)
    question = scope.ask("api/enable", {}).json["question"]
    assert "About to enable" in question["details"]
    assert scope.ask("api/enable", {"agreed": "another plan"}).json["question"] == question
    assert not plant(scope.axis).truth()["enabled"]
    scope.ask("api/enable", {"agreed": question["plan"]})
    assert plant(scope.axis).truth()["enabled"]


def test_switching_off_begins_while_another_command_is_stuck(scope, monkeypatch):
    release, design = threading.Event(), scope.axis._session.retuning
    stuck = threading.Event()

    def slow_design(config):
        stuck.set()
        release.wait(120)
        return design(config)

    monkeypatch.setattr(scope.axis._session, "retuning", slow_design)
    scope.ask("api/enable", {})
    with ThreadPoolExecutor() as pool:
        try:
            retune = pool.submit(scope.ask, "api/retune", {"settling_time": "50", "criterion": "5"})
            stuck.wait(120)
            assert "still going on" in scope.ask("api/step", {"size": "10"}).json["error"]
            stop = pool.submit(scope.ask, "api/switch-off", {})
            wait_for(lambda: scope.ask("api/frame").json["status"]["state"] == "stopping")
        finally:
            release.set()
        assert (retune.result().json, stop.result().status) == ({"cancelled": True}, 200)
    assert not plant(scope.axis).truth()["enabled"]


def test_a_command_that_a_stop_overtook_moves_nothing(scope):
    stops = scope.ask("api/frame").json["stops"]
    scope.ask("api/stop", {})
    assert "a stop came" in scope.ask(f"api/enable?stops={stops}", {}).json["error"]
    assert not plant(scope.axis).truth()["enabled"]


def test_browsers_that_hang_or_vanish_hold_up_nothing(scope, caplog):
    root, host = urlsplit(scope.url).path, "Host: localhost\r\n"
    scope.ask("api/enable", {})
    requests = [
        f"GET {root}bokeh.min.js HTTP/1.1\r\n{host}\r\n" * 10,  # and never reads
        f"POST {root}api/move HTTP/1.1\r\n{host}Content-Length: 50\r\n\r\n{{",
        "GET /",
    ]
    sockets = [socket.create_connection(scope.address) for _ in requests]
    for stuck, request in zip(sockets, requests, strict=True):
        stuck.sendall(request.encode())
    assert scope.ask("api/step", {"size": "10 um"}).status == 200
    for stuck in sockets:
        stuck.close()
    assert scope.ask("api/frame").json["status"]["state"] == "enabled"
    scope.ask("api/switch-off", {})
    assert not plant(scope.axis).truth()["enabled"]
    assert not caplog.records


def test_each_save_gets_a_new_name_inside_the_folder(scope, tmp_path):
    scope.ask("api/enable", {})
    scope.ask("api/step", {"size": "10 um"})
    for name in ("save-run", "save-config") * 2:
        assert str(tmp_path / "saved") in scope.ask(f"api/{name}", {}).json["message"]
    assert [path.name for path in tmp_path.iterdir()] == ["saved"]
    assert len(list(tmp_path.glob("saved/*.yaml"))) == 2
    steps = [controller.analyze(path) for path in tmp_path.glob("saved/*/step-1")]
    assert steps == [scope.axis.steps[0].metrics] * 2


def test_analyze_gives_the_pages_steps_by_its_numbers_after_they_left_the_history(
    scope, tmp_path, cli
):
    scope.ask("api/enable", {})
    scope.ask("api/move", {"to": "0.5"})
    for size_um in range(1, 11):
        scope.ask("api/step", {"size": str(size_um)})
    scope.axis.wait(45)
    scope.ask("api/move", {"to": "0"})
    table = {
        step["number"]: step["metrics"] for step in scope.ask("api/frame").json["setup"]["steps"]
    }
    scope.ask("api/save-run", {})
    (folder,) = tmp_path.glob("saved/*")

    found = cli("analyze", folder, "--json", "--step", 7, "--plot", "seventh.png").json
    assert found["step_numbers"] == list(table) == list(range(3, 11))
    for key in ("settling_time_s", "overshoot_percent", "step_time_s"):
        assert [step[key] for step in found["steps"]] == [step[key] for step in table.values()]
    assert (found["step"], found["target_m"] - found["baseline_m"]) == (7, pytest.approx(7e-6))
    assert "10 of 10: 10 µm" in cli("analyze", folder, "--step", -1).out
    assert "count from 3" in cli("analyze", folder, "--step", 1).err
    assert controller.analyze(folder, start=0).target_m == 0  # the move, which is in the history


def test_frames_in_parts_add_up_to_the_whole(scope):
    scope.ask("api/enable", {})
    parts, since = {}, 0
    for size in ("10 um", "-3 um", "1 um"):
        scope.ask("api/step", {"size": size})
        trace = scope.ask(f"api/frame?window=2&since={since}").json["trace"]
        parts |= zip(trace["number"], zip(*trace["output_v"], strict=True), strict=True)
        since = trace["number"][-1]
    frame = scope.ask("api/frame?window=2").json
    whole = frame["trace"]
    assert list(parts.values()) == list(zip(*whole["output_v"], strict=True))
    assert len(whole["number"]) <= BUCKETS + 1
    assert max(whole["output_v"][1]) == scope.axis.latest()["output_v"].max()
    assert sum(frame["status"]["late_counts"].values()) == frame["status"]["timing"]["cycles"]
    assert "setup" not in scope.ask(f"api/frame?revision={frame['revision']}").json


@given(st.integers(0, 19_999), st.sampled_from([-1.0, 1.0]), st.floats(25e-6, 0.1))
def test_a_spike_of_one_cycle_survives_any_thinning(row, spike, width_s):
    rows = np.zeros(20_000, ROW)
    rows["time_s"] = 25e-6 * np.arange(len(rows))
    rows["position_m"][row] = spike
    rows["phase"] = CONTROLLING
    thinned = buckets(rows, width_s, 0, 40e3)
    for name, value in (("position_m", spike), ("error_m", -spike)):
        (index,) = np.flatnonzero(np.array(thinned[name][value > 0]) == value)
        assert abs((thinned["number"][index] + 0.5) * width_s - 25e-6 * row) <= 0.51 * width_s


def test_the_command_says_how_to_install_what_is_missing(cli, monkeypatch):
    monkeypatch.setattr("controller.cli.scope.find_spec", lambda name: name != "bokeh")
    result = cli("scope")
    assert result.code == 2
    assert "pip install 'settle-rt[scope]'" in result.err


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["--port", "70000"], "out of range"),
        (["--history", "3 kg"], "history"),
        (["--set", "limits.output=0"], "limits.output"),
        (["--out", "file/runs"], "file"),
    ],
)
def test_the_command_refuses_bad_input(cli, tmp_path, words, said):
    (tmp_path / "file").touch()
    result = cli("scope", "--json", *words)
    assert result.code == 2
    assert said in result.json["error"]


def test_the_command_refuses_a_port_in_use(cli, scope):
    assert "is in use" in cli("scope", "--port", scope.address[1]).err


def test_the_command_does_not_enable_a_real_rig_unasked(cli, monkeypatch):
    pretend_real(monkeypatch)
    result = cli("scope", "--enable", "--clock", "virtual", "--port", 0)
    assert result.code == 2
    assert "not confirmed" in result.err

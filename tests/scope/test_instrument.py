"""Freezing, triggering and measuring, held to the axis's own rows and to theory."""

import socket
from types import SimpleNamespace
from urllib.parse import urlsplit

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import controller
from controller.kernel.rows import COIL_OFF, CONTROLLING, ROW
from controller.scope.capture import Capture
from controller.scope.instrument import Instrument
from controller.scope.spectrum import error_spectrum
from controller.scope.trigger import Trigger
from controller.scope.view import View
from tests.axis.rigs import virtual_axis
from tests.support import wait_for

RATE_HZ = 40e3


def capture_of(rows):
    return Capture(1, "freeze", 0.0, 1.0, RATE_HZ, SimpleNamespace(samples=rows))


def rows_of(position_m):
    rows = np.zeros(len(position_m), ROW)
    rows["time_s"], rows["position_m"] = np.arange(len(rows)) / RATE_HZ, position_m
    rows["phase"] = CONTROLLING
    return rows


@given(st.integers(0, 19_999), st.floats(0, 0.5), st.floats(0, 0.5))
def test_a_view_at_any_zoom_keeps_a_spike_of_one_cycle(row, before_s, after_s):
    rows = rows_of(np.arange(20_000) == row)
    capture, at_s = capture_of(rows), row / RATE_HZ
    view = capture.samples(at_s - before_s, at_s + after_s)
    (index,) = np.flatnonzero(view["position_m"][1])
    assert len(view["time_s"]) <= 1000
    assert abs(view["time_s"][index] - at_s) <= (0 if view["single"] else 1e-3)
    assert capture.sample_near(at_s + 0.4 / RATE_HZ)["position_m"] == 1


def test_the_speed_is_the_slope_and_nothing_is_made_up_with_the_coil_off():
    rows = rows_of(0.02 * np.arange(4000) / RATE_HZ)
    rows["phase"][2000:], rows["position_m"][2000:] = COIL_OFF, rows["position_m"][2000:] + 1
    view = capture_of(rows).samples(0.04, 0.06)
    speed_m_s = np.array(view["speed_m_s"][0])
    assert speed_m_s[~np.isnan(speed_m_s)] == pytest.approx(0.02)
    assert np.isnan(speed_m_s).sum() == 40
    assert list(np.isnan(view["error_m"][0])) == list(view["time_s"] >= 0.05)


@given(st.floats(20, 15_000), st.sampled_from([20_000, 100_000]))
def test_a_hum_reads_as_its_frequency_and_amplitude(frequency_hz, count):
    rows = rows_of(1e-3 + 30e-9 * np.sin(2 * np.pi * frequency_hz * np.arange(count) / RATE_HZ))
    spectrum = error_spectrum(np.delete(rows, [500, 501, 9000]), RATE_HZ)  # with missed slots
    assert spectrum["tone"]["frequency_hz"] == pytest.approx(frequency_hz, abs=0.6)
    assert max(spectrum["amplitude_m"]) == pytest.approx(30e-9, rel=0.04)


@pytest.mark.parametrize(
    ("overrides", "tones_hz"),
    [
        ({}, []),
        ({"encoder.noise": "10 nm", "controller.spec.overshoot": 25}, []),
        ({"sim.modes": [{"frequency": 200, "damping": 0.01, "gain": 0.1}]}, []),
        ({"sim.hum": {"amplitude": "10 mN", "frequency": "50 Hz"}}, [50]),
    ],
)
def test_a_steps_tail_is_no_tone_and_hides_none(overrides, tones_hz):
    with virtual_axis(overrides) as axis:
        axis.enable()
        axis.wait(2)
        step_s = axis.step().metrics.step_time_s
        axis.wait(3)
        capture = capture_of(axis.latest())
    for window_s in (0.1, 0.5, 2):
        for share in (-0.9, -0.25, -0.02, 0.02, 0.3):
            from_s = step_s + share * window_s
            tone = error_spectrum(capture.between(from_s, from_s + window_s), RATE_HZ)["tone"]
            if tone or from_s + window_s > step_s + 0.45:  # There the tail has ended.
                named_hz = [tone["frequency_hz"]] if tone else []
                assert named_hz == pytest.approx(tones_hz, rel=0.03), (window_s, share)


@pytest.mark.parametrize(
    ("channel", "edge", "level"),
    [
        ("position_m", "rising", 5e-6),
        ("position_m", "falling", 5e-6),
        ("reference_m", "either", 1e-6),
        ("error_m", "falling", -1e-6),
        ("speed_m_s", "rising", 1.005e-4),
        ("output_v", "falling", -2.5e-3),
    ],
)
def test_the_trigger_finds_the_first_crossing_however_the_rows_arrive(channel, edge, level):
    with virtual_axis() as axis:
        axis.enable()
        axis.wait(0.1)
        instrument = Instrument(axis)
        instrument.set_view(View(window_s=0.2))
        instrument.arm(Trigger(channel, edge, level, before=0.25))
        for target_m in (10e-6, 0):
            axis.move(target_m, wait=False, profile=False)
            for _ in range(100):
                instrument.look()
                axis.wait(0.003)
        rows = axis.latest()
    position_m = rows["position_m"]
    values = {
        "error_m": rows["reference_m"] - position_m,
        "speed_m_s": np.concatenate([np.zeros(40), (position_m[40:] - position_m[:-40]) / 1e-3]),
    }.get(channel, rows[channel] if channel in ROW.names else None)
    past = (values <= level + 1e-15) if edge == "falling" else (values >= level - 1e-15)
    crossing_s = rows["time_s"][1:][past[1:] & ~past[:-1]][0]
    capture = instrument.capture
    assert capture.at_s == crossing_s
    assert 0.15 <= capture.end_s - capture.at_s < 0.155
    assert instrument.armed == "no"


def test_a_trigger_fires_unwatched_and_the_capture_outlives_the_history(scope, tmp_path):
    scope.ask("api/enable", {})
    scope.ask("api/view", {"window_s": 0.1})
    scope.ask("api/arm", {"channel": "error_m", "level": "1 um"})
    step = scope.axis.step().metrics
    wait_for(lambda: scope.ask("api/samples?from_s=0&to_s=1").status == 200)
    scope.axis.wait(31)
    assert scope.ask("api/frame").json["capture"]["at_s"] == step.step_time_s
    view = scope.ask(f"api/samples?from_s=0&to_s=1&a_s={step.step_time_s}&b_s=1e9").json
    assert [at["error_m"] for at in view["cursors"]] == pytest.approx([1e-5, 0], abs=5e-9)
    scope.ask("api/save-run", {"capture": 1})
    assert controller.analyze(next(tmp_path.glob("saved/*"))) == step


def test_a_trip_stays_frozen_until_the_coil_is_enabled_again(scope):
    scope.ask("api/enable", {})
    scope.ask("api/move", {"to": "5 mm"})
    frame = scope.ask("api/frame").json
    assert frame["capture"]["cause"] == "trip"
    assert frame["capture"]["at_s"] == frame["status"]["trip"]["time_s"]
    assert scope.ask("api/run", {}).status == 409
    scope.ask("api/reset", {})
    assert scope.ask("api/frame").json["capture"]
    scope.ask("api/enable", {})
    frame = scope.ask("api/frame").json
    assert (frame["capture"], [kept["cause"] for kept in frame["kept"]]) == (None, ["trip"])


def test_frozen_samples_are_saved_with_the_gains_and_the_steps_of_their_time(scope, tmp_path):
    scope.ask("api/enable", {})
    scope.ask("api/step", {"size": "10"})
    gains, rows = scope.axis.design.gains, scope.axis.latest()
    scope.ask("api/freeze", {})
    scope.ask("api/retune", {"settling_time": "50", "criterion": "2"})
    scope.ask("api/step", {"size": "10"})
    scope.ask("api/save-run", {"capture": 1})
    (folder,) = tmp_path.glob("saved/*")
    run = controller.load_run(folder)
    assert np.array_equal(run.samples, rows)
    assert run.info["gains"] == gains != scope.axis.design.gains
    assert controller.load_config(folder / "config.yaml").controller.spec.settling_time == 0.1
    assert [path.name for path in folder.glob("step-*")] == ["step-1"]


def test_unsaved_captures_are_kept_and_those_that_make_room_are_counted(scope):
    def trip():
        for name, body in (("reset", {}), ("enable", {}), ("move", {"to": "5 mm"})):
            scope.ask(f"api/{name}", body)
            frame = scope.ask("api/frame").json
        return [kept["number"] for kept in frame["kept"]], frame["dropped"]

    scope.axis.wait(0.1)
    scope.ask("api/freeze", {})
    assert trip() == ([1], 0)
    scope.ask("api/save-run", {"capture": 2})
    assert [trip() for _ in range(4)] == [([1], 0), ([1, 3], 0), ([1, 3, 4], 0), ([3, 4, 5], 1)]
    assert "let go" in scope.ask("api/save-run", {"capture": 1}).json["error"]


def test_a_malformed_request_is_refused_with_no_traceback(scope, caplog):
    root = urlsplit(scope.url).path
    get, post = (f"{verb} {root}api/" for verb in ("GET", "POST"))
    end = " HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n"
    requests = [
        "hello\r\n\r\n",
        "\x16\x03\x01\x02\x00\x01\x00\r\n\r\n",  # The address was typed with https.
        f"GET /\xff{end}\r\n",
        f"GET http://[{end}\r\n",
        f"{get}frame{end}Cookie: {'a' * 20_000}\r\n\r\n",
        f"{get}frame{end}Origin: \xff\r\n\r\n",
        f"{get}frame?window=%ff{end}\r\n",
        f"{post}move{end}Content-Length: -1\r\n\r\n",
        f"{post}move{end}Transfer-Encoding: chunked\r\n\r\nzz\r\n",
        f"{post}move{end}Content-Encoding: gzip\r\nContent-Length: 2\r\n\r\n{{}}",
    ]
    for request in requests:
        with socket.create_connection(scope.address, timeout=120) as client:
            client.sendall(request.encode("latin-1"))
            assert client.recv(100)[9:10] in (b"4", b""), request[:80]
    scope.ask("api/enable", {})
    assert scope.ask("api/samples?from_s=0&to_s=1").status == 409
    scope.ask("api/freeze", {})
    for route in ("samples", "spectrum"):
        for query in ("from_s=1", "from_s=2&to_s=1", "from_s=nan&to_s=1", "from_s=0&to_s=1e999"):
            assert scope.ask(f"api/{route}?{query}").status == 400
        for query in ("from_s=-9&to_s=-8", "from_s=8&to_s=9", "from_s=0&to_s=0"):
            assert scope.ask(f"api/{route}?{query}").status == 200
    for body in ({}, {"channel": "late_ns", "level": "1"}, {"channel": "error_m", "level": "1 V"}):
        assert scope.ask("api/arm", body).status == 400
    for body in (b'{"law": "\\ud800"}', b'{"criterion": 1e-999}', b"[" * 3000):
        assert scope.ask("api/retune", body).status == 400
    assert not caplog.records

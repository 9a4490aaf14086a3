"""The page in headless Chromium. The axis is on the virtual clock, so its numbers are exact."""

import json
import re
import signal
import subprocess

import numpy as np
import pytest

import controller
from controller.kernel.rows import CONTROLLING
from controller.scope.channels import channel
from controller.systems.law import law_names
from tests.axis.rigs import plant
from tests.scope.browsing import cursor_ms, cursor_row, expect, point_at, press, served, shown_ms
from tests.support import SETTLE, wait_for

pytestmark = pytest.mark.browser

MARKERS = """() => Bokeh.documents.flatMap((document) => document.roots())
    .flatMap((plot) => plot.center)
    .filter((rule) => rule.type === "Span" && rule.visible && rule.line_dash === "solid")
    .map((rule) => rule.location)"""


@pytest.fixture
def server():
    words = ["scope", "--json", "--port", "0", "--clock", "virtual"]
    words += ["--set", "sim.end_stops=[-25mm, 1mm]"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*SETTLE, *words], **pipes) as process:
        try:
            lines = []
            while lines[-1:] != ["}\n"]:
                lines.append(process.stdout.readline())
                assert lines[-1], process.stderr.read()
            process.printed = json.loads("".join(lines))
            yield process
        finally:
            process.kill()


def settled_ms(page, steps):
    expect(page.locator("#step-rows tr")).to_have_count(steps)
    return float(page.locator("#step-rows td").nth(4).inner_text().removesuffix(" ms"))


def drawn(page, glyph, column):
    """What BokehJS has been given to draw, for each glyph of one kind."""
    return page.evaluate(
        """([glyph, column]) => Bokeh.documents.flatMap((document) => document.roots())
            .flatMap((plot) => plot.renderers).filter((renderer) => renderer.glyph.type === glyph)
            .map((renderer) => renderer.data_source.data[column])""",
        [glyph, column],
    )


def test_enable_step_retune_trip_reset_stop(page, server, tmp_path):
    port, state = server.printed["port"], page.locator("#state")
    assert server.printed["ssh"].startswith(f"ssh -L {port}:127.0.0.1:{port} ")
    assert page.goto(f"http://127.0.0.1:{port}/").status == 403
    page.goto(server.printed["url"])
    expect(state).to_have_text("Coil off")
    expect(page.locator("#step-up")).to_be_disabled()
    expect(page.locator("#home")).to_be_hidden()

    press(page, "Enable", "Holding")
    expect(state).to_have_text("Holding")
    press(page, "Step forward", "Captured step 1")
    assert settled_ms(page, 1) == pytest.approx(105.1, abs=0.2)
    expect(page.locator("#position")).to_have_text(re.compile(r"\+0\.0(10.00|09.99)\d mm"))

    page.fill("#settling", "0.05")
    press(page, "Apply", "would be unstable")
    page.fill("#settling", "60")
    page.fill("#criterion", "2")
    page.select_option("#law", "smc")
    page.select_option("#method", "exact")
    press(page, "Apply", "new gains")
    press(page, "Step back", "Captured step 2")
    assert settled_ms(page, 2) == pytest.approx(60, abs=0.3)
    (curves,) = drawn(page, "MultiLine", "ys")
    assert [round(curve[-1]) for curve in curves] == [100, 100]
    assert [len(line) > 10 for line in drawn(page, "Patch", "y")] == [True] * 5

    page.fill("#target", "30")
    press(page, "Move", "outside limits.travel")
    page.fill("#target", "5")
    press(page, "Move", "tripped")
    expect(state).to_have_text("Tripped")
    expect(page.locator("#alarm")).to_contain_text(
        re.compile(r"Likely cause: \w.*Remedy: \w", re.S)
    )
    expect(page.locator("#enable")).to_be_disabled()
    expect(page.locator("#stop")).to_be_in_viewport(ratio=1)
    press(page, "Save frozen", "Saved")
    (folder,) = (tmp_path / "runs").iterdir()
    assert controller.analyze(folder / "step-2").settling_time_s == pytest.approx(0.06, abs=3e-4)

    press(page, "Reset", "Reset")
    expect(page.locator("#alarm")).to_be_hidden()
    press(page, "Enable", "Holding")
    page.click("#switch-off")
    expect(state).to_have_text("Coil off")

    server.send_signal(signal.SIGINT)
    out, err = server.communicate(timeout=120)
    assert (server.returncode, out) == (130, "")
    assert "Trip at" in err
    assert "Traceback" not in err
    expect(state).to_have_text("No contact")
    expect(page.locator("#live-title")).to_have_text("Not live")
    expect(page.locator("#message")).to_be_empty()


def test_a_real_rig_asks_text_stays_text_and_closing_the_page_keeps_holding(
    page, scope, monkeypatch
):
    markup = "<img src=x id=injected>"
    monkeypatch.setitem(vars(scope.axis._session.rig), "simulated", False)
    monkeypatch.setattr(type(scope.axis), "notes", [markup])
    page.goto(scope.url)
    expect(page.locator("#rig")).to_contain_text("REAL RIG")
    expect(page.locator("#notes")).to_have_text(markup)
    assert page.locator("#injected").count() == 0

    page.click("#enable")
    expect(page.locator("#question")).to_contain_text("travel -20 mm to 20 mm")
    page.click("#cancel")
    assert not plant(scope.axis).truth()["enabled"]
    page.click("#enable")
    press(page, "Go ahead", "Holding")
    page.focus("#settling")
    page.keyboard.press("Escape")
    expect(page.locator("#message")).to_contain_text("Stopped, and holding")
    assert plant(scope.axis).truth()["enabled"]
    press(page, "Park and switch off", "The coil is off.")
    assert not plant(scope.axis).truth()["enabled"]

    page.click("#enable")
    press(page, "Go ahead", "Holding")
    page.close()
    scope.axis.wait(10)
    assert plant(scope.axis).truth()["enabled"]


def test_trigger_zoom_to_single_samples_and_measure(page, scope):
    page.goto(scope.url)
    press(page, "Enable", "Holding")
    scope.axis.wait(0.2)
    page.select_option("#window", "0.1")
    page.select_option("#trigger-channel", "position_m")
    page.fill("#trigger-level", "5")
    page.click("#arm")
    expect(page.locator("#arm")).to_have_text("Armed")
    press(page, "Step forward", "Captured step 1")
    expect(page.locator("#live-title")).to_have_text("Frozen at the trigger")
    expect(cursor_row(page, "B − A").nth(1)).to_have_text("20 ms")
    assert shown_ms(page) == pytest.approx([-25, 75])
    rows = scope.axis.latest()
    fired = int((rows["position_m"] >= 5e-6).argmax())

    scope.axis.move("0.5 mm")
    page.select_option("#window", "0.5")
    expect(page.locator("#pause")).to_have_text("Run")
    assert shown_ms(page)[1] == pytest.approx(375)
    page.select_option("#window", "0.1")
    page.wait_for_function("() => new Promise((done) => requestAnimationFrame(() => done(true)))")

    page.mouse.move(*point_at(page, 0))
    for _ in range(3):
        page.mouse.wheel(0, -500)
    wait_for(lambda: np.ptp(shown_ms(page)) < 0.7)
    wait_for(lambda: drawn(page, "Scatter", "x")[0])
    assert np.diff(sorted(set(drawn(page, "Scatter", "x")[0]))) == pytest.approx(0.025)

    (x, y), before = point_at(page, 0), shown_ms(page)
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(point_at(page, 0.05)[0], y, steps=3)
    page.mouse.up()
    assert np.subtract(before, shown_ms(page)) == pytest.approx(0.05, abs=0.005)

    page.mouse.click(*point_at(page, 0))
    expect(cursor_row(page, "A").nth(1)).to_have_text("0 s")
    page.mouse.click(*point_at(page, 0.1))
    expect(cursor_row(page, "B").nth(1)).to_have_text("100 µs")
    page.keyboard.press("ArrowRight")
    moved_nm = round(1e9 * (rows["position_m"][fired + 5] - rows["position_m"][fired]))
    expect(cursor_row(page, "B − A").nth(1)).to_have_text("125 µs")
    expect(cursor_row(page, "B − A").nth(2)).to_have_text(f"{moved_nm} nm")
    expect(page.locator("#cursor-rate")).to_have_text("1/Δt = 8000 Hz")

    page.click("#pause")
    expect(page.locator("#live-title")).to_have_text("Live")
    expect(page.locator("#cursors")).to_be_hidden()
    press(page, "Clear", "Cleared")
    expect(page.locator("#step-rows tr")).to_have_count(0)
    wait_for(lambda: drawn(page, "MultiLine", "ys") == [[]])


def test_clicks_place_the_cursors_in_turn_wherever_the_view_has_gone(page, scope):
    scope.axis.enable()
    scope.ask("api/view", {"window_s": 0.5})
    scope.ask("api/arm", {"channel": "error_m", "level": "1"})
    scope.axis.step(duration=1)
    page.goto(scope.url)
    expect(cursor_row(page, "B − A").nth(1)).to_have_text("100 ms")
    for _ in range(3):
        page.click("#zoom-in")
    page.click("#cursor-a")

    def pan_to(time_ms):
        while not (shown := shown_ms(page))[0] < time_ms < shown[1]:
            page.keyboard.press(f"Shift+Arrow{'Left' if time_ms <= shown[0] else 'Right'}")

    for name, time_ms in (("A", 0), ("B", 105)):
        pan_to(time_ms)
        expect(page.locator("#cursor-next")).to_have_text(f"The next click places {name}")
        page.mouse.click(*point_at(page, time_ms))
        expect(page.locator("#cursor-rows .selected td").first).to_have_text(name)
    wait_for(lambda: cursor_ms(page) == pytest.approx([0, 105], abs=0.1))

    a_ms, _ = cursor_ms(page)
    page.mouse.move(*point_at(page, 105))
    page.mouse.down()
    page.mouse.move(*point_at(page, 95), steps=2)
    page.mouse.up()
    wait_for(lambda: cursor_ms(page) == pytest.approx([a_ms, 95], abs=0.1))
    page.keyboard.press("a")
    page.keyboard.press("ArrowRight")  # A is out of sight, and must not jump.
    wait_for(lambda: 0 < cursor_ms(page)[0] - a_ms < 0.1)
    assert shown_ms(page)[0] < 0 < shown_ms(page)[1]


def test_a_reset_that_trips_again_is_not_called_done(page):
    with served({"sim.faults": [{"kind": "encoder_error", "at": "0.1 s"}]}) as (axis, url):
        page.goto(url)
        press(page, "Enable", "Holding")
        with pytest.raises(controller.TripError):
            axis.wait(1)
        expect(page.locator("#state")).to_have_text("Tripped")
        expect(page.locator("#message")).to_be_empty()
        expect(page.locator("#position-name")).to_have_text("Position, as last read")
        page.click("#reset")
        expect(page.locator("#message.refused")).to_contain_text("Remedy")
        expect(page.locator("#state")).to_have_text("Tripped")


def test_home_asks_on_a_real_rig_and_park_sets_the_slider_down(page, monkeypatch):
    tilted = {"sim.tilt": "5 mrad", "sim.position": "-3 mm", "encoder.offset": "3 mm"}
    with served({"homing.method": "stop", **tilted}) as (axis, url):
        monkeypatch.setitem(vars(axis._session.rig), "simulated", False)
        page.goto(url)
        expect(page.locator("#position-name")).to_have_text("Position, not homed")
        expect(page.locator("#switch-off")).to_be_disabled()
        page.click("#home")
        expect(page.locator("#question")).to_contain_text("home")
        assert not plant(axis).truth()["enabled"]
        press(page, "Go ahead", "Homed")
        expect(page.locator("#position-name")).to_have_text("Position")
        assert plant(axis).truth()["position_m"] == pytest.approx(0, abs=1e-6)
        # The new numbering of the position is a jump of 3 mm, and no speed.
        assert np.nanmax(np.abs(channel(axis.latest(), "speed_m_s", 40e3))) < 0.5
        press(page, "Park and switch off", "came to rest at 25 mm")
        truth = plant(axis).truth()
        assert (truth["enabled"], truth["position_m"]) == (False, pytest.approx(0.025, abs=1e-6))


def test_a_retune_that_trips_shows_its_hum_and_offers_the_gains_that_held(page):
    with served({"sim.delay": "2 ms"}) as (axis, url):
        axis.enable()
        axis.step()
        page.goto(url)
        expect(page.locator("#law option")).to_have_count(len(law_names()))
        page.fill("#settling", "30")
        press(page, "Apply", "new gains")
        with pytest.raises(controller.TripError):
            axis.step(duration=20)
        expect(page.locator("#live-title")).to_have_text("Frozen at the trip")
        page.select_option("#summary-view", "spectrum")
        expect(page.locator("#spectrum-text")).to_contain_text("Hz")
        rows = axis.latest()
        rows = rows[rows["phase"] == CONTROLLING][-10_000:]
        crossings = np.flatnonzero(np.diff(rows["position_m"] > rows["reference_m"]))
        hum_hz = 0.5 / np.diff(rows["time_s"][crossings]).mean()
        said_hz = float(page.inner_text("#spectrum-text").split()[-2])
        assert said_hz == pytest.approx(hum_hz, rel=0.05)
        assert page.evaluate(MARKERS) == [0] * 4

        press(page, "Reset", "Reset")
        press(page, "Restore the gains that held IPD 100 ms 5 %", "back in")
        expect(page.locator("#settling")).to_have_value("100")
        expect(page.locator("#restore")).to_be_hidden()
        press(page, "Enable", "Holding")
        expect(page.locator("#live-title")).to_have_text("Live")


def test_each_sensor_has_a_strip_and_its_unit_stays_text(page):
    sensors = {"laser": {"driver": "sim"}, "first": {"unit": "<b>°C", "offset": 21.5}}
    labels = """() => Bokeh.documents.flatMap((document) => document.roots())
        .map((plot) => [plot.left[0].axis_label, plot.y_range.start, plot.y_range.end])"""
    with served({"sensors": sensors}) as (axis, url):
        axis.enable()
        axis.move("2 mm")
        page.goto(url)
        expect(page.locator("#strips .plot")).to_have_count(6)
        wait_for(lambda: any("first\n" in str(plot[0]) for plot in page.evaluate(labels)))
        shown = {
            str(label).split("\n")[0]: (label, *ends) for label, *ends in page.evaluate(labels)
        }
    assert shown["first"] == ("first\n<b>°C", *[pytest.approx(21.5, abs=0.01)] * 2)
    assert shown["laser"][0].startswith("laser\n")

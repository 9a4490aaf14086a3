"""The page in headless Chromium. The axis is on the virtual clock, so its numbers are exact."""

import json
import re
import shutil
import signal
import subprocess

import pytest

import controller
from tests.live.rigs import plant
from tests.support import SETTLE

playwright = pytest.importorskip("playwright.sync_api")
expect = playwright.expect
pytestmark = pytest.mark.browser

PATIENCE_MS = 120_000
OFFLINE = "gpu quic background-networking component-update sync"


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("chromium is not on PATH")
    flags = ["--no-first-run", *(f"--disable-{feature}" for feature in OFFLINE.split())]
    expect.set_options(timeout=PATIENCE_MS)
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium, args=flags)


@pytest.fixture
def page(browser):
    """Fails the test if a script throws, breaks the policy, or asks another host."""
    page, faults = browser.new_page(viewport={"width": 1366, "height": 768}), []
    page.set_default_timeout(PATIENCE_MS)
    page.on("pageerror", faults.append)
    page.on("console", lambda line: "Security Policy" in line.text and faults.append(line.text))
    page.on("request", lambda sent: "//127.0.0.1:" in sent.url or faults.append(sent.url))
    yield page
    page.close()
    assert not faults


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


def press(page, button, answer):
    page.get_by_role("button", name=button, exact=True).click()
    expect(page.locator("#message")).to_contain_text(answer)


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

    press(page, "Enable", "Holding")
    expect(state).to_have_text("Enabled")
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
    assert [len(line) > 10 for line in drawn(page, "Patch", "y")] == [True] * 4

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
    press(page, "Save run", "Saved")
    (folder,) = (tmp_path / "runs").iterdir()
    assert controller.analyze(folder / "step-2").settling_time_s == pytest.approx(0.06, abs=3e-4)

    press(page, "Reset", "Reset")
    expect(page.locator("#alarm")).to_be_hidden()
    press(page, "Enable", "Holding")
    page.click("#stop")
    expect(state).to_have_text("Coil off")

    server.send_signal(signal.SIGINT)
    out, err = server.communicate(timeout=120)
    assert (server.returncode, out) == (130, "")
    assert "Trip at" in err
    assert "Traceback" not in err
    expect(state).to_have_text("No contact")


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
    press(page, "Enable the coil", "Holding")
    page.focus("#settling")
    page.keyboard.press("Escape")
    expect(page.locator("#message")).to_have_text("Stopped.")
    assert not plant(scope.axis).truth()["enabled"]

    page.click("#enable")
    press(page, "Enable the coil", "Holding")
    page.close()
    scope.axis.wait(10)
    assert plant(scope.axis).truth()["enabled"]

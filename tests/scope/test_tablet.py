"""The page at a tablet's widths, under fingers."""

import numpy as np
import pytest

from tests.scope.browsing import cursor_ms, expect, point_at, served, shown_ms
from tests.support import wait_for

pytestmark = pytest.mark.browser

SIZES = [(768, 1024), (834, 1194), (1024, 768), (1112, 834), (1194, 834), (1280, 800), (390, 844)]
FLAWS = """() => {
    const shown = (query) => [...document.querySelectorAll(query)]
        .filter((element) => element.checkVisibility());
    const name = (element) => element.id || element.textContent;
    const covered = shown("button, input, select").filter((control) => {
        control.scrollIntoView({ block: "center" });
        const { left, right, top, height } = control.getBoundingClientRect();
        return [left + 3, right - 3].some(
            (x) => !control.contains(document.elementFromPoint(x, top + height / 2)));
    });
    const small = shown("button, input, select").filter(({ offsetHeight }) => offsetHeight < 36);
    const spilling = shown("html, main, section, .heading, dt, dd, #state, td, button")
        .filter((box) => box.scrollWidth > box.clientWidth + 1
            || (box.matches("button") && box.scrollHeight > box.clientHeight + 1));
    const flat = shown("#strips .plot").filter(({ offsetHeight }) => offsetHeight < 60);
    return Object.entries({ covered, small, spilling, flat })
        .flatMap(([flaw, elements]) => elements.map((element) => `${name(element)}: ${flaw}`));
}"""


def test_every_control_can_be_reached_and_no_text_spills(new_page, tmp_path):
    page = new_page(has_touch=True, is_mobile=True)
    with served({"homing.method": "stop", "sim.position": "-24 mm"}) as (axis, url):
        axis.enable(start="-12.345678 mm")
        axis.step()
        page.goto(url)
        page.tap("#pause")
        wait_for(lambda: cursor_ms(page))
        for width, height in SIZES:
            page.set_viewport_size({"width": width, "height": height})
            page.screenshot(path=tmp_path / f"{width}.png")
            assert page.evaluate(FLAWS) == [], width
            expect(page.locator("#stop")).to_be_in_viewport(ratio=1)


def test_a_swipe_pans_a_pinch_zooms_and_a_tap_places_a_cursor(new_page, scope):
    scope.axis.enable()
    scope.axis.wait(1)
    scope.ask("api/view", {"window_s": 0.5})
    scope.ask("api/arm", {"channel": "error_m", "level": "1"})
    scope.axis.step(duration=1)
    page = new_page(768, 1024, has_touch=True, is_mobile=True)
    page.goto(scope.url)
    wait_for(lambda: cursor_ms(page) == [75, 175])
    screen = page.context.new_cdp_session(page)

    def slide(*fingers_ms):
        paths = [np.linspace(point_at(page, a), point_at(page, b), 5) for a, b in fingers_ms]
        for index, points in enumerate(zip(*paths, strict=True)):
            touches = [{"x": x, "y": y, "id": finger} for finger, (x, y) in enumerate(points)]
            kind = "touchMove" if index else "touchStart"
            screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": touches})
        screen.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})

    slide((75, 225))  # It starts right on cursor A.
    wait_for(lambda: shown_ms(page) == pytest.approx([-275, 225], abs=4))
    slide((-100, -175), (50, 125))
    wait_for(lambda: shown_ms(page) == pytest.approx([-150, 100], abs=4))
    assert cursor_ms(page) == [75, 175]
    for time_ms in (0, 50):
        page.touchscreen.tap(*point_at(page, time_ms))
    wait_for(lambda: cursor_ms(page) == pytest.approx([0, 50], abs=1))

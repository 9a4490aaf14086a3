"""Two tabs, and a tab that is reloaded, show the same."""

import numpy as np
import pytest

import controller
from tests.scope.browsing import cursor_ms, expect, point_at, press, shown_ms, type_into
from tests.support import wait_for

pytestmark = pytest.mark.browser

TRIGGER = {"channel": "position_m", "edge": "either", "level": "1.125", "before": "40"}


def expect_armed(page, decimal_mark="."):
    expect(page.locator("#arm")).to_have_text("Armed")
    expect(page.locator("#window")).to_have_value("0.5")
    for name, value in TRIGGER.items():
        expect(page.locator(f"#trigger-{name}")).to_have_value(value.replace(".", decimal_mark))
    expect(page.locator("output[for=trigger-level]")).to_have_text("= 1.125 µm")


def test_what_is_armed_and_the_view_reach_another_tab_and_outlive_a_reload(new_page, scope):
    page, other = new_page(), new_page(locale="de-DE")
    page.on("dialog", lambda dialog: dialog.accept())
    page.goto(scope.url)
    press(page, "Enable", "Holding")
    scope.axis.wait(1)
    page.select_option("#window", "0.5")
    page.select_option("#summary-view", "spectrum")
    page.select_option("#trigger-channel", TRIGGER["channel"])
    page.select_option("#trigger-edge", TRIGGER["edge"])
    type_into(page, "#trigger-level", "1125 nm")
    type_into(page, "#trigger-before", "40 %")
    page.click("#arm")
    expect_armed(page)
    page.reload()
    expect_armed(page)
    expect(page.locator("#summary-view")).to_have_value("spectrum")
    other.goto(scope.url)
    expect_armed(other, ",")

    press(other, "Step forward", "Captured step 1")
    expect(page.locator("#message")).to_contain_text("Captured step 1")
    wait_for(lambda: cursor_ms(page))
    page.click("#zoom-in")
    for time_ms in (10, 60):
        page.mouse.click(*point_at(page, time_ms))
    wait_for(lambda: cursor_ms(page) == pytest.approx([10, 60], abs=0.6))
    place = cursor_ms(page), shown_ms(page)
    assert np.ptp(place[1]) == pytest.approx(200)
    wait_for(lambda: (cursor_ms(other), shown_ms(other)) == place)
    page.reload()
    wait_for(lambda: cursor_ms(page) == place[0])
    assert shown_ms(page) == place[1]


def test_a_trip_keeps_the_capture_that_it_replaces(page, scope, tmp_path):
    scope.axis.enable()
    step = scope.axis.step().metrics
    page.goto(scope.url)
    page.click("#pause")
    expect(page.locator("#live-title")).to_have_text("Frozen")
    type_into(page, "#target", "5")
    press(page, "Move", "tripped")
    expect(page.locator("#live-title")).to_have_text("Frozen at the trip")
    page.get_by_role("button", name="Show the freeze").click()
    expect(page.locator("#live-title")).to_have_text("Frozen")
    expect(page.locator("#kept")).to_contain_text("Show the trip")
    press(page, "Save frozen", "Saved")
    (folder,) = tmp_path.glob("saved/*")
    assert controller.load_run(folder).stop_reason == "completed"
    assert controller.analyze(folder) == step
    page.get_by_role("button", name="Discard the trip").click()
    expect(page.locator("#kept")).to_be_hidden()

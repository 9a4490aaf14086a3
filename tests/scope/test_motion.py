"""The page's speed, jog and zero, and a move that replaces another, on the true slider."""

import pytest

from tests.axis.rigs import plant
from tests.scope.browsing import expect, press, served, type_into

pytestmark = pytest.mark.browser


def test_a_slow_move_is_replaced_a_jog_is_stopped_and_a_zero_moves_nothing(new_page):
    page = new_page()
    with served({"loop.rate": 5e3}) as (axis, url):
        true = lambda name: plant(axis).truth()[name]  # noqa: E731
        page.goto(url)
        press(page, "Enable", "Holding position")
        page.click("#motion summary")
        type_into(page, "#speed", "0,01 um/s")  # Even the virtual clock takes long over that.
        type_into(page, "#acceleration", "0.5 m/s2")
        expect(page.locator("output[for=acceleration]")).to_have_text("= 500 mm/s²")
        type_into(page, "#target", "15")
        page.click("#move")
        expect(page.locator("#state")).to_have_text("Moving")
        expect(page.locator("#step-up")).to_be_disabled()

        type_into(page, "#speed", "2")
        type_into(page, "#target", "-1")
        press(page, "Move", "Arrived at −1 mm")
        assert true("position_m") == pytest.approx(-1e-3, abs=1e-7)

        type_into(page, "#zero", "10")
        press(page, "Set", "now called 10 mm")
        expect(page.locator("#travel")).to_have_text("(−9 mm to 31 mm)")
        assert true("position_m") == pytest.approx(-1e-3, abs=1e-7)

        type_into(page, "#speed", "0.1")
        press(page, "Jog back", "Sent towards −9 mm at 100 µm/s")
        axis.wait(0.3)
        assert true("velocity_m_s") == pytest.approx(-1e-4, rel=1e-2)
        expect(page.locator("#state")).to_have_text("Moving")
        page.keyboard.press("Escape")
        expect(page.locator("#message")).to_contain_text("Stopped, and holding")
        axis.wait(0.3)
        assert abs(true("velocity_m_s")) < 1e-6
        type_into(page, "#speed", "")
        press(page, "Jog forward", "Speed is empty")

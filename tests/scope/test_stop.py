"""STOP in each state of the as-built rig, whose slider slides to its stop if it is let go."""

import time

import pytest

import controller
from tests.axis.rigs import plant
from tests.scope.browsing import expect, press, served, type_into
from tests.support import wait_for

pytestmark = pytest.mark.browser


class Clock:
    """Holds the virtual clock still in a chosen state, for as long as a browser may take."""

    def __init__(self, axis, monkeypatch):
        self._axis, self._advance = axis, axis._session.advance
        self._until, self._stops = None, None
        monkeypatch.setattr(axis._session, "advance", self._advance_unless_held)
        monkeypatch.setattr(axis._session._loop, "_chunk", 200)

    def hold_in(self, state, also=lambda truth: True):
        def until():
            now = self._axis._session.now
            return now.state.name.lower() == state and also(plant(self._axis).truth())

        self._until = until

    @property
    def is_held(self):
        """Until the next halt or stop."""
        return self._stops == self._axis._segments.stops

    def _advance_unless_held(self):
        if self.is_held:
            return time.sleep(0.005)
        self._advance()
        if self._until and self._until():
            self._until, self._stops = None, self._axis._segments.stops
        return None


def enable(page, plan):
    page.click("#enable")
    expect(page.locator("#question")).to_contain_text(plan)
    page.click("#confirm")


def move(page, text):
    type_into(page, "#target", text)
    page.click("#move")


def test_stop_halts_and_holds_in_every_state_and_another_tab_sees_it(new_page, monkeypatch):
    page, other = new_page(), new_page()

    def stop_in(words, within_m):
        """The other tab names the state. Its Esc and this one's STOP take turns."""
        wait_for(lambda: clock.is_held)
        expect(other.locator("#state")).to_have_text(words)
        truth = rig.truth()
        rig.record.lowest_m = rig.record.highest_m = truth["position_m"]
        rig.record.impact_m_s = 0
        other.keyboard.press("Escape") if len(stopped) % 2 else page.click("#stop")
        stopped.append(words)
        for tab in (page, other):
            expect(tab.locator("#message")).to_contain_text("Stopped, and holding")
            expect(tab.locator("#state")).to_have_text("Holding")
        axis.wait(1)
        held_m = rig.truth()["position_m"]
        axis.wait(3)
        after = rig.truth()
        assert after["enabled"], words
        assert after["position_m"] == pytest.approx(held_m, abs=1e-6), words
        assert after["position_range_m"] == pytest.approx([truth["position_m"]] * 2, abs=within_m)
        assert after["end_stop_impact_m_s"] < 0.015, words

    with served(template="as-built.yaml") as (axis, url):
        clock, rig, stopped = Clock(axis, monkeypatch), plant(axis), []
        for tab in (page, other):
            tab.goto(url)
        expect(page.locator("#state")).to_have_text("Coil off")
        page.click("#stop")
        expect(page.locator("#message")).to_have_text("The coil is off.")
        assert not rig.truth()["enabled"]

        clock.hold_in("polarity_test")
        enable(page, "until it finds the stop, and then to 0 mm")
        stop_in("Polarity test", 0.5e-3)
        expect(page.locator("#move")).to_be_disabled()

        clock.hold_in("homing", lambda truth: truth["position_m"] > -0.02)
        enable(page, "until it finds the stop")
        stop_in("Homing", 0.5e-3)

        clock.hold_in("catching", lambda truth: truth["position_m"] > -0.001)
        page.click("#home")
        page.click("#confirm")
        stop_in("Catching", 0.5e-3)

        # The fastest move needs as much way to brake as it took to speed up.
        clock.hold_in("position", lambda truth: truth["position_m"] > 3e-3)
        move(page, "15")
        stop_in("Moving", 5e-3)
        move(page, "15")
        expect(page.locator("#message")).to_have_text("Arrived at 15 mm.")
        page.click("#stop")
        expect(page.locator("#message")).to_have_text("Stopped, and holding at 15 mm.")
        axis.wait(3)
        assert rig.truth()["position_m"] == pytest.approx(0.015, abs=2e-6)

        for state, words in [
            ("stopping", "Stopping"),
            ("verifying", "Standstill check"),
            ("coasting", "Standstill check"),
            ("parking", "Parking"),
        ]:
            clock.hold_in(state)
            page.click("#switch-off")
            stop_in(words, 0.5e-3)

        press(page, "Park and switch off", "The coil is off. The slider came to rest at −25 mm.")
        assert not rig.truth()["enabled"]
        enable(page, "This moves the slider to 0 mm")
        expect(other.locator("#message")).to_have_text("Moved to 0 mm. Holding there.")
        assert rig.truth()["position_m"] == pytest.approx(0, abs=5e-6)


def test_stop_in_the_feedback_test_that_a_coarse_encoder_needs(page, monkeypatch):
    with served({"encoder.resolution": "1 um"}, "as-built.yaml") as (axis, url):
        clock = Clock(axis, monkeypatch)
        axis.enable()
        page.goto(url)
        clock.hold_in("feedback_test")
        page.click("#step-up")
        expect(page.locator("#state")).to_have_text("Feedback test")
        page.keyboard.press("Escape")
        expect(page.locator("#message")).to_contain_text("Stopped, and holding")
        axis.wait(3)
        truth = plant(axis).truth()
        assert (truth["enabled"], truth["position_m"]) == (True, pytest.approx(10e-6, abs=5e-6))


def test_a_trip_stays_in_view_and_is_saved_however_long_the_parking(page, monkeypatch, tmp_path):
    overrides = {"sim.faults": [{"kind": "blocked", "at": "20 s", "duration": "50 ms"}]}
    with served(overrides, "as-built.yaml", history="2 s") as (axis, url):
        clock = Clock(axis, monkeypatch)
        axis.enable()
        axis.wait(19.95 - axis.status.time_s)
        page.goto(url)
        clock.hold_in("parking")
        move(page, "15")
        expect(page.locator("#state")).to_have_text("Parking")
        expect(page.locator("#alarm")).to_contain_text("STOP does not end that")
        page.click("#pause")
        expect(page.locator("#live-title")).to_have_text("Frozen")
        page.click("#stop")
        expect(page.locator("#live-title")).to_have_text("Frozen at the trip")
        expect(page.locator("#alarm")).to_contain_text("the slider is now at −25 mm")
        trip, truth = axis.status.trip, plant(axis).truth()
        assert (truth["enabled"], truth["position_m"]) == (False, pytest.approx(-0.025, abs=1e-4))

        page.click("#stop")
        expect(page.locator("#message")).to_have_text("The coil is off.")
        expect(page.locator("#state")).to_have_text("Tripped")
        press(page, "Reset", "Reset")
        press(page, "Save frozen", "Saved")
        page.get_by_role("button", name="Show the freeze").click()
        expect(page.locator("#live-title")).to_have_text("Frozen")
        press(page, "Save frozen", "Saved")
    runs = [controller.load_run(folder) for folder in tmp_path.glob("saved/*")]
    assert [run.stop_reason for run in runs] == [trip.name] * 2
    assert all(run.time_s[0] < trip.time_s < run.time_s[-1] for run in runs)

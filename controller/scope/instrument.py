"""Freezing: by hand, by a level trigger, or by a trip. It works with no browser looking."""

from typing import Any, Literal

import numpy as np

from controller.axis.live import LiveAxis
from controller.axis.runs import Capture as Snapshot
from controller.axis.status import LiveStatus
from controller.scope.capture import Capture, Cause
from controller.scope.channels import channel, lead_s
from controller.scope.trigger import Trigger
from controller.scope.view import Place, View
from controller.support.errors import RefusedError

_BEFORE_A_TRIP = 0.75
_MOST_HISTORY_AFTER = 0.5  # The rest keeps the event itself, even if the scope looks late.
_MOST_KEPT = 3  # Each is as large as the history.


class Instrument:
    """Only one thread may change it.

    A capture that was neither saved nor let go is kept when another takes its place.
    """

    def __init__(self, axis: LiveAxis) -> None:
        self.view, self.trigger = View(), Trigger()
        self.armed: Literal["no", "waiting", "fired"] = "no"
        self.capture: Capture | None = None
        self.kept: tuple[Capture, ...] = ()
        self._dropped = 0
        self._axis, self._rate_hz = axis, axis.config.loop.rate
        self._captures = 0
        self._looked_s = self._fired_s = 0.0
        self._was_enabled = False
        self._trip: Snapshot | None = None

    def summary(self) -> dict[str, Any]:
        return {
            "view": self.view.model_dump(),
            "trigger": self.trigger.summary(),
            "armed": self.armed,
            "capture": self.capture and self.capture.summary(),
            "kept": [capture.summary() for capture in self.kept if not capture.is_saved],
            "dropped": self._dropped,
        }

    def numbered(self, number: int) -> Capture:
        for capture in (self.capture, *self.kept):
            if capture and capture.number == number:
                return capture
        raise RefusedError("that capture has been let go", "freeze the plots again")

    def freeze(self) -> None:
        if not self.capture:
            self._take("freeze", self._axis.capture(), None, 1.0)
        if not self.capture:
            raise RefusedError("nothing has been recorded yet", "try again in a moment")

    def run(self) -> None:
        if self.look().trip:
            raise RefusedError("the plots keep the trip until it is reset", "press Reset")
        self.capture = None

    def arm(self, trigger: Trigger) -> None:
        self.run()
        self.trigger, self.armed = trigger, "waiting"

    def disarm(self) -> None:
        self.armed = "no"

    def show(self, number: int) -> None:
        if (capture := self.numbered(number)) is not self.capture:
            self.discard(number)
            self._replace(capture)

    def discard(self, number: int) -> None:
        self.kept = tuple(capture for capture in self.kept if capture.number != number)
        self._dropped = 0

    def set_view(self, view: View) -> None:
        self.view = view

    def set_place(self, place: Place) -> None:
        if self.capture and self.capture.number == place.capture:
            self.capture.place = place

    def look(self) -> LiveStatus:
        """Go through what is new. Call it often while a trigger is armed."""
        status, capture = self._axis.status, self.capture
        is_enabled = status.state == "enabled"
        if (trip := self._axis.trip_capture) and trip is not self._trip:
            self._trip = trip
            for held in filter(None, (capture, *self.kept)):
                held.learn_of(trip)
            self._take("trip", trip, trip.run.info["trips"][-1]["time_s"], _BEFORE_A_TRIP)
        elif capture and capture.cause == "trip" and is_enabled and not self._was_enabled:
            self._replace(None)  # A coil that is enabled again must be seen live.
        elif self.armed != "no":
            self._follow(self.trigger, status.time_s)
        self._looked_s, self._was_enabled = status.time_s, is_enabled
        return status

    def _follow(self, trigger: Trigger, now_s: float) -> None:
        if self.armed == "waiting" and now_s > self._looked_s:
            rows = self._axis.latest(since=self._looked_s - lead_s(self._rate_hz))
            first = max(int(np.searchsorted(rows["time_s"], self._looked_s, "right")) - 1, 0)
            crossing = trigger.first_crossing(channel(rows, trigger.channel, self._rate_hz, first))
            if crossing is not None:
                self.armed, self._fired_s = "fired", float(rows["time_s"][first + crossing])
        after_s = (1 - trigger.before) * self.view.window_s
        after_s = min(after_s, _MOST_HISTORY_AFTER * self._axis._history_s)
        if self.armed == "fired" and now_s >= self._fired_s + after_s:
            self._take("trigger", self._axis.capture(), self._fired_s, trigger.before)

    def _take(self, cause: Cause, snapshot: Snapshot, at_s: float | None, before: float) -> None:
        self.armed = "no"
        if len(rows := snapshot.samples):
            self._captures += 1
            at_s = float(rows["time_s"][-1]) if at_s is None else at_s
            self._replace(Capture(self._captures, cause, at_s, before, self._rate_hz, snapshot))

    def _replace(self, capture: Capture | None) -> None:
        kept = [each for each in (*self.kept, self.capture) if each and not each.is_saved]
        self._dropped += len(kept[:-_MOST_KEPT])
        self.kept, self.capture = tuple(kept[-_MOST_KEPT:]), capture

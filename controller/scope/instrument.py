"""Freezing: by hand, by a level trigger, or by a trip. It works with no browser looking."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from controller.axis.axis import LiveAxis
from controller.axis.status import LiveStatus
from controller.metrics.response import Floats
from controller.runtime.trips import Trip
from controller.scope.capture import Capture, Cause
from controller.scope.channels import Channel, channel, lead_s
from controller.scope.typed import FIELDS, DecimalMark
from controller.support.errors import InputError, RefusedError

MOST_WINDOW_S = 60.0
_BEFORE_A_TRIP = 0.75
_MOST_HISTORY_AFTER = 0.5  # The rest keeps the event itself, even if the scope looks late.


class Trigger(BaseModel):
    """`level` is in SI units. `before` is the share of the window that precedes the crossing."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)

    channel: Channel
    edge: Literal["rising", "falling", "either"] = "rising"
    level: float
    window_s: float = Field(5.0, gt=0, le=MOST_WINDOW_S)
    before: float = Field(0.25, ge=0, le=1)

    def first_crossing(self, values: Floats) -> int | None:
        """The first sample at or past the level, of one that came from the other side."""
        earlier, later = values[:-1], values[1:]
        rises = (earlier < self.level) & (later >= self.level) & (self.edge != "falling")
        falls = (earlier > self.level) & (later <= self.level) & (self.edge != "rising")
        crossings = np.flatnonzero(rises | falls)
        return int(crossings[0]) + 1 if len(crossings) else None


class Arming(BaseModel):
    """A trigger as it was typed."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, str_max_length=100)

    channel: Channel
    edge: Literal["rising", "falling", "either"] = "rising"
    level: str
    before: str = "25"
    window_s: float = Field(5.0, gt=0, le=MOST_WINDOW_S)
    decimal_mark: DecimalMark = "."

    def trigger(self) -> Trigger:
        level = FIELDS[self.channel].read(self.level, self.decimal_mark)
        percent = FIELDS["before"].read(self.before, self.decimal_mark)
        if not 0 <= percent <= 100:
            raise InputError(f"{percent:g} % cannot precede the trigger", "type from 0 to 100")
        same = self.model_dump(include={"channel", "edge", "window_s"})
        return Trigger(level=level, before=percent / 100, **same)


class Instrument:
    """Only one thread may call its methods."""

    def __init__(self, axis: LiveAxis) -> None:
        self.capture: Capture | None = None
        self.trigger: Trigger | None = None
        self._axis, self._rate_hz = axis, axis.config.loop.rate
        self._captures = 0
        self._looked_s = 0.0
        self._fired_s: float | None = None
        self._trip: Trip | None = None

    def summary(self) -> dict[str, Any]:
        trigger = self.trigger and self.trigger.model_dump() | {"fired": self._fired_s is not None}
        return {"capture": self.capture and self.capture.summary(), "trigger": trigger}

    def freeze(self) -> None:
        self._take("freeze", None, 1.0)
        if not self.capture:
            raise RefusedError("nothing has been recorded yet", "try again in a moment")

    def run(self) -> None:
        self._refuse_if_tripped()
        self.capture = self.trigger = None

    def arm(self, trigger: Trigger) -> None:
        self.run()
        self.trigger, self._fired_s, self._looked_s = trigger, None, self._axis.status.time_s

    def look(self) -> LiveStatus:
        """Go through what is new. Call it often while a trigger is armed."""
        status = self._axis.status
        if status.trip and status.trip is not self._trip:
            self._trip = status.trip
            self._take("trip", status.trip.time_s, _BEFORE_A_TRIP)
        elif status.trip and self.capture and self.capture.end_s < status.time_s == self._looked_s:
            # The moments after the trip are all in.
            self.capture = replace(self.capture, rows=self._axis.latest())
        elif self.capture and self.capture.cause == "trip" and status.state == "enabled":
            self.capture = None  # A coil that is enabled again must be seen live.
        elif self.trigger:
            self._follow(self.trigger, status.time_s)
        self._looked_s = status.time_s
        return status

    def _follow(self, trigger: Trigger, now_s: float) -> None:
        if self._fired_s is None and now_s > self._looked_s:
            rows = self._axis.latest(since=self._looked_s - lead_s(self._rate_hz))
            first = max(int(np.searchsorted(rows["time_s"], self._looked_s, "right")) - 1, 0)
            crossing = trigger.first_crossing(channel(rows, trigger.channel, self._rate_hz, first))
            self._fired_s = None if crossing is None else float(rows["time_s"][first + crossing])
        after_s = (1 - trigger.before) * trigger.window_s
        after_s = min(after_s, _MOST_HISTORY_AFTER * self._axis._history_s)
        if self._fired_s is not None and now_s >= self._fired_s + after_s:
            self._take("trigger", self._fired_s, trigger.before)

    def _take(self, cause: Cause, at_s: float | None, before: float) -> None:
        if cause == "freeze" and self.capture:
            return
        self.trigger = None
        if len(rows := self._axis.latest()):
            self._captures += 1
            at_s = float(rows["time_s"][-1]) if at_s is None else at_s
            self.capture = Capture(self._captures, cause, at_s, before, self._rate_hz, rows)

    def _refuse_if_tripped(self) -> None:
        if self.look().trip:
            raise RefusedError("the plots keep the trip until it is reset", "press Reset")

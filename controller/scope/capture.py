"""A frozen copy of the history, to be looked at down to its single samples."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypeAlias

import numpy as np

from controller.axis.runs import Capture as Snapshot
from controller.kernel.rows import Rows
from controller.scope.channels import BUCKETS, CHANNELS, channel, ranges
from controller.scope.view import Place

Cause: TypeAlias = Literal["freeze", "trigger", "trip"]


@dataclass(eq=False)
class Capture:
    """`at_s` is the event, and `before` the share of the first view that precedes it."""

    number: int
    cause: Cause
    at_s: float
    before: float
    rate_hz: float
    snapshot: Snapshot = field(repr=False)
    place: Place | None = None
    is_saved: bool = False

    @property
    def rows(self) -> Rows:
        return self.snapshot.samples

    @property
    def end_s(self) -> float:
        return float(self.rows["time_s"][-1])

    def summary(self) -> dict[str, Any]:
        return {
            **{key: getattr(self, key) for key in ("number", "cause", "at_s", "before")},
            "from_s": float(self.rows["time_s"][0]),
            "to_s": self.end_s,
            "place": self.place and self.place.model_dump(),
        }

    def learn_of(self, trip: Snapshot) -> None:
        """A trip is told only after the parking, and these samples may be from in between."""
        own, told = self.snapshot.run, trip.run.info
        if self.end_s >= told["trips"][-1]["time_s"]:
            info = own.info.copy()
            info["stop_reason"], info["trip"] = told["stop_reason"], told["trip"]
            info["trips"] = told["trips"]
            self.snapshot = replace(self.snapshot, run=replace(own, info=info))

    def between(self, from_s: float, to_s: float) -> Rows:
        time_s = self.rows["time_s"]
        return self.rows[bisect_left(time_s, from_s) : bisect_right(time_s, to_s)]

    def samples(self, from_s: float, to_s: float) -> dict[str, Any]:
        """Every sample if they are few, and else slices of them. It reaches just past both ends."""
        time_s = self.rows["time_s"]
        first = max(bisect_left(time_s, from_s) - 1, 0)
        end = min(bisect_right(time_s, to_s) + 1, len(time_s))
        each = 1 if end - first <= 2 * BUCKETS else -((first - end) // BUCKETS)
        starts = np.arange(0, end - first, each)
        middles = first + np.minimum(starts + each // 2, end - first - 1)
        slices = ranges(self.rows[:end], self.rate_hz, first, starts)
        return {"time_s": time_s[middles], "single": each == 1, **slices}

    def sample_near(self, at_s: float) -> dict[str, float]:
        time_s = self.rows["time_s"]
        later = min(bisect_left(time_s, at_s), len(time_s) - 1)
        row = min(max(later - 1, 0), later, key=lambda row: abs(time_s[row] - at_s))
        values = {name: channel(self.rows[: row + 1], name, self.rate_hz, row) for name in CHANNELS}
        return {"time_s": float(time_s[row])} | {name: float(v[0]) for name, v in values.items()}

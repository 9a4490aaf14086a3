"""A fly scan: a stretch at constant speed, and where the slider was at a detector's times."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from controller.axis.live import LiveAxis
from controller.axis.steps import pace_of
from controller.kernel.codes import PROFILE
from controller.kernel.rows import ROW, Rows
from controller.runtime.gains import gains_record
from controller.runtime.program import Pace
from controller.support.arguments import quantity
from controller.support.errors import InputError, RefusedError
from controller.systems.linear import Floats
from hal.units import format_quantity

_KEYS = {"start", "stop", "speed"}
_USUAL_EVENTS = 101
_WATCHING_RESPONSE_TIMES = 50  # for which the landing may be watched, while the history fills


@dataclass
class Flight:
    """The slider runs up before `start_m`, and runs out after `stop_m`."""

    axis: LiveAxis
    start_m: float
    stop_m: float
    pace: Pace
    run_up_m: float  # signed
    times: Callable[[], Iterable[float]] | None
    _begun_s: float = 0.0
    _to_wall_s: float = 0.0
    _rows: Rows = field(default_factory=lambda: np.empty(0, ROW))

    @classmethod
    def of(cls, axis: LiveAxis, asked: Mapping[str, Any], most: Pace) -> "Flight":
        is_whole = isinstance(asked, Mapping) and _KEYS <= asked.keys() <= _KEYS | {"times"}
        if not is_whole or not callable(asked.get("times") or list):
            raise InputError(
                f"{asked!r:.100} is no flight",
                "give a dict of start, stop and speed, and if you like a function for its times",
            )
        start_m, stop_m = (quantity(key, asked[key], "length") for key in ("start", "stop"))
        pace = most._replace(speed_m_s=pace_of(asked["speed"], None).speed_m_s)
        motion, design = axis._axis, axis.design
        motion.check_pace(pace)
        plan = motion.plan(start_m - axis._shift_m, stop_m - start_m, PROFILE, pace)
        # The speed is steady once the windows are full, and the loop has settled from that.
        steady_s = gains_record(design).tail_cycles * design.model.period_s + design.response_time_s
        speeding_s = pace.speed_m_s / min(plan.up_m_s2, plan.down_m_s2)
        run_up_m = math.copysign(pace.speed_m_s * (speeding_s + steady_s), stop_m - start_m)
        flight = cls(axis, start_m, stop_m, pace, run_up_m, asked.get("times"))
        remedy = "fly slower, or further from the end"
        for place_m in (flight.take_off_m, flight.landing_m):
            motion.check_target(place_m - axis._shift_m, "the flight's run-up", remedy)
        flying_s = abs(flight.landing_m - flight.take_off_m) / pace.speed_m_s
        if flying_s + _WATCHING_RESPONSE_TIMES * design.response_time_s > axis._history_s:
            raise RefusedError(
                f"this flight takes {format_quantity(flying_s, 's', 3)}, too long for the history "
                f"of {format_quantity(axis._history_s, 's', 3)}",
                "open the axis with a longer `history`",
            )
        return flight

    @property
    def take_off_m(self) -> float:
        return self.start_m - self.run_up_m

    @property
    def landing_m(self) -> float:
        return self.stop_m + self.run_up_m

    def begin(self) -> None:
        """On the virtual clock, the rig's time counts from the wall's at this moment."""
        session = self.axis._session
        self._begun_s = session.now.time_s
        self._to_wall_s = time.time() - self._begun_s
        if session.clock == "realtime":
            self._to_wall_s = time.time() - time.monotonic() + session.now.clock_offset_s

    def end(self) -> None:
        self._rows = self.axis.latest(since=self._begun_s - 1 / self.axis.config.loop.rate)

    def positions_m(self, stamps_s: Floats) -> Floats:
        """NaN outside of the flight's record."""
        if not len(self._rows):
            raise RefusedError("the flight has not landed", "wait until it is complete")
        time_s, position_m = self._rows["time_s"], self._rows["position_m"]
        return np.asarray(np.interp(stamps_s - self._to_wall_s, time_s, position_m, np.nan, np.nan))

    def samples(self) -> Iterator[tuple[float, float]]:
        """At `times`, or else evenly from the start to the stop."""
        if self.times:
            stamps_s = np.array(list(self.times()), float)
        else:
            way = math.copysign(1.0, self.run_up_m)
            gone_m = np.maximum.accumulate(way * self._rows["position_m"])
            ends_s = np.interp(
                [way * self.start_m, way * self.stop_m], gone_m, self._rows["time_s"]
            )
            stamps_s = self._to_wall_s + np.linspace(ends_s[0], ends_s[1], _USUAL_EVENTS)
        return zip(stamps_s.tolist(), self.positions_m(stamps_s).tolist(), strict=True)

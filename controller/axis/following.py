"""Following a path on an axis, once or until it is learned."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from controller.axis.arrival import Watch
from controller.axis.axis import Axis
from controller.kernel.codes import PROFILE
from controller.kernel.rows import Rows
from controller.metrics.following import FollowingMeter
from controller.paths.learning import Learner, Trial
from controller.paths.needs import Start, check_pace, needs_of
from controller.paths.path import Path, from_rest
from controller.paths.points import Points
from controller.runs.learned import LEARNED
from controller.runs.run import Run
from controller.runtime.preflight import check_duration
from controller.support.arguments import whole
from controller.support.errors import RefusedError
from hal.units import format_quantity

MOST_REPEATS = 1000
_MOST_LEARNED_POINTS = 1 << 22
_GENTLE_SHARE = 0.5  # of the spare force, for speeding up
_RESTING_RESPONSE_TIMES = 3  # after the way to the start
_MOST_LOOKS, _DYING = 4, 1.2  # Over a second, noise alone differs by less between two halves.
_PRELOADING_M = 0.2e-3  # by when the balls of a bearing roll
# The speed is taken over a millisecond, or over so many counts that rounding is lost in it.
_RIPPLE_S, _RIPPLE_COUNTS, _LEAST_SPEEDS = 1e-3, 1000, 10


def repeats_of(learn: int) -> int:
    return whole("learn", learn, 0, MOST_REPEATS)


def gentleness(axis: Axis, at_m: float) -> tuple[float, float]:
    """The acceleration and the time with which to take up a path's speed."""
    limits, held_v = axis.session.limits, axis.held_v(at_m)
    spare_v = max(min(limits.high_v - held_v, held_v - limits.low_v), 1e-9)
    return _GENTLE_SHARE * float(limits.plant_gain * spare_v), float(limits.response_s)


@dataclass
class Following:
    """Making one refuses a path that cannot be followed. `perform` follows it."""

    axis: Axis
    asked: Path
    start_m: float
    learn: int
    path: Path = field(init=False)  # with its way from rest
    meters: list[FollowingMeter] = field(default_factory=list)
    reach_m: tuple[float, float] = (0.0, 0.0)
    has_diverged: bool = False
    _kept_v: np.ndarray | None = None

    @classmethod
    def of(cls, axis: Axis, path: Path, here_m: float, learn: int) -> "Following":
        session = axis.session
        start_m = here_m if path.start_m is None else path.start_m - session.now.shift_m
        check_duration(
            max(path.duration_s * (learn + 1), 2 / session.config.loop.rate), session.config
        )
        return cls(axis, path, start_m, learn)

    def __post_init__(self) -> None:
        self._plan()

    @property
    def points(self) -> Points:
        return Points(self.path, self.axis.session.design.model, self.axis.session.limits)

    @property
    def planned_s(self) -> float:
        session, (low_m, high_m) = self.axis.session, self.reach_m
        once_s = self.points.count / session.config.loop.rate
        once_s += self.axis.plan(low_m, high_m - low_m, PROFILE).duration_s
        once_s += (
            (_RESTING_RESPONSE_TIMES + 1) * (1 + (self.learn > 0)) * session.design.response_time_s
        )
        return once_s * (self.learn + 1 + (self.learn > 0))

    def perform(self) -> None:
        self.axis.test_polarity()
        self._go_to_start()
        try:
            self._check()
        except RefusedError:  # Only now is a load known that nobody has stated.
            self._plan()
        points, learner, learned_v = self.points, None, None
        if self.learn:
            learner = Learner(points.model, self._noise_m())
            given = np.concatenate(list(points.pieces()))
            learned_v = given["learned_v"]
        for number in range(self.learn + 1):
            if learner:
                self._go_to_start()
            stage = f"following, trial {number + 1} of {self.learn + 1}" if learner else "following"
            self.meters.append(meter := self._follow(points.pieces(learned_v), stage))
            if meter is self.kept:
                self._kept_v = learned_v
            if learner and learned_v is not None and number < self.learn:
                error_m, output_v = meter.kept()
                feedback_v = output_v - given["output_v"] - learned_v
                trial = Trial(meter.rms_m, learned_v, feedback_v, error_m)
                learned_v = learner.next_force_v(trial, is_last=number + 1 == self.learn)
                self.has_diverged = learner.has_diverged
            meter.forget()

    @property
    def kept(self) -> FollowingMeter:
        """The best trial."""
        return min(self.meters, key=lambda meter: meter.rms_m)

    def describe(self, run: Run) -> None:
        """Add the result to a run in which all of `perform` was done."""
        path, period_s = self.path, self.points.model.period_s
        trials = [self._figures(meter) for meter in self.meters]
        run.info["follow"] = self._figures(self.kept) | {
            "path": path.name,
            "trials": trials,
            "kept_trial": self.meters.index(self.kept),
            "duration_s": path.duration_s,
            "steady": path.steady and list(path.steady),
            "ripple_over_s": self._ripple.step * period_s if path.steady else None,
        }
        if self.has_diverged:
            run.info["notes"].append(
                "an update made the error grow, so learning left that frequency alone: the rig may "
                "have a resonance that `plant` lacks"
            )
        if self._kept_v is not None:
            time_s = self.points.time_s(0, len(self._kept_v))
            position_m = self.start_m + self.axis.session.now.shift_m + path.way_m(time_s)
            run.learned = np.column_stack([time_s, position_m, self._kept_v]).view(LEARNED).ravel()

    def _figures(self, meter: FollowingMeter) -> dict[str, Any]:
        steady, ripple_m_s = self.path.steady, meter.ripple_m_s
        return {
            "rms_error_m": meter.rms_m,
            "peak_error_m": meter.peak_m,
            "speed_ripple_percent": 100 * ripple_m_s / abs(steady.speed_m_s)
            if steady and ripple_m_s is not None
            else None,
            "from_s": meter.from_s,
            "to_s": meter.to_s,
        }

    def _plan(self) -> None:
        axis, self.path = self.axis, self.asked
        if not (self.path.steady or self.path.learned_v):
            period_s = axis.session.design.model.period_s
            self.path = from_rest(self.path, period_s, *gentleness(axis, self.start_m))
        self._check()

    def _check(self) -> None:
        axis, points, name = self.axis, self.points, self.path.name
        if self.learn and points.count > _MOST_LEARNED_POINTS:
            longest = format_quantity(_MOST_LEARNED_POINTS * points.model.period_s, "s", 3)
            raise RefusedError(f"{name} is too long to learn", f"learn up to {longest} at a time")
        start = Start(axis.held_v(self.start_m), axis.session.now.heat, self.learn + 1)
        needs = needs_of(points, start)
        self.reach_m = self.start_m - needs.back_m.value, self.start_m + needs.ahead_m.value
        remedy = "shift or shorten the path; a position with no unit is in metres"
        for place_m, peak in zip(self.reach_m, (needs.back_m, needs.ahead_m), strict=True):
            axis.check_target(place_m, f"{name} {self.path.place(peak.time_s)}", remedy)
        check_pace(points, start, needs)

    @property
    def _way_back_m(self) -> float:
        """From where a repeat comes to the start, so that friction leans alike in every trial."""
        way_m = self.path.way_m(np.linspace(0, self.path.duration_s + self.path.run_out_s, 4096))
        far_m = min(_PRELOADING_M, 0.5 * float(np.abs(way_m).max()))
        return float(way_m[np.abs(way_m) >= far_m][-1])

    @property
    def _ripple(self) -> range:
        points, steady, session = self.points, self.path.steady, self.axis.session
        if not steady:
            return range(0)
        first, last = (points.first + round(s / points.model.period_s) for s in steady[:2])
        counted_s = _RIPPLE_COUNTS * session.config.encoder.resolution / abs(steady.speed_m_s)
        apart = math.ceil(max(_RIPPLE_S, counted_s) / points.model.period_s - 1e-9)
        return range(first, last + 1, max(min(apart, (last - first) // _LEAST_SPEEDS), 1))

    def _noise_m(self) -> np.ndarray:
        """Once any ringing from the way there has died down: that repeats, and can be learned."""
        for _ in range(_MOST_LOOKS):
            still_m = self._follow(self.points.standing_still(), "measuring the noise").kept()[0]
            earlier_m, later_m = np.array_split(still_m, 2)
            if np.std(earlier_m) <= _DYING * np.std(later_m):
                break
        return still_m

    def _go_to_start(self) -> None:
        axis, session = self.axis, self.axis.session
        if self.learn or self.path.learned_v:
            axis.wait(0.0, after_move=True)
            axis.move(self.start_m + self._way_back_m)
            axis.wait(_RESTING_RESPONSE_TIMES * session.design.response_time_s, after_move=True)
        axis.wait(0.0, after_move=True)
        axis.complete()
        if abs(session.now.target_m - self.start_m) > 1e-3 * session.config.encoder.resolution:
            axis.move(self.start_m)
        axis.wait(_RESTING_RESPONSE_TIMES * session.design.response_time_s, after_move=True)
        axis.complete("going to the path's start")
        if self.learn or self.path.learned_v:  # Against stiff friction, the last of it is slow.
            Watch(session, axis.perform, lambda: True).dies_away()

    def _follow(self, pieces: Iterable[Rows], stage: str) -> FollowingMeter:
        points, now = self.points, self.axis.session.now
        meter = FollowingMeter(
            lambda: now.path_start_s,
            points.model.period_s,
            points.count,
            range(points.first, points.last + 1),
            self._ripple,
            keeps=self.learn > 0,
        )
        self.axis.follow(pieces, points.count, [meter], stage)
        return meter

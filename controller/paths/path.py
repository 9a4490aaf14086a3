"""A path as a function of time, and the three kinds that there are."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from controller.paths.spline import spline_through
from controller.systems.linear import Floats
from hal.units import format_quantity, rounded_down

PIECE = 1 << 14  # points that are worked on at once
_CHECKS_PER_PERIOD, _CHECKS_PER_ROW = 64, 8
# The quintic from rest to a speed v at the same place, in a time T, peaks at 3.94·v/T.
_RUN_UP = 4.0
_SPEEDING_UP = 1.875  # likewise for the smooth step of speed that a scan begins with


class Steady(NamedTuple):
    """The part of a scan that is at its speed."""

    from_s: float
    to_s: float
    speed_m_s: float


def _at_time(time_s: float) -> str:
    return f"at {format_quantity(time_s, 's')}"


@dataclass(frozen=True)
class Path:
    """It is judged from 0 to `duration_s`. Before and after that it may run up and run out."""

    curve: Callable[[Floats], Floats]  # the way from its start
    duration_s: float
    name: str
    checked_s: Callable[[], Iterator[Floats]]  # rising times, close enough to show its extremes
    slower: Callable[[float], str]  # the remedy that makes it this many times as long
    start_m: float | None = None  # None for wherever the slider is
    place: Callable[[float], str] = _at_time
    run_up_s: float = 0.0
    run_out_s: float = 0.0
    steady: Steady | None = None
    learned_v: Callable[[Floats], Floats] | None = None

    def way_m(self, time_s: Floats) -> Floats:
        return self.curve(np.clip(time_s, -self.run_up_s, self.duration_s + self.run_out_s))


def sine(amplitude_m: float, frequency_hz: float, duration_s: float) -> Path:
    def slower(scale: float) -> str:
        lower = format_quantity(rounded_down(frequency_hz / scale), "Hz")
        return f"lower the frequency to {lower}, or the amplitude"

    size, rate = format_quantity(amplitude_m, "m"), format_quantity(frequency_hz, "Hz")
    count = math.ceil(_CHECKS_PER_PERIOD * frequency_hz * duration_s)
    return Path(
        lambda time_s: amplitude_m * np.sin(math.tau * frequency_hz * time_s),
        duration_s,
        f"a sine of {size} at {rate}",
        lambda: evenly(0.0, duration_s, count),
        slower,
    )


def scan(distance_m: float, speed_m_s: float, gentle_m_s2: float, gentle_s: float) -> Path:
    """It speeds up and slows down within its distance, over `gentle_s` if there is the time."""
    way_s = abs(distance_m) / speed_m_s
    ramp_s = max(_SPEEDING_UP * speed_m_s / gentle_m_s2, min(gentle_s, 0.1 * way_s))
    ramp_s = min(ramp_s, 0.5 * way_s)
    velocity_m_s, duration_s = math.copysign(speed_m_s, distance_m), way_s + ramp_s

    def ramped_s(time_s: Floats) -> Floats:
        share = np.clip(time_s / ramp_s, 0.0, 1.0)
        return ramp_s * share**4 * (2.5 + share * (share - 3)) + np.maximum(time_s - ramp_s, 0.0)

    def checked_s() -> Iterator[Floats]:
        for from_s, to_s in ((0.0, ramp_s), (ramp_s, way_s), (way_s, duration_s)):
            yield from evenly(from_s, to_s, _CHECKS_PER_PERIOD)

    return Path(
        lambda time_s: velocity_m_s * (ramped_s(time_s) - ramped_s(time_s - way_s)),
        duration_s,
        f"a scan of {format_quantity(distance_m, 'm')} at {format_quantity(speed_m_s, 'm/s')}",
        checked_s,
        lambda scale: (
            f"lower the speed to {format_quantity(rounded_down(speed_m_s / scale), 'm/s')}"
        ),
        steady=Steady(ramp_s, way_s, velocity_m_s),
    )


def through(
    time_s: Floats, position_m: Floats, name: str, row: Callable[[int], str], time_scale: float
) -> Path:
    """A smooth curve through these points."""
    knots_s = (time_s - time_s[0]) * time_scale
    spline = spline_through(knots_s, position_m - position_m[0], row)

    def checked_s() -> Iterator[Floats]:
        for rows in evenly(0, len(knots_s) - 1, _CHECKS_PER_ROW * (len(knots_s) - 1)):
            first, last = int(rows[0]), math.ceil(rows[-1])
            yield np.interp(rows, np.arange(first, last + 1), knots_s[first : last + 1])

    def place(at_s: float) -> str:
        after = int(np.clip(np.searchsorted(knots_s, at_s), 1, len(knots_s) - 1))
        return f"at {row(after - (at_s - knots_s[after - 1] < knots_s[after] - at_s))}"

    def slower(scale: float) -> str:
        return f"stretch its time with --time-scale {_rounded_up(time_scale * scale):g}"

    return Path(spline, float(knots_s[-1]), name, checked_s, slower, float(position_m[0]), place)


def from_rest(path: Path, period_s: float, gentle_m_s2: float, gentle_s: float) -> Path:
    """A path that begins or ends at speed gets a run-up from its start, or a run-out to its end."""
    from scipy.interpolate import BPoly

    end_s, curve = path.duration_s, path.curve
    _, speed_m_s, acceleration_m_s2 = motion(curve, next(path.checked_s()), period_s)
    fast_m_s, hard_m_s2 = np.abs(speed_m_s).max(), np.abs(acceleration_m_s2).max()
    ends = np.transpose(motion(curve, np.array([0.0, end_s]), period_s))

    def time_s(speed_m_s: float) -> float:
        """As gently as the path itself moves, if that is soon enough."""
        if abs(speed_m_s) <= 1e-3 * fast_m_s:
            return 0.0
        own_s = _RUN_UP * abs(speed_m_s) / max(hard_m_s2, 1e-30)
        return max(min(own_s, max(gentle_s, _RUN_UP * abs(speed_m_s) / gentle_m_s2)), 8 * period_s)

    up_s, out_s = (time_s(float(speed)) for speed in ends[:, 1])
    if not (up_s or out_s):
        return path
    first, last = ends.tolist()
    run_up = BPoly.from_derivatives([-up_s or -1, 0], [[first[0], 0, 0], first])
    run_out = BPoly.from_derivatives([0, out_s or 1], [last, [last[0], 0, 0]])

    def longer(time_s: Floats) -> Floats:
        way_m = np.asarray(curve(time_s))
        if (before := time_s < 0).any():
            way_m[before] = run_up(time_s[before])
        if (after := time_s > end_s).any():
            way_m[after] = run_out(time_s[after] - end_s)
        return way_m

    def checked_s() -> Iterator[Floats]:
        yield from evenly(-up_s, 0.0, _CHECKS_PER_PERIOD)
        yield from path.checked_s()
        yield from evenly(end_s, end_s + out_s, _CHECKS_PER_PERIOD)

    def place(at_s: float) -> str:
        if 0 <= at_s <= end_s:
            return path.place(at_s)
        return "in running up to its first speed" if at_s < 0 else "in running out from its last"

    return replace(
        path, curve=longer, checked_s=checked_s, place=place, run_up_s=up_s, run_out_s=out_s
    )


def motion(
    curve: Callable[[Floats], Floats], time_s: Floats, period_s: float
) -> tuple[Floats, Floats, Floats]:
    """The way, the speed and the acceleration, as a loop with this period meets them."""
    before_m, way_m, after_m = (curve(time_s + slot * period_s) for slot in (-1, 0, 1))
    return (
        way_m,
        (after_m - before_m) / (2 * period_s),
        (after_m - 2 * way_m + before_m) / period_s**2,
    )


def evenly(first: float, last: float, intervals: int) -> Iterator[Floats]:
    for start in range(0, intervals + 1, PIECE):
        steps = np.arange(start, min(start + PIECE, intervals + 1))
        yield first + (last - first) * (steps / intervals)


def _rounded_up(value: float) -> float:
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return math.ceil(value / unit) * unit

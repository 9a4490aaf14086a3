"""A move's feed-forward, and the motion that the believed plant makes of it.

It starts as a trapezoid of speed for the rigid mass. Averaging over a window limits the jerk, and
never raises the force or the speed. A window of one period of a mode leaves that mode still.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from controller.design.model import LoopModel
from controller.systems.linear import Floats, Mode

FORCE_SHARE = 0.92  # of what holding leaves: the rest is the feedback's
SPEED_SHARE = 0.9
_JERK_S, _LEAST_JERK_STEPS = 3e-3, 8
_SLOWEST_PACE = 2.0**-10
_HALVINGS = 7


@dataclass(frozen=True)
class Room:
    """What the coil has left once it holds the slider at the start, and the limit on speed."""

    distance_m: float
    down_v: float  # negative
    up_v: float
    spring_v_m: float
    speed_m_s: float

    def spare_v(self, share: float) -> tuple[float, float]:
        """For speeding up and for braking, at this share of the way."""
        held_v = self.spring_v_m * self.distance_m * share
        up_v, down_v = self.up_v - held_v, held_v - self.down_v
        return (up_v, down_v) if self.distance_m > 0 else (down_v, up_v)


@dataclass(frozen=True, eq=False)
class Profile:
    """Both columns count from the start. Each output is held for one step."""

    step_s: float
    position_m: Floats
    output_v: Floats

    @property
    def duration_s(self) -> float:
        return (len(self.output_v) - 1) * self.step_s

    def load_v(self, plant_gain: float) -> Floats:
        """What a free mass would not need of the output: for spring, drag, modes and delay."""
        around_m = np.pad(self.position_m, (1, 2), "edge")
        speed_m_s = (around_m[2:] - around_m[:-2]) / (2 * self.step_s)
        load_v: Floats = self.output_v - np.diff(speed_m_s) / (self.step_s * plant_gain)
        load_v[-1] = self.output_v[-1]
        return load_v


def time_optimal_s(plant_gain: float, room: Room) -> float:
    """Bang-bang for the rigid mass on its spring, with a cruise if the speed limit calls for it."""
    length_m, spring = abs(room.distance_m), plant_gain * room.spring_v_m
    away, back = plant_gain * room.spare_v(0.0)[0], plant_gain * room.spare_v(1.0)[1]
    # The switch comes where the energy gained is what braking can take out again.
    first_m = length_m * (back - 0.5 * spring * length_m) / (away + back - spring * length_m)
    total_s = 0.0
    for way_m, push in ((first_m, away), (length_m - first_m, back)):
        sine = math.sqrt(min(0.5 * max(spring, 0.0) * way_m / push, 1.0))
        total_s += math.sqrt(2 * way_m / push) * (math.asin(sine) / sine if sine else 1.0)
    if first_m * (2 * away - spring * first_m) <= room.speed_m_s**2:
        return total_s
    return max(total_s, length_m / room.speed_m_s + 0.5 * room.speed_m_s * (1 / away + 1 / back))


def plan_profile(
    model: LoopModel,
    room: Room,
    most_points: int,
    is_safe: Callable[[Profile], bool] = lambda _: True,
) -> Profile | None:
    """The fastest that keeps within the room and `is_safe`; None if no pace is slow enough."""

    def at_pace(pace: float) -> Profile | None:
        profile = _profile(model, room, pace, most_points)
        return profile if _fits(profile, room) and is_safe(profile) else None

    pace = 1.0
    while not (best := at_pace(pace)):
        if (pace := pace / 2) < _SLOWEST_PACE:
            return None
    change = pace / 2
    for _ in range(_HALVINGS if pace < 1 else 0):
        if faster := at_pace(pace + change):
            best, pace = faster, pace + change
        change /= 2
    return best


def _fits(profile: Profile, room: Room) -> bool:
    held_v, kept = room.spring_v_m * room.distance_m, 0.999 * (1 - FORCE_SHARE)
    high_v = room.up_v - kept * (room.up_v - max(held_v, 0.0))
    low_v = room.down_v - kept * (room.down_v - min(held_v, 0.0))
    speed_m_s = np.abs(np.diff(profile.position_m)).max() / profile.step_s
    within = low_v <= profile.output_v.min() and profile.output_v.max() <= high_v
    return bool(within and speed_m_s <= 1.001 * SPEED_SHARE * room.speed_m_s)


def _profile(model: LoopModel, room: Room, pace: float, most_points: int) -> Profile:
    length_m, modes = abs(room.distance_m), _modes_to_spare(model)
    away, back = (FORCE_SHARE * model.plant_gain * v * pace**2 for v in room.spare_v(0.5))
    speed_m_s = math.sqrt(2 * length_m * away * back / (away + back))
    speed_m_s = min(speed_m_s, pace * SPEED_SHARE * room.speed_m_s)
    longest_s = length_m / speed_m_s + speed_m_s * (1 / away + 1 / back) + model.delay_s
    longest_s += sum(map(_period_s, modes)) + 4 * _JERK_S / pace
    step_s = model.period_s * math.ceil(1.1 * longest_s / (most_points * model.period_s))
    jerk_s = max(_JERK_S, _LEAST_JERK_STEPS * step_s)

    # However short the move, no push is briefer than the rise of its force.
    rise_s, fall_s = (max(speed_m_s / each, jerk_s / pace) for each in (away, back))
    cruise_s = max(length_m / speed_m_s - 0.5 * (rise_s + fall_s), 0.0)
    corners_s = np.cumsum([0.0, rise_s, cruise_s, fall_s])
    time_s = step_s * np.arange(math.ceil(corners_s[-1] / step_s) + 1)
    speed = np.interp(time_s, corners_s, [0.0, 1.0, 1.0, 0.0])
    windows = [_window(_period_s(m) / step_s, m.damping * m.rad_s * step_s) for m in modes]
    if all(window.max() > step_s / jerk_s for window in windows):
        windows.append(_window(jerk_s / step_s, 0.0))
    for window in windows:
        speed = _convolved(speed, window)
    speed = np.pad(speed, (0, math.ceil(model.delay_s / step_s) + 1))
    position, output = _respond(model, speed, step_s)
    scale = room.distance_m / position[-1]
    return Profile(step_s, scale * position, scale * output)


def _modes_to_spare(model: LoopModel) -> list[Mode]:
    """A notch tells of a mode, too. The feed-forward does not pass through it."""
    modes = [mode for mode in model.modes if mode.damping < math.sqrt(0.5)]
    notch = model.notch
    if notch and all(abs(mode.frequency_hz / notch.frequency - 1) > 0.2 for mode in modes):
        modes.append(Mode(notch.frequency, 0.0, 0.0))
    return modes


def _period_s(mode: Mode) -> float:
    return 1 / (mode.frequency_hz * math.sqrt(1 - mode.damping**2))


def _window(steps: float, decay: float) -> Floats:
    """It fades as the mode does, so that what its end excites cancels what its start did."""
    taps = np.arange(math.ceil(steps))
    weights: Floats = np.minimum(steps - taps, 1.0) * np.exp(-decay * taps)
    return weights / float(weights.sum())


def _convolved(first: Floats, second: Floats) -> Floats:
    count = len(first) + len(second) - 1
    size = 1 << count.bit_length()
    return np.fft.irfft(np.fft.rfft(first, size) * np.fft.rfft(second, size), size)[:count]


def _respond(model: LoopModel, speed: Floats, step_s: float) -> tuple[Floats, Floats]:
    """The position that is read, and the output that gives the rigid mass this speed."""
    push = np.diff(speed, append=0.0) / step_s
    mean_speed = speed + 0.5 * step_s * push
    place = step_s * (np.cumsum(mean_speed) - mean_speed)
    mean_place = place + step_s * (speed / 2 + step_s * push / 6)
    output = push + model.drag_per_s * mean_speed + model.spring_per_s2 * mean_place

    late_s = np.maximum(step_s * np.arange(len(speed)) - model.delay_s, 0.0)
    at = (late_s / step_s).astype(int)
    since_s = late_s - at * step_s
    position = place[at] + since_s * (speed[at] + 0.5 * since_s * push[at])
    changes = np.diff(output, prepend=0.0)
    for mode in model.modes:
        # Its step response, from its two poles. A hair keeps them apart at critical damping.
        apart = np.sqrt(complex(mode.damping**2 - 1) or 1e-12)
        slow, fast = mode.rad_s * (apart - mode.damping), -mode.rad_s * (apart + mode.damping)
        left = (fast * np.exp(slow * late_s) - slow * np.exp(fast * late_s)) / (fast - slow)
        flexed = _convolved(changes, 1 - left.real)[: len(speed)]
        flexed[-1] = output[-1]  # Whatever rings on is left to the feedback.
        position += mode.gain / mode.rad_s**2 * flexed
    return position, output / model.plant_gain

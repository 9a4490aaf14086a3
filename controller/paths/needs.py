"""What a path needs of the travel, the speed, the force and the coil's heat."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from controller.kernel.planning import MOST_HEAT, PROFILE_SHARES, feed_forward_v
from controller.paths.path import motion
from controller.paths.points import Points
from controller.support.errors import RefusedError
from controller.systems.linear import Floats

_JUMP_OVER_USUAL = 10.0  # in speed, against a little before and after
_SLOWER, _MOST_SLOWINGS = 1.1, 40
_HEAT_STEPS = 50  # in a thermal time


class Peak(NamedTuple):
    value: float = -math.inf
    time_s: float = 0.0

    def or_of(self, values: Floats, time_s: Floats) -> "Peak":
        at = int(values.argmax())
        return max(self, Peak(float(values[at]), float(time_s[at])), key=lambda peak: peak.value)


@dataclass
class Needs:
    """Speed, force and heat are shares of what a plan may use."""

    back_m: Peak = field(default_factory=Peak)
    ahead_m: Peak = field(default_factory=Peak)
    speed: Peak = field(default_factory=Peak)
    force: Peak = field(default_factory=Peak)
    heat: Peak = field(default_factory=Peak)

    @property
    def are_met(self) -> bool:
        return max(self.speed.value, self.force.value, self.heat.value) <= 1


class Start(NamedTuple):
    """How the path is begun, and how often."""

    held_v: float
    heat: float
    repeats: int


def needs_of(points: Points, start: Start, time_scale: float = 1.0) -> Needs:
    path, limits, model, needs = points.path, points.limits, points.model, Needs()
    force_share, speed_share = PROFILE_SHARES
    heat, heated_s = 0.0, -path.run_up_s  # from cold
    for time_s in path.checked_s():
        way_m, speed_m_s, acceleration_m_s2 = motion(path.way_m, time_s, model.period_s)
        speed_m_s, acceleration_m_s2 = speed_m_s / time_scale, acceleration_m_s2 / time_scale**2
        held_v = start.held_v + limits.spring_v_m * way_m
        output_v = start.held_v + feed_forward_v(
            limits, model.rigid_share, way_m, speed_m_s, acceleration_m_s2
        )
        if path.learned_v:
            output_v += path.learned_v(time_s)
        spare_v = np.where(output_v > held_v, limits.high_v - held_v, held_v - limits.low_v)
        used = np.abs(output_v - held_v) / (force_share * np.maximum(spare_v, 1e-12))
        needs.back_m, needs.ahead_m = (
            needs.back_m.or_of(-way_m, time_s),
            needs.ahead_m.or_of(way_m, time_s),
        )
        needs.speed = needs.speed.or_of(
            np.abs(speed_m_s) / (speed_share * limits.speed_m_s), time_s
        )
        needs.force = needs.force.or_of(used, time_s)
        heating = limits.heat_per_volt_squared * output_v**2
        rate = limits.thermal_rate * time_scale
        ends_s, heats = _heats(heat, np.append(heated_s, time_s), heating, rate)
        needs.heat, heat, heated_s = needs.heat.or_of(heats, ends_s), heats[-1], time_s[-1]
    # What is left of the heat that the last repeat begins with comes on top.
    kept = math.exp(-limits.thermal_rate * time_scale * (heated_s + path.run_up_s))
    before = start.heat
    for _ in range(start.repeats - 1):
        before = max(kept * before + heat, before)
    left = before * math.exp(
        -limits.thermal_rate * time_scale * (needs.heat.time_s + path.run_up_s)
    )
    most = max(MOST_HEAT, (1 + limits.heat_per_volt_squared * start.held_v**2) / 2)
    needs.heat = Peak((needs.heat.value + left) / most, needs.heat.time_s)
    return needs


def _heats(heat: float, time_s: Floats, heating: Floats, rate: float) -> tuple[Floats, Floats]:
    """The first-order model of `kernel.monitor`, in even steps. `heating` ends each interval."""
    from scipy.signal import lfilter

    span_s = max(float(time_s[-1] - time_s[0]), 1e-12)
    steps = min(math.ceil(_HEAT_STEPS * rate * span_s), 1 << 16)
    ends_s = np.linspace(time_s[0], time_s[0] + span_s, steps + 1)
    energy = np.interp(ends_s, time_s, np.append(0.0, np.cumsum(heating * np.diff(time_s))))
    kept = math.exp(-rate * span_s / steps)
    heats, _ = lfilter([1 - kept], [1, -kept], np.diff(energy) * steps / span_s, zi=[kept * heat])
    return ends_s[1:], heats


def check_pace(points: Points, start: Start, needs: Needs) -> None:
    """Refuse a path that is too quick, and say how much slower would do."""
    if needs.are_met:
        return
    path = points.path
    what, key, peak = max(
        ("speed", "limits.speed", needs.speed),
        ("force", "limits.output", needs.force),
        ("heat", "limits.continuous_current", needs.heat),
        key=lambda each: (each[2].value > 1, each[0] != "heat", each[2].value),
    )
    where = path.place(min(peak.time_s, path.duration_s) if what == "heat" else peak.time_s)
    if what != "heat" and _jumps(points, peak.time_s):
        raise RefusedError(
            f"{path.name} has a jump {where}",
            "give the slider time to get there; if the numbers are rounded, write more digits",
        )
    remedy = f"raise {key} if the rig can take it"
    scale = max(needs.speed.value, math.sqrt(needs.force.value), 1.0) * 1.01
    for _ in range(_MOST_SLOWINGS):
        if needs_of(points, start, scale).are_met:
            remedy = f"{path.slower(scale)}; or {remedy}"
            break
        scale *= _SLOWER
    raise RefusedError(
        f"{path.name} needs {peak.value:.3g} times the {what} that {key} leaves for it, {where}",
        remedy,
    )


def _jumps(points: Points, at_s: float) -> bool:
    """Whether the way is made at once: much faster there than in the rows around it."""
    for time_s in points.path.checked_s():
        if time_s[-1] >= at_s and points.path.start_m is not None:
            at = int(np.searchsorted(time_s, at_s))
            around_s = time_s[max(at - 100, 0) : at + 100]
            speed_m_s = np.abs(motion(points.path.way_m, around_s, points.model.period_s)[1])
            return bool(speed_m_s.max() > _JUMP_OVER_USUAL * np.median(speed_m_s))
    return False

"""The speed and the accelerations that a move may use, within force, speed and heat.

This is plain Python, which the loop compiles: the host process announces the same plan beforehand.
"""

import math
from typing import TypeVar

from controller.kernel.codes import PROFILE, RAW_STEP, STEP_OR_RAMP
from controller.kernel.parameters import Limits
from controller.systems.linear import Floats

_Motion = TypeVar("_Motion", float, Floats)

LEAST_SPARE_SHARE = 0.01  # of the coil's range, however much the load seems to take
DWELL_AFTER_MOVE = 0.25  # a share of the move: the metrics need it to call a slow one settled
# Of the spare force and of limits.speed. The rest is the feedback's, which a ramp needs more of.
PROFILE_SHARES, RAMP_SHARES = (0.92, 0.9), (0.9, 0.7)
DRAG_SHARE = 0.5  # of the spare force, at most
MOST_HEAT = 0.9  # that is planned for, or enabled at
_SLOWER, _MOST_SLOWINGS = 0.8, 40


def feed_forward_v(
    limits: Limits,
    rigid_share: float,
    way_m: _Motion,
    speed_m_s: _Motion,
    acceleration_m_s2: _Motion,
) -> _Motion:
    """What the nominal plant needs for this motion, beyond what held it at the start."""
    moving_v = acceleration_m_s2 / limits.plant_gain + limits.drag_v_s_m * speed_m_s
    return rigid_share * moving_v + limits.spring_v_m * way_m


def plan_move(
    limits: Limits,
    shape: int,
    distance_m: float,
    held_v: float,
    heat: float,
    most_m_s: float = math.inf,
    most_m_s2: float = math.inf,
) -> tuple[float, float, float, float]:
    """Top speed, the accelerations up and down, and the time from rest; all zero for a raw step.

    `held_v` holds the slider at the start. Under a ramp the position is the reference smoothed by
    the loop's impulse response, so it needs no more than the reference, times its variation.
    """
    length_m, gain = abs(distance_m), limits.plant_gain
    force_share, speed_share = PROFILE_SHARES if shape == PROFILE else RAMP_SHARES
    variation = 1.0 if shape == PROFILE or limits.variation < 1.001 else limits.variation
    speed_m_s = min(speed_share * limits.speed_m_s / variation, most_m_s)
    least_v = LEAST_SPARE_SHARE * min(limits.high_v, -limits.low_v)
    up_v, down_v = max(limits.high_v - held_v, least_v), max(held_v - limits.low_v, least_v)
    away_v, back_v = (up_v, down_v) if distance_m > 0 else (down_v, up_v)
    sprung_v = limits.spring_v_m * length_m
    holding_v = max(abs(held_v), abs(held_v + limits.spring_v_m * distance_m))

    raw_v = length_m * limits.step_acceleration / gain
    heating = limits.heat_per_volt_squared * (abs(held_v) + raw_v) ** 2
    heated = heat + (heating - heat) * limits.response_s * limits.thermal_rate
    fits = raw_v <= force_share * min(away_v - sprung_v, back_v)
    fits &= length_m * limits.step_speed <= speed_m_s * variation
    fits &= heated <= MOST_HEAT or heating <= 1 or raw_v <= 0.05 * holding_v
    if shape == RAW_STEP or (shape == STEP_OR_RAMP and (fits or length_m == 0)):
        return 0.0, 0.0, 0.0, 0.0

    # A spring takes the most from both forces where speeding up turns into braking.
    turn_v = sprung_v * min(back_v / max(away_v + back_v - sprung_v, least_v), 1.0)
    away_v, back_v = max(away_v - turn_v, least_v), back_v + turn_v
    if limits.drag_v_s_m:
        peak_m_s = math.sqrt(2 * length_m * gain * away_v * back_v / (away_v + back_v))
        speed_m_s = min(speed_m_s, max(peak_m_s, 1e-9), DRAG_SHARE * away_v / limits.drag_v_s_m)
        away_v -= limits.drag_v_s_m * speed_m_s
    if variation > 1:  # An overshoot mixes the two directions.
        away_v = back_v = min(away_v, back_v) / variation
    away = min(force_share * gain * away_v, most_m_s2)
    back = min(force_share * gain * back_v, most_m_s2)
    peak_m_s = 0.0
    for _ in range(_MOST_SLOWINGS):
        peak_m_s = min(math.sqrt(2 * length_m * away * back / (away + back)), speed_m_s)
        pushed_v = max(away, back) / gain
        most_v = min(holding_v + pushed_v, max(limits.high_v, -limits.low_v))
        heating = limits.heat_per_volt_squared * most_v**2
        heated = heat + (heating - heat) * peak_m_s * (1 / away + 1 / back) * limits.thermal_rate
        if heated <= MOST_HEAT or heating <= MOST_HEAT or pushed_v <= 0.05 * holding_v:
            break
        away, back = _SLOWER * away, _SLOWER * back
    total_s = length_m / max(peak_m_s, 1e-30) + 0.5 * peak_m_s * (1 / away + 1 / back)
    if distance_m > 0:
        return speed_m_s, away, back, total_s
    return speed_m_s, back, away, total_s

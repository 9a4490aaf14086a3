"""Whether a move is too large for a raw step, and the ramp that then replaces it.

The position is the reference smoothed by the loop's impulse response, so it never needs more
acceleration or speed than the reference has, times that response's variation.
"""

import math

from controller.kernel.records import (
    Limits,
)

ACCELERATION_SHARE = 0.9
SPEED_SHARE = 0.7
DWELL_AFTER_RAMP = 0.25  # a share of the ramp: the metrics need it to call a slow move settled
LEAST_SPARE_SHARE = 0.01  # of the coil's range, however much the load seems to take


def plan_ramp(
    limits: Limits, distance_m: float, held_v: float
) -> tuple[float, float, float, float]:
    """Top speed, and the times of speeding up, slowing down and the whole; zeros for a raw step.

    `held_v` holds the slider at the start. This is plain Python, which the loop compiles: the front
    announces the same ramp before enabling.
    """
    sprung_v = limits.spring_v_m * distance_m
    up_v = max(limits.high_v - held_v - max(sprung_v, 0.0), LEAST_SPARE_SHARE * limits.high_v)
    down_v = max(held_v + min(sprung_v, 0.0) - limits.low_v, -LEAST_SPARE_SHARE * limits.low_v)
    away_m_s2 = ACCELERATION_SHARE * limits.plant_gain * (up_v if distance_m > 0 else down_v)
    back_m_s2 = ACCELERATION_SHARE * limits.plant_gain * (down_v if distance_m > 0 else up_v)
    length_m = abs(distance_m)
    fastest_m_s = SPEED_SHARE * limits.speed_m_s
    if (
        length_m * limits.step_acceleration <= min(away_m_s2, back_m_s2)
        and length_m * limits.step_speed <= fastest_m_s
    ):
        return 0.0, 0.0, 0.0, 0.0
    if limits.variation > 1.001:  # An overshoot mixes the two directions.
        away_m_s2 = back_m_s2 = min(away_m_s2, back_m_s2) / limits.variation
    speed_m_s = min(
        math.sqrt(2 * length_m * away_m_s2 * back_m_s2 / (away_m_s2 + back_m_s2)),
        fastest_m_s / limits.variation,
    )
    rise_s, fall_s = speed_m_s / away_m_s2, speed_m_s / back_m_s2
    total_s = length_m / speed_m_s + 0.5 * (rise_s + fall_s)
    return math.copysign(speed_m_s, distance_m), rise_s, fall_s, total_s

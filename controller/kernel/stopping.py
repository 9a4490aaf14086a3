"""The two ways to stop. Zero volts is not one by itself: the slider has no friction."""

import math

from controller.kernel.filters import notch
from controller.kernel.records import (
    ABANDONED,
    AT_REST,
    CUT,
    TIMED_OUT,
    Loop,
)
from controller.kernel.rows import BRAKING, COIL_OFF
from controller.kernel.steering import limit
from hal.native.jit import compiled, rarely

# With the front gone, the coil must be off within 100 ms of its death.
ORPHAN_BRAKE_S = 0.06
_MOST_BRAKING_HEAT = 1.5


@compiled
def sure_velocity_m_s(loop: Loop) -> float:
    """The estimate, less the spike that one count, or noise, makes in it."""
    velocity_m_s: float = loop.feedback.velocity_m_s
    spike_m_s: float = loop.limits.spike_m_s
    return velocity_m_s - min(max(velocity_m_s, -spike_m_s), spike_m_s)


@compiled
def cut(loop: Loop) -> None:
    """End with 0 V in this very cycle."""
    rarely()
    loop.ended = True
    loop.phase = COIL_OFF


@compiled
def begin_braking(loop: Loop) -> None:
    rarely()
    if loop.phase == BRAKING:
        return
    if loop.phase == COIL_OFF:
        cut(loop)
        return
    brake, limits, feedback = loop.brake, loop.limits, loop.feedback
    speed_m_s = abs(feedback.velocity_m_s)
    loop.phase = BRAKING
    _anchor(loop)
    brake.rest_at_m, brake.rest_since_s = feedback.position_m, loop.time_s
    weakest_v = min(limits.high_v, -limits.low_v)
    weakest_m_s2 = limits.plant_gain * max(weakest_v - abs(loop.monitor.load_v), 0.05 * weakest_v)
    # Whatever speed is reported, no stop takes longer than one that uses the whole travel.
    longest_s = math.sqrt(2 * (limits.high_m - limits.low_m) / weakest_m_s2)
    brake.until_s = loop.time_s + limits.brake_s + 3 * min(speed_m_s / weakest_m_s2, longest_s)
    # The force already on its way may add speed; anything more means that the feedback lies.
    under_way_m_s = 2 * limits.plant_gain * abs(loop.output_v) * limits.reaction_s
    noise_m_s = 4 * limits.still_m / (loop.gains.velocity_filter_s + loop.clock.period_ns * 1e-9)
    brake.give_up_m_s = 1.25 * speed_m_s + under_way_m_s + noise_m_s + 1e-3


@compiled
def trip(loop: Loop, code: int, value: float, allowed: float, trusted: bool) -> None:
    """Latch the first trip. Brake if the feedback is still `trusted`; otherwise cut."""
    rarely()
    if loop.trip.code == 0:
        loop.trip.code, loop.trip.time_s = code, loop.time_s
        loop.trip.value, loop.trip.limit = value, allowed
    if trusted:
        begin_braking(loop)
    else:
        loop.brake.result = CUT
        cut(loop)


@compiled
def braking_output_v(loop: Loop) -> float:
    """Damp the velocity with the design's own gain, which is known to be stable on this rig."""
    rarely()
    brake, limits, feedback = loop.brake, loop.limits, loop.feedback
    if abs(feedback.position_m - brake.rest_at_m) > limits.rest_m:
        brake.rest_at_m, brake.rest_since_s = feedback.position_m, loop.time_s
    if loop.clock.skipped:  # The speed that a held output adds is no lie of the feedback's.
        brake.give_up_m_s += 2e-9 * limits.plant_gain * abs(loop.output_v) * loop.clock.elapsed_ns
    if loop.abandoned:
        brake.until_s = min(brake.until_s, loop.time_s + ORPHAN_BRAKE_S)

    if abs(feedback.velocity_m_s) > brake.give_up_m_s:
        brake.result = ABANDONED
    elif loop.time_s - brake.rest_since_s >= limits.rest_s and feedback.waited_ns == 0:
        brake.result = AT_REST
    elif loop.time_s >= brake.until_s or loop.monitor.heat > _MOST_BRAKING_HEAT:
        brake.result = TIMED_OUT
    if brake.result != CUT:
        cut(loop)
        return 0.0

    if loop.law.saturated:
        _anchor(loop)
    wanted_v = (
        brake.bias_v
        - limits.brake_kp * (feedback.position_m - brake.anchor_m)
        - limits.brake_kd * feedback.velocity_m_s
    )
    if not math.isfinite(wanted_v):
        cut(loop)
        return 0.0
    wanted_v = notch(loop.gains, loop.law, wanted_v)
    return limit(loop.law, wanted_v, limits.low_v, limits.high_v, limits.ripple_v)


@compiled
def _anchor(loop: Loop) -> None:
    # The spring only takes up an unknown load: it is slack where the slider will come to rest.
    loop.brake.anchor_m = loop.feedback.position_m
    loop.brake.bias_v = loop.monitor.load_v + loop.limits.brake_lead * sure_velocity_m_s(loop)

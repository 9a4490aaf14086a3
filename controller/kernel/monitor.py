"""The trips that judge the motion, the coil and the clock. docs/safety.md gives the reasons."""

from controller.kernel.filters import flushed
from controller.kernel.records import (
    COIL_HEAT,
    ENCODER_FROZEN,
    FOLLOWING_ERROR,
    MISS_RATE,
    OVERSPEED,
    SATURATION,
    STALL,
    TRAVEL,
    Loop,
)
from controller.kernel.steering import demand_v
from controller.kernel.stopping import sure_velocity_m_s, trip
from hal.native.jit import compiled

# A mass that is off by a factor of two lags the designed response by up to half of the move.
FOLLOWING_SHARE = 0.6
MISS_WINDOW_S = 0.5
_UNANSWERED_STILL_BANDS = 50
_SPRING_SHARE = 0.002  # of `unexplained_v`: 2 mN on the paper's rig


@compiled
def start_monitor(loop: Loop) -> None:
    monitor = loop.monitor
    monitor.saturated_s = monitor.miss_share = monitor.load_v = monitor.load_watched_s = 0.0
    monitor.has_followed = False
    _note_movement(loop)


@compiled
def check_stall(loop: Loop) -> None:
    if loop.clock.late_ns > loop.limits.stall_ns:
        trip(loop, STALL, loop.clock.late_ns * 1e-9, loop.limits.stall_ns * 1e-9, True)


@compiled
def check_misses(loop: Loop, elapsed_s: float) -> None:
    clock, monitor, limits = loop.clock, loop.monitor, loop.limits
    if clock.skipped == 0 and monitor.miss_share == 0:
        return
    lost_s = clock.skipped * clock.period_ns * 1e-9
    change = (lost_s - monitor.miss_share * elapsed_s) * (1 / MISS_WINDOW_S)
    monitor.miss_share = flushed(min(max(monitor.miss_share + change, 0.0), 1.0))
    if monitor.miss_share > limits.miss_share:
        trip(loop, MISS_RATE, monitor.miss_share, limits.miss_share, True)


@compiled
def check_motion(loop: Loop) -> None:
    limits, twin = loop.limits, loop.twin
    position_m, velocity_m_s = loop.feedback.position_m, sure_velocity_m_s(loop)

    error_m = position_m - twin.position_m
    allowed_m = limits.following_m + FOLLOWING_SHARE * (twin.recent_m + abs(twin.moved_m))
    if not abs(error_m) <= allowed_m:
        # An encoder that has moved the way it was sent is good enough to brake with.
        trip(loop, FOLLOWING_ERROR, error_m, allowed_m, loop.monitor.has_followed != 0)
    if abs(velocity_m_s) > limits.speed_m_s:
        trip(loop, OVERSPEED, velocity_m_s, limits.speed_m_s, True)

    brake_v = limits.low_v if velocity_m_s > 0 else limits.high_v
    spare_v = max(abs(brake_v - loop.monitor.load_v), 0.05 * abs(brake_v))
    stopping_s = limits.reaction_s + abs(velocity_m_s) * (0.5 / (limits.plant_gain * spare_v))
    stops_at_m = position_m + velocity_m_s * stopping_s
    if stops_at_m > limits.high_m + limits.travel_slack_m:
        trip(loop, TRAVEL, stops_at_m, limits.high_m, True)
    elif stops_at_m < limits.low_m - limits.travel_slack_m:
        trip(loop, TRAVEL, stops_at_m, limits.low_m, True)


@compiled
def check_effort(loop: Loop, held_v: float, elapsed_s: float) -> None:
    """Judge the output that was held over the time just gone."""
    monitor, limits, reference = loop.monitor, loop.limits, loop.reference
    if monitor.heat > 1.0:
        trip(loop, COIL_HEAT, monitor.heat, 1.0, True)

    # Counting down, not resetting, also catches an oscillation from limit to limit.
    counted_s = elapsed_s if loop.law.saturated else -elapsed_s
    monitor.saturated_s = max(monitor.saturated_s + counted_s, 0.0)
    if monitor.saturated_s > limits.saturation_s:
        trip(loop, SATURATION, monitor.saturated_s, limits.saturation_s, True)

    # In a move, a wrong mass would pass for a load.
    to_go_m = abs(reference.target_m - loop.twin.position_m)
    if to_go_m <= limits.still_m + 1e-3 * abs(reference.target_m - reference.from_m):
        weight = min(10 * elapsed_s / limits.response_s, 1.0)
        unexplained_v = held_v - loop.twin.output_v
        monitor.load_v = flushed(monitor.load_v + weight * (unexplained_v - monitor.load_v))
        monitor.load_watched_s = max(monitor.load_watched_s - counted_s, 0.0)


@compiled
def track_output(loop: Loop, held_v: float, elapsed_s: float) -> None:
    """Its recent peak, and a first-order I²t model. In every phase, so that the coil also cools."""
    faded_v = flushed(loop.monitor.recent_v * (1.0 - loop.limits.fading_rate * elapsed_s))
    loop.monitor.recent_v = max(faded_v, abs(loop.output_v))
    heating = loop.limits.heat_per_volt_squared * held_v * held_v
    weight = min(elapsed_s * loop.limits.thermal_rate, 1.0)
    loop.monitor.heat = flushed(loop.monitor.heat + weight * (heating - loop.monitor.heat))


@compiled
def check_answer(loop: Loop, elapsed_s: float) -> None:
    """Trip if the reading stands still although the slider was sent off, or is being pushed."""
    monitor, limits = loop.monitor, loop.limits
    if abs(loop.feedback.measured_m - monitor.still_at_m) > limits.still_m:
        _note_movement(loop)
        error_m = abs(loop.feedback.measured_m - loop.twin.position_m)
        if loop.twin.recent_m > 2 * error_m + _UNANSWERED_STILL_BANDS * limits.still_m:
            monitor.has_followed = True
        return
    pushing_v = _extra_push_v(loop)
    if abs(loop.reference.shaped_m - monitor.still_at_m) <= 2 * limits.still_m:
        monitor.still_demand_v = pushing_v  # On target: the integral only follows the load.
    expected_m = abs(loop.twin.position_m - monitor.still_twin_m)
    allowed_m = _UNANSWERED_STILL_BANDS * limits.still_m
    if expected_m > allowed_m or abs(pushing_v - monitor.still_demand_v) > limits.unexplained_v:
        # Without a new sample the silence is the stale check's business.
        if loop.feedback.waited_ns == 0:
            monitor.unanswered_s += min(elapsed_s, 2e-9 * loop.clock.period_ns)
        if monitor.unanswered_s > limits.answer_s:
            missing_m = max(expected_m, abs(loop.reference.shaped_m - monitor.still_at_m))
            trip(loop, ENCODER_FROZEN, missing_m, min(allowed_m, missing_m), False)


@compiled
def check_blind_push(loop: Loop, elapsed_s: float) -> None:
    """A count that freezes near the target winds the integral up, and nothing holds the slider."""
    monitor, limits = loop.monitor, loop.limits
    integral_v = demand_v(loop, loop.law, 0.0, 0.0, 0.0)
    if loop.feedback.unchanged == 0:
        monitor.blind_from_v = integral_v
        monitor.blind_s = monitor.blind_m_s = monitor.blind_m = 0.0
    if loop.feedback.unchanged == 0 or loop.feedback.waited_ns:
        return
    grown_v = integral_v - monitor.blind_from_v
    monitor.blind_m_s += limits.plant_gain * grown_v * elapsed_s
    monitor.blind_m += monitor.blind_m_s * elapsed_s
    allowed_m = _UNANSWERED_STILL_BANDS * limits.still_m
    # A cable's spring can take up a small push within one count.
    if abs(monitor.blind_m) > allowed_m and abs(grown_v) > _SPRING_SHARE * limits.unexplained_v:
        monitor.blind_s += min(elapsed_s, 2e-9 * loop.clock.period_ns)
    if monitor.blind_s > limits.answer_s:  # The force may still have been on its way.
        trip(loop, ENCODER_FROZEN, abs(monitor.blind_m), allowed_m, False)


@compiled
def _note_movement(loop: Loop) -> None:
    monitor = loop.monitor
    monitor.still_at_m = loop.feedback.measured_m
    monitor.still_twin_m = loop.twin.position_m
    monitor.still_demand_v = _extra_push_v(loop)
    monitor.unanswered_s = 0.0


@compiled
def _extra_push_v(loop: Loop) -> float:
    """What the integral holds beyond the designed response's."""
    return demand_v(loop, loop.law, 0.0, 0.0, 0.0) - demand_v(loop, loop.twin.law, 0.0, 0.0, 0.0)

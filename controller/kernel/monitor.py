"""The trips that judge the motion, the coil and the clock. docs/safety.md gives the reasons."""

from controller.kernel.codes import (
    COIL_HEAT,
    FOLLOWING_ERROR,
    MISS_RATE,
    OSCILLATION,
    OVERSPEED,
    SATURATION,
    STALL,
    TRAVEL,
    WHICH_WAY,
)
from controller.kernel.filters import flushed
from controller.kernel.observer import holding_v, observed_m_s
from controller.kernel.records import Loop
from controller.kernel.stopping import trip
from controller.kernel.swings import MOST_CLIPPING, grows_by_itself, has_turned
from hal.native.jit import compiled, rarely

# A mass that is off by a factor of two lags the designed response by up to half of the move.
FOLLOWING_SHARE = 0.6
MISS_WINDOW_S = 0.5
_LOOK_AHEAD_S = 1e-3
_RIPPLE_SHARE = 0.01  # of a move: an encoder's cyclic error shows ever more as the speed rises
_QUIET_SHARE = 0.15  # of the response time: a standing load or a drift has shown by then


@compiled
def check_clock(loop: Loop, elapsed_s: float) -> None:
    clock, monitor, limits = loop.clock, loop.monitor, loop.limits
    if clock.late_ns == 0 and monitor.miss_share == 0:
        return
    if clock.late_ns > limits.stall_ns:
        trip(loop, STALL, clock.late_ns * 1e-9, limits.stall_ns * 1e-9, True)
    if clock.skipped == 0 and monitor.miss_share == 0:
        return
    lost_s = clock.skipped * clock.period_ns * 1e-9
    change = (lost_s - monitor.miss_share * elapsed_s) * (1 / MISS_WINDOW_S)
    monitor.miss_share = flushed(min(max(monitor.miss_share + change, 0.0), 1.0))
    if monitor.miss_share > limits.miss_share:
        trip(loop, MISS_RATE, monitor.miss_share, limits.miss_share, True)


@compiled
def check_motion(loop: Loop) -> None:
    limits, twin, position_m = loop.limits, loop.twin, loop.feedback.position_m
    error_m = position_m - twin.position_m
    allowed_m = limits.following_m + FOLLOWING_SHARE * (twin.recent_m + abs(twin.moved_m))
    if not abs(error_m) <= allowed_m:
        trip(loop, FOLLOWING_ERROR, error_m, allowed_m, True)

    velocity_m_s = loop.feedback.velocity_m_s
    if abs(velocity_m_s) <= limits.spike_m_s and limits.low_m <= position_m <= limits.high_m:
        return
    # Less the spike that one count, or noise, makes in the estimate.
    velocity_m_s -= min(max(velocity_m_s, -limits.spike_m_s), limits.spike_m_s)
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
def watch_departure(loop: Loop) -> None:
    """Until the direction is known. A first move that goes as designed shows it; else, ask."""
    direction, limits = loop.direction, loop.limits
    gone_m = loop.feedback.measured_m - direction.start_m
    sent_m = loop.twin.position_m - direction.start_m
    if abs(gone_m) <= limits.still_m:
        direction.known, direction.quiet_s = direction.is_pushed, loop.time_s
        return
    # The law would meet a fast drift with a large force before it has gone far.
    speed_m_s = min(abs(observed_m_s(loop)), abs(loop.feedback.filtered_m_s))
    if direction.is_pushed or max(abs(gone_m), speed_m_s * _LOOK_AHEAD_S) < limits.departure_m:
        return
    was_quiet = direction.quiet_s - loop.returned_s > _QUIET_SHARE * limits.response_s
    as_designed = gone_m * sent_m > 0 and abs(gone_m) < 4 * abs(sent_m)
    # A rig with less delay than is stated sets off before the designed response does.
    as_designed |= was_quiet and gone_m * (loop.reference.shaped_m - direction.start_m) > 0
    if loop.by_law and as_designed:
        direction.known = abs(gone_m) >= limits.departure_m
    elif loop.by_law and was_quiet and loop.reference.target_m == direction.start_m:
        # No time to open the loop. Either the law brings it back, or a trip leads to the question.
        direction.is_pushed = True
    else:
        loop.question, loop.by_law = WHICH_WAY, False


@compiled
def check_law(loop: Loop, elapsed_s: float) -> None:
    """What builds up while the law steers."""
    monitor, limits, reference, swings = loop.monitor, loop.limits, loop.reference, loop.swings
    if loop.law.saturated or monitor.saturated_s > 0:
        rarely()
        # Counting down, not resetting, also catches a chatter from limit to limit.
        counted_s = elapsed_s if loop.law.saturated else -elapsed_s
        monitor.saturated_s = max(monitor.saturated_s + counted_s, 0.0)
        if monitor.saturated_s > limits.saturation_s:
            trip(loop, SATURATION, monitor.saturated_s, limits.saturation_s, True)

    error_m = loop.feedback.measured_m - loop.twin.position_m
    # In a move, samples that come late or seldom make a sawtooth.
    sawtooth_m = abs(loop.twin.velocity_m_s) * (limits.update_s + limits.stamp_doubt_s)
    if has_turned(swings, error_m, 2 * limits.still_m + sawtooth_m, loop.law.saturated):
        swings.due_s, swings.turn_s = loop.time_s + 2 * (loop.time_s - swings.turn_s), loop.time_s
        # A test signal that fades in builds up a resonance faster than a steady one.
        grows = grows_by_itself(swings) and loop.injection.length == 0
        least_m = 2 * limits.departure_m + _RIPPLE_SHARE * loop.twin.recent_m
        if (grows and swings.last_m > least_m) or swings.clipping >= MOST_CLIPPING:
            trip(loop, OSCILLATION, swings.last_m, min(least_m, swings.last_m), True)

    # In a move, a wrong mass would pass for a load.
    to_go_m = abs(reference.target_m - loop.twin.position_m)
    if to_go_m <= limits.still_m + 1e-3 * abs(reference.target_m - reference.from_m):
        monitor.load_v = holding_v(loop) - limits.spring_v_m * loop.twin.position_m


@compiled
def track_heat(loop: Loop, held_v: float, elapsed_s: float) -> None:
    """A first-order I²t model. It runs in every phase, so that the coil also cools."""
    monitor = loop.monitor
    heating = loop.limits.heat_per_volt_squared * held_v * held_v
    weight = min(elapsed_s * loop.limits.thermal_rate, 1.0)
    monitor.heat = flushed(monitor.heat + weight * (heating - monitor.heat))
    if monitor.heat > 1.0 and loop.powered and not loop.stopping:
        trip(loop, COIL_HEAT, monitor.heat, 1.0, True)

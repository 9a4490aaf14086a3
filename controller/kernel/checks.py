"""The checks of `states.TABLE`. Each returns a verdict and changes nothing.

They know the state's envelope, and nothing of how the state does its work.
"""

import math

from controller.kernel.codes import (
    COIL_HEAT,
    COUNT_STANDS_STILL,
    DEADLINE,
    FINE,
    FOLLOWING_ERROR,
    LIMIT_SWITCH,
    MISS_RATE,
    MOVED_AS_DESIGNED,
    OSCILLATION,
    OUT_OF_TRAVEL,
    OVERSPEED,
    POLARITY_NEEDED,
    SATURATION,
    STALL,
    Verdict,
)
from controller.kernel.filters import clip
from controller.kernel.monitor import debounce_s
from controller.kernel.observer import observed_m_s, surest_m_s
from controller.kernel.parameters import RINGING_S
from controller.kernel.planning import LEAST_SPARE_SHARE
from controller.kernel.records import Loop
from controller.kernel.states import FEEDBACK_LOSS, HOST, MODEL, SPEED, SWITCHES, TRAVEL, UNKNOWN
from controller.kernel.swings import is_swinging
from hal.driver import NEGATIVE_LIMIT, POSITIVE_LIMIT
from hal.native.jit import compiled, rarely

# A mass that is off by a factor of two lags the designed response by up to half of the move.
_FOLLOWING_SHARE = 0.6
_RIPPLE_SHARE = 0.01  # of a move: an encoder's cyclic error shows ever more as the speed rises
# Of the way that braking takes: twice what ripple or a resonance may add to the speed.
_SPEED_DOUBT = 0.4
_RUNG = 6.0  # A force that comes on and reverses swings a mode by this many static deflections.
_CLIPPING_IN_A_MOVE, _MOST_CLIPPING = 2, 8  # swings from limit to limit
_MOST_GAIN_ERROR = 4.0
_QUIET_SHARE = 0.15  # of the response time: a standing load or a drift has shown by then
_LOOK_AHEAD_S = 1e-3  # The law would meet a fast drift with a large force before it has gone far.


@compiled
def check(loop: Loop) -> Verdict:
    """The first that fails. Once a trip is latched, only what may change the ending is checked."""
    machine, checks = loop.machine, loop.machine.envelope.checks
    if loop.time_s > machine.until_s:
        return _failed(DEADLINE, loop.time_s, machine.until_s)
    if loop.feedback.lost:
        return FINE
    if loop.feedback_loss.overdue and checks & FEEDBACK_LOSS:
        return _failed(COUNT_STANDS_STILL, 0.0, 0.0)
    verdict = _check_host(loop)
    if verdict[0] and checks & HOST and not loop.trip.code:
        return verdict
    if machine.polarity == UNKNOWN and loop.by_law and loop.driving:
        verdict = _check_polarity(loop)
        if verdict[0]:
            return verdict
    verdict = _check_model(loop) if checks & MODEL else FINE
    if verdict[0]:
        return verdict
    speed_m_s = _speed_m_s(loop)
    if abs(speed_m_s) > machine.speed_m_s and checks & SPEED:
        return _failed(OVERSPEED, speed_m_s, machine.speed_m_s)
    verdict = _check_travel(loop, speed_m_s)
    if verdict[0] and checks & TRAVEL and machine.located and _is_at_work(loop):
        return verdict
    if loop.monitor.pressed_s and checks & SWITCHES and _is_at_work(loop):
        return _check_switches(loop)
    return FINE


@compiled
def _failed(code: int, value: float, limit: float) -> Verdict:
    rarely()
    return code, value, limit


@compiled
def _is_at_work(loop: Loop) -> bool:
    """Parking leaves the travel."""
    return not loop.trip.code and loop.machine.ending_until_s == math.inf


@compiled
def _speed_m_s(loop: Loop) -> float:
    """Under the law, its own quick estimate, less the spike that one count or noise makes there."""
    if not loop.by_law:
        return observed_m_s(loop)
    velocity_m_s, spike_m_s = loop.feedback.velocity_m_s, loop.limits.spike_m_s
    return velocity_m_s - clip(velocity_m_s, -spike_m_s, spike_m_s)


@compiled
def _check_host(loop: Loop) -> Verdict:
    monitor, limits, late_ns = loop.monitor, loop.limits, loop.clock.late_ns
    if late_ns > limits.stall_ns:
        return _failed(STALL, late_ns * 1e-9, limits.stall_ns * 1e-9)
    if monitor.miss_share > limits.miss_share:
        return _failed(MISS_RATE, monitor.miss_share, limits.miss_share)
    if monitor.heat > 1.0:
        return _failed(COIL_HEAT, monitor.heat, 1.0)
    if loop.alarm.code:
        return _failed(loop.alarm.code, loop.alarm.value, loop.alarm.limit)
    return FINE


@compiled
def _check_model(loop: Loop) -> Verdict:
    limits, model, swings = loop.limits, loop.model, loop.swings
    error_m = loop.feedback.position_m - model.plant.position_m
    allowed_m = limits.following_m + _FOLLOWING_SHARE * (model.recent_m + abs(model.moved_m))
    if not abs(error_m) <= allowed_m:
        return _failed(FOLLOWING_ERROR, error_m, allowed_m)
    if loop.monitor.saturated_s > limits.saturation_s:
        return _failed(SATURATION, loop.monitor.saturated_s, limits.saturation_s)
    if swings.diverges or swings.clipping:
        rarely()
        least_m = limits.least_swing_m + _RIPPLE_SHARE * model.recent_m
        fading = 1 + max(loop.time_s - loop.trajectory.end_s, 0.0) / RINGING_S
        pushed_m_s2 = loop.trajectory.recent_m_s2 / fading**4
        if swings.clipping <= _CLIPPING_IN_A_MOVE:
            least_m += _RUNG * pushed_m_s2 * (swings.half_period_s / math.pi) ** 2
        # A test signal that fades in builds up a resonance faster than a steady one.
        grows = swings.diverges and loop.injection.length == 0 and swings.last_m > least_m
        # Later the allowance for a move has faded, and its last lobe would pass for a runaway.
        is_new = loop.cycles <= swings.noted_cycle + 1
        if (grows and is_new and is_swinging(loop)) or swings.clipping >= _MOST_CLIPPING:
            return OSCILLATION, swings.last_m, min(least_m, swings.last_m)
    return FINE


@compiled
def _check_travel(loop: Loop, speed_m_s: float) -> Verdict:
    """Whether braking now would end outside. The designed motion is known to turn in time."""
    monitor, model, margin_m = loop.monitor, loop.model, loop.machine.envelope.margin_m
    stops_at_m = loop.feedback.position_m
    if speed_m_s:
        stops_at_m += stopping_m(loop, speed_m_s)
    if monitor.low_m - margin_m <= stops_at_m <= monitor.high_m + margin_m:
        return FINE
    rarely()
    end_m = clip(stops_at_m, monitor.low_m, monitor.high_m)
    is_designed = monitor.low_m - margin_m <= model.plant.position_m <= monitor.high_m + margin_m
    if loop.by_law and is_designed and (loop.trajectory.moving or not model.law.saturated):
        designed_m = stopping_m(loop, model.estimate_m_s)
        beyond_m = stops_at_m - (model.plant.position_m + designed_m)
        if beyond_m * (1 if stops_at_m > end_m else -1) <= margin_m + _SPEED_DOUBT * abs(
            designed_m
        ):
            return FINE
    return OUT_OF_TRAVEL, stops_at_m, clip(end_m, loop.limits.low_m, loop.limits.high_m)


@compiled
def stopping_m(loop: Loop, speed_m_s: float) -> float:
    """How far the slider goes on, with what the load leaves of the coil's force to brake it."""
    limits = loop.limits
    brake_v = limits.low_v if speed_m_s > 0 else limits.high_v
    spare_v = max(abs(brake_v - loop.observer.standing_v), LEAST_SPARE_SHARE * abs(brake_v))
    braking_m_s2 = limits.plant_gain * min(loop.trajectory.authority, 1.0) * spare_v
    # The last of the speed fades at the loop's own pace.
    fading_m_s = min(abs(speed_m_s), braking_m_s2 * limits.reaction_s)
    way_m = 0.5 * (speed_m_s**2 - fading_m_s**2) / braking_m_s2 + fading_m_s * limits.reaction_s
    return speed_m_s * limits.lag_s + math.copysign(way_m, speed_m_s)


@compiled
def _check_switches(loop: Loop) -> Verdict:
    """A pressed limit switch allows any move but one further into it."""
    rarely()
    monitor, position_m = loop.monitor, loop.feedback.measured_m
    pressed, gone_m = loop.feedback.inputs & ~monitor.passes, position_m - monitor.pressed_at_m
    towards = POSITIVE_LIMIT if gone_m > 0 else NEGATIVE_LIMIT
    is_far = abs(gone_m) > loop.machine.envelope.margin_m
    if pressed & towards and is_far and monitor.pressed_s > debounce_s(loop):
        return LIMIT_SWITCH, position_m, monitor.pressed_at_m
    return FINE


@compiled
def _check_polarity(loop: Loop) -> Verdict:
    """A gentle first move from rest shows the polarity. Any other motion calls for a test."""
    rarely()
    monitor, limits, trajectory = loop.monitor, loop.limits, loop.trajectory
    if loop.law.saturated:
        return POLARITY_NEEDED, 0.0, 0.0
    gone_m = loop.feedback.measured_m - monitor.start_m
    if not (monitor.has_left or abs(gone_m) > limits.still_m):
        return FINE
    if max(abs(gone_m), abs(surest_m_s(loop)) * _LOOK_AHEAD_S) < limits.departure_m:
        return FINE
    designed_m = loop.model.plant.position_m - monitor.start_m
    is_designed = gone_m * designed_m > 0 and abs(gone_m) < _MOST_GAIN_ERROR * abs(designed_m)
    if monitor.quiet_s > _QUIET_SHARE * limits.response_s:
        if not loop.machine.has_moved:
            return FINE  # A push. The law meets it, as far as a small force can.
        # A rig with less delay than is stated sets off before the designed response does.
        is_designed |= gone_m * (trajectory.target_m - monitor.start_m) > 0
    if not is_designed:
        return POLARITY_NEEDED, 0.0, 0.0
    return (MOVED_AS_DESIGNED if abs(gone_m) >= limits.departure_m else 0), 0.0, 0.0

"""How every motion ends: stop, set the slider down if it would fall, verify, and switch off.

Each function is one cycle of its state, and returns the next state.
"""

import math

from controller.kernel.codes import AT_REST, ENCODER_FROZEN, NOT_AT_REST, TIMED_OUT
from controller.kernel.observer import observed_m_s
from controller.kernel.parameters import LONGEST_DELAY_S, LOWEST_MODE_HZ
from controller.kernel.records import Loop
from controller.kernel.states import (
    COASTING,
    DISABLED,
    FAULT,
    PARKING,
    STAY,
    STOPPING,
    UNKNOWN,
    VERIFYING,
)
from controller.kernel.supervisor.feedback_test import (
    ANSWERED,
    HARMLESS_M_S,
    UNANSWERED,
    begin_pulses,
    due_m,
    test_feedback,
)
from controller.kernel.supervisor.parking import LIGHT_M_S2, SLID_M, carries_load, stiffness_per_s2
from controller.kernel.supervisor.trips import latch
from controller.kernel.supervisor.velocity_loop import (
    swing_m_s,
    vibration_m,
)
from hal.native.jit import subroutine

# On a light stage a usual offset is no light load. A look then ends at 10 mm/s, if it was gravity.
_OFFSET_V, _OFFSET_M_S2 = 0.01, 0.5
_BACKING_OFF_M_S2 = 0.1 * LIGHT_M_S2
_PLACED_M = 0.5e-3  # from the stop. A light load then meets that at 10 mm/s at most.
_MOST_PARKINGS, _MOST_ROUNDS = 5, 12
_SWINGING_M_S = 2e-3  # A slider may be left to swing on its cable at this speed.
_STANDSTILL_TRIES, _LONGEST_WATCH_S = 12, 0.1


@subroutine
def after_stopping(loop: Loop, held_v: float) -> int:
    ending = loop.ending
    ending.held_v, ending.band_m = held_v, loop.limits.standstill_m
    is_fast = swing_m_s(loop) * loop.limits.standstill_s > 0.5 * ending.band_m
    if is_fast and loop.swings.half_period_s < 1 / LOWEST_MODE_HZ:
        ending.band_m += vibration_m(loop)
    ending.rounds += 1
    may_be_offset = abs(held_v) < min(_OFFSET_V, _OFFSET_M_S2 / loop.limits.plant_gain)
    may_be_offset &= not (ending.parkings or loop.trip.code)
    is_heavy = carries_load(loop, held_v) and not (ending.offset_is_known or may_be_offset)
    if (is_heavy or ending.gravity_m_s2) and ending.parkings < _MOST_PARKINGS:
        return PARKING
    would_fall = abs(held_v) > loop.limits.small_v and not ending.is_down  # after every parking
    if would_fall or ending.rounds > _MOST_ROUNDS:
        return give_up(loop, held_v)
    # What stuck fast under this output may slide on under it, once a pulse has broken it loose.
    way = math.copysign(1.0, ending.slid_m)
    ending.slides = way + ending.slides * (ending.slides * way > 0) if ending.slid_m else 0.0
    if abs(ending.slides) > 1:
        ending.held_v -= (ending.slides - way) * _BACKING_OFF_M_S2 / loop.limits.plant_gain
    ending.slid_m = 0.0
    return VERIFYING


@subroutine
def give_up(loop: Loop, held_v: float) -> int:
    """Switch off with no standstill check, but lower a load first."""
    latch(loop, NOT_AT_REST, observed_m_s(loop), 0.0)
    loop.ending.result = TIMED_OUT
    return lower_blindly(loop, held_v)


@subroutine
def lower_blindly(loop: Loop, held_v: float) -> int:
    ending = loop.ending
    if not carries_load(loop, held_v) or ending.is_blind:
        return FAULT
    ending.held_v, ending.is_blind = held_v, True
    return PARKING


@subroutine
def begin_verifying(loop: Loop) -> None:
    begin_pulses(loop, loop.ending.held_v, 0.0)
    test, limits = loop.feedback_test, loop.limits
    moved_m = loop.velocity_loop.highest_m - loop.velocity_loop.lowest_m
    if loop.machine.polarity != UNKNOWN and not loop.ending.has_answered:
        # Smaller swings are not followed, and a slow one gets less far within a pulse.
        pulse_s = 4e-9 * limits.test_cycles * loop.clock.period_ns
        swing_m = min(vibration_m(loop), swing_m_s(loop) * pulse_s) + 2 * limits.still_m
        test.return_m, test.size_v = max(min(moved_m, swing_m), limits.answer_m), 0.0
    # A pulse would not lift a load off its stop, or make it hop. The count was tested on the way.
    loop.ending.since_s = loop.time_s if loop.ending.is_down else math.inf
    loop.ending.from_m, loop.ending.tries = loop.feedback.measured_m, 0


@subroutine
def verify(loop: Loop, elapsed_s: float) -> int:
    """A pulse must move the count, which must then stand still."""
    ending, limits, feedback = loop.ending, loop.limits, loop.feedback
    if math.isinf(ending.since_s):
        result = test_feedback(loop, elapsed_s)
        if result == UNANSWERED:
            latch(loop, ENCODER_FROZEN, due_m(loop), limits.answer_m)
            return FAULT
        if result == ANSWERED and limits.has_flexure:  # That lets it go nowhere.
            ending.result = AT_REST
            return DISABLED
        if result == ANSWERED:
            ending.since_s, ending.from_m = loop.time_s, feedback.measured_m
            ending.has_answered = True
        return STAY
    loop.wanted_v = ending.held_v
    if abs(feedback.measured_m - ending.from_m) > ending.band_m:
        ending.since_s, ending.from_m = loop.time_s, feedback.measured_m
        ending.tries += 1
    watch_s = limits.standstill_s * ending.band_m / limits.standstill_m
    if (
        loop.time_s - ending.since_s >= min(watch_s, limits.standstill_s + _LONGEST_WATCH_S)
        and feedback.waited_ns == 0
    ):
        ending.result = AT_REST
        return COASTING
    ending.slid_m = feedback.measured_m - loop.feedback_test.from_m
    has_strayed = abs(ending.slid_m) > SLID_M + 2 * ending.band_m
    return STOPPING if has_strayed or ending.tries > _STANDSTILL_TRIES else STAY


@subroutine
def begin_coasting(loop: Loop) -> None:
    loop.ending.since_s, loop.ending.gone_m, loop.ending.near.time_s = math.inf, 0.0, 0.0


@subroutine
def coast(loop: Loop) -> int:
    """With the amplifier off only gravity is left. Catch the slider again if that takes it away."""
    ending, limits, near = loop.ending, loop.limits, loop.ending.near
    if loop.feedback.in_a_row == 0 or not loop.coasts:
        return STAY
    if math.isinf(ending.since_s):
        ending.since_s, ending.from_m = loop.time_s, loop.feedback.measured_m
    time_s, slid_m = loop.time_s - ending.since_s, loop.feedback.measured_m - ending.from_m
    ending.gone_m = max(ending.gone_m, abs(slid_m))
    pulled_s = max(time_s - LONGEST_DELAY_S, 0.0)  # The coil's force may take that long to die.
    if ending.gone_m + 2 * limits.flicker_m < 0.5 * limits.sliding_m_s2 * pulled_s**2:
        return DISABLED
    if abs(slid_m) < 0.25 * SLID_M or near.time_s == 0:
        near.time_s, near.position_m = time_s, slid_m
    if abs(slid_m) < max(SLID_M, 4 * limits.departure_m) or time_s <= near.time_s:
        return STAY
    # The parabola through the start and these two points.
    gravity_m_s2 = 2 * (slid_m / time_s - near.position_m / near.time_s) / (time_s - near.time_s)
    is_gentle = abs(slid_m) / time_s < HARMLESS_M_S and abs(gravity_m_s2) < limits.sliding_m_s2
    # It may only be hopping on the stop that it was set down on.
    if is_gentle or (gravity_m_s2 * slid_m < 0 and gravity_m_s2 * ending.way > 0):
        return DISABLED
    is_light = not carries_load(loop, gravity_m_s2 / limits.plant_gain)
    # Once parked, it may be swinging about a rest: a cable's, or one between two cogs.
    is_harmless = abs(slid_m) < _PLACED_M or abs(observed_m_s(loop)) < HARMLESS_M_S
    if is_light and ending.parkings and is_harmless:
        return DISABLED if abs(slid_m) < ending.gone_m - limits.departure_m else STAY
    pull = ending.forward if gravity_m_s2 > 0 else ending.backward
    if gravity_m_s2**2 < stiffness_per_s2(loop) * _SWINGING_M_S**2:
        return DISABLED
    if abs(gravity_m_s2) > 0.7 * pull.size_m_s2 > 0:  # No nearer to any rest: that was a rebound.
        ending.forward.size_m_s2 = ending.backward.size_m_s2 = 0.0
    pull.position_m, pull.size_m_s2 = loop.feedback.measured_m, abs(gravity_m_s2) * is_light
    if ending.parkings >= _MOST_PARKINGS:
        latch(loop, NOT_AT_REST, slid_m / time_s, 0.0)
        return FAULT
    ending.gravity_m_s2, ending.offset_is_known = gravity_m_s2, is_light
    ending.is_down = False
    return STOPPING

"""Setting down a slider that would fall or slide: on its stop, or where a spring has its load."""

import math

from controller.kernel.codes import COIL_UNANSWERED, TIMED_OUT
from controller.kernel.feedback_loss import has_fallen_silent
from controller.kernel.observer import observed_m_s, place_observer, set_observer, standing_v
from controller.kernel.records import Loop
from controller.kernel.states import (
    FAULT,
    PARKING,
    STAY,
    STOPPING,
)
from controller.kernel.supervisor.feedback_test import (
    HARMLESS_M_S,
)
from controller.kernel.supervisor.trips import latch
from controller.kernel.supervisor.velocity_loop import (
    run_at,
    stiffest_rad_s,
    take_over,
    track_standing,
    velocity_loop_v,
)
from hal.native.jit import subroutine

# An amplifier's offset looks like a load. Up to this one, it is gentle to switch off and look:
# the slider has 4.5 mm/s by the time that it has slid far enough to tell.
LIGHT_M_S2, SLID_M = 0.1, 100e-6
_PAST_REST_M_S2 = 3 * LIGHT_M_S2  # by which a spring's load may change before it is known for one
_TOUCH_M_S2 = 2 * _PAST_REST_M_S2  # A soft buffer gives this before it can pass for a spring.
# An open-loop fade withholds a thousandth of gravity at first, and e times more in each of these.
# A slider that is not on its stop after all then meets it at about the distance over this time.
_FIRST_FADE_M_S2, FADE_S = 0.01, 0.7
_STALL_S, _STALL_POLES = 1.0, 4.0
_DROOP = 1.3  # by which the force constant may change along the track
_RUN_M = 1e-3  # by when friction has taken hold
_LEAST_SPRUNG_M_S2 = 0.1 * LIGHT_M_S2  # A load that runs out from here was a spring's.


@subroutine
def carries_load(loop: Loop, held_v: float) -> bool:
    """Whether a load is too heavy to be let go of, even for a look."""
    return abs(held_v) * loop.limits.plant_gain > LIGHT_M_S2


@subroutine
def lies_on_its_stop(loop: Loop) -> bool:
    """Then a count that stands still needs no more testing."""
    if loop.machine.state != PARKING or loop.ending.is_down:
        return bool(loop.ending.is_down)
    gone_m = abs(loop.feedback.measured_m - loop.feedback_test.from_m)
    is_tested = math.isinf(loop.feedback_loss.slack_v) and gone_m < SLID_M
    return is_tested or loop.time_s >= loop.ending.fade_from_s


@subroutine
def begin_parking(loop: Loop) -> None:
    """Run the way that takes the load off the coil, until the stop or a spring has all of it.

    An amplifier's offset may hide a light load. Then feel for the stop, and let go beside it.
    """
    ending, limits, held_v = loop.ending, loop.limits, loop.ending.held_v
    way = math.copysign(1.0, ending.gravity_m_s2 or -held_v)
    # Drag and friction may pass for a load that runs out, time and again.
    ending.seeks = not (stiffness_per_s2(loop) or (way == ending.way and ending.parkings > 1))
    ending.way = way
    ending.feels = ending.offset_is_known and not ending.is_blind
    # An output that has wound up on a dead coil looks like a weight too, so ask for a second sign.
    weighed_v = max(abs(limits.start_v), abs(loop.polarity_test.load_v))
    weight_v = min(abs(held_v), weighed_v) if loop.machine.completed else abs(held_v)
    ending.is_heavy = weight_v > 0.5 * limits.most_test_v
    # What held the slider beyond the pull that then took it away was the amplifier's offset.
    ending.until_v = held_v + ending.gravity_m_s2 / limits.plant_gain if ending.feels else 0.0
    ending.parkings, ending.gravity_m_s2 = ending.parkings + 1, 0.0
    ending.fade_from_s, ending.was_carried, ending.has_answered = math.inf, False, False
    ending.from_m, ending.has_run = loop.feedback.measured_m, False
    is_heating = limits.heat_per_volt_squared * held_v**2 > 1
    hurry_m_s = min(2 * HARMLESS_M_S, 0.5 * limits.speed_m_s) * is_heating
    run_at(loop, ending.way * max(limits.parking_m_s, hurry_m_s))
    if not ending.feels:  # Speeding up a slider that is heavier than stated must not hide the load.
        most_m_s2 = 0.5 * max(limits.plant_gain * abs(held_v), LIGHT_M_S2)
        loop.velocity_loop.path_m_s2 = min(loop.velocity_loop.path_m_s2, most_m_s2)
    if ending.is_blind:
        _begin_fade(loop, held_v)


@subroutine
def park(loop: Loop, elapsed_s: float) -> int:
    ending, velocity_loop, load_v = loop.ending, loop.velocity_loop, loop.observer.load_v
    if loop.time_s >= ending.fade_from_s:
        return _fade(loop)
    track_standing(loop)
    loop.wanted_v = velocity_loop_v(loop, elapsed_s)
    running_v = standing_v(loop)
    ending.run_v = ending.run_v if ending.has_run else running_v
    has_run = ending.has_run = abs(loop.feedback.measured_m - ending.from_m) > _RUN_M
    is_stalled = velocity_loop.stalled_s > 0
    carried_v = max(-ending.way * running_v, -ending.way * ending.held_v)
    carried_v = min(carried_v, _DROOP * max(abs(ending.run_v), abs(ending.held_v)))
    if -ending.way * load_v > carried_v + loop.limits.small_v:  # It runs on against the brake.
        latch(loop, COIL_UNANSWERED, abs(loop.output_v), 0.0)
    if stiffness_per_s2(loop) and ending.way * (loop.feedback.measured_m - _rest_m(loop)) > 0:
        return _end_parking(loop)
    if ending.feels:
        carried_m_s2 = ending.way * (ending.until_v - running_v) * loop.limits.plant_gain
        ending.was_carried |= ending.seeks and has_run and carried_m_s2 > _LEAST_SPRUNG_M_S2
        touch_v = min(_TOUCH_M_S2 / loop.limits.plant_gain, 0.5 * loop.limits.small_v)
        if ending.way * (load_v - running_v) > touch_v:
            ending.until_v = running_v
            _begin_fade(loop, load_v)
            return STAY
        if ending.way * (running_v - ending.held_v) * loop.limits.plant_gain > _PAST_REST_M_S2:
            ending.offset_is_known = False  # It has passed a spring's rest.
            return STOPPING
        is_rising = ending.way * (load_v - running_v) * loop.limits.plant_gain > LIGHT_M_S2
        if not ending.was_carried or carried_m_s2 > 0 or is_stalled or is_rising:
            return STAY
    elif velocity_loop.stalled_s > _STALL_S + _STALL_POLES / velocity_loop.rad_s:
        ending.is_down |= has_run or ending.is_heavy
        _begin_fade(loop, load_v)  # A soft loop would take minutes to hand a weight over.
        return STAY
    elif ending.way * load_v < 0 or has_fallen_silent(loop):  # That may be no stop, so test it.
        return STAY
    has_run_out = abs(running_v) < 0.5 * abs(ending.held_v)  # on a spring, and not at a buffer
    if not (ending.feels or loop.limits.has_flexure):
        ending.is_down |= (has_run and not has_run_out) or (ending.is_heavy and is_stalled)
    return _end_parking(loop)


@subroutine
def _begin_fade(loop: Loop, output_v: float) -> None:
    ending = loop.ending
    ending.fade_from_s, ending.held_v, loop.wanted_v = loop.time_s, output_v, output_v
    ending.from_m = loop.feedback.measured_m
    place_observer(loop, stiffest_rad_s(loop))


@subroutine
def _fade(loop: Loop) -> int:
    """Withhold ever more of the output, so that little is missing if the slider gives way soon."""
    ending, limits = loop.ending, loop.limits
    first_m_s2 = _FIRST_FADE_M_S2 if ending.is_blind else LIGHT_M_S2
    withheld_m_s2 = first_m_s2 * math.expm1((loop.time_s - ending.fade_from_s) / FADE_S)
    left_v = ending.held_v - ending.until_v
    wanted_v = ending.held_v - math.copysign(withheld_m_s2 / limits.plant_gain, left_v)
    # The stop takes that up. An observer that had to find this out would see a speed meanwhile.
    loop.observer.load_v += wanted_v - loop.wanted_v
    loop.wanted_v = wanted_v
    if withheld_m_s2 >= limits.plant_gain * abs(left_v):
        return FAULT if ending.is_blind else _end_parking(loop)
    if ending.is_blind:
        moves = abs(loop.feedback.measured_m - ending.from_m) > limits.departure_m
        gives_way = moves and ending.result != TIMED_OUT
    else:
        gives_way = ending.way * observed_m_s(loop) > limits.parking_m_s + HARMLESS_M_S
    if not gives_way:
        return STAY
    was_blind = ending.is_blind
    ending.is_blind = ending.is_down = False
    ending.has_given_way = True
    # Without a run, the load that it set out with was partly the push against something.
    load_v = standing_v(loop) if ending.has_run or was_blind else loop.wanted_v
    set_observer(loop, observed_m_s(loop), load_v)
    return STOPPING


@subroutine
def _end_parking(loop: Loop) -> int:
    speed_m_s = 0.0 if loop.velocity_loop.stalled_s else observed_m_s(loop)
    take_over(loop, loop.ending.until_v, speed_m_s, 0.0)
    return STOPPING


@subroutine
def stiffness_per_s2(loop: Loop) -> float:
    """Of a cable that has been seen to pull from both sides, or else 0."""
    forward, backward = loop.ending.forward, loop.ending.backward
    between_m = backward.position_m - forward.position_m
    is_between = forward.size_m_s2 and backward.size_m_s2 and between_m > 0
    return (forward.size_m_s2 + backward.size_m_s2) / between_m if is_between else 0.0


@subroutine
def _rest_m(loop: Loop) -> float:
    """Where that cable lets the slider rest."""
    return loop.ending.forward.position_m + loop.ending.forward.size_m_s2 / stiffness_per_s2(loop)

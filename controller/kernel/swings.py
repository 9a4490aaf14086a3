"""Following an error from turn to turn, to tell an unstable loop from one that hums or rings."""

import math

from controller.kernel.parameters import LOWEST_MODE_HZ
from controller.kernel.records import Loop, Swings
from hal.native.jit import compiled, rarely

FIRST_MARK = 3  # swings
# A resonance that is driven builds up at most in proportion to time. From its third swing to its
# sixth that gives 11/5, and less from then on.
_GROWTH_IN_TWICE_THE_TIME = 2.5
# From swing to swing, twice running. The driven resonance gives 3, and then 5/3.
_SURGE, _RUNAWAY = 1.3, 1.8
_LEAP = 10.0  # An unstable loop grows by much the same ratio each time.
_STEADY_GROWTH = 1.05  # in a response time


@compiled
def start_swings(loop: Loop, error_m: float) -> None:
    swings = loop.swings
    swings.peak_m = swings.turn_m = error_m
    swings.peak_v = swings.turn_v = loop.observer.load_v
    swings.last_m = swings.before_m = swings.half_period_s = 0.0
    swings.clipping = swings.clipped_turns = swings.clipped_way = 0
    swings.turn_s = swings.peak_s = loop.time_s
    swings.given_v_s = swings.peak_v_s = 0.0
    forget_growth(loop)


@compiled
def forget_growth(loop: Loop) -> None:
    """Call this at each command, since that sets the slider swinging anew."""
    swings = loop.swings
    swings.growing = swings.diverges = swings.surges = swings.builds_up = 0
    swings.block_m, swings.last_block_m, swings.least_block_m = 0.0, math.inf, math.inf
    swings.block_until_s = loop.time_s + loop.limits.response_s


@compiled
def has_turned(loop: Loop, error_m: float, least_m: float, elapsed_s: float) -> bool:
    """Follow the error. A turn counts once it has come back by `least_m`."""
    swings, saturated = loop.swings, loop.law.saturated
    if saturated and saturated != swings.clipped_way:
        rarely()
        swings.clipped_way, swings.clipped_turns = saturated, 1 if loop.by_law else 2
    elif not (saturated or loop.by_law):  # Under a weight, a swing clips on one side only.
        swings.clipped_way = 0
    back_m = error_m - swings.peak_m if swings.falling else swings.peak_m - error_m
    if back_m < 0:
        _note_peak(loop, error_m)
    swings.given_v_s += (loop.output_v - loop.model.output_v) * elapsed_s
    if not back_m > least_m:
        return False
    rarely()
    _note_turn(swings, swings.peak_s, least_m)
    _note_peak(loop, error_m)
    swings.falling, swings.noted_cycle = not swings.falling, loop.cycles
    return True


@compiled
def _note_peak(loop: Loop, error_m: float) -> None:
    swings = loop.swings
    swings.peak_m, swings.peak_s = error_m, loop.time_s
    swings.peak_v, swings.peak_v_s = loop.observer.load_v, swings.given_v_s


@compiled
def swinging_m_s(loop: Loop, held_v: float) -> float:
    """The speed that the swinging output has left the slider's mass with.

    Near a resonance the count does not tell that: it shows mostly the mode.
    """
    swings = loop.swings
    swung_v_s = swings.share * (swings.swung_v_s - held_v * swings.half_period_s)
    since_v_s = swings.given_v_s - held_v * (loop.time_s - swings.turn_s)
    return loop.limits.plant_gain * (swung_v_s + since_v_s)


@compiled
def _note_turn(swings: Swings, time_s: float, least_m: float) -> None:
    size_m, half_period_s = abs(swings.peak_m - swings.turn_m), time_s - swings.turn_s
    is_regular = 0.5 * swings.half_period_s < half_period_s < 2 * swings.half_period_s
    if not (size_m > swings.before_m and size_m > 0.8 * swings.last_m):
        swings.growing = 0
    elif is_regular and swings.growing:
        swings.growing += 1
    else:
        swings.growing, swings.first_m = 1, size_m
    if swings.growing <= 1:
        swings.next_mark, swings.marked_m, swings.diverges = FIRST_MARK, 0.0, False
    elif 0 < _GROWTH_IN_TWICE_THE_TIME * swings.marked_m < size_m:
        swings.diverges = True
    ratio = min(size_m / max(swings.last_m, least_m), swings.last_m / max(swings.before_m, least_m))
    swings.surges = swings.growing >= FIRST_MARK and ratio > _SURGE
    # A move's error leaps from nothing, and its next lobe may be larger yet if the mass is off.
    is_steady = swings.last_m < _LEAP * ratio * max(swings.before_m, least_m)
    swings.diverges |= swings.surges and ratio > _RUNAWAY and is_steady
    if swings.growing >= swings.next_mark:
        swings.next_mark, swings.marked_m = 2 * swings.growing, size_m
    clips = swings.clipped_turns and size_m > max(0.9 * swings.before_m, 2 * least_m)
    swings.clipping = swings.clipping + 1 if clips else 0
    swings.clipped_turns = max(swings.clipped_turns - 1, 0)
    # Each turn of a growing swing lies further from its centre, in the ratio of the sizes.
    swings.share = size_m / max(swings.last_m + size_m, least_m)
    swings.centre_v = swings.peak_v - swings.share * (swings.peak_v - swings.turn_v)
    swings.size_v = abs(swings.peak_v - swings.turn_v)
    swings.swung_v_s, swings.given_v_s = swings.peak_v_s, swings.given_v_s - swings.peak_v_s
    swings.block_m = max(swings.block_m, size_m)
    swings.before_m, swings.last_m = swings.last_m, size_m
    swings.turn_m, swings.turn_v = swings.peak_m, swings.peak_v
    swings.turn_s, swings.half_period_s = time_s, half_period_s


@compiled
def close_block(loop: Loop) -> None:
    """Compare the swing of the last response time with those before, to see a slow growth."""
    rarely()
    swings = loop.swings
    has_grown = swings.block_m > _STEADY_GROWTH * swings.least_block_m + 2 * loop.limits.flicker_m
    swings.builds_up = has_grown and swings.block_m > swings.last_block_m
    swings.least_block_m = min(swings.least_block_m, swings.block_m)
    swings.last_block_m, swings.block_m = swings.block_m, 0.0
    swings.block_until_s = loop.time_s + max(loop.limits.response_s, 2 * _half_period_s(loop))


@compiled
def _half_period_s(loop: Loop) -> float:
    """A longer time between two turns was a pause, and no swing of the loop's or of a mode's."""
    return min(loop.swings.half_period_s, max(loop.limits.response_s, 1 / LOWEST_MODE_HZ))


@compiled
def is_swinging(loop: Loop) -> bool:
    """Whether the next turn is still due."""
    return loop.time_s - loop.swings.turn_s < 2.5 * _half_period_s(loop)


@compiled
def is_building_up(loop: Loop) -> bool:
    """Then it is too early to call the slider settled: either that ends, or it trips."""
    swings = loop.swings
    grows = swings.builds_up or swings.growing > FIRST_MARK or swings.clipping >= 2
    return bool(grows) and is_swinging(loop)


@compiled
def is_growing(loop: Loop) -> bool:
    swings = loop.swings
    return swings.last_m > loop.limits.departure_m and swings.growing > 1 and is_swinging(loop)

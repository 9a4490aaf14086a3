"""Telling an unstable loop from one that rings, hums or is shaken."""

from controller.kernel.records import Swings
from hal.native.jit import compiled, rarely

_FIRST_MARK = 6  # swings
# A resonance that is driven builds up at most in proportion to time, which would give 2.
_GROWTH_IN_TWICE_THE_TIME = 2.5
MOST_CLIPPING = 8


@compiled
def start_swings(swings: Swings, error_m: float) -> None:
    swings.peak_m = swings.turn_m = error_m
    swings.last_m = swings.before_m = swings.marked_m = 0.0
    swings.growing = swings.clipping = swings.has_clipped = swings.clipped_way = 0
    swings.next_mark = _FIRST_MARK


@compiled
def has_turned(swings: Swings, error_m: float, least_m: float, saturated: int) -> bool:
    """Follow the error. `growing` and `clipping` count such swings in a row."""
    if saturated and saturated != swings.clipped_way:
        swings.clipped_way, swings.has_clipped = saturated, True
    back_m = error_m - swings.peak_m if swings.falling else swings.peak_m - error_m
    if back_m < 0:
        swings.peak_m = error_m
    if not back_m > least_m:
        return False
    rarely()
    size_m = abs(swings.peak_m - swings.turn_m)
    swings.growing = swings.growing + 1 if size_m > swings.before_m else 0
    clips = swings.has_clipped and size_m > max(0.9 * swings.before_m, 2 * least_m)
    swings.clipping, swings.has_clipped = swings.clipping + 1 if clips else 0, False
    swings.before_m, swings.last_m = swings.last_m, size_m
    swings.turn_m, swings.peak_m, swings.falling = swings.peak_m, error_m, not swings.falling
    return True


@compiled
def is_building_up(swings: Swings, time_s: float) -> bool:
    """Then it is too early to call a run complete: either that ends, or it trips."""
    return (swings.growing >= _FIRST_MARK - 2 or swings.clipping >= 2) and time_s < swings.due_s


@compiled
def grows_by_itself(swings: Swings, first_mark: int = _FIRST_MARK) -> bool:
    """Ask at each turn."""
    if swings.growing <= 1:
        swings.next_mark, swings.marked_m = first_mark, 0.0
    if swings.growing < swings.next_mark:
        return False
    if 0 < _GROWTH_IN_TWICE_THE_TIME * swings.marked_m < swings.last_m:
        return True
    swings.next_mark, swings.marked_m = 2 * swings.growing, swings.last_m
    return False

"""The guard holds a speed, by the observer alone: it catches, creeps and brakes.

It owes nothing to the law, whose gains may be the very thing that failed, or too soft to brake.
"""

import math

from controller.kernel.codes import ARRIVED, GUIDE, TOUCHED
from controller.kernel.filters import notch
from controller.kernel.observer import observed_m_s, place_observer
from controller.kernel.records import Loop
from controller.kernel.steering import limit
from controller.kernel.swings import grows_by_itself, has_turned, start_swings
from controller.kernel.tuning import LAG_TIMES_POLE
from hal.native.jit import compiled

_SOFTEST_SHARE = 1 / 16
_FIRST_MARK, _UNSTABLE_SWINGS = 3, 4
# In time constants of the guard: a stop from any speed is over by then. Only hum or a vibration is
# left, so from then on the band of rest doubles, and doubles again.
_CALM_AFTER, _DOUBLING_AFTER, _MOST_DOUBLINGS = 40.0, 8.0, 8.0
_SLOWEST_PATIENCE_S = 0.08
_USUAL_OVER_M = 0.5e-3


@compiled
def tune_guard(loop: Loop, most_rad_s: float) -> None:
    """As stiff as the front allows, the measured delay bears, and the rig has proved to stand."""
    lag_s = max(loop.limits.lag_s, loop.direction.delay_s)
    loop.guard.rad_s = min(most_rad_s, loop.limits.guard_rad_s, LAG_TIMES_POLE / lag_s)
    place_observer(loop)


@compiled
def begin_guarding(loop: Loop, wanted_m_s: float) -> None:
    guard = loop.guard
    guard.wanted_m_s, guard.path_m = wanted_m_s, loop.feedback.position_m
    guard.calm_since_s = guard.look_s = loop.time_s
    guard.speed_m_s = abs(observed_m_s(loop) - wanted_m_s)
    guard.gained_m_s, guard.gaining = math.inf, 0
    loop.law.saturated, loop.law.clipped_v = 0, 0.0
    _restart_rest(loop)
    start_swings(loop.swings, 0.0)


@compiled
def guard_v(loop: Loop, elapsed_s: float) -> float:
    guard, limits, law = loop.guard, loop.limits, loop.law
    guard.path_m += guard.wanted_m_s * elapsed_s
    _soften_if_unstable(loop)
    _watch_rest(loop, elapsed_s)
    too_fast_m_s = observed_m_s(loop) - guard.wanted_m_s
    wanted_v = loop.observer.load_v - guard.rad_s / limits.plant_gain * too_fast_m_s
    return limit(law, notch(loop.gains, law, wanted_v), limits.low_v, limits.high_v, 0.0)


@compiled
def _soften_if_unstable(loop: Loop) -> None:
    """A resonance or a delay that nobody has stated can be too much for the guard, too."""
    guard, swings, limits = loop.guard, loop.swings, loop.limits
    error_m = loop.feedback.measured_m - guard.path_m
    sawtooth_m = abs(guard.wanted_m_s) * (limits.update_s + limits.stamp_doubt_s)
    if not has_turned(swings, error_m, 2 * limits.still_m + sawtooth_m, loop.law.saturated):
        return
    grows = grows_by_itself(swings, _FIRST_MARK) and swings.last_m > 2 * limits.departure_m
    grows |= swings.growing > _UNSTABLE_SWINGS and swings.last_m > 20 * limits.departure_m
    # On the verge of instability the ringing only lingers, and homing would wait for ever.
    calm = (loop.time_s - guard.calm_since_s) / _patience_s(loop)
    lingers = loop.mode == GUIDE and guard.wanted_m_s == 0 and calm > 2 * _CALM_AFTER
    lingers &= swings.last_m > 4 * limits.departure_m
    unstable = grows or lingers or swings.clipping >= _UNSTABLE_SWINGS
    if unstable and guard.rad_s > _SOFTEST_SHARE * limits.guard_rad_s:
        guard.stiffest_rad_s = 0.5 * guard.rad_s
        tune_guard(loop, guard.stiffest_rad_s)
        swings.growing = swings.clipping = 0
        guard.calm_since_s = loop.time_s
        loop.ending.until_s = max(loop.ending.until_s, loop.time_s + longest_stop_s(loop))


@compiled
def _watch_rest(loop: Loop, elapsed_s: float) -> None:
    guard, limits = loop.guard, loop.limits
    if loop.law.saturated:
        guard.calm_since_s = loop.time_s
    calm = (loop.time_s - guard.calm_since_s) / _patience_s(loop)
    doublings = min(max((calm - _CALM_AFTER) / _DOUBLING_AFTER, 0.0), _MOST_DOUBLINGS)
    band_m = limits.rest_m + limits.rest_m_s * limits.rest_s * (1 << int(doublings))
    if abs(loop.feedback.position_m - guard.rest_at_m) > band_m:
        _restart_rest(loop)
    else:
        guard.rest_for_s += elapsed_s
        guard.held_v += (loop.output_v - guard.held_v) * elapsed_s / guard.rest_for_s


@compiled
def _restart_rest(loop: Loop) -> None:
    guard = loop.guard
    guard.rest_at_m, guard.rest_for_s = loop.feedback.position_m, 0.0
    guard.held_v = loop.observer.load_v


@compiled
def _patience_s(loop: Loop) -> float:
    return min(1 / loop.guard.rad_s, _SLOWEST_PATIENCE_S)


@compiled
def is_at_rest(loop: Loop) -> bool:
    long_enough = loop.guard.rest_for_s >= max(loop.limits.rest_s, 3 * _patience_s(loop))
    return long_enough and loop.feedback.waited_ns == 0


@compiled
def longest_stop_s(loop: Loop) -> float:
    """From the present speed. Whatever is reported, no stop takes longer than the whole travel."""
    limits = loop.limits
    weakest_v = min(limits.high_v, -limits.low_v)
    weakest_m_s2 = limits.plant_gain * max(weakest_v - abs(loop.monitor.load_v), 0.05 * weakest_v)
    whole_s = math.sqrt(2 * (limits.high_m - limits.low_m) / weakest_m_s2)
    calming = _CALM_AFTER + _DOUBLING_AFTER * (_MOST_DOUBLINGS + 2)
    braking_s = 3 * min(abs(observed_m_s(loop)) / weakest_m_s2, whole_s)
    return braking_s + calming * _patience_s(loop) + 3 * limits.rest_s


@compiled
def runs_away(loop: Loop) -> bool:
    """Under a push the speed grows ever less as the guard takes hold. Under a lie, ever more."""
    guard, limits = loop.guard, loop.limits
    if loop.time_s < guard.look_s:
        return False
    guard.look_s = loop.time_s + 0.6 / guard.rad_s + max(limits.lag_s, loop.direction.delay_s)
    speed_m_s = abs(observed_m_s(loop) - guard.wanted_m_s)
    gained_m_s = speed_m_s - guard.speed_m_s
    ever_more = gained_m_s > 1.2 * guard.gained_m_s or loop.law.saturated != 0
    guard.gaining = guard.gaining + 1 if ever_more and gained_m_s > 0.5 * limits.blind_m_s else 0
    guard.speed_m_s, guard.gained_m_s = speed_m_s, gained_m_s
    return guard.gaining >= 3


@compiled
def begin_creeping(loop: Loop, to_m: float, speed_m_s: float, most_v: float) -> None:
    """`most_v` is the largest load to push against, counted in the direction of travel."""
    creep, distance_m = loop.creep, to_m - loop.feedback.position_m
    if distance_m * creep.touched_way < 0:  # It was the stop that rang, and not the stage.
        loop.guard.stiffest_rad_s, creep.touched_way = creep.free_rad_s, 0.0
        tune_guard(loop, creep.free_rad_s)
    begin_guarding(loop, math.copysign(speed_m_s, distance_m))
    creep.to_m, creep.most_v, creep.usual_v = to_m, most_v, loop.observer.load_v
    creep.furthest_m = loop.feedback.measured_m
    restart_mean(loop)


@compiled
def restart_mean(loop: Loop) -> None:
    creep = loop.creep
    creep.mean_from_m, creep.mean_for_s = loop.feedback.position_m, 0.0
    creep.mean_v = loop.observer.load_v


@compiled
def creep_on(loop: Loop, elapsed_s: float, touch_v: float) -> int:
    """0, or why it is over. A touch is a force that rises faster than any cable's."""
    creep, guard, load_v = loop.creep, loop.guard, loop.observer.load_v
    creep.mean_for_s += elapsed_s
    creep.mean_v += (loop.output_v - creep.mean_v) * elapsed_s / creep.mean_for_s
    way, velocity_m_s = math.copysign(1.0, guard.wanted_m_s), observed_m_s(loop)
    moved_m = way * (loop.feedback.measured_m - creep.furthest_m)
    if moved_m > 0:
        creep.usual_v += (load_v - creep.usual_v) * min(moved_m / _USUAL_OVER_M, 1.0)
        creep.furthest_m = loop.feedback.measured_m
    rises = way * (load_v - creep.usual_v) > touch_v
    if rises or way * load_v > creep.most_v:
        if creep.touched_way == 0:
            creep.free_rad_s = guard.stiffest_rad_s
        creep.touch_v, creep.touched_way = load_v, way
        return TOUCHED
    if way * (creep.to_m - loop.feedback.position_m) <= way * velocity_m_s / guard.rad_s:
        return ARRIVED
    return 0

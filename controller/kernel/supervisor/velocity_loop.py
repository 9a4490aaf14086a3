"""The velocity loop, which catches, brakes, homes and parks by the observer alone.

It owes nothing to the law, whose gains may be the very thing that failed, or too soft to brake.
No rig is known to bear it, so it starts soft and stiffens gradually, unless the slider is fast:
an instability then shows while it is still slow and small. At the first sign of one, it drops to a
setting that cannot feed that resonance.
"""

import math

from controller.kernel.codes import ARRIVED, TOUCHED
from controller.kernel.filters import clip, notch
from controller.kernel.observer import (
    observed_m_s,
    place_observer,
    set_observer,
    spring_v,
    standing_v,
)
from controller.kernel.parameters import (
    LAG_TIMES_POLE,
    LONGEST_DELAY_S,
    LOWEST_MODE_HZ,
    SLOW_POLE,
    SOFTEST_RAD_S,
)
from controller.kernel.records import Loop
from controller.kernel.states import HOMING, PARKING
from controller.kernel.steering import limit, rest_notch
from controller.kernel.supervisor.fit import begin_fit, weigh
from controller.kernel.swings import (
    FIRST_MARK,
    forget_growth,
    has_turned,
    is_growing,
    is_swinging,
    start_swings,
    swinging_m_s,
)
from hal.native.jit import subroutine

# With three poles of roll-off from four times its crossover, a loop that crosses over at a tenth of
# a mode's frequency has a gain of one there: for a damping of 0.005, and half the nominal mass.
_MODE_OVER_CROSSOVER, _ROLL_OFF = 10.0, 4.0
SOFT_RAD_S = math.tau * LOWEST_MODE_HZ / _MODE_OVER_CROSSOVER
_STIFFENING_S = 3 / LOWEST_MODE_HZ  # by e: the six swings that it takes to be sure of one
# It is at once stiff enough to take out an error of speed within this way: at rest, and on a run.
_STOPPING_M, _RUNNING_M = 12e-6, 50e-6
_SWING_SPARE = 1.5
_ANSWER_M_S2 = 1.5e-3 * math.tau * LOWEST_MODE_HZ  # to a swing: it swings the mass by 1.5 mm/s
_VIOLENT_M_S = 0.012  # more than a run loses at a stop
_GROWTH = 3.0  # Hum that sets in doubles a swing, and no more.
_CENTRE_DOUBT = 0.3  # of a swing, for a growth that is not quite steady
_SLOW_SWINGS, _CLIPPED_SWINGS = 8, 4  # more than a bouncing slider makes in one rhythm
# Over half of these, the least damping of 0.005 leaves under half of a ringing.
_LASTING_SWINGS, _UNFADED_SHARE = 100, 0.8
CHANGE_OF_SPEED_S = 1 / LOWEST_MODE_HZ  # One period of steady force leaves that mode still.
_STANDING_OVER_M = 0.5e-3  # The load of a cable changes over a longer way, and a stop's at once.
_BRAKING_SHARE = 0.9  # of the spare force, for the feed-forward
_REST_M_S, _PATIENCE_S = 0.3e-3, 0.5
RELEASE_M_S = 5e-3  # A vibration that is faster than this is no rest.


@subroutine
def stiffest_rad_s(loop: Loop) -> float:
    """As the design allows, and as the measured delay does."""
    lag_s = max(loop.limits.lag_s, loop.polarity_test.delay_s)
    return min(loop.limits.velocity_loop_rad_s, LAG_TIMES_POLE / lag_s)


@subroutine
def begin_velocity_loop(
    loop: Loop, load_v: float, speed_m_s: float, path_m_s: float, urgent: bool
) -> None:
    """Take over from the law or from test pulses, and come to rest from `path_m_s`."""
    velocity_loop = loop.velocity_loop
    take_over(loop, load_v, speed_m_s, path_m_s)
    is_stiff = urgent or loop.limits.has_flexure  # which a hum would ring up under a soft loop
    velocity_loop.rad_s, velocity_loop.behind_m = math.inf if is_stiff else SOFT_RAD_S, 0.0
    velocity_loop.last_m, loop.law.saturated, loop.law.clipped_v = loop.feedback.position_m, 0, 0.0
    start_swings(loop, 0.0)
    run_at(loop, 0.0)
    brake_v = loop.limits.low_v if path_m_s > 0 else loop.limits.high_v
    if urgent:
        velocity_loop.path_m_s2 = _BRAKING_SHARE * loop.limits.plant_gain * abs(brake_v - load_v)


@subroutine
def take_over(loop: Loop, load_v: float, speed_m_s: float, path_m_s: float) -> None:
    """Go on from this output, with no memory of any other."""
    velocity_loop = loop.velocity_loop
    set_observer(loop, speed_m_s, load_v)
    velocity_loop.rolled_1_v = velocity_loop.rolled_2_v = load_v
    velocity_loop.path_m_s = path_m_s
    rest_notch(loop.law, load_v)
    forget_growth(loop)


@subroutine
def run_at(loop: Loop, wanted_m_s: float) -> None:
    velocity_loop = loop.velocity_loop
    velocity_loop.wanted_m_s = wanted_m_s
    _change_speed(loop, CHANGE_OF_SPEED_S)
    velocity_loop.furthest_m, velocity_loop.stalled_s = loop.feedback.measured_m, 0.0
    if wanted_m_s:  # The load swings with the slider.
        load_v, doubt_v = loop.observer.load_v, 2 * loop.swings.size_v * is_swinging(loop)
        note_standing(loop, clip(standing_v(loop), load_v - doubt_v, load_v + doubt_v))
    restart_rest(loop)


@subroutine
def _change_speed(loop: Loop, within_s: float) -> None:
    velocity_loop = loop.velocity_loop
    velocity_loop.path_m_s2 = abs(velocity_loop.wanted_m_s - velocity_loop.path_m_s) / within_s


@subroutine
def stop_against(loop: Loop) -> None:
    """The slider has met something, so the path must not go on into it."""
    is_swung = swing_m_s(loop) > 2 * abs(loop.velocity_loop.wanted_m_s)
    loop.velocity_loop.path_m_s = 0.0
    run_at(loop, 0.0)
    if is_swung:  # Then the loop's answer to that swing has passed for a touch.
        calm(loop)
    forget_growth(loop)


@subroutine
def note_standing(loop: Loop, held_v: float) -> None:
    loop.observer.standing_v = held_v - spring_v(loop, loop.feedback.position_m)


@subroutine
def velocity_loop_v(loop: Loop, elapsed_s: float) -> float:
    """One cycle."""
    velocity_loop, limits, machine = loop.velocity_loop, loop.limits, loop.machine
    if loop.fit.is_on and _rings(loop):
        return _catch_by_fit_v(loop, elapsed_s)
    most_m_s = velocity_loop.path_m_s2 * elapsed_s
    gained_m_s = clip(velocity_loop.wanted_m_s - velocity_loop.path_m_s, -most_m_s, most_m_s)
    too_fast_m_s = observed_m_s(loop) - velocity_loop.path_m_s
    if abs(too_fast_m_s) > _VIOLENT_M_S and not loop.fit.is_on:
        begin_fit(loop, loop.given_v, False)
    _watch_swings(loop, elapsed_s)
    _stiffen(loop, too_fast_m_s, elapsed_s)
    velocity_loop.path_m_s += gained_m_s

    wanted_v = loop.observer.load_v - velocity_loop.rad_s / limits.plant_gain * too_fast_m_s
    weight = 1.0
    if velocity_loop.safe_rad_s:
        weight -= 1 / (1 + _ROLL_OFF * velocity_loop.rad_s * elapsed_s)
    velocity_loop.rolled_1_v += weight * (wanted_v - velocity_loop.rolled_1_v)
    velocity_loop.rolled_2_v += weight * (velocity_loop.rolled_1_v - velocity_loop.rolled_2_v)
    wanted_v = notch(loop.gains, loop.law, velocity_loop.rolled_2_v)
    _watch_rest(loop, wanted_v, elapsed_s)
    wanted_v += gained_m_s / (limits.plant_gain * elapsed_s)
    return limit(loop.law, wanted_v, machine.low_v, machine.high_v, 0.0)


@subroutine
def _rings(loop: Loop) -> bool:
    if loop.machine.state in (HOMING, PARKING):
        return False
    weigh(loop)
    return loop.fit.mode_rad_s > 0


@subroutine
def _catch_by_fit_v(loop: Loop, elapsed_s: float) -> float:
    """The safe setting is too soft to catch a fall. But the fit's speed has no mode in it."""
    velocity_loop, fit, machine = loop.velocity_loop, loop.fit, loop.machine
    velocity_loop.rad_s = velocity_loop.safe_rad_s = fit.mode_rad_s / _MODE_OVER_CROSSOVER
    place_observer(loop, velocity_loop.rad_s)
    _watch_swings(loop, elapsed_s)
    take_over(loop, fit.load_v, fit.velocity_m_s, 0.0)
    note_standing(loop, fit.load_v)
    restart_rest(loop)
    rad_s = min(fit.mode_rad_s, stiffest_rad_s(loop))
    brake_v = rad_s * fit.velocity_m_s / loop.limits.plant_gain
    return limit(loop.law, fit.load_v - brake_v, machine.low_v, machine.high_v, 0.0)


@subroutine
def _stiffen(loop: Loop, too_fast_m_s: float, elapsed_s: float) -> None:
    velocity_loop = loop.velocity_loop
    rad_s = velocity_loop.rad_s * (1 + elapsed_s / _STIFFENING_S)
    # A swing gets nowhere, and may be a mode's, which a stiff loop would feed.
    running_m_s = max(abs(too_fast_m_s) - _SWING_SPARE * swing_m_s(loop), 0.0)
    running_m_s *= loop.time_s >= velocity_loop.wary_until_s
    stopping_m = _RUNNING_M
    if loop.machine.state not in (HOMING, PARKING):
        # A dead band lets the slider drift on, however slowly, until the loop is stiff.
        rad_s *= 1 + running_m_s * elapsed_s / _RUNNING_M
        stopping_m = _STOPPING_M
    rad_s = max(rad_s, running_m_s / stopping_m)
    if is_growing(loop):  # That may be its own doing.
        rad_s = velocity_loop.rad_s
    velocity_loop.rad_s = min(rad_s, velocity_loop.safe_rad_s or math.inf, stiffest_rad_s(loop))
    place_observer(loop, velocity_loop.rad_s)


@subroutine
def be_wary(loop: Loop, most_rad_s: float) -> None:
    """Stiffen only gradually from here, since any speed may be a swing's that is not yet known."""
    velocity_loop = loop.velocity_loop
    velocity_loop.rad_s = min(velocity_loop.rad_s, max(most_rad_s, SOFT_RAD_S))
    stiffening_s = _STIFFENING_S * math.log(stiffest_rad_s(loop) / velocity_loop.rad_s)
    velocity_loop.wary_until_s = loop.time_s + stiffening_s


@subroutine
def _watch_swings(loop: Loop, elapsed_s: float) -> None:
    """Of the way behind the path. That leaks, so that a stall does not hide the turns."""
    velocity_loop, limits = loop.velocity_loop, loop.limits
    leak_per_s = SLOW_POLE * min(velocity_loop.rad_s, limits.velocity_loop_rad_s)
    moved_m = loop.feedback.position_m - velocity_loop.last_m
    behind_m = velocity_loop.behind_m + velocity_loop.path_m_s * elapsed_s - moved_m
    velocity_loop.behind_m = behind_m / (1 + leak_per_s * elapsed_s)
    velocity_loop.last_m = loop.feedback.position_m
    is_stalled = velocity_loop.behind_m * leak_per_s * velocity_loop.wanted_m_s
    is_stalled = is_stalled > 0.5 * velocity_loop.wanted_m_s**2
    velocity_loop.stalled_s = velocity_loop.stalled_s + elapsed_s if is_stalled else 0.0

    sawtooth_m = abs(velocity_loop.path_m_s) * (limits.update_s + limits.stamp_doubt_s)
    if has_turned(loop, velocity_loop.behind_m, 2 * limits.still_m + sawtooth_m, elapsed_s):
        _judge_swing(loop)


@subroutine
def _judge_swing(loop: Loop) -> None:
    """At each turn: is the loop feeding this swing?"""
    velocity_loop, swings, machine = loop.velocity_loop, loop.swings, loop.machine
    is_large = swings.last_m > max(loop.limits.departure_m, velocity_loop.driven_m)
    is_fast = is_large and swing_m_s(loop) > 3 * _REST_M_S
    lasts, grows = _has_lasted(loop, is_fast), is_large and swings.growing > FIRST_MARK
    has_grown = swings.growing >= _SLOW_SWINGS and swings.last_m > _GROWTH * swings.first_m
    is_fed = (is_large and (has_grown or swings.surges)) or swings.clipping >= _CLIPPED_SWINGS
    # Beside a stop there is no room to learn of a mode by its growth, and no speed to be braked.
    is_slow_run = machine.state == HOMING or not machine.located or loop.ending.parkings
    if is_slow_run and is_fast and velocity_loop.fast_swings >= 2:
        be_wary(loop, _ANSWER_M_S2 / swing_m_s(loop))
        is_fed |= grows and velocity_loop.rad_s < 2 * SOFT_RAD_S
    if velocity_loop.safe_rad_s and lasts:  # Then it is driven from outside, and stiffness helps.
        velocity_loop.safe_rad_s, velocity_loop.driven_m = 0.0, 1.2 * swings.last_m
    elif velocity_loop.safe_rad_s and grows and not can_soften(loop):
        # The roll-off lags so much that it feeds a slower swing: on a spring, or off a stop.
        velocity_loop.safe_rad_s = 0.0
        be_wary(loop, 0.0)
        forget_growth(loop)
    elif lasts or is_fed:
        calm(loop)


@subroutine
def _has_lasted(loop: Loop, is_fast: bool) -> bool:
    """Count the fast swings that do not fade. A limit cycle may take small ones in between."""
    velocity_loop, swings = loop.velocity_loop, loop.swings
    count = max(velocity_loop.fast_swings + (1.0 if is_fast else -0.25), 0.0)
    size_m = max(swings.last_m, swings.before_m)
    if size_m < _UNFADED_SHARE * velocity_loop.lasting_m:
        count = min(count, _LASTING_SWINGS / 2)  # It fades, even if a new knock sets it off again.
    velocity_loop.fast_swings = count
    if count <= _LASTING_SWINGS / 2:
        velocity_loop.lasting_m = size_m
    is_unfaded = swings.last_m > _UNFADED_SHARE * velocity_loop.lasting_m
    return count >= _LASTING_SWINGS and is_fast and is_unfaded


@subroutine
def swing_m_s(loop: Loop) -> float:
    """The peak speed of the present swing, less what noise adds."""
    if not is_swinging(loop):
        return 0.0
    swing_m = loop.swings.last_m - 2 * loop.limits.still_m
    return 0.5 * math.pi * swing_m / loop.swings.half_period_s


@subroutine
def calm(loop: Loop) -> None:
    """Go on from the middle of the present swing, with a setting that cannot feed it."""
    swings = loop.swings
    if can_soften(loop):
        soften(loop)
        # The larger the swing, the less its centre tells of the load.
        doubt_v = _CENTRE_DOUBT * swings.size_v
        load_v = clip(standing_v(loop), swings.centre_v - doubt_v, swings.centre_v + doubt_v)
        speed_m_s = loop.velocity_loop.path_m_s + swinging_m_s(loop, load_v)
        if loop.fit.is_on and loop.fit.is_from_rest:
            weigh(loop)
            load_v, speed_m_s = loop.fit.load_v, loop.fit.velocity_m_s
            note_standing(loop, load_v)
        take_over(loop, load_v, speed_m_s, speed_m_s)
        _change_speed(loop, 2 * swings.half_period_s)


@subroutine
def can_soften(loop: Loop) -> bool:
    """A slower swing than the longest delay makes is a soft spring's, or that of friction."""
    is_softest = loop.velocity_loop.safe_rad_s == SOFTEST_RAD_S
    return 0 < loop.swings.half_period_s < 2 * LONGEST_DELAY_S and not is_softest


@subroutine
def soften(loop: Loop) -> None:
    """Drop to the safe setting for the present swing."""
    velocity_loop, swings = loop.velocity_loop, loop.swings
    rad_s = math.pi / (swings.half_period_s * _MODE_OVER_CROSSOVER)
    rad_s = min(rad_s, 0.5 * (velocity_loop.safe_rad_s or stiffest_rad_s(loop)))
    velocity_loop.safe_rad_s = max(rad_s, SOFTEST_RAD_S)
    forget_growth(loop)
    swings.clipping = velocity_loop.fast_swings = 0


@subroutine
def _watch_rest(loop: Loop, output_v: float, elapsed_s: float) -> None:
    """The means weigh later times more, so that what is left of a transient drops out."""
    velocity_loop, position_m = loop.velocity_loop, loop.feedback.position_m
    velocity_loop.lowest_m = min(velocity_loop.lowest_m, position_m)
    velocity_loop.highest_m = max(velocity_loop.highest_m, position_m)
    velocity_loop.age_s += elapsed_s
    weight = min(3 * elapsed_s / velocity_loop.age_s, 1.0)
    velocity_loop.mean_v += weight * (output_v - velocity_loop.mean_v)
    velocity_loop.mean_m += weight * (position_m - velocity_loop.mean_m)
    # The tail of a stop from the speed of rest, and whatever swings about it.
    band_m = loop.limits.rest_m + _REST_M_S / (SLOW_POLE * velocity_loop.rad_s) + vibration_m(loop)
    has_moved = velocity_loop.highest_m - velocity_loop.lowest_m > band_m
    if velocity_loop.wanted_m_s == 0 and (has_moved or loop.law.saturated):
        restart_rest(loop)


@subroutine
def vibration_m(loop: Loop) -> float:
    """From peak to peak, with some to spare."""
    return 1.5 * max(loop.swings.last_m, loop.swings.before_m) if is_swinging(loop) else 0.0


@subroutine
def mean_output_v(loop: Loop) -> float:
    """Of a slider that will not rest. The observer's load swings with it."""
    if is_swinging(loop) and loop.velocity_loop.age_s < 4 * loop.swings.half_period_s:
        return loop.swings.centre_v
    return loop.velocity_loop.mean_v


@subroutine
def restart_rest(loop: Loop) -> None:
    velocity_loop = loop.velocity_loop
    velocity_loop.lowest_m = velocity_loop.highest_m = loop.feedback.position_m
    velocity_loop.mean_m = loop.feedback.position_m
    velocity_loop.age_s, velocity_loop.mean_v = 0.0, loop.observer.load_v


@subroutine
def is_at_rest(loop: Loop, lets_go: bool) -> bool:
    """The standstill check: has the slider stayed put for as long as its motion takes to fade?"""
    velocity_loop, limits = loop.velocity_loop, loop.limits
    if velocity_loop.age_s < limits.rest_s or loop.feedback.waited_ns:
        return False
    # Before letting go, give a ringing or a bouncing the time to die down. A hum never does.
    patient_m_s = _REST_M_S * (1 + velocity_loop.age_s / _PATIENCE_S) if lets_go else math.inf
    is_driven = loop.swings.last_m < velocity_loop.driven_m
    if swing_m_s(loop) > min(patient_m_s, RELEASE_M_S) and not is_driven:
        return False
    moved = max((velocity_loop.highest_m - velocity_loop.lowest_m) / limits.rest_m, 1.0)
    fading_s = math.log(moved) / (SLOW_POLE * velocity_loop.rad_s)
    return velocity_loop.age_s >= limits.rest_s + fading_s


@subroutine
def track_standing(loop: Loop) -> None:
    """In a constant-speed move. It goes by the way made, so that a touch leaves it as it was."""
    velocity_loop, observer = loop.velocity_loop, loop.observer
    moved_m = loop.feedback.measured_m - velocity_loop.furthest_m
    if moved_m * velocity_loop.wanted_m_s > 0:
        load_v = observer.load_v - spring_v(loop, loop.feedback.position_m)
        weight = min(abs(moved_m) / _STANDING_OVER_M, 1.0)
        observer.standing_v += weight * (load_v - observer.standing_v)
        velocity_loop.furthest_m = loop.feedback.measured_m


@subroutine
def run_ends_by(loop: Loop, to_m: float, most_v: float, touch_v: float) -> int:
    """0, or why a constant-speed move is over. A touch is a force that rises as no cable's does."""
    velocity_loop, observer, position_m = (
        loop.velocity_loop,
        loop.observer,
        loop.feedback.position_m,
    )
    way = math.copysign(1.0, velocity_loop.wanted_m_s)
    rise_v = observer.load_v - observer.standing_v - spring_v(loop, position_m)
    if way * rise_v > touch_v or way * observer.load_v > most_v:
        return TOUCHED
    # One that was entered too fast must still be made in full.
    speed_m_s = min(way * velocity_loop.path_m_s, abs(velocity_loop.wanted_m_s))
    if way * (to_m - position_m) <= 0.5 * speed_m_s * CHANGE_OF_SPEED_S:
        return ARRIVED
    return 0

"""The polarity test: which way does the coil push? The loop is open, so no rig can run away.

It listens, and fits a parabola to the motion, be that rest, a drift or a fall. Then it gives one
short pulse, and sees to which side the slider leaves that path. Without an answer it tries the
other way, and then harder, since the slider may stick or lie on a stop.

A resonance can answer a pulse the wrong way, but it cannot keep up a speed. So before any wiring is
blamed, the force is ramped slowly until the slider runs. That also lifts it off its stop for
homing, and weighs it.

A slider that falls is shaken instead, and `fit` finds the answer.
"""

import math

from controller.kernel.filters import clip
from controller.kernel.parameters import LONGEST_DELAY_S, LOWEST_MODE_HZ
from controller.kernel.records import Loop
from controller.kernel.supervisor.fit import (
    CLEAR,
    begin_fit,
    clarity,
    fit_age_s,
    pull_m_s2,
)
from controller.kernel.supervisor.parabola import (
    FITTED_WINDOWS,
    add_to_window,
    close_window,
    double_windows,
    flatten,
    follow_path,
    forget_windows,
    present_doubt_m,
)
from hal.driver import NEGATIVE_LIMIT, POSITIVE_LIMIT
from hal.native.jit import subroutine

GOING_ON, RIGHT, REVERSED, UNANSWERED, NO_VERDICT, CALLED_OFF, NEEDS_HOLDING = range(7)
_LISTEN, _PULSE, _TAKE_BACK, _LAND, _RAMP, _SHAKE = range(6)

_LONGEST_WINDOW_S = 1 / LOWEST_MODE_HZ  # Its mean takes out any vibration.
_MOST_DRIFT_M = 5e-3  # An end stop may be this near.
_SAG_M = 2e-3  # A weight sinks this far into a soft buffer, and still leaves room for a catch.
_LIFTING_PULSE_S = 3e-3  # A heavy load that is lifted for longer lands hard.
_HOP_M = 200e-6  # The longest lifting pulse, at twice the weight, gives half of this.
_SMALL_GROWTH, _LIFTING_GROWTH = 2.5, 1.25
_UNLIFTED_SHARE = 1 / _LIFTING_GROWTH**2  # of the pulse that was the first to be answered
# A force that rises at this rate moves the lowest mode at under 1 mm/s, well below what counts as
# running. It lifts a vertical axis within three seconds.
_RAMP_M_S3, _RUNNING_M_S = 4.0, 2.5e-3
_HEAVIEST_M_S2 = 20.0  # gravity, on twice the nominal mass
_LEAST_FALL, _DROP_M = 0.4, 20e-6  # Twice the nominal mass, and some friction, leave this share.
# No one mode can pass for this sequence of pushes. Its bits are read from the right.
_SEQUENCE, _SEQUENCE_BITS, _LEAST_BITS = 0b1001110100, 10, 5
_SHORTEST_BIT_S = 2e-3  # twice the delay that the fit takes up
_RINGING_S = 5.0  # in which the lowest and least damped mode fades to a tenth


@subroutine
def begin_polarity_test(loop: Loop, base_v: float) -> None:
    test, limits = loop.polarity_test, loop.limits
    # Away from where the slider is thought to lie.
    way = -1.0 if loop.feedback.inputs & POSITIVE_LIMIT or limits.start_v < 0 else 1.0
    test.base_v, test.push_v = base_v, way * limits.least_pulse_v
    test.votes = test.misses = test.has_ramped = test.is_held = test.is_borne = 0
    test.load_v, test.answered_v, test.yielded_s = base_v, 0.0, -math.inf
    loop.parabola.window_s = limits.pulse_s / 2  # A fall shows within those.
    begin_fit(loop, base_v, True)
    flatten(loop)
    _listen(loop)


@subroutine
def test_polarity(loop: Loop, elapsed_s: float, is_ending: bool) -> int:
    """One cycle. It sets the output, and returns the result once there is one."""
    test, feedback = loop.polarity_test, loop.feedback
    loop.wanted_v = test.base_v
    gone_m = _gone_m(loop)
    if gone_m > _MOST_DRIFT_M:
        return NO_VERDICT
    if test.stage == _LISTEN and loop.limits.start_v and not test.base_v and _drops(loop):
        return NEEDS_HOLDING
    # A slider that has not stirred has nothing to be stopped.
    is_idle = is_ending and not loop.trip.code and not test.base_v
    if is_idle and test.is_still and gone_m < loop.limits.still_m and test.misses:
        return CALLED_OFF
    if feedback.waited_ns == 0:
        follow_path(loop)
    if test.stage == _LISTEN:
        return _go_on_listening(loop) if feedback.waited_ns == 0 else GOING_ON
    if test.stage == _SHAKE:
        return _shake(loop)
    if test.stage == _PULSE:
        return _pulse(loop, elapsed_s)
    if test.stage == _LAND:
        _land(loop)
        return GOING_ON
    if test.stage == _RAMP:
        return _ramp(loop, elapsed_s)
    test.pushed_s -= elapsed_s
    loop.wanted_v -= test.push_v * clip(1 + test.pushed_s / elapsed_s, 0.0, 1.0)
    return RIGHT if test.pushed_s < -elapsed_s - test.delay_s else GOING_ON


@subroutine
def is_falling(loop: Loop) -> bool:
    """Then there is no time to lose. A slider that rings on a buffer gets nowhere."""
    limits, pull = loop.limits, pull_m_s2(loop, 0.0)
    is_pulled = abs(pull) > 0.5 * limits.plant_gain * limits.small_v
    has_gone = _gone_m(loop) > (_HOP_M if limits.homes else max(_DROP_M, limits.departure_m))
    return is_pulled and has_gone and _fallen_share(loop, pull) > _LEAST_FALL


@subroutine
def _drops(loop: Loop) -> bool:
    """All the way as the stated load would make it. Holding would throw it off a buffer."""
    test, limits = loop.polarity_test, loop.limits
    drop_m = max(limits.departure_m, _DROP_M)
    if test.answered_v or test.misses or _gone_m(loop) < drop_m:
        return False
    share = _fallen_share(loop, -limits.plant_gain * limits.start_v)
    test.is_borne |= not _LEAST_FALL < share < 1 / _LEAST_FALL
    return _gone_m(loop) > 5 * drop_m and not test.is_borne


@subroutine
def _fallen_share(loop: Loop, pull_m_s2: float) -> float:
    """The way since the test began, over that of a fall from rest."""
    fall_m = 0.5 * pull_m_s2 * max(fit_age_s(loop), loop.limits.update_s) ** 2
    return (loop.feedback.measured_m - loop.fit.from_m) / fall_m


@subroutine
def _begin(loop: Loop, stage: int) -> None:
    loop.polarity_test.stage, loop.polarity_test.stage_s = stage, loop.time_s


@subroutine
def _listen(loop: Loop) -> None:
    _begin(loop, _LISTEN)
    forget_windows(loop)


@subroutine
def _go_on_listening(loop: Loop) -> int:
    test, path, limits = loop.polarity_test, loop.parabola, loop.limits
    add_to_window(loop)
    if loop.time_s - test.stage_s < path.window_s - 0.5e-9 * loop.clock.period_ns:
        return GOING_ON
    close_window(loop)
    test.stage_s = loop.time_s
    if is_falling(loop) and not limits.homes:
        _begin(loop, _SHAKE)
        return GOING_ON
    if path.windows <= FITTED_WINDOWS:
        return GOING_ON
    test.is_still = path.highest_m - path.lowest_m <= limits.answer_m
    if test.is_still:
        flatten(loop)
        path.doubt_m = 0.0
    test.load_v = test.base_v - 2 * path.bend_m_s2 / limits.plant_gain
    if is_falling(loop):
        _begin(loop, _SHAKE)
        return GOING_ON
    # A smooth stretch may be part of a slow swing on a buffer.
    may_swing = limits.homes and not test.is_still and _gone_m(loop) < _SAG_M
    if path.window_s < max(limits.pulse_s, may_swing * _LONGEST_WINDOW_S / (FITTED_WINDOWS + 1)):
        double_windows(path)
        return GOING_ON
    # On twice the nominal mass, the answer must still stand out within two windows.
    pulse_m_s2 = limits.plant_gain * min(abs(test.push_v), limits.small_v)
    if path.doubt_m <= pulse_m_s2 * path.window_s**2 / 8:
        test.pushed_s = 0.0
        _begin(loop, _PULSE)
        return GOING_ON
    is_longest = path.window_s >= _LONGEST_WINDOW_S
    if limits.homes:  # It may have been dropped on to a buffer.
        if is_longest and fit_age_s(loop) > _RINGING_S:
            return NO_VERDICT
    elif is_longest or _drifts(loop):
        return NO_VERDICT
    if is_longest:
        _listen(loop)
    else:
        double_windows(path)
    return GOING_ON


@subroutine
def _shake(loop: Loop) -> int:
    """A falling slider leaves no time to listen. The fit tells the pushes' answer from the rest."""
    test, limits = loop.polarity_test, loop.limits
    since_s = loop.time_s - test.stage_s
    if not is_falling(loop):
        _listen(loop)
        return GOING_ON
    test.is_still, test.answered_v = False, limits.small_v
    bits = int(since_s / max(_SHORTEST_BIT_S, 2 * limits.update_s, limits.lag_s) + 1e-6)
    has_room, found = _gone_m(loop) < _SAG_M, clarity(loop)
    may_sink = limits.homes and has_room  # into a buffer, off which a catch would throw it
    if bits >= _LEAST_BITS and not may_sink and abs(found) > (CLEAR if has_room else CLEAR / 2):
        return RIGHT if found > 0 else REVERSED
    # The first push slows the fall, if the wiring is right.
    push_v = math.copysign(limits.small_v, loop.fit.way.value)
    loop.wanted_v += push_v if _SEQUENCE >> bits % _SEQUENCE_BITS & 1 else -push_v
    return GOING_ON if has_room else NO_VERDICT


@subroutine
def _pulse(loop: Loop, elapsed_s: float) -> int:
    test, path, limits = loop.polarity_test, loop.parabola, loop.limits
    since_s, is_lift = loop.time_s - test.stage_s, abs(test.push_v) > limits.small_v
    pulse_s = min(path.window_s, _LIFTING_PULSE_S) if is_lift else path.window_s
    # Behind a slow amplifier, the largest pulse may lift a weight by a few counts only.
    least_m = limits.answer_m if is_lift and test.is_still else limits.pulse_m
    if abs(path.off_m) > least_m + 2 * present_doubt_m(loop):
        return _vote(loop, since_s - elapsed_s)
    if since_s > pulse_s + 2 * path.window_s + limits.lag_s + LONGEST_DELAY_S:
        return _try_harder(loop)
    if test.pushed_s < pulse_s - 0.5 * elapsed_s or test.pushed_s == 0:
        loop.wanted_v += test.push_v
        test.pushed_s += elapsed_s
    return GOING_ON


@subroutine
def _vote(loop: Loop, since_s: float) -> int:
    test, path, limits = loop.polarity_test, loop.parabola, loop.limits
    is_right = path.off_m * test.push_v > 0
    disagrees = test.votes < 0 if is_right else test.votes > 0
    test.votes = max(test.votes, 0) + 1 if is_right else min(test.votes, 0) - 1
    test.answered_v, test.misses = test.push_v, 0
    if is_right and abs(test.push_v) <= limits.small_v and path.doubt_m < limits.pulse_m:
        moving_s = math.sqrt(2 * abs(path.off_m / test.push_v) / limits.plant_gain)
        test.delay_s = max(since_s - moving_s, 0.0)
    # Nothing but the pulse can have moved a slider that had kept so closely to its path.
    is_plain = path.doubt_m < 0.25 * limits.pulse_m and (
        test.is_still or since_s < 3 * path.window_s
    )
    soon_m_s = abs(path.velocity_m_s) + 2 * abs(path.bend_m_s2) * LONGEST_DELAY_S
    is_free = soon_m_s > 0.3 * _RUNNING_M_S and path.highest_m - path.lowest_m > 8 * path.doubt_m
    # A short and uneven way may be part of a swing, which no ramp must go by.
    swing_m = _HOP_M if limits.homes else min(_DROP_M, 100 * path.doubt_m)
    may_swing = disagrees or path.highest_m - path.lowest_m < swing_m
    is_longest = path.window_s >= _LONGEST_WINDOW_S
    # It may be ringing on its stop. If more listening cannot tell, the ramp must lift it off.
    is_free &= not (limits.homes and may_swing and (is_longest or test.votes > 1))
    if is_free and may_swing and not is_longest and (limits.homes or not is_right):
        path.window_s *= 2
        _listen(loop)
    elif is_right and (test.votes > 1 or is_plain) and (is_free or not limits.homes):
        if not test.is_still:
            return RIGHT
        _begin(loop, _TAKE_BACK)
    elif is_right and (is_free or not limits.homes):
        test.push_v = -test.push_v
        _listen(loop)
    else:
        _begin_ramp(loop, is_free)
    return GOING_ON


@subroutine
def _try_harder(loop: Loop) -> int:
    test, path, limits = loop.polarity_test, loop.parabola, loop.limits
    size_v, test.misses = abs(test.push_v), test.misses + 1
    if test.misses % 2:
        test.push_v = -test.push_v
    elif size_v >= (limits.small_v if _drifts(loop) else limits.most_pulse_v):
        if path.doubt_m <= limits.pulse_m or not limits.has_flexure:
            return NO_VERDICT if path.doubt_m > limits.pulse_m else UNANSWERED
        _begin_ramp(loop, False)  # A flexure's ringing hides a pulse, but not how it gives way.
        return GOING_ON
    else:  # The same way again, so that a slider that moves unseen gets nowhere.
        small_v = min(_SMALL_GROWTH * size_v, limits.small_v)
        size_v = small_v if size_v < limits.small_v else _LIFTING_GROWTH * size_v
        test.push_v = math.copysign(min(size_v, limits.most_pulse_v), test.push_v)
    path.window_s = max(path.window_s / 2, limits.pulse_s)
    _listen(loop)
    return GOING_ON


@subroutine
def _drifts(loop: Loop) -> bool:
    """Then it lies on no stop."""
    return _gone_m(loop) > 0.1 * _MOST_DRIFT_M


@subroutine
def _gone_m(loop: Loop) -> float:
    return abs(loop.feedback.measured_m - loop.fit.from_m)


@subroutine
def _begin_ramp(loop: Loop, is_free: bool) -> None:
    test, path, small_v = loop.polarity_test, loop.parabola, loop.limits.small_v
    if not is_free:  # Any motion was a swing, which must not be carried on for seconds.
        path.doubt_m_s += abs(path.velocity_m_s)
        flatten(loop)
        test.load_v = test.base_v
    is_lift = abs(test.push_v) > small_v
    test.given_m_s = loop.limits.plant_gain * abs(test.push_v) * test.pushed_s * (not is_lift)
    is_heavy = is_lift or abs(loop.limits.start_v - test.base_v) > small_v
    # Pressing it further into a soft buffer would trip the switch that it lies behind.
    way, inputs = test.push_v, loop.feedback.inputs
    if inputs & (NEGATIVE_LIMIT | POSITIVE_LIMIT) and not is_lift:
        way = -1.0 if inputs & POSITIVE_LIMIT else 1.0
    test.reach_v = math.copysign(_heaviest_v(loop) if is_heavy else small_v, way)
    test.push_v, test.misses = _UNLIFTED_SHARE * test.push_v * is_lift, 0
    test.lowest_m, test.highest_m, test.waits = 0.0, 0.0, 0
    may_ring = is_lift or (loop.limits.homes and not (is_free or test.is_still))
    _begin(loop, _LAND if may_ring else _RAMP)


@subroutine
def _land(loop: Loop) -> None:
    """Wait until the ringing from a hop or a drop has died down, as far as it will."""
    test, path = loop.polarity_test, loop.parabola
    loop.wanted_v += test.push_v
    if path.off_m * math.copysign(1.0, test.push_v) > _HOP_M and test.push_v:  # Even that lifts it.
        path.doubt_m_s = 0.0
        _begin(loop, _RAMP)
        return
    path.doubt_m_s = max(path.doubt_m_s, abs(path.off_m_s))
    if loop.time_s - test.stage_s < _LONGEST_WINDOW_S:
        return
    test.waits += 1
    waited_s = test.waits * _LONGEST_WINDOW_S
    is_quiet = path.doubt_m_s < 0.5 * _RUNNING_M_S
    # A swing of the lowest mode gets a third as far as its peak speed would take it.
    drifts = abs(path.off_m) > path.doubt_m_s * waited_s / math.pi and not test.push_v
    if is_quiet or waited_s > _RINGING_S:
        _begin(loop, _RAMP)
    elif drifts:  # Then it is free, and needs no ramp.
        test.push_v = test.answered_v or loop.limits.least_pulse_v
        _listen(loop)
    else:
        path.doubt_m_s, test.stage_s = 0.0, loop.time_s


@subroutine
def _heaviest_v(loop: Loop) -> float:
    limits = loop.limits
    return min(limits.most_pulse_v, max(_HEAVIEST_M_S2 / limits.plant_gain, limits.small_v))


@subroutine
def _ramp(loop: Loop, elapsed_s: float) -> int:
    """Both ways with a small force, and then both ways with one that lifts."""
    test, path, limits = loop.polarity_test, loop.parabola, loop.limits
    rate_v_s = min(_RAMP_M_S3 / limits.plant_gain, limits.small_v * LOWEST_MODE_HZ / 4)
    running_m_s = _RUNNING_M_S + 1.2 * path.doubt_m_s
    # A slider that falls back, or rings, goes nowhere new.
    is_further = not test.lowest_m <= path.off_m <= test.highest_m and path.off_m * path.off_m_s > 0
    test.lowest_m, test.highest_m = min(test.lowest_m, path.off_m), max(test.highest_m, path.off_m)
    way = math.copysign(1.0, test.push_v)
    is_right = path.off_m_s * way > 0
    if way * test.reach_v < 0:  # As the force falls, a spring takes the slider back past its start.
        is_further &= abs(path.off_m) >= max(test.highest_m, -test.lowest_m)
    is_pressed = abs(test.push_v) > 0.5 * limits.small_v and is_further
    if is_pressed and way * path.off_m > _DROP_M + 2 * path.doubt_m:
        test.yielded_s = loop.time_s
    # Until the ramp can have given half the mass that speed, it is a swing from the pulse.
    is_due = limits.plant_gain * rate_v_s * (loop.time_s - test.stage_s) ** 2 > _RUNNING_M_S
    is_due |= math.tau * LOWEST_MODE_HZ * abs(path.off_m) > 1.5 * abs(path.off_m_s)  # or too far
    # What the pulse gave may swing in a mode, or come back off a buffer.
    if is_right != (test.votes > 0) or (path.doubt_m > limits.pulse_m and not is_right):
        is_further &= math.tau * LOWEST_MODE_HZ * abs(path.off_m) > 2 * test.given_m_s
        running_m_s += 0.0 if is_right else 1.5 * test.given_m_s
    is_further &= abs(path.off_m) > _DROP_M * limits.homes  # as no ringing on a firm stop is
    if is_further and abs(path.off_m_s) > running_m_s and (is_right or is_due):
        # Since it came free, the force has risen by what gave it this speed.
        excess_v = math.sqrt(2 * rate_v_s * _RUNNING_M_S / limits.plant_gain)
        test.answered_v = way * max(abs(test.push_v) - excess_v, limits.least_pulse_v)
        test.load_v = test.base_v + way * max(way * test.push_v - excess_v, 0.0)
        test.load_v -= (2 if is_right else -2) * path.bend_m_s2 / limits.plant_gain
        test.is_still, test.has_ramped = False, True
        if is_right and test.votes < 0 and not limits.homes:  # The path may have been a swing's.
            return NO_VERDICT
        # When the coil drops out, a buffer throws the slider back sooner than a ramp could.
        is_thrown = loop.time_s - test.yielded_s < 0.5 / LOWEST_MODE_HZ
        return RIGHT if is_right else UNANSWERED if is_thrown else REVERSED
    way = math.copysign(1.0, test.reach_v)
    test.push_v += way * rate_v_s * elapsed_s
    loop.wanted_v += test.push_v
    if way * test.push_v < abs(test.reach_v):
        return GOING_ON
    test.misses += 1
    if test.misses % 2:
        test.reach_v = -test.reach_v
    elif abs(test.reach_v) < _heaviest_v(loop) and limits.homes:
        test.reach_v = -way * _heaviest_v(loop)
    else:  # It is held, as by a spring, so the pulse's answer has to do.
        test.is_still, test.is_held = False, test.votes <= 0 and bool(limits.homes)
        if test.votes > 0 or limits.homes:
            return RIGHT if test.votes > 0 else NO_VERDICT
        gave_way = min(test.highest_m, -test.lowest_m) > 0.25 * abs(path.off_m)  # as no drift does
        if not gave_way or abs(path.off_m) < 0.5 * limits.pulse_m:
            return UNANSWERED
        return REVERSED if way * path.off_m < 0 else RIGHT
    return GOING_ON

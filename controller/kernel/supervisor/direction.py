"""Which way does the coil push? Asked with the loop open, so that a reversed rig cannot run away.

It listens until the motion is steady, be that rest, a drift or a fall. Then it gives one short
pulse, and sees to which side the slider leaves that path. Without an answer it tries the other
way, and then harder, since the slider may stick or lie on a stop.
"""

import math

from controller.kernel.records import Loop
from hal.native.jit import compiled

GOING_ON, RIGHT, REVERSED, UNANSWERED, UNCLEAR = range(5)

LISTEN_S = 0.03  # the longest delay that needs no stating
_WINDOWS = 4
_MOST_RESTLESS = 6
_SURELY_STEADY = 4
_MOST_BALLOTS = 12
_MOST_DRIFT_SHARE = 0.25  # of the travel
_LONGEST_WINDOW = 10  # times the first
_LIFTING_PULSE_S = 3e-3  # A heavy load that is lifted for longer lands hard.
_GIVE_UP_WINDOWS = 600


@compiled
def begin_check(loop: Loop, base_v: float) -> None:
    direction, limits = loop.direction, loop.limits
    direction.base_v, direction.push_v = base_v, limits.least_pulse_v
    direction.votes = direction.ballots = direction.misses = direction.restless = 0
    direction.boost, direction.window_s = 1.0, limits.pulse_s
    direction.give_up_s = loop.time_s + _GIVE_UP_WINDOWS * limits.pulse_s
    direction.origin_ns = loop.feedback.stamp_ns
    direction.delay_s, direction.asked_at_m = math.inf, loop.feedback.measured_m
    _listen(loop)


@compiled
def _listen(loop: Loop) -> None:
    direction = loop.direction
    direction.pulse_at_s, direction.until_s = -1.0, loop.time_s + direction.window_s
    direction.windows = direction.samples = direction.steady = 0
    direction.total.time_s = direction.total.position_m = 0.0


@compiled
def check_direction(loop: Loop) -> int:
    """One cycle. It sets the output, and returns the verdict once there is one."""
    direction, feedback = loop.direction, loop.feedback
    loop.wanted_v = direction.base_v
    is_fresh, sample_s = feedback.waited_ns == 0, (feedback.stamp_ns - direction.origin_ns) * 1e-9
    travel_m = loop.limits.high_m - loop.limits.low_m
    if abs(feedback.measured_m - direction.asked_at_m) > _MOST_DRIFT_SHARE * travel_m:
        return UNCLEAR
    if direction.pulse_at_s < 0:
        if is_fresh and _is_steady(loop, sample_s):
            direction.pulse_at_s = loop.time_s
        elif loop.time_s > direction.give_up_s:
            return UNCLEAR
        else:
            return GOING_ON

    since_s = loop.time_s - direction.pulse_at_s
    pulse_s = direction.boost * direction.window_s
    if abs(direction.push_v) > loop.limits.firm_v:
        pulse_s = min(pulse_s, _LIFTING_PULSE_S)
    if is_fresh:
        off_m, allowed_m = _departure_m(loop, sample_s)
        if abs(off_m) > allowed_m:
            return _vote(loop, off_m, since_s)
        if since_s > pulse_s + 2 * direction.window_s + loop.limits.lag_s + LISTEN_S:
            return _try_harder(loop)
    if since_s < pulse_s:
        loop.wanted_v += direction.push_v
    return GOING_ON


@compiled
def _is_steady(loop: Loop, sample_s: float) -> bool:
    """Average over windows. Steady is when the last three bend as the three before them did."""
    direction, total = loop.direction, loop.direction.total
    total.time_s += sample_s
    total.position_m += loop.feedback.measured_m
    direction.samples += 1
    if loop.time_s < direction.until_s:
        return False
    first, second, third = direction.first, direction.second, direction.third
    oldest_m, was_m_s2 = first.position_m, direction.bend_m_s2
    first.time_s, first.position_m = second.time_s, second.position_m
    second.time_s, second.position_m = third.time_s, third.position_m
    third.time_s = total.time_s / direction.samples
    third.position_m = total.position_m / direction.samples
    total.time_s = total.position_m = 0.0
    direction.samples, direction.until_s = 0, loop.time_s + direction.window_s
    direction.windows += 1
    if direction.windows < _WINDOWS - 1:
        return False
    before_m_s = (second.position_m - first.position_m) / (second.time_s - first.time_s)
    direction.velocity_m_s = (third.position_m - second.position_m) / (third.time_s - second.time_s)
    direction.bend_m_s2 = (direction.velocity_m_s - before_m_s) / (third.time_s - first.time_s)
    if direction.windows < _WINDOWS:
        return False

    lowest_m = min(oldest_m, first.position_m, second.position_m, third.position_m)
    highest_m = max(oldest_m, first.position_m, second.position_m, third.position_m)
    direction.is_still = highest_m - lowest_m < 0.5 * loop.limits.still_m
    if direction.is_still or abs(direction.bend_m_s2 - was_m_s2) < _doubt_m_s2(loop):
        direction.steady += 1
        # Ringing looks steady twice in each swing, and must not cast a vote.
        is_wary = direction.restless > 0 or direction.votes == -2
        if is_wary and direction.steady < _SURELY_STEADY and not _falls(loop):
            return False
        direction.restless = 0
        return True
    direction.restless, direction.steady = direction.restless + 1, 0
    can_grow = direction.window_s < _LONGEST_WINDOW * loop.limits.pulse_s
    if direction.restless >= _MOST_RESTLESS and can_grow:  # Longer windows average ringing out.
        direction.window_s *= math.sqrt(2.0)
        direction.restless, direction.windows = 1, 0
    return False


@compiled
def _falls(loop: Loop) -> bool:
    """Then there is no time to lose."""
    return 2 * abs(loop.direction.bend_m_s2) > loop.limits.plant_gain * loop.limits.firm_v


@compiled
def _doubt_m_s2(loop: Loop) -> float:
    """Of the bend: an eighteenth of what the first pulse adds to it."""
    return loop.limits.pulse_m / (6 * loop.limits.pulse_s**2)


@compiled
def _departure_m(loop: Loop, sample_s: float) -> tuple[float, float]:
    """From the steady path, and how much of that the path's own doubt may explain."""
    direction, limits = loop.direction, loop.limits
    off_m = loop.feedback.measured_m - direction.third.position_m
    allowed_m = limits.pulse_m * direction.boost**2
    if direction.is_still:
        return off_m, allowed_m
    since_s = sample_s - direction.third.time_s
    lever_s2 = since_s * (sample_s - direction.second.time_s)
    # A parabola's mean over a window lies inside of its middle.
    off_m -= direction.bend_m_s2 * (lever_s2 - direction.window_s**2 / 12)
    allowed_m *= (direction.window_s / limits.pulse_s) ** 2
    return off_m - direction.velocity_m_s * since_s, allowed_m + _doubt_m_s2(loop) * lever_s2


@compiled
def _vote(loop: Loop, off_m: float, since_s: float) -> int:
    """A bounce can cast one wrong vote, and a resonance may first swing the wrong way."""
    direction, limits = loop.direction, loop.limits
    falls = _falls(loop)
    if off_m * direction.push_v > 0:
        direction.votes = max(direction.votes, 0) + 1
        moving_s = math.sqrt(2 * abs(off_m / direction.push_v) / limits.plant_gain)
        direction.delay_s = min(direction.delay_s, max(since_s - moving_s, 0.0))
    else:
        direction.votes = min(direction.votes, 0) - 1
        if not falls and abs(direction.push_v) <= limits.firm_v:
            direction.boost = min(2 * direction.boost, 4.0)
    direction.answered_v, direction.misses = direction.push_v, 0
    # Nothing but the pulse can have moved a slider that lay still until then.
    is_plain = direction.is_still and since_s < direction.window_s + limits.lag_s + _LIFTING_PULSE_S
    if direction.votes >= 2 - (falls or (is_plain and direction.ballots == 0)):
        return RIGHT
    if direction.votes <= falls - 3:
        return REVERSED
    direction.ballots += 1
    if direction.ballots >= _MOST_BALLOTS:
        return UNCLEAR
    direction.push_v = -direction.push_v
    _listen(loop)
    return GOING_ON


@compiled
def _try_harder(loop: Loop) -> int:
    direction, limits = loop.direction, loop.limits
    size_v = abs(direction.push_v)
    direction.misses += 1
    if direction.misses == 2 and (direction.boost > 1 or direction.window_s > limits.pulse_s):
        # On a spring or a buffer, no pulse goes as far as was asked of it.
        direction.boost, direction.window_s, direction.misses = 1.0, limits.pulse_s, 0
        direction.ballots += 1
        if direction.ballots >= _MOST_BALLOTS:
            return UNCLEAR
    elif direction.misses == 2:
        direction.give_up_s += 2 * (loop.time_s - direction.pulse_at_s + _WINDOWS * limits.pulse_s)
        if size_v >= limits.most_pulse_v:
            return UNANSWERED
        size_v = min(2.5 * size_v, limits.firm_v) if size_v < limits.firm_v else 1.25 * size_v
        direction.misses = 0
    direction.push_v = -math.copysign(min(size_v, limits.most_pulse_v), direction.push_v)
    _listen(loop)
    return GOING_ON

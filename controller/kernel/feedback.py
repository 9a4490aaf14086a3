"""From raw readings to a position and a velocity that can be trusted, or else to a verdict."""

import math

from controller.kernel.codes import (
    ENCODER_ERROR,
    ENCODER_JUMP,
    ENCODER_NON_FINITE,
    ENCODER_STALE,
    FINE,
    Verdict,
)
from controller.kernel.filters import filter_velocity
from controller.kernel.observer import correct, holding_v, predict
from controller.kernel.records import Feedback, Loop
from hal.conversion import accept_count, counts_moved, is_ambiguous
from hal.driver import FRESH, INDEX
from hal.native.calls import call_port
from hal.native.jit import compiled, rarely

_MOST_DOUBTED = 3
_ORDINARY_M_S2 = 1.0  # friction and loads that come and go
_MASS_ERROR = 0.6  # of the acceleration
_OUTSIDE_M_S2 = 10.0  # More than gravity, with no output to explain it, is taken for false counts.
_UNEVEN = 3.5  # Under a force that sets in, the second sample goes three times as far as the first.
_LEEWAY_NS = 50_000_000


@compiled
def read_encoder(loop: Loop) -> tuple[Verdict, float]:
    """The verdict and the velocity, which would reach the law later by way of the record."""
    feedback, reading = loop.feedback, loop.feedback.reading
    reading.stamp_ns = loop.clock.now_ns
    status = call_port(loop.read, loop.read_context, reading, loop.clock.now_ns)
    predict(loop, loop.clock.elapsed_ns * 1e-9)
    moved = reading.count - feedback.counter.raw
    if not (status == FRESH and _is_expected(loop, moved)):
        rarely()
        verdict, moved = _examine(loop, status)
        if math.isnan(moved):
            return verdict, feedback.velocity_m_s
    return FINE, _take(loop, moved)


@compiled
def _examine(loop: Loop, status: int) -> tuple[Verdict, float]:
    """The verdict, and the counts that the slider has moved by; NaN if there are none to take."""
    feedback, reading = loop.feedback, loop.feedback.reading
    if feedback.lost:
        return FINE, math.nan
    if status < 0:
        return (ENCODER_ERROR, float(status), 0.0), math.nan
    if status == FRESH and (feedback.in_a_row == 0 or reading.stamp_ns > feedback.stamp_ns):
        if not math.isfinite(reading.count):
            return (ENCODER_NON_FINITE, reading.count, 0.0), math.nan
        moved = counts_moved(feedback.counter, reading.count)
        verdict = _judge(loop, moved) if loop.powered and feedback.in_a_row else FINE
        if verdict[0] or not feedback.doubted:
            return verdict, math.nan if verdict[0] else moved
    return _do_without(loop), math.nan


@compiled
def _is_expected(loop: Loop, moved: float) -> bool:
    """A new sample, about where the slider was bound for. NaN is not."""
    feedback, gap_ns = loop.feedback, loop.feedback.reading.stamp_ns - loop.feedback.stamp_ns
    if feedback.lost | feedback.doubted or feedback.in_a_row == 0 or gap_ns <= 0:
        return False
    off_m = moved * feedback.counter.metres_per_count - feedback.filtered_m_s * (gap_ns * 1e-9)
    return abs(off_m) <= loop.limits.jump_m and not is_ambiguous(feedback.counter, moved)


@compiled
def take_count_anew(feedback: Feedback) -> None:
    """Believe the next sample as it comes: after a pause, or after a jump."""
    feedback.in_a_row = feedback.doubted = feedback.waited_ns = 0


@compiled
def shift_position(feedback: Feedback, shift_m: float) -> None:
    feedback.counter.offset_m += shift_m
    feedback.measured_m += shift_m
    feedback.position_m += shift_m
    feedback.index_m += shift_m


@compiled
def _take(loop: Loop, moved: float) -> float:
    """Return the velocity."""
    feedback, reading = loop.feedback, loop.feedback.reading
    velocity_m_s = feedback.filtered_m_s
    gap_ns = reading.stamp_ns - feedback.stamp_ns if feedback.in_a_row else 0
    if gap_ns:
        moved_m, elapsed_s = moved * feedback.counter.metres_per_count, gap_ns * 1e-9
        velocity_m_s = filter_velocity(loop.gains, velocity_m_s, moved_m, elapsed_s)
        correct(loop, moved_m, elapsed_s)
    feedback.measured_m = accept_count(feedback.counter, reading.count, moved)
    feedback.position_m = feedback.measured_m
    feedback.velocity_m_s = feedback.filtered_m_s = velocity_m_s
    feedback.stamp_ns, feedback.gap_ns, feedback.waited_ns = reading.stamp_ns, gap_ns, 0
    feedback.samples += 1 - loop.coasts  # Those cycles are not counted either.
    feedback.in_a_row += 1
    feedback.inputs = reading.marks
    if feedback.inputs & INDEX and not feedback.index_found:
        rarely()
        counts = counts_moved(feedback.counter, reading.index_count)
        feedback.index_m = feedback.measured_m + counts * feedback.counter.metres_per_count
        feedback.index_found = True
    return velocity_m_s


@compiled
def _judge(loop: Loop, moved: float) -> Verdict:
    """Count the sample as doubted if the slider can hardly have got there.

    The next samples tell what such a surprise was. A glitch comes back. A blow or a push leaves a
    new speed. Only lost or false counts move the reading once and then go on as before.
    """
    feedback, limits = loop.feedback, loop.limits
    moved_m = moved * feedback.counter.metres_per_count
    elapsed_s = (feedback.reading.stamp_ns - feedback.stamp_ns) * 1e-9
    if is_ambiguous(feedback.counter, moved):
        return ENCODER_JUMP, moved_m, abs(moved_m)
    if _is_expected(loop, moved):  # now that the counter's wrap is taken out
        return FINE
    net_m_s2 = limits.plant_gain * (loop.output_v - holding_v(loop))
    age_s = loop.gains.velocity_filter_s + 0.5e-9 * feedback.gap_ns
    gained_m_s = feedback.velocity_m_s - feedback.filtered_m_s
    gained_m_s += net_m_s2 * loop.clock.elapsed_ns * 1e-9
    speed_m_s = feedback.filtered_m_s + net_m_s2 * age_s + 0.5 * gained_m_s
    surprise_m, lever_s2 = moved_m - speed_m_s * elapsed_s, elapsed_s * (0.5 * elapsed_s + age_s)
    usual_m = limits.jump_m + abs(speed_m_s) * limits.stamp_doubt_s
    usual_m += (_ORDINARY_M_S2 + _MASS_ERROR * abs(net_m_s2)) * lever_s2
    if feedback.doubted == 0:
        recent = loop.clock.now_ns < feedback.leeway_until_ns
        if abs(surprise_m) <= usual_m + (feedback.leeway_m if recent else 0.0):
            return FINE
        feedback.first_surprise_m, feedback.steepest_m_s = surprise_m, abs(surprise_m) / elapsed_s
    else:
        is_possible = abs(surprise_m) <= usual_m + _possible_m(loop, elapsed_s, lever_s2)
        if is_possible and abs(surprise_m) < 0.5 * abs(feedback.first_surprise_m):
            feedback.rejected, feedback.doubted = feedback.rejected + feedback.doubted, 0
            return FINE
        if _goes_on(feedback, surprise_m, elapsed_s) and is_possible:
            feedback.leeway_m, feedback.doubted = abs(surprise_m), 0
            feedback.leeway_until_ns = loop.clock.now_ns + _LEEWAY_NS
            return FINE
    feedback.last_surprise_m, feedback.last_surprise_s = surprise_m, elapsed_s
    feedback.doubted += 1
    if feedback.doubted <= _MOST_DOUBTED:
        return FINE
    feedback.rejected += feedback.doubted
    return ENCODER_JUMP, surprise_m, min(usual_m, abs(surprise_m))


@compiled
def _possible_m(loop: Loop, elapsed_s: float, lever_s2: float) -> float:
    """How far from coasting the slider can be at all: after a bounce, or under any force."""
    limits = loop.limits
    most_m_s2 = _OUTSIDE_M_S2 + 4 * limits.plant_gain * max(limits.high_v, -limits.low_v)
    most_m_s = 2 * abs(loop.feedback.filtered_m_s)
    if loop.feedback.in_a_row == 1:  # The speed is not known yet.
        most_m_s = limits.speed_m_s
    return most_m_s * elapsed_s + most_m_s2 * lever_s2


@compiled
def _goes_on(feedback: Feedback, surprise_m: float, elapsed_s: float) -> bool:
    """Whether the surprise grows as it did before. A sudden leap is a new one to be explained."""
    steepest_m_s, since_s = feedback.steepest_m_s, elapsed_s - feedback.last_surprise_s
    slope_m_s = abs(surprise_m - feedback.last_surprise_m) / since_s
    feedback.steepest_m_s = max(steepest_m_s, slope_m_s)
    return steepest_m_s / _UNEVEN < slope_m_s < _UNEVEN * steepest_m_s


@compiled
def _do_without(loop: Loop) -> Verdict:
    """Reckon the motion from the output. Against a held reading, the law would push ever harder."""
    feedback, limits = loop.feedback, loop.limits
    elapsed_s = loop.clock.elapsed_ns * 1e-9
    if loop.driving:
        gained_m_s = limits.plant_gain * (loop.output_v - holding_v(loop)) * elapsed_s
        feedback.position_m += (feedback.velocity_m_s + 0.5 * gained_m_s) * elapsed_s
        feedback.velocity_m_s += gained_m_s
    # Only cycles count, not time: a stall of this PC is not the encoder's fault.
    feedback.waited_ns += loop.clock.period_ns
    if feedback.waited_ns > limits.stale_ns:
        return ENCODER_STALE, feedback.waited_ns * 1e-9, limits.stale_ns * 1e-9
    return FINE

"""From raw readings to a position and a velocity that can be trusted, or else to a trip."""

import math

from controller.kernel.codes import ENCODER_ERROR, ENCODER_JUMP, ENCODER_STALE, NON_FINITE
from controller.kernel.filters import filter_velocity
from controller.kernel.marks import note_marks
from controller.kernel.observer import correct, predict
from controller.kernel.records import Feedback, Loop
from controller.kernel.rows import COIL_OFF
from controller.kernel.stopping import trip
from hal.conversion import accept_count, counts_moved, is_ambiguous
from hal.driver import FRESH
from hal.native.calls import call_port
from hal.native.jit import compiled, rarely

MOST_DOUBTED = 3
_ORDINARY_M_S2 = 1.0  # friction and loads that come and go
_OUTSIDE_M_S2 = 10.0  # More than gravity, with no output to explain it, is taken for false counts.
_LEEWAY_NS = 50_000_000


@compiled
def read_encoder(loop: Loop) -> None:
    feedback, reading = loop.feedback, loop.feedback.reading
    reading.stamp_ns = loop.clock.now_ns
    status = call_port(loop.read, loop.read_context, reading, loop.clock.now_ns)
    predict(loop, loop.clock.elapsed_ns * 1e-9)
    if status < 0:
        trip(loop, ENCODER_ERROR, float(status), 0.0, False)
        return
    if status == FRESH and (feedback.samples == 0 or reading.stamp_ns > feedback.stamp_ns):
        if not math.isfinite(reading.count):
            trip(loop, NON_FINITE, reading.count, 0.0, False)
            return
        if _take(loop):
            return
    _do_without(loop)


@compiled
def _take(loop: Loop) -> bool:
    """Return False if the sample is in doubt."""
    feedback = loop.feedback
    moved = counts_moved(feedback.counter, feedback.reading.count)
    gap_ns = feedback.reading.stamp_ns - feedback.stamp_ns
    if feedback.samples == 0:
        rarely()
        feedback.filtered_m_s, gap_ns = 0.0, 0
    else:
        moved_m, elapsed_s = moved * feedback.counter.metres_per_count, gap_ns * 1e-9
        if loop.powered:
            if is_ambiguous(feedback.counter, moved):
                trip(loop, ENCODER_JUMP, moved_m, abs(moved_m), False)
                return False
            off_m = abs(moved_m - feedback.filtered_m_s * elapsed_s)
            is_odd = off_m > loop.limits.jump_m or feedback.doubted > 0
            if is_odd and not _believes(loop, moved_m, elapsed_s):
                return False
        feedback.filtered_m_s = filter_velocity(
            loop.gains, feedback.filtered_m_s, moved_m, elapsed_s
        )
        correct(loop, moved_m, elapsed_s)
    feedback.measured_m = accept_count(feedback.counter, feedback.reading.count, moved)
    feedback.position_m, feedback.velocity_m_s = feedback.measured_m, feedback.filtered_m_s
    feedback.stamp_ns, feedback.gap_ns = feedback.reading.stamp_ns, gap_ns
    feedback.samples += 1
    feedback.waited_ns = feedback.doubted = 0
    if feedback.reading.marks or loop.marks.pressed:
        note_marks(loop)
    return True


@compiled
def _believes(loop: Loop, moved_m: float, elapsed_s: float) -> bool:
    """The next samples tell what a surprise was.

    A glitch comes back. A blow or a push leaves a new speed. Only lost or false counts move the
    reading once and then go on as before.
    """
    rarely()
    feedback, limits, observer = loop.feedback, loop.limits, loop.observer
    net_m_s2 = limits.plant_gain * (loop.output_v - observer.load_v)
    age_s = loop.gains.velocity_filter_s + 0.5e-9 * feedback.gap_ns
    speed_m_s = feedback.filtered_m_s + net_m_s2 * age_s + 0.5 * observer.gained_m_s
    surprise_m, lever_s2 = moved_m - speed_m_s * elapsed_s, elapsed_s * (0.5 * elapsed_s + age_s)
    usual_m = limits.jump_m + abs(speed_m_s) * limits.stamp_doubt_s
    usual_m += (_ORDINARY_M_S2 + 0.6 * abs(net_m_s2)) * lever_s2
    if feedback.doubted == 0:
        recent = loop.clock.now_ns < feedback.leeway_until_ns
        if abs(surprise_m) <= usual_m + (feedback.leeway_m if recent else 0.0):
            return True
        feedback.first_surprise_m, feedback.first_surprise_s = surprise_m, elapsed_s
    elif abs(surprise_m) <= usual_m + _possible_m(loop, elapsed_s, lever_s2):
        if abs(surprise_m) < 0.5 * abs(feedback.first_surprise_m):
            feedback.rejected += feedback.doubted
            return True
        if _goes_on(feedback, surprise_m, elapsed_s):
            feedback.leeway_m = abs(surprise_m)
            feedback.leeway_until_ns = loop.clock.now_ns + _LEEWAY_NS
            return True
    feedback.last_surprise_m, feedback.last_surprise_s = surprise_m, elapsed_s
    feedback.doubted += 1
    if feedback.doubted > MOST_DOUBTED:
        feedback.rejected += feedback.doubted
        trip(loop, ENCODER_JUMP, surprise_m, min(usual_m, abs(surprise_m)), False)
    return False


@compiled
def _possible_m(loop: Loop, elapsed_s: float, lever_s2: float) -> float:
    """How far from coasting the slider can be at all: after a bounce, or under any force."""
    limits = loop.limits
    most_m_s2 = _OUTSIDE_M_S2 + 4 * limits.plant_gain * max(limits.high_v, -limits.low_v)
    most_m_s = 2 * abs(loop.feedback.filtered_m_s)
    if loop.feedback.samples == 1:  # The speed is not known yet.
        most_m_s = limits.speed_m_s
    return most_m_s * elapsed_s + most_m_s2 * lever_s2


@compiled
def _goes_on(feedback: Feedback, surprise_m: float, elapsed_s: float) -> bool:
    first_m_s = abs(feedback.first_surprise_m) / feedback.first_surprise_s
    since_s = elapsed_s - feedback.last_surprise_s
    return abs(surprise_m - feedback.last_surprise_m) > 0.3 * first_m_s * since_s


@compiled
def _do_without(loop: Loop) -> None:
    """Reckon the motion from the output. Against a held reading, the law would push ever harder."""
    feedback, limits = loop.feedback, loop.limits
    elapsed_s = loop.clock.elapsed_ns * 1e-9
    if loop.phase != COIL_OFF:
        held_v = loop.monitor.load_v + limits.spring_v_m * feedback.position_m
        gained_m_s = limits.plant_gain * (loop.output_v - held_v) * elapsed_s
        feedback.position_m += (feedback.velocity_m_s + 0.5 * gained_m_s) * elapsed_s
        feedback.velocity_m_s += gained_m_s
    # Only cycles count, not time: a stall of this PC is not the encoder's fault.
    feedback.waited_ns += loop.clock.period_ns
    if feedback.waited_ns > limits.stale_ns:
        trip(loop, ENCODER_STALE, feedback.waited_ns * 1e-9, limits.stale_ns * 1e-9, False)

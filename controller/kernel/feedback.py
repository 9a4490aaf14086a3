"""From raw readings to a position and a velocity that can be trusted, or else to a trip."""

import math

from controller.kernel.filters import filter_velocity
from controller.kernel.records import (
    ENCODER_ERROR,
    ENCODER_FROZEN,
    ENCODER_JUMP,
    ENCODER_STALE,
    NON_FINITE,
    Feedback,
    Loop,
)
from controller.kernel.rows import COIL_OFF
from controller.kernel.stopping import trip
from hal.conversion import accept_count, counts_moved, is_ambiguous
from hal.driver import FRESH
from hal.native.calls import call_port
from hal.native.jit import compiled, rarely

MOST_REJECTED = 3
_MOST_UNCHANGED = 3
_UNSEEN_STILL_BANDS = 50
_HUNTING_CODES = 8


@compiled
def read_encoder(loop: Loop) -> None:
    feedback, reading = loop.feedback, loop.feedback.reading
    reading.stamp_ns = loop.clock.now_ns
    status = call_port(loop.read, loop.read_context, reading, loop.clock.now_ns)
    if status < 0:
        trip(loop, ENCODER_ERROR, float(status), 0.0, False)
    elif status != FRESH or (feedback.samples > 0 and reading.stamp_ns <= feedback.stamp_ns):
        _do_without(loop)
    elif not math.isfinite(reading.count):
        trip(loop, NON_FINITE, reading.count, 0.0, False)
    elif feedback.samples == 0:
        rarely()
        feedback.filtered_m_s = feedback.velocity_age_s = 0.0
        _accept(feedback, counts_moved(feedback.counter, reading.count))
    else:
        _judge(loop)


@compiled
def _judge(loop: Loop) -> None:
    feedback, limits = loop.feedback, loop.limits
    moved = counts_moved(feedback.counter, feedback.reading.count)
    moved_m = moved * feedback.counter.metres_per_count
    elapsed_s = (feedback.reading.stamp_ns - feedback.stamp_ns) * 1e-9
    coasted_m = feedback.filtered_m_s * elapsed_s

    # How far from coasting the slider can really be, given how old the velocity is.
    possible_m = limits.jump_m + abs(coasted_m)
    possible_m_s2 = limits.jump_m_s2 + 4 * limits.plant_gain * loop.monitor.recent_v
    possible_m += possible_m_s2 * elapsed_s * (0.5 * elapsed_s + feedback.velocity_age_s)
    if feedback.samples == 1:
        rarely()
        possible_m += limits.speed_m_s * elapsed_s
    if loop.powered:
        if is_ambiguous(feedback.counter, moved):
            trip(loop, ENCODER_JUMP, moved_m, abs(moved_m), False)
            return
        if abs(moved_m - coasted_m) > possible_m and not _recovers(
            feedback, moved_m, elapsed_s, possible_m
        ):
            feedback.rejected += 1
            feedback.rejected_in_row += 1
            if feedback.rejected_in_row > MOST_REJECTED:
                trip(loop, ENCODER_JUMP, moved_m - coasted_m, possible_m, False)
            _do_without(loop)
            return
        _check_sudden_standstill(loop, moved_m, elapsed_s)

    filter_s = loop.gains.velocity_filter_s
    feedback.filtered_m_s = filter_velocity(loop.gains, feedback.filtered_m_s, moved_m, elapsed_s)
    age_s = filter_s * (feedback.velocity_age_s + elapsed_s) + 0.5 * elapsed_s * elapsed_s
    feedback.velocity_age_s = age_s * (1.0 / (filter_s + elapsed_s))
    _accept(feedback, moved)


@compiled
def _recovers(feedback: Feedback, moved_m: float, elapsed_s: float, possible_m: float) -> bool:
    """A glitch that was believed has spoilt the velocity. The good samples after it are no jump."""
    rarely()
    was_fast = feedback.last_speed_m_s > 2 * abs(feedback.filtered_m_s)
    return bool(was_fast and abs(moved_m) <= possible_m + feedback.last_speed_m_s * elapsed_s)


@compiled
def _check_sudden_standstill(loop: Loop, moved_m: float, elapsed_s: float) -> None:
    """A count that stops dead at speed would make the law push with all it has."""
    feedback = loop.feedback
    if moved_m != 0.0:
        feedback.unchanged, feedback.unseen_m = 0, 0.0
        clearly_moving = abs(moved_m) > 2 * loop.limits.still_m
        feedback.last_speed_m_s = abs(feedback.filtered_m_s) if clearly_moving else 0.0
        return
    feedback.unchanged += 1
    feedback.unseen_m += feedback.last_speed_m_s * elapsed_s
    allowed_m = _UNSEEN_STILL_BANDS * loop.limits.still_m
    if feedback.unchanged > _MOST_UNCHANGED and feedback.unseen_m > allowed_m:
        rarely()
        # In a slow loop, the DAC's own rounding starts and stops the slider within a period.
        code_m_s = loop.limits.plant_gain * abs(loop.quantiser.volts_per_code) * elapsed_s
        if feedback.last_speed_m_s > _HUNTING_CODES * code_m_s:
            trip(loop, ENCODER_FROZEN, feedback.unseen_m, allowed_m, False)


@compiled
def _accept(feedback: Feedback, moved: float) -> None:
    feedback.measured_m = accept_count(feedback.counter, feedback.reading.count, moved)
    feedback.position_m, feedback.velocity_m_s = feedback.measured_m, feedback.filtered_m_s
    feedback.stamp_ns = feedback.reading.stamp_ns
    feedback.samples += 1
    feedback.waited_ns = feedback.rejected_in_row = 0


@compiled
def _do_without(loop: Loop) -> None:
    """Reckon the motion from the output. Against a held reading, the law would push ever harder."""
    feedback = loop.feedback
    elapsed_s = loop.clock.elapsed_ns * 1e-9
    if loop.phase != COIL_OFF:
        gained_m_s = loop.limits.plant_gain * (loop.output_v - loop.monitor.load_v) * elapsed_s
        feedback.position_m += (feedback.velocity_m_s + 0.5 * gained_m_s) * elapsed_s
        feedback.velocity_m_s += gained_m_s
    # Only cycles count, not time: a stall of this PC is not the encoder's fault.
    feedback.waited_ns += loop.clock.period_ns
    if feedback.waited_ns > loop.limits.stale_ns:
        trip(loop, ENCODER_STALE, feedback.waited_ns * 1e-9, loop.limits.stale_ns * 1e-9, False)

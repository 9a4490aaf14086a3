"""What the result of a polarity test or a feedback test leads to: the next state."""

import math

from controller.kernel.codes import (
    AT_REST,
    COIL_UNANSWERED,
    CUT,
    ENCODER_FROZEN,
    FOLLOWING_ERROR,
    OBSTRUCTED,
    OSCILLATION,
    POLARITY_UNCLEAR,
    REVERSED_POLARITY,
)
from controller.kernel.filters import clip
from controller.kernel.observer import observed_m_s, set_observer
from controller.kernel.records import Loop
from controller.kernel.states import (
    CATCHING,
    DISABLED,
    HOMING,
    MEASURED,
    PARKING,
    POLARITY_TEST,
    POSITION,
    STOPPING,
    TESTED,
    UNCLEAR,
    UNKNOWN,
)
from controller.kernel.supervisor import feedback_test, polarity_test
from controller.kernel.supervisor.ending import (
    lower_blindly,
)
from controller.kernel.supervisor.fit import (
    weigh,
)
from controller.kernel.supervisor.transitions import (
    is_ending,
    turn_round,
)
from controller.kernel.supervisor.trips import latch, rename
from controller.kernel.supervisor.velocity_loop import (
    note_standing,
)
from hal.native.jit import subroutine

_BORNE_SHARE = 0.8  # of the output. With any less to spare, no move could be made.


@subroutine
def after_polarity_test(loop: Loop, result: int) -> int:
    machine, test, limits = loop.machine, loop.polarity_test, loop.limits
    if result == polarity_test.NEEDS_HOLDING:
        note_standing(loop, limits.start_v)
        return POLARITY_TEST
    machine.polarity = TESTED if result == polarity_test.RIGHT else MEASURED
    machine.tested = True
    if result == polarity_test.CALLED_OFF:
        loop.ending.result = AT_REST
        return DISABLED
    if result == polarity_test.UNANSWERED:
        if test.is_still:
            due_m = 0.5 * limits.plant_gain * abs(test.push_v) * limits.pulse_s**2
            _name_cause(loop, ENCODER_FROZEN, due_m, limits.pulse_m)
        else:
            _name_cause(loop, COIL_UNANSWERED, abs(test.push_v), 0.0)
        return lower_blindly(loop, test.base_v)
    load_v, falls = test.load_v, polarity_test.is_falling(loop)
    if result == polarity_test.NO_VERDICT:
        # If the velocity loop then brings the slider to rest, that is the answer.
        machine.polarity = MEASURED if falls else UNCLEAR
        load_v = test.base_v  # A swing is no load.
        if test.is_held:
            _name_cause(loop, POLARITY_UNCLEAR, abs(test.push_v), 0.0)
    if result == polarity_test.REVERSED:
        _name_cause(loop, REVERSED_POLARITY, abs(test.answered_v), 0.0)
        # Seen from the encoder, the coil pushes the other way.
        load_v = -load_v if test.has_ramped else load_v - 2 * test.base_v
        turn_round(loop, load_v)
    if falls:  # A mode or a light slider makes a weight seem too heavy.
        weigh(loop)
        load_v = clip(loop.fit.load_v, _BORNE_SHARE * limits.low_v, _BORNE_SHARE * limits.high_v)
    set_observer(loop, observed_m_s(loop), load_v)
    note_standing(loop, load_v)
    if is_ending(loop) or machine.halting:
        return STOPPING
    is_fast = abs(observed_m_s(loop)) > 0.5 * limits.envelopes[HOMING].speed_m_s
    if result == polarity_test.NO_VERDICT or falls or is_fast:
        return CATCHING
    return (
        HOMING if limits.homes and not machine.located else POSITION if test.is_still else CATCHING
    )


@subroutine
def after_feedback_test(loop: Loop, result: int) -> int:
    machine, test, limits = loop.machine, loop.feedback_test, loop.limits
    if result == feedback_test.UNANSWERED:
        if loop.trip.code in (0, FOLLOWING_ERROR):
            rename(loop, ENCODER_FROZEN, feedback_test.due_m(loop), limits.answer_m)
        loop.ending.result = CUT
        return lower_blindly(loop, test.base_v)
    test.count += 1
    # That push was friction's, or a stop's, and need not be asked about again.
    still = loop.feedback_loss
    still.slack_v = max(still.slack_v, 2 * test.pushed_v)
    has_parked = abs(test.from_m - loop.ending.from_m) > 100 * limits.departure_m
    if machine.resumes == PARKING and has_parked:
        still.slack_v = math.inf
    is_pressed = test.is_repeated and test.pushed_v > limits.small_v
    if machine.resumes == POSITION and (test.hit or is_pressed):
        latch(loop, OBSTRUCTED, test.from_m, 0.0)
        return STOPPING
    # A slider that keeps sticking may be reversed, and pressed against a stop.
    is_doubtful = machine.polarity == UNKNOWN and test.pushed_v > 0 and test.count > 1
    return POLARITY_TEST if is_doubtful else machine.resumes


@subroutine
def _name_cause(loop: Loop, code: int, value: float, limit: float) -> None:
    """A trip on the slider's motion was only the symptom of this one."""
    if loop.trip.code <= OSCILLATION and (code != POLARITY_UNCLEAR or not loop.trip.code):
        rename(loop, code, value, limit)

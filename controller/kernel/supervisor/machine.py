"""The state machine: what each state does in a cycle, and what a verdict or a request leads to.

Each function here returns the next state. `transitions.enter` alone makes the change.
"""

import math

from controller.kernel.codes import (
    ABANDONED,
    AT_REST,
    CLOCK_ERROR,
    COIL_ERROR,
    COIL_UNANSWERED,
    COUNT_STANDS_STILL,
    CUT,
    DEADLINE,
    ENCODER_FROZEN,
    ENCODER_JUMP,
    FOLLOWING_ERROR,
    HOMING_TIMED_OUT,
    MOVED_AS_DESIGNED,
    NOT_AT_REST,
    OBSTRUCTED,
    OSCILLATION,
    OVERSPEED,
    POLARITY_NEEDED,
    POLARITY_UNCLEAR,
    REVERSED_POLARITY,
)
from controller.kernel.feedback import take_count_anew
from controller.kernel.filters import clip
from controller.kernel.injection import end_injection
from controller.kernel.monitor import has_arrived
from controller.kernel.observer import observed_m_s, set_observer, standing_v
from controller.kernel.records import Loop
from controller.kernel.rows import CONTROLLING
from controller.kernel.states import (
    CATCHING,
    COASTING,
    CONFIRMED,
    DISABLED,
    FAULT,
    FEEDBACK_TEST,
    HOMING,
    MEASURED,
    PARKING,
    POLARITY_TEST,
    POSITION,
    STAY,
    STOPPING,
    TESTED,
    UNCLEAR,
    UNKNOWN,
    VERIFYING,
)
from controller.kernel.supervisor import feedback_test, polarity_test
from controller.kernel.supervisor.ending import (
    after_stopping,
    carries_load,
    coast,
    give_up,
    lies_on_its_stop,
    lower_blindly,
    park,
    verify,
)
from controller.kernel.supervisor.fit import (
    CLEAR,
    LONGEST_FIT_S,
    clarity,
    extend_fit,
    fit_age_s,
    weigh,
)
from controller.kernel.supervisor.sequencer import drop_instructions, take_instructions, take_order
from controller.kernel.supervisor.stream import advance_stream
from controller.kernel.supervisor.trajectory import advance_trajectory, halt_trajectory
from controller.kernel.supervisor.transitions import (
    bound_force,
    enter,
    is_ending,
    start_segment,
    turn_round,
)
from controller.kernel.supervisor.trips import latch, rename
from controller.kernel.supervisor.velocity_loop import (
    calm,
    is_at_rest,
    mean_output_v,
    note_standing,
    swing_m_s,
    velocity_loop_v,
)
from controller.kernel.swings import is_growing, is_swinging
from hal.native.jit import entry, subroutine
from hal.native.memory import load_acquire, store_release

_MOST_CHANGES = 4  # in one cycle
_MOST_HEAT = 1.5  # A fall is worse than a hot coil, up to here.
_MOST_TURNS = 2
_BORNE_SHARE = 0.8  # of the output. With any less to spare, no move could be made.
_SWING_SHARE = 0.2  # of a speed: a swing that surges was at least this fast half a period ago
_LEAD_SHARE = 0.2  # of the response time: a move that has waited for a catch needs a baseline too


@entry(Loop)
def supervise(loop: Loop) -> int:
    """Answer `loop.verdict` and the host's requests, and steer unless the law does."""
    elapsed_s = loop.clock.elapsed_ns * 1e-9
    loop.heard_sent = load_acquire(loop, "sent")
    if loop.fit.is_on:
        extend_fit(loop, elapsed_s)
        loop.fit.is_on = fit_age_s(loop) < LONGEST_FIT_S
    for _ in range(_MOST_CHANGES):
        state = _answer_verdict(loop)
        if state == STAY:
            state = _answer_requests(loop)
        if state == STAY:
            state = _work(loop, elapsed_s)
        if state == STAY:
            break
        enter(loop, state)
    is_quiet = loop.by_law and not (loop.trajectory.moving or loop.machine.halting)
    is_waiting = loop.done < loop.heard_sent or loop.machine.returning
    loop.wake_s = (loop.sequencer.resumes_s if is_waiting else math.inf) if is_quiet else -math.inf
    return 0


@subroutine
def _answer_verdict(loop: Loop) -> int:
    verdict, machine, state = loop.verdict, loop.machine, loop.machine.state
    code, verdict.code = verdict.code, 0
    if not code:
        return STAY
    if code == MOVED_AS_DESIGNED:
        machine.polarity = MEASURED
        bound_force(loop, 0.0)
        return STAY
    if code == POLARITY_NEEDED:
        return POLARITY_TEST
    if code == COUNT_STANDS_STILL:
        return STAY if lies_on_its_stop(loop) else FEEDBACK_TEST
    if code == DEADLINE:
        return _run_out_of_time(loop)
    if code == OVERSPEED and state in (CATCHING, HOMING, STOPPING):
        swings = swing_m_s(loop) > _SWING_SHARE * abs(verdict.value)
        if _may_turn_round(loop, swings):
            return STOPPING
        if swings:
            code = OSCILLATION
            verdict.value, verdict.limit = loop.swings.last_m, loop.swings.first_m
            if is_growing(loop) or not loop.velocity_loop.safe_rad_s:
                calm(loop)
    if code == OVERSPEED and state == VERIFYING:
        return STOPPING
    is_first = not loop.trip.code
    if code == ENCODER_JUMP and not is_first and _swings_by_more(loop, verdict.value):
        take_count_anew(loop.feedback)
        return STAY
    latch(loop, code, verdict.value, verdict.limit)
    if code >= ENCODER_JUMP:
        return _lose_device(loop, code, is_first)
    if state == PARKING and code == OVERSPEED and not loop.ending.is_blind:
        return STOPPING
    return STAY if loop.driving else FAULT


@subroutine
def _swings_by_more(loop: Loop, jump_m: float) -> bool:
    """A mode that rings hard moves the count as no force could. That is no reason to go blind."""
    swing_m = loop.swings.last_m * is_swinging(loop)
    return max(swing_m, loop.trip.value * (loop.trip.code == OSCILLATION)) > abs(jump_m)


@subroutine
def _lose_device(loop: Loop, code: int, is_first: bool) -> int:
    """Cut the output at once, unless the slider would then run or fall into its stop."""
    is_harmless = abs(observed_m_s(loop)) < feedback_test.HARMLESS_M_S
    is_harmless &= not (carries_load(loop, standing_v(loop)) and not loop.ending.is_down)
    is_harmless &= not (loop.machine.state == PARKING and carries_load(loop, loop.output_v))
    if code in (COIL_ERROR, CLOCK_ERROR) or is_harmless or not loop.driving:
        loop.ending.result = CUT
        return FAULT
    if code == ENCODER_JUMP and is_first:  # The count still moves with the slider.
        take_count_anew(loop.feedback)
        return STAY
    loop.feedback.lost = True
    return STAY if loop.machine.state == FEEDBACK_TEST or loop.ending.is_blind else FEEDBACK_TEST


@subroutine
def _may_turn_round(loop: Loop, swings: bool) -> bool:
    """If the fit shows a wrong sign. Without it, a slider that gains speed shows that."""
    machine = loop.machine
    agrees = machine.sign * clarity(loop) if loop.fit.is_on else 0.0
    is_doubtful = machine.polarity < TESTED and not swings and agrees < CLEAR / 2
    is_wrong = machine.polarity < CONFIRMED and agrees < -CLEAR
    if machine.turns >= _MOST_TURNS or not (is_doubtful or is_wrong):
        return False
    machine.turns += 1
    turn_round(loop, -standing_v(loop))
    rename(loop, POLARITY_UNCLEAR, abs(loop.polarity_test.push_v), 0.0)
    return True


@subroutine
def _run_out_of_time(loop: Loop) -> int:
    machine, state = loop.machine, loop.machine.state
    if state == COASTING:
        return DISABLED
    if loop.time_s > machine.ending_until_s or state == FEEDBACK_TEST:
        loop.ending.is_blind = True
        return give_up(loop, 0.0)
    if state == POLARITY_TEST:
        return _after_polarity_test(loop, polarity_test.NO_VERDICT)
    if state == VERIFYING:
        return STOPPING
    is_up = not loop.ending.parkings or (loop.ending.has_given_way and loop.ending.parkings == 1)
    if state == STOPPING and carries_load(loop, standing_v(loop)) and is_up:
        latch(loop, NOT_AT_REST, observed_m_s(loop), 0.0)
        return after_stopping(loop, mean_output_v(loop))
    if state in (STOPPING, PARKING):
        return give_up(loop, mean_output_v(loop))
    latch(loop, HOMING_TIMED_OUT if state == HOMING else NOT_AT_REST, observed_m_s(loop), 0.0)
    return STOPPING


@subroutine
def _answer_requests(loop: Loop) -> int:
    machine, state = loop.machine, loop.machine.state
    halts = load_acquire(loop, "halts")
    if halts != loop.heard_halts:
        loop.heard_halts, machine.halting, machine.completed = halts, True, False
        drop_instructions(loop)
        end_injection(loop)
    if not is_ending(loop):
        machine.ending_until_s = math.inf
        return _halt(loop) if machine.halting else STAY
    if math.isinf(machine.ending_until_s):
        machine.ending_until_s = loop.time_s + loop.limits.ending_s
        machine.until_s = min(machine.until_s, machine.ending_until_s)
    if state == DISABLED and not loop.leaves:
        return DISABLED
    if loop.monitor.heat > _MOST_HEAT and loop.driving and not loop.ending.is_blind:
        return give_up(loop, loop.output_v)
    return STOPPING if state in (CATCHING, HOMING, POSITION) else STAY


@subroutine
def _halt(loop: Loop) -> int:
    """A profile halts by itself. After any other reference, the velocity loop brakes."""
    machine, trajectory, state = loop.machine, loop.trajectory, loop.machine.state
    if state in (CATCHING, HOMING, PARKING, VERIFYING):
        return STOPPING
    if state == POSITION and trajectory.moving and trajectory.profiled:
        if machine.halting == 1 and trajectory.idle_cycles == 0:
            halt_trajectory(loop)
        machine.halting = 2
    elif (
        state == POSITION and machine.halting == 1 and (trajectory.moving or not has_arrived(loop))
    ):
        return STOPPING
    elif state in (POSITION, DISABLED):
        machine.halting = False
        store_release(loop, "halted", loop.heard_halts)
    return STAY


@subroutine
def _work(loop: Loop, elapsed_s: float) -> int:
    state = loop.machine.state
    if loop.leaves and state != STOPPING:
        return STAY
    if state == DISABLED and not loop.by_law:
        return start_segment(loop) if loop.feedback.samples else STAY
    if state in (DISABLED, POSITION, HOMING):
        return _follow_program(loop, elapsed_s)
    if state in (CATCHING, STOPPING):
        return _come_to_rest(loop, elapsed_s)
    if state == POLARITY_TEST:
        result = polarity_test.test_polarity(loop, elapsed_s, is_ending(loop))
        return _after_polarity_test(loop, result) if result else STAY
    if state == FEEDBACK_TEST:
        result = feedback_test.test_feedback(loop, elapsed_s)
        return _after_feedback_test(loop, result) if result else STAY
    if state == PARKING:
        return park(loop, elapsed_s)
    return verify(loop, elapsed_s) if state == VERIFYING else coast(loop)


@subroutine
def _follow_program(loop: Loop, elapsed_s: float) -> int:
    machine, sequencer = loop.machine, loop.sequencer
    if machine.returning and loop.time_s >= sequencer.resumes_s and not loop.trajectory.moving:
        machine.returning, loop.phase, sequencer.returned_s = False, CONTROLLING, loop.time_s
        sequencer.resumes_s = loop.time_s + _LEAD_SHARE * loop.limits.response_s
    state = STAY
    if not (machine.returning or machine.halting):
        if machine.state == POSITION and load_acquire(loop, "orders") != loop.orders_taken:
            state = take_order(loop)
        if state == STAY and not loop.trajectory.points:
            state = take_instructions(loop)
    if state != STAY or machine.completed:
        return state if state != STAY else STOPPING if loop.driving else DISABLED
    if machine.state == HOMING:
        return _steer_by_velocity(loop, elapsed_s, loop.limits.parking_m_s)
    if loop.trajectory.points:
        advance_stream(loop, elapsed_s)
    elif loop.trajectory.moving:
        advance_trajectory(loop, elapsed_s)
    return STAY


@subroutine
def _steer_by_velocity(loop: Loop, elapsed_s: float, least_m_s: float) -> int:
    """A slider that keeps this speed against all of the coil's force does not feel the coil."""
    monitor = loop.monitor
    loop.wanted_v = velocity_loop_v(loop, elapsed_s)
    is_losing = loop.law.saturated and abs(observed_m_s(loop)) >= least_m_s
    monitor.saturated_s = monitor.saturated_s + elapsed_s if is_losing else 0.0
    if monitor.saturated_s <= loop.limits.saturation_s:
        return STAY
    latch(loop, COIL_UNANSWERED, abs(loop.output_v), 0.0)
    loop.ending.result = ABANDONED
    return FAULT


@subroutine
def _come_to_rest(loop: Loop, elapsed_s: float) -> int:
    machine = loop.machine
    if _steer_by_velocity(loop, elapsed_s, machine.entry_m_s) == FAULT:
        return FAULT
    if not is_at_rest(loop, is_ending(loop)):
        return STAY
    held_v = loop.velocity_loop.mean_v
    note_standing(loop, held_v)
    is_plain = machine.turns > 1 or not loop.velocity_loop.safe_rad_s  # A swing may pass for it.
    if machine.turns and machine.sign < 0 and is_plain:
        rename(loop, REVERSED_POLARITY, loop.trip.value, 0.0)
    if loop.ending.has_given_way and loop.trip.code == ENCODER_FROZEN:
        rename(loop, OBSTRUCTED, loop.feedback_test.from_m, 0.0)
    machine.polarity = UNCLEAR if loop.polarity_test.is_held else CONFIRMED
    if is_ending(loop):
        return after_stopping(loop, held_v)
    # The law would take it back to where it was let go, which may be a stop.
    return HOMING if machine.state == CATCHING and not machine.located else POSITION


@subroutine
def _after_polarity_test(loop: Loop, result: int) -> int:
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
def _name_cause(loop: Loop, code: int, value: float, limit: float) -> None:
    """A trip on the slider's motion was only the symptom of this one."""
    if loop.trip.code <= OSCILLATION and (code != POLARITY_UNCLEAR or not loop.trip.code):
        rename(loop, code, value, limit)


@subroutine
def _after_feedback_test(loop: Loop, result: int) -> int:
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

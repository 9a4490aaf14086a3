"""The state machine: what each state does in a cycle, and what a request leads to.

Each function here returns the next state. `transitions.enter` alone makes the change.
"""

import math

from controller.kernel.codes import (
    ABANDONED,
    COIL_UNANSWERED,
    ENCODER_FROZEN,
    OBSTRUCTED,
    REVERSED_POLARITY,
)
from controller.kernel.injection import end_injection
from controller.kernel.monitor import has_arrived
from controller.kernel.observer import observed_m_s
from controller.kernel.records import Loop
from controller.kernel.rows import CONTROLLING
from controller.kernel.states import (
    CATCHING,
    CONFIRMED,
    DISABLED,
    FAULT,
    FEEDBACK_TEST,
    HOMING,
    PARKING,
    POLARITY_TEST,
    POSITION,
    STAY,
    STOPPING,
    UNCLEAR,
    VERIFYING,
)
from controller.kernel.supervisor import feedback_test, polarity_test
from controller.kernel.supervisor.ending import (
    after_stopping,
    coast,
    give_up,
    verify,
)
from controller.kernel.supervisor.fit import (
    LONGEST_FIT_S,
    extend_fit,
    fit_age_s,
)
from controller.kernel.supervisor.parking import park
from controller.kernel.supervisor.results import after_feedback_test, after_polarity_test
from controller.kernel.supervisor.sequencer import drop_instructions, take_instructions, take_order
from controller.kernel.supervisor.stream import advance_stream
from controller.kernel.supervisor.trajectory import advance_trajectory, halt_trajectory
from controller.kernel.supervisor.transitions import (
    enter,
    is_ending,
    start_segment,
)
from controller.kernel.supervisor.trips import latch, rename
from controller.kernel.supervisor.velocity_loop import (
    is_at_rest,
    note_standing,
    velocity_loop_v,
)
from controller.kernel.supervisor.verdicts import answer_verdict
from hal.native.jit import entry, subroutine
from hal.native.memory import load_acquire, store_release

_MOST_CHANGES = 4  # in one cycle
_MOST_HEAT = 1.5  # A fall is worse than a hot coil, up to here.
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
        state = answer_verdict(loop)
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
        return after_polarity_test(loop, result) if result else STAY
    if state == FEEDBACK_TEST:
        result = feedback_test.test_feedback(loop, elapsed_s)
        return after_feedback_test(loop, result) if result else STAY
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

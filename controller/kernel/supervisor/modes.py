"""Who steers in this cycle: the law, the guard, or a question with the loop open."""

import math

from controller.kernel.codes import (
    ABANDONED,
    AT_REST,
    BRAKE,
    CATCH,
    COIL_UNANSWERED,
    CUT,
    FOLLOW,
    GUIDE,
    PARK,
    PROOF,
    RETURN,
    START,
    WATCH,
    WHICH_WAY,
)
from controller.kernel.records import Loop
from controller.kernel.rows import CONTROLLING, HOMING
from controller.kernel.steering import start_law
from controller.kernel.stillness import note_movement
from controller.kernel.stopping import cut, trip
from controller.kernel.supervisor.ending import begin_braking, end_motion, give_up, is_out_of_time
from controller.kernel.supervisor.guard import guard_v, is_at_rest, runs_away, tune_guard
from controller.kernel.supervisor.questions import ask
from controller.kernel.supervisor.sequencer import aim, take_instructions
from controller.kernel.swings import start_swings
from controller.kernel.twin import start_twin
from hal.native.jit import compiled, entry

_RETURN_RESPONSE_TIMES = 2.5
_LEAD_RESPONSE_TIMES = 0.2  # A move that has waited for the catch needs a baseline, too.


@entry(Loop)
def supervise(loop: Loop) -> int:
    """Set `by_law`, or else `wanted_v`."""
    elapsed_s = loop.clock.elapsed_ns * 1e-9
    if loop.mode == START:
        _start(loop)
    if not (loop.question or loop.stopping):
        _follow_program(loop, elapsed_s)
    if loop.stopping:
        _see_to_stop(loop)
    if loop.question and not loop.ended:
        ask(loop, elapsed_s)
    if not (loop.question or loop.ended):
        if loop.mode >= BRAKE:
            end_motion(loop, elapsed_s)
        # A slider on the verge of sliding fails a proof with the loop open.
        is_guarded = CATCH <= loop.mode <= PARK or (loop.mode == PROOF and loop.ending.proofs > 1)
        if is_guarded and not (loop.question or loop.ended):
            _guard(loop, elapsed_s)
    loop.by_law = loop.mode <= RETURN and not (loop.question or loop.stopping or loop.ended)
    loop.wanted_v = min(max(loop.wanted_v, loop.limits.low_v), loop.limits.high_v)
    return 0


@compiled
def _start(loop: Loop) -> None:
    """Hold wherever the slider is, never an old target."""
    limits, position_m = loop.limits, loop.feedback.position_m
    if loop.clock.origin_ns < 0:
        loop.clock.origin_ns = loop.clock.slot_ns
    loop.mode, loop.waiting_until_s, loop.returned_s = WATCH, loop.time_s, loop.time_s
    loop.direction.start_m, loop.ending.orphan_s = position_m, math.inf
    loop.guard.stiffest_rad_s = math.inf
    tune_guard(loop, math.inf)
    held_v = limits.start_v + limits.spring_v_m * position_m
    if loop.powered:
        loop.mode, loop.phase = FOLLOW, CONTROLLING
        if limits.homing_m_s:
            loop.mode, loop.phase, loop.question = GUIDE, HOMING, WHICH_WAY
            held_v = limits.start_v  # The position means nothing yet.
    loop.observer.velocity_m_s = loop.observer.gained_m_s = 0.0
    loop.observer.load_v = loop.wanted_v = held_v
    _start_law(loop, held_v)


@compiled
def _start_law(loop: Loop, held_v: float) -> None:
    reference, position_m = loop.reference, loop.feedback.position_m
    reference.target_m = reference.shaped_m = reference.from_m = position_m
    reference.start_s = reference.end_s = loop.time_s
    loop.profile.playing = False
    start_law(loop, loop.law, position_m, held_v)
    start_twin(loop)
    start_swings(loop.swings, 0.0)
    note_movement(loop)
    loop.monitor.load_v = held_v - loop.limits.spring_v_m * position_m
    loop.marks.lowest_m = loop.marks.highest_m = position_m


@compiled
def _see_to_stop(loop: Loop) -> None:
    # Pulses that have found no answer yet have nothing to stop.
    gone_m = abs(loop.feedback.measured_m - loop.direction.start_m)
    is_idle = loop.asking == WHICH_WAY and gone_m < loop.limits.still_m and not loop.trip.code
    if loop.mode == WATCH or (is_idle and loop.direction.is_still and not loop.limits.start_v):
        cut(loop, CUT if loop.mode == WATCH else AT_REST)
    elif is_out_of_time(loop):
        give_up(loop)
    elif loop.mode < BRAKE:
        begin_braking(loop)
        if loop.trip.code and not (loop.direction.known or loop.question):
            loop.question = WHICH_WAY


@compiled
def _follow_program(loop: Loop, elapsed_s: float) -> None:
    if loop.mode == CATCH and (is_at_rest(loop) or loop.time_s >= loop.ending.until_s):
        _begin_return(loop)
    elif loop.mode == RETURN and loop.time_s >= loop.waiting_until_s:
        loop.mode, loop.phase, loop.returned_s = FOLLOW, CONTROLLING, loop.time_s
        loop.waiting_until_s = loop.time_s + _LEAD_RESPONSE_TIMES * loop.limits.response_s
    if loop.time_s >= loop.waiting_until_s:
        take_instructions(loop, elapsed_s)


@compiled
def _begin_return(loop: Loop) -> None:
    """The law takes the caught slider back to where it was meant to be."""
    target_m = loop.reference.target_m
    _start_law(loop, loop.guard.held_v)
    ramp_s = aim(loop, target_m, False)
    loop.mode = RETURN
    loop.waiting_until_s = loop.time_s + ramp_s + _RETURN_RESPONSE_TIMES * loop.limits.response_s


@compiled
def _guard(loop: Loop, elapsed_s: float) -> None:
    nudge_v = loop.wanted_v - loop.nudge.base_v if loop.mode == PROOF else 0.0
    loop.wanted_v = guard_v(loop, elapsed_s) + nudge_v
    if loop.mode == PROOF:
        return
    if loop.mode != BRAKE:
        loop.twin.position_m = loop.feedback.position_m
    if loop.mode == GUIDE:
        loop.reference.target_m = loop.feedback.position_m
    if not runs_away(loop):
        return
    if loop.guard.doubted:
        trip(loop, COIL_UNANSWERED, abs(loop.output_v), 0.0, False)
        cut(loop, ABANDONED)
    loop.guard.doubted, loop.question = True, WHICH_WAY

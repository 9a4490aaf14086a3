"""The two questions that interrupt whatever the loop is doing, and what the answers lead to."""

import math

from controller.kernel.codes import (
    ALIVE,
    CATCH,
    COIL_UNANSWERED,
    FOLLOW,
    FOLLOWING_ERROR,
    GUIDE,
    OSCILLATION,
    OVERSPEED,
    RETURN,
    REVERSED_POLARITY,
    SATURATION,
    TRAVEL,
    WHICH_WAY,
)
from controller.kernel.records import Loop
from controller.kernel.rows import CATCHING, CONTROLLING
from controller.kernel.steering import rest_notch
from controller.kernel.stillness import blind_m_s, has_stopped_dead, note_movement
from controller.kernel.stopping import trip
from controller.kernel.supervisor.direction import (
    GOING_ON,
    REVERSED,
    UNANSWERED,
    begin_check,
    check_direction,
)
from controller.kernel.supervisor.guard import begin_guarding, longest_stop_s, tune_guard
from controller.kernel.supervisor.nudge import begin_nudging, nudge_on, trip_unanswered
from hal.native.jit import compiled


@compiled
def ask(loop: Loop, elapsed_s: float) -> None:
    """One cycle of `loop.question`, which is cleared once it is answered."""
    begins = loop.asking != loop.question
    loop.asking, loop.by_law = loop.question, False
    if loop.question == ALIVE:
        if begins:
            _begin_alive(loop)
        nudge_on(loop, elapsed_s)
        if loop.nudge.answered:
            _go_on_alive(loop)
    else:
        if begins:
            _begin_which_way(loop)
        verdict = check_direction(loop)
        if verdict != GOING_ON:
            _go_on_directed(loop, verdict)
    if not loop.question:
        loop.asking = 0
        note_movement(loop)


@compiled
def _begin_alive(loop: Loop) -> None:
    still, gain = loop.stillness, loop.limits.plant_gain
    age_s, speed_m_s = max(still.age_s, loop.limits.update_s), blind_m_s(loop)
    pushed_m_s = speed_m_s - still.velocity_m_s
    base_v = still.load_v + (still.pushed_m_s - pushed_m_s) / (gain * age_s)
    pushed_v = 0.0 if has_stopped_dead(loop) else 2 * abs(pushed_m_s) / (gain * age_s)
    # If the rig answers, that push was friction's, and need not be asked about again.
    still.slack_v = max(still.slack_v, min(1.5 * pushed_v, loop.limits.firm_v))
    loop.nudge.load_v = loop.observer.load_v
    begin_nudging(loop, base_v, min(pushed_v, 0.5 * loop.limits.firm_v), speed_m_s)


@compiled
def _go_on_alive(loop: Loop) -> None:
    loop.nudge.asked += 1
    loop.observer.load_v = loop.nudge.load_v  # What the nudges met is no load.
    # A slider that keeps sticking may be reversed, and pressed against a stop.
    loop.question = WHICH_WAY if loop.nudge.asked > 1 and not loop.direction.known else 0


@compiled
def _begin_which_way(loop: Loop) -> None:
    held_v = loop.monitor.load_v + loop.limits.spring_v_m * loop.feedback.position_m
    begin_check(loop, held_v)
    if loop.mode in (FOLLOW, RETURN):
        loop.mode = CATCH
        # Once a move has begun, whatever befalls it counts against it.
        if loop.phase == CONTROLLING and not loop.has_moved:
            loop.phase = CATCHING


@compiled
def _go_on_directed(loop: Loop, verdict: int) -> None:
    direction, limits, observer = loop.direction, loop.limits, loop.observer
    direction.known = direction.checked = True
    direction.delay_s = direction.delay_s if math.isfinite(direction.delay_s) else 0.0
    loop.question = 0
    if verdict == UNANSWERED:
        _name_silence(loop)
        return
    if verdict == REVERSED:
        _turn_round(loop)
    elif loop.mode == GUIDE and abs(direction.answered_v) > limits.firm_v:
        # So much was needed to lift the slider, and a still count is no news until it is reached.
        observer.load_v = direction.base_v + 0.7 * direction.answered_v
        loop.stillness.slack_v = 0.6 * abs(direction.answered_v)
    tune_guard(loop, loop.guard.stiffest_rad_s)
    begin_guarding(loop, loop.guard.wanted_m_s)
    loop.ending.until_s = loop.time_s + longest_stop_s(loop)


@compiled
def _name_silence(loop: Loop) -> None:
    direction, limits = loop.direction, loop.limits
    if direction.is_still:
        trip_unanswered(loop, 0.5 * limits.plant_gain * abs(direction.push_v) * limits.pulse_s**2)
    else:
        trip(loop, COIL_UNANSWERED, abs(direction.push_v), 0.0, False)


@compiled
def _turn_round(loop: Loop) -> None:
    """Stop with the sign turned round. Cutting the output would leave the slider coasting."""
    direction, limits, observer = loop.direction, loop.limits, loop.observer
    if loop.trip.code in (FOLLOWING_ERROR, OVERSPEED, TRAVEL, SATURATION, OSCILLATION):
        loop.trip.code = 0  # That was only the symptom.
    trip(loop, REVERSED_POLARITY, abs(direction.answered_v), 0.0, True)
    loop.polarity = -loop.polarity
    loop.output_v, loop.quantiser.carry = -loop.output_v, 0.0
    limits.low_v, limits.high_v = -limits.high_v, -limits.low_v
    limits.spring_v_m, direction.delay_s = 0.0, 0.0
    falling_v = 2 * direction.bend_m_s2 / limits.plant_gain
    observer.load_v = loop.monitor.load_v = -direction.base_v - falling_v
    rest_notch(loop.law, observer.load_v)

"""What a check's verdict leads to. Each function returns the next state."""

from controller.kernel.codes import (
    CLOCK_ERROR,
    COIL_ERROR,
    COUNT_STANDS_STILL,
    CUT,
    DEADLINE,
    ENCODER_JUMP,
    HOMING_TIMED_OUT,
    MOVED_AS_DESIGNED,
    NOT_AT_REST,
    OSCILLATION,
    OVERSPEED,
    POLARITY_NEEDED,
    POLARITY_UNCLEAR,
)
from controller.kernel.feedback import take_count_anew
from controller.kernel.observer import observed_m_s, standing_v
from controller.kernel.records import Loop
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
    STAY,
    STOPPING,
    TESTED,
    VERIFYING,
)
from controller.kernel.supervisor import feedback_test, polarity_test
from controller.kernel.supervisor.ending import (
    after_stopping,
    give_up,
)
from controller.kernel.supervisor.fit import (
    CLEAR,
    clarity,
)
from controller.kernel.supervisor.parking import carries_load, lies_on_its_stop
from controller.kernel.supervisor.results import after_polarity_test
from controller.kernel.supervisor.transitions import (
    bound_force,
    turn_round,
)
from controller.kernel.supervisor.trips import latch, rename
from controller.kernel.supervisor.velocity_loop import (
    calm,
    mean_output_v,
    swing_m_s,
)
from controller.kernel.swings import is_growing, is_swinging
from hal.native.jit import subroutine

_MOST_TURNS = 2
_SWING_SHARE = 0.2  # of a speed: a swing that surges was at least this fast half a period ago


@subroutine
def answer_verdict(loop: Loop) -> int:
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
        return after_polarity_test(loop, polarity_test.NO_VERDICT)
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

"""The feedback test: does the count answer a small pulse that takes itself back?

The loop is open meanwhile, at the output that last held the slider freely, so that a slider that
is pressed against something backs away. A free one ends each pulse at rest where it began.
"""

import math

from controller.kernel.feedback_loss import has_stopped_dead, hidden_m_s, pushed_v
from controller.kernel.filters import clip
from controller.kernel.monitor import has_arrived
from controller.kernel.observer import observed_m_s, spring_v, standing_v
from controller.kernel.parameters import LONGEST_DELAY_S
from controller.kernel.records import Loop
from hal.native.jit import subroutine

GOING_ON, ANSWERED, UNANSWERED = range(3)

_GROWTH, _LONGER = 2.5, 4
_LEAST_KINK = 0.2  # of the way due: twice the mass behind the lowest mode leaves this much
_TAKE_BACK_WITHIN_M, _TAKE_BACK_WITHIN_S = 0.1e-3, 0.02
HARMLESS_M_S = 5e-3


@subroutine
def begin_feedback_test(loop: Loop) -> None:
    """Because the count stands still, or is lost. Call it while the interrupted state stands."""
    test, still, limits = loop.feedback_test, loop.feedback_loss, loop.limits
    speed_m_s, base_v = hidden_m_s(loop), standing_v(loop)
    is_steady = has_arrived(loop) if loop.by_law else loop.velocity_loop.wanted_m_s == 0
    if is_steady:
        # What the output did beyond the hidden speed was only the doubt in the load.
        doubt_m_s = still.velocity_m_s + still.pushed_m_s - speed_m_s
        base_v = still.load_v + doubt_m_s / (limits.plant_gain * max(still.age_s, limits.update_s))
        base_v += loop.by_law * spring_v(loop, loop.model.plant.position_m)
    if loop.feedback.lost:
        speed_m_s = observed_m_s(loop)
    is_fast = has_stopped_dead(loop) or bool(loop.feedback.lost)
    is_routine = abs(speed_m_s) < limits.hidden_m_s
    is_near = abs(loop.feedback.measured_m - test.from_m) < 10 * limits.departure_m
    test.is_repeated = is_near and test.count > 0 and loop.time_s - test.at_s < limits.saturation_s
    test.at_s = loop.time_s
    begin_pulses(loop, base_v, 0.0 if is_fast or is_routine else pushed_v(loop))
    test.finishes, test.hit = is_routine, is_fast and abs(still.velocity_m_s) > 3 * HARMLESS_M_S
    test.hidden_m_s = 0.0 if is_routine else speed_m_s
    size_m_s = abs(speed_m_s)
    braking_m_s2 = size_m_s * max(size_m_s / (2 * _TAKE_BACK_WITHIN_M), 1 / _TAKE_BACK_WITHIN_S)
    spare_v = test.base_v - limits.low_v if speed_m_s > 0 else limits.high_v - test.base_v
    if not is_fast:  # It most likely sticks, and must not be thrown.
        spare_v = min(spare_v, 0.5 * limits.small_v)
    test.take_back_v = min(max(braking_m_s2 / limits.plant_gain, limits.least_test_v), spare_v)


@subroutine
def begin_pulses(loop: Loop, base_v: float, unanswered_v: float) -> None:
    """The pulses start from a push that has gone unanswered, or else from a few counts."""
    test, limits = loop.feedback_test, loop.limits
    test.base_v, test.pushed_v = clip(base_v, limits.low_v, limits.high_v), unanswered_v
    test.load_v, test.from_m = loop.observer.load_v, loop.feedback.measured_m
    # Whatever presses the slider on to its stop must be lifted too.
    lifting_v = 0.5 * abs(loop.polarity_test.answered_v) if limits.homes else 0.0
    pressed_v = min(abs(base_v - standing_v(loop)) + limits.most_test_v, limits.small_v)
    test.most_v = max(limits.most_test_v, max(lifting_v, pressed_v) * (not loop.machine.located))
    test.size_v = clip(min(unanswered_v, 0.5 * limits.small_v), limits.least_test_v, test.most_v)
    test.cycles = test.answered = test.hit = 0
    test.quarter = limits.test_cycles
    test.hidden_m_s, test.return_m, test.finishes = 0.0, 0.0, True
    # A pulse that ends in the direction in which friction is loaded leaves the slider sliding.
    test.way = math.copysign(1.0, base_v) * (-1 if loop.ending.rounds % 2 else 1)


@subroutine
def test_feedback(loop: Loop, elapsed_s: float) -> int:
    """One cycle. It sets the output: first to take back any hidden speed, and then to pulse."""
    test, limits, feedback = loop.feedback_test, loop.limits, loop.feedback
    test.answered |= _has_kinked(loop) if test.quarter > limits.test_cycles else _has_answered(loop)
    loop.wanted_v = test.base_v
    if test.answered and not test.finishes:
        return ANSWERED
    if test.hidden_m_s:
        left_v = abs(test.hidden_m_s) / (limits.plant_gain * elapsed_s)
        back_v = math.copysign(min(test.take_back_v, left_v), test.hidden_m_s)
        loop.wanted_v -= back_v
        test.hidden_m_s -= limits.plant_gain * back_v * elapsed_s
        if left_v <= test.take_back_v or test.take_back_v < limits.least_test_v:
            test.hidden_m_s = 0.0
        return GOING_ON
    if feedback.lost:
        return UNANSWERED
    if feedback.waited_ns * 1e-9 > 2 * limits.update_s:  # Nobody would see the answer.
        return GOING_ON

    quarter = test.cycles // test.quarter
    if test.cycles == 0:
        test.start_m = test.lowest_m = test.highest_m = feedback.measured_m
    test.cycles += 1 if test.size_v else 1 + loop.clock.skipped
    if quarter < 4:
        test.end_m, test.drifted_m = feedback.measured_m, 0.0
        loop.wanted_v += test.size_v * (-test.way if 1 <= quarter <= 2 else test.way)
        return GOING_ON
    test.drifted_m = max(test.drifted_m, abs(feedback.measured_m - test.end_m))
    since_s = _after_pulse_s(loop)
    if since_s >= 0 and test.answered:
        return ANSWERED
    if since_s >= 0 and test.size_v < test.most_v:
        # The first has no size, and so shows how far the count goes by itself. A drift may grow.
        test.own_m = 1.5 * test.own_m if test.size_v else test.highest_m - test.lowest_m
        least_v = limits.least_test_v * max(0.5 * test.return_m / limits.answer_m, 1.0)
        test.size_v, test.cycles = min(max(_GROWTH * test.size_v, least_v), test.most_v), 0
        return GOING_ON
    if since_s <= LONGEST_DELAY_S:
        return GOING_ON
    if test.return_m and _has_stuck(loop) and test.quarter == limits.test_cycles:
        return ANSWERED
    if test.highest_m - test.lowest_m <= limits.answer_m or test.quarter > limits.test_cycles:
        return UNANSWERED
    # A count that swings may hide a short pulse, and so may a low mode.
    test.quarter, test.cycles = _LONGER * test.quarter, 0
    test.size_v = test.most_v = test.most_v / _LONGER
    return GOING_ON


@subroutine
def _has_answered(loop: Loop) -> bool:
    """A count that moves anyway must come back, as no drift does, or else go much further."""
    test, measured_m = loop.feedback_test, loop.feedback.measured_m
    if not (test.return_m and test.cycles):
        return not test.return_m and abs(measured_m - test.from_m) > loop.limits.answer_m
    test.lowest_m, test.highest_m = min(test.lowest_m, measured_m), max(test.highest_m, measured_m)
    above_m = test.highest_m - max(test.start_m, measured_m)
    returned_m = max(above_m, min(test.start_m, measured_m) - test.lowest_m)
    own_m = test.own_m + 0.5 * loop.limits.answer_m  # It may have been just short of a count.
    is_far = test.highest_m - test.lowest_m > test.return_m + 3 * own_m
    # One that comes after its time is a delayed one, and so has its full size.
    if _after_pulse_s(loop) > _quarter_s(loop):
        return returned_m > max(test.return_m, _LEAST_KINK * due_m(loop))
    return test.size_v > 0 and (returned_m > test.return_m or is_far)


@subroutine
def _after_pulse_s(loop: Loop) -> float:
    """Since its last force has arrived."""
    test = loop.feedback_test
    since_s = (test.cycles - 4 * test.quarter) * 1e-9 * loop.clock.period_ns
    return since_s - max(loop.limits.lag_s, loop.polarity_test.delay_s)


@subroutine
def _quarter_s(loop: Loop) -> float:
    return 1e-9 * loop.feedback_test.quarter * loop.clock.period_ns


@subroutine
def _has_kinked(loop: Loop) -> bool:
    """By the fourth difference over quarters: twice the way due for a pulse, none for a slow swing.

    A fast vibration passes too. Nothing could be told in it.
    """
    test, difference_m = loop.feedback_test, loop.feedback.measured_m
    if test.cycles % test.quarter:
        return False
    for order in range(4):
        before_m, test.differences_m[order] = test.differences_m[order], difference_m
        difference_m -= before_m
    least_m = max(_LEAST_KINK * due_m(loop), 8 * loop.limits.flicker_m)
    return test.cycles >= 4 * test.quarter and abs(difference_m) > least_m


@subroutine
def _has_stuck(loop: Loop) -> bool:
    """After the largest pulse has moved it."""
    test = loop.feedback_test
    return abs(test.end_m - test.start_m) > 2 * loop.limits.answer_m + 4 * test.drifted_m


@subroutine
def due_m(loop: Loop) -> float:
    """How far the last pulse would have moved a free slider."""
    return loop.limits.plant_gain * loop.feedback_test.size_v * _quarter_s(loop) ** 2

"""Is the feedback alive? Asked with a small push that takes itself back, both ways and growing.

The loop is open meanwhile. A free slider ends each nudge at rest where it began, seen or not.
"""

import math

from controller.kernel.codes import ENCODER_FROZEN, FOLLOWING_ERROR, GUIDE
from controller.kernel.records import Loop
from controller.kernel.stillness import has_stopped_dead
from controller.kernel.stopping import trip
from controller.kernel.supervisor.direction import LISTEN_S
from hal.native.jit import compiled

_GROWTH = 2.5
_TAKE_BACK_WITHIN_M, _TAKE_BACK_WITHIN_S = 0.1e-3, 0.02


@compiled
def begin_nudging(loop: Loop, base_v: float, size_v: float, blind_m_s: float) -> None:
    """`blind_m_s` is the speed that the slider has if the count lies. That is taken back too."""
    nudge, limits = loop.nudge, loop.limits
    base_v = min(max(base_v, limits.low_v), limits.high_v)
    # Whatever it took to get the slider off its stop, or presses it on, may be needed again.
    lifting_v = 1.5 * abs(loop.direction.answered_v) if limits.homing_m_s else 0.0
    pressing_v = min(abs(base_v - loop.monitor.load_v), limits.firm_v)
    nudge.most_v = max(limits.most_nudge_v, lifting_v * (loop.mode == GUIDE)) + pressing_v
    nudge.base_v, nudge.size_v = base_v, min(max(size_v, limits.least_nudge_v), nudge.most_v)
    speed_m_s = abs(blind_m_s)
    braking_m_s2 = speed_m_s * max(speed_m_s / (2 * _TAKE_BACK_WITHIN_M), 1 / _TAKE_BACK_WITHIN_S)
    spare_v = base_v - limits.low_v if blind_m_s > 0 else limits.high_v - base_v
    if not has_stopped_dead(loop):  # It most likely sticks, and must not be thrown.
        spare_v = min(spare_v, 0.5 * limits.firm_v)
    nudge.take_back_v = min(max(braking_m_s2 / limits.plant_gain, limits.least_nudge_v), spare_v)
    nudge.blind_m_s, nudge.from_m = blind_m_s, loop.feedback.measured_m
    nudge.cycles, nudge.answered = 0, False
    # A nudge that ends in the direction in which friction is loaded leaves the slider sliding.
    nudge.way = math.copysign(1.0, base_v) * (1 if loop.ending.proofs % 2 else -1)


@compiled
def nudge_on(loop: Loop, elapsed_s: float) -> bool:
    """One cycle. Return whether an answered nudge is over. Trips once the largest has none."""
    nudge, limits, feedback = loop.nudge, loop.limits, loop.feedback
    nudge.answered |= abs(feedback.measured_m - nudge.from_m) > limits.answer_m
    loop.wanted_v = nudge.base_v
    if nudge.blind_m_s:
        left_v = abs(nudge.blind_m_s) / (limits.plant_gain * elapsed_s)
        back_v = math.copysign(min(nudge.take_back_v, left_v), nudge.blind_m_s)
        loop.wanted_v -= back_v
        nudge.blind_m_s -= limits.plant_gain * back_v * elapsed_s
        if left_v <= nudge.take_back_v or nudge.take_back_v < limits.least_nudge_v:
            nudge.blind_m_s = 0.0
        return False
    if feedback.waited_ns * 1e-9 > 2 * limits.update_s:  # Nobody would see the answer.
        return False

    quarter = nudge.cycles // limits.nudge_cycles
    nudge.cycles += 1
    if quarter < 4:
        loop.wanted_v += nudge.size_v * (-nudge.way if 1 <= quarter <= 2 else nudge.way)
        return False
    since_s = (nudge.cycles - 4 * limits.nudge_cycles) * 1e-9 * loop.clock.period_ns
    since_s -= max(limits.lag_s, loop.direction.delay_s)
    if since_s < 0 or nudge.answered:
        return since_s >= 0
    if nudge.size_v < nudge.most_v:
        nudge.size_v, nudge.cycles = min(_GROWTH * nudge.size_v, nudge.most_v), 0
    elif since_s > LISTEN_S:
        nudge_s = 1e-9 * limits.nudge_cycles * loop.clock.period_ns
        trip_unanswered(loop, limits.plant_gain * nudge.size_v * nudge_s**2)
    return False


@compiled
def trip_unanswered(loop: Loop, due_m: float) -> None:
    if loop.trip.code == FOLLOWING_ERROR:  # That was only the symptom.
        loop.trip.code = 0
    trip(loop, ENCODER_FROZEN, due_m, loop.limits.answer_m, False)

"""How every motion ends: brake, set the slider down if it would fall, and prove that it rests."""

import math

from controller.kernel.codes import (
    ALIVE,
    ARRIVED,
    AT_REST,
    BRAKE,
    NOT_AT_REST,
    PARK,
    PROOF,
    SET_DOWN,
    TIMED_OUT,
    TOUCHED,
)
from controller.kernel.observer import observed_m_s
from controller.kernel.records import Loop
from controller.kernel.rows import BRAKING, PARKING
from controller.kernel.stillness import note_movement
from controller.kernel.stopping import cut, trip
from controller.kernel.supervisor.guard import (
    begin_creeping,
    begin_guarding,
    creep_on,
    is_at_rest,
    longest_stop_s,
    restart_mean,
)
from controller.kernel.supervisor.nudge import begin_nudging, nudge_on
from controller.kernel.tuning import PARKING_TRAVELS, TOUCH_SHARE
from hal.native.jit import compiled

# With the front gone and nothing to set down, the coil must be off within 100 ms of its death.
ORPHAN_BRAKE_S = 0.06
SET_DOWN_S = 0.5
_MOST_HEAT = 1.5
_MOST_PARKINGS = 4
_MOST_PROOFS = 5
_PULL_JUDGED_AFTER = 30.0  # time constants of the guard
_LONGEST_TAIL = 12.0
_SINKING_S = 2.0


@compiled
def begin_braking(loop: Loop) -> None:
    loop.mode = BRAKE
    loop.phase = PARKING if loop.ending.parkings else BRAKING
    loop.ending.until_s = loop.time_s + longest_stop_s(loop)
    begin_guarding(loop, 0.0)


@compiled
def is_out_of_time(loop: Loop) -> bool:
    ending = loop.ending
    if loop.abandoned and not loop.limits.homing_m_s:
        ending.orphan_s = min(ending.orphan_s, loop.time_s + ORPHAN_BRAKE_S)
    if loop.mode < BRAKE:
        travel_m, speed_m_s = loop.limits.high_m - loop.limits.low_m, loop.limits.homing_m_s
        parking_s = _MOST_PARKINGS * PARKING_TRAVELS * travel_m / speed_m_s if speed_m_s else 0.0
        ending.last_s = loop.time_s + 2 * _MOST_PROOFS * longest_stop_s(loop) + parking_s
    return loop.time_s >= min(ending.orphan_s, ending.last_s) or loop.monitor.heat > _MOST_HEAT


@compiled
def end_motion(loop: Loop, elapsed_s: float) -> None:
    """One cycle. In the modes that the guard does not steer, it sets the output."""
    brake_again = False
    if loop.mode == BRAKE:
        _brake(loop)
    elif loop.mode == PARK:
        brake_again = _park(loop, elapsed_s)
    elif loop.mode == SET_DOWN:
        brake_again = _set_down(loop)
    if loop.mode == PROOF:
        brake_again = _prove(loop, elapsed_s)
    if brake_again:
        note_movement(loop)
        begin_braking(loop)


@compiled
def give_up(loop: Loop) -> None:
    if loop.completed:
        trip(loop, NOT_AT_REST, observed_m_s(loop), 0.0, False)
    cut(loop, TIMED_OUT)


@compiled
def _brake(loop: Loop) -> None:
    ending, limits, held_v = loop.ending, loop.limits, loop.guard.held_v
    if not is_at_rest(loop):
        if loop.time_s >= ending.until_s:
            give_up(loop)
    elif limits.homing_m_s and _is_pinned(loop) and not ending.parkings:
        loop.mode, loop.phase, ending.since_s = SET_DOWN, PARKING, math.inf
        loop.creep.touch_v, ending.parkings = held_v, 1
    elif limits.homing_m_s and abs(held_v) > limits.falling_v and ending.parkings < _MOST_PARKINGS:
        loop.mode, loop.phase, loop.monitor.load_v = PARK, PARKING, held_v
        ending.parkings, ending.unpulled = ending.parkings + 1, 0
        way_m = math.copysign(PARKING_TRAVELS * (limits.high_m - limits.low_m), -held_v)
        begin_creeping(loop, loop.feedback.position_m + way_m, limits.homing_m_s, math.inf)
        ending.until_s = loop.time_s + 2 * abs(way_m) / limits.homing_m_s + longest_stop_s(loop)
    elif math.isfinite(ending.orphan_s):
        cut(loop, AT_REST)
    else:
        _begin_proof(loop, held_v)


@compiled
def _is_pinned(loop: Loop) -> bool:
    """Still on the stop from which only a large pulse could lift it."""
    gone_m = abs(loop.feedback.measured_m - loop.direction.start_m)
    return abs(loop.direction.answered_v) > loop.limits.firm_v and gone_m < loop.limits.departure_m


@compiled
def _park(loop: Loop, elapsed_s: float) -> bool:
    """Creep downhill to the stop. Return True to brake: friction or a spring holds it, or so."""
    ending, creep, guard = loop.ending, loop.creep, loop.guard
    ended_by = creep_on(loop, elapsed_s, TOUCH_SHARE * loop.limits.firm_v)
    if ended_by == TOUCHED:
        loop.mode, ending.since_s = SET_DOWN, math.inf
        loop.question = ALIVE  # A count that has frozen feels just like a stop.
        return False
    if creep.mean_for_s * guard.rad_s >= _PULL_JUDGED_AFTER:
        share = (loop.feedback.position_m - creep.mean_from_m) / creep.mean_for_s / guard.wanted_m_s
        pushes = creep.mean_v * guard.wanted_m_s > 0
        ending.unpulled = ending.unpulled + 1 if pushes and share > 0.5 else 0
        restart_mean(loop)
    if ending.unpulled == 2:  # Once more the other way, if that is where it is pulled.
        ending.parkings += _MOST_PARKINGS // 2 - 1
        return True
    if ended_by == ARRIVED or loop.time_s >= ending.until_s:
        ending.parkings = _MOST_PARKINGS
        return True
    return False


@compiled
def _set_down(loop: Loop) -> bool:
    """Hand the load to the stop. Return True to brake: what was touched has given way."""
    ending, limits = loop.ending, loop.limits
    if not math.isfinite(ending.since_s):
        ending.since_s, ending.from_m = loop.time_s, loop.feedback.measured_m
        ending.from_v = loop.creep.touch_v
    left = max(1.0 - (loop.time_s - ending.since_s) / SET_DOWN_S, 0.0)
    loop.wanted_v = ending.from_v * left * left * (3 - 2 * left)
    if left == 0:
        _begin_proof(loop, 0.0)
        # No gentle nudge lifts a heavy load off a hard stop. The touch has just been proved.
        sunk_m, load_v = abs(loop.feedback.measured_m - ending.from_m), abs(loop.monitor.load_v)
        is_hard = sunk_m * limits.most_nudge_v < 2 * limits.answer_m * load_v
        if (is_hard and load_v > 0.5 * limits.most_nudge_v) or _is_pinned(loop):
            loop.nudge.answered, loop.nudge.cycles = True, 4 * limits.nudge_cycles
    return abs(observed_m_s(loop)) > 2 * limits.homing_m_s + limits.blind_m_s


@compiled
def _begin_proof(loop: Loop, base_v: float) -> None:
    loop.mode, loop.ending.tail_since_s = PROOF, math.inf
    loop.ending.proofs += 1
    loop.monitor.load_v = base_v if loop.ending.parkings == 0 else loop.monitor.load_v
    begin_nudging(loop, base_v, 0.0, 0.0)


@compiled
def _prove(loop: Loop, elapsed_s: float) -> bool:
    """A nudge must move the count, which must then stand still. Return True to brake again."""
    ending, limits, feedback = loop.ending, loop.limits, loop.feedback
    if math.isfinite(ending.tail_since_s):
        loop.wanted_v = loop.nudge.base_v
    elif nudge_on(loop, elapsed_s):
        ending.tail_at_m = feedback.measured_m
        ending.tail_since_s = ending.since_s = loop.time_s
    else:
        return False
    if abs(feedback.measured_m - ending.tail_at_m) > limits.tail_m:
        ending.tail_at_m, ending.tail_since_s = feedback.measured_m, loop.time_s
    if loop.time_s - ending.tail_since_s >= limits.tail_s and feedback.waited_ns == 0:
        cut(loop, AT_REST)
        return False
    is_down = ending.parkings > 0 and loop.nudge.base_v == 0  # A buffer takes its time to settle.
    longest_s = max(_LONGEST_TAIL * limits.tail_s, _SINKING_S if is_down else 0.0)
    restless = loop.time_s - ending.since_s > longest_s
    if not (restless or abs(observed_m_s(loop)) > 2 * limits.blind_m_s):
        return False
    if ending.proofs >= _MOST_PROOFS:
        give_up(loop)
    return not loop.ended

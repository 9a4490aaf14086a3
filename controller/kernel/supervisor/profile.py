"""Playing a move that the front has planned, from the block's table.

The law is shown the motion less the plan, so to it a perfect move is standing still. What the
output limit withholds becomes a lag behind the plan, which is made up gently at the end. A law that
chased the plan in saturation would arrive too fast to stop.
"""

import math

from controller.kernel.filters import filter_velocity
from controller.kernel.records import Instruction, Loop, Path
from hal.native.jit import compiled
from hal.native.memory import record_at
from hal.records import Struct

_PACE = 7.5  # over the response time: about the loop's own pole
_BRAKING_SHARE = 0.7
_NO_LAG_M, _NO_SPEED_M_S = 1e-11, 1e-8


class _Point(Struct):
    """For each metre of the move."""

    to_go: float
    output_v: float
    load_v: float


_POINT_BYTES = _Point.dtype.itemsize


@compiled
def begin_profile(loop: Loop, instruction: Instruction) -> None:
    reference, profile = loop.reference, loop.profile
    instruction.started_s, instruction.from_m = loop.time_s, reference.target_m
    instruction.to_m, loop.has_moved, loop.swings.growing = instruction.value, True, 0
    reference.from_m, reference.target_m = reference.target_m, instruction.value
    reference.start_s = reference.end_s = loop.time_s
    loop.twin.forget_rate = 0.5 / (loop.limits.response_s + instruction.duration_s)
    profile.playing, profile.played_ns = True, -loop.clock.elapsed_ns
    profile.from_v = loop.twin.law.path.output_v
    profile.lag_m = profile.lag_m_s = profile.making_up_v = profile.load_v = profile.next_m = 0.0
    loop.law.path.shift_m += reference.target_m - reference.from_m
    loop.twin.law.path.shift_m = loop.law.path.shift_m


@compiled
def play_profile(loop: Loop, instruction: Instruction, elapsed_s: float) -> bool:
    """One cycle. Return whether it is over. Like the law, it stands still during a question."""
    profile, path, last = loop.profile, loop.law.path, instruction.table_length - 1
    profile.played_ns += loop.clock.elapsed_ns
    index, late_ns = divmod(profile.played_ns, instruction.table_step_ns)
    now = record_at(loop.injection.table + _POINT_BYTES * min(index, last), _Point)
    then = record_at(loop.injection.table + _POINT_BYTES * min(index + 1, last), _Point)
    to_go = now.to_go + (then.to_go - now.to_go) * late_ns / instruction.table_step_ns
    next_share = (now.to_go - then.to_go) * loop.clock.period_ns / instruction.table_step_ns
    distance_m = instruction.to_m - instruction.from_m
    planned_m = path.shift_m - to_go * distance_m
    planned_v = profile.from_v + now.output_v * distance_m
    _lead(loop, loop.twin.law.path, planned_m, planned_v, elapsed_s)
    _forewarn(loop, now.load_v * distance_m, (1 - to_go + next_share) * distance_m)

    _lag(loop, instruction.most_v, index >= last, elapsed_s)
    lagging_v = profile.making_up_v - loop.limits.spring_v_m * profile.lag_m
    _lead(loop, path, planned_m - profile.lag_m, planned_v + lagging_v, elapsed_s)
    speed_m_s = abs(path.velocity_m_s) + abs(profile.lag_m_s)
    if index < last or abs(profile.lag_m) > _NO_LAG_M or speed_m_s > _NO_SPEED_M_S:
        return False
    path.position_m, path.velocity_m_s, path.output_v = planned_m, 0.0, planned_v
    loop.twin.law.path = path
    return True


@compiled
def _lead(loop: Loop, path: Path, position_m: float, output_v: float, elapsed_s: float) -> None:
    moved_m = position_m - path.position_m
    path.velocity_m_s = filter_velocity(loop.gains, path.velocity_m_s, moved_m, elapsed_s)
    path.position_m, path.output_v = position_m, output_v


@compiled
def _forewarn(loop: Loop, load_v: float, next_m: float) -> None:
    """Left to find the plan's loads for itself, the observer would doubt the count afterwards."""
    profile, observer = loop.profile, loop.observer
    observer.load_v += load_v - profile.load_v
    loop.stillness.load_v += load_v - profile.load_v
    if loop.limits.spring_v_m:  # The spring is among them, so the estimate does not lag behind it.
        observer.behind_m -= next_m - profile.next_m
    profile.load_v, profile.next_m = load_v, next_m


@compiled
def _lag(loop: Loop, most_v: float, has_ended: bool, elapsed_s: float) -> None:
    """Lost speed is made up at once, and lost way only after the plan has ended."""
    profile, limits, signals = loop.profile, loop.limits, loop.law.signals
    lost_v = -profile.making_up_v
    if loop.law.saturated:
        lost_v += signals.withheld_v
        signals.withheld_v = 0.0  # The law will not see its effect.
    gained_m_s = limits.plant_gain * lost_v * elapsed_s
    profile.lag_m += (profile.lag_m_s + 0.5 * gained_m_s) * elapsed_s
    profile.lag_m_s += gained_m_s

    rad_s = min(_PACE / limits.response_s, 0.1e9 / loop.clock.period_ns)
    closing_m_s = 0.0
    if has_ended:
        way_m = abs(profile.lag_m)
        stoppable_m_s = math.sqrt(2 * _BRAKING_SHARE * limits.plant_gain * most_v * way_m)
        closing_m_s = min(stoppable_m_s, 0.5 * rad_s * way_m, 0.5 * limits.speed_m_s)
    short_m_s = profile.lag_m_s + math.copysign(closing_m_s, profile.lag_m)
    profile.making_up_v = min(max(2 * rad_s * short_m_s / limits.plant_gain, -most_v), most_v)

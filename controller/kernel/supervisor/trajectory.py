"""The one reference generator: a time-optimal tracker, and for a profile moving averages behind it.

The tracker is recomputed from its own state in each cycle, so a new target is just a write. A ramp
is the tracker's position, as the law's reference. A profile is fed forward instead: the law is
shown the motion less that of the nominal plant, so to it a perfect move is standing still.
"""

import math

from controller.kernel.codes import PROFILE, RAMP
from controller.kernel.filters import clip, filter_velocity, flushed
from controller.kernel.injection import Number
from controller.kernel.nominal_plant import move_mass, move_parts, rest_plant
from controller.kernel.observer import spring_v
from controller.kernel.pacing import slots_passed
from controller.kernel.parameters import RINGING_S
from controller.kernel.planning import feed_forward_v, plan_move
from controller.kernel.records import Loop, Trajectory
from controller.kernel.supervisor.authority import (
    begin_learning,
    learn_authority,
    most_reserve,
    safe_braking_m_s2,
)
from controller.kernel.supervisor.handover import take_up_friction
from controller.kernel.swings import forget_growth
from hal.native.jit import subroutine
from hal.native.memory import record_at

_plan_move, _feed_forward_v = subroutine(plan_move), subroutine(feed_forward_v)
_NO_WAY_M, _NO_SPEED_M_S = 1e-14, 1e-8


@subroutine
def start_trajectory(loop: Loop) -> None:
    """At rest where the slider is."""
    trajectory, position_m = loop.trajectory, loop.feedback.position_m
    trajectory.target_m = trajectory.reference_m = trajectory.from_m = position_m
    trajectory.path_m = trajectory.path_m_s = trajectory.path_v = trajectory.extra_v = 0.0
    trajectory.start_s = trajectory.end_s = loop.time_s
    trajectory.moving, trajectory.points, trajectory.authority = False, 0, 1.0


@subroutine
def aim(loop: Loop, target_m: float, shape: int, most_m_s: float, most_m_s2: float) -> float:
    """Take a new target. Return how long the move would take from rest, or 0 for a raw step."""
    trajectory = loop.trajectory
    if trajectory.moving:  # It goes on in the way that it began.
        shape = PROFILE if trajectory.profiled else RAMP
    else:
        start_move(loop, shape == PROFILE)
    trajectory.kept_m_s2 = math.copysign(_braking_m_s2(trajectory), trajectory.velocity_m_s)
    # It may have to stop and come back.
    distance_m = target_m - _nearest_stop_m(trajectory)
    length_m = max(abs(distance_m), abs(target_m - trajectory.position_m))
    distance_m = math.copysign(length_m, distance_m)
    speed_m_s, up_m_s2, down_m_s2, total_s = _plan(loop, shape, distance_m, most_m_s, most_m_s2)
    if shape == PROFILE and distance_m > 0:
        down_m_s2 = safe_braking_m_s2(loop, down_m_s2, speed_m_s, distance_m, target_m)
    elif shape == PROFILE:
        up_m_s2 = safe_braking_m_s2(loop, up_m_s2, speed_m_s, distance_m, target_m)
    trajectory.speed_m_s, trajectory.up_m_s2, trajectory.down_m_s2 = speed_m_s, up_m_s2, down_m_s2
    trajectory.target_m, trajectory.moving, trajectory.idle_cycles = target_m, speed_m_s > 0, 0
    trajectory.most_reserve = most_reserve(loop, distance_m) if speed_m_s else 0.0
    begin_learning(loop, math.copysign(1.0, distance_m))
    if not trajectory.moving:
        trajectory.reference_m = target_m - trajectory.path_m
        trajectory.recent_m_s2 = abs(distance_m) * loop.limits.step_acceleration
    elif trajectory.profiled:
        total_s += loop.gains.tail_cycles * loop.clock.period_ns * 1e-9
    loop.model.forget_rate = 0.5 / (loop.limits.response_s + total_s)
    forget_growth(loop)  # Friction's lag changes sides with each move, and is no swing.
    return total_s


@subroutine
def halt_trajectory(loop: Loop) -> None:
    """Aim at the nearest place at which it can stop, whatever acceleration was asked for."""
    trajectory = loop.trajectory
    _, up_m_s2, down_m_s2, _ = _plan(loop, PROFILE, _NO_WAY_M, math.inf, math.inf)
    braking_m_s2 = _braking_m_s2(trajectory)
    trajectory.up_m_s2 = max(up_m_s2, braking_m_s2 * (trajectory.velocity_m_s < 0))
    trajectory.down_m_s2 = max(down_m_s2, braking_m_s2 * (trajectory.velocity_m_s > 0))
    trajectory.target_m = _nearest_stop_m(trajectory)
    trajectory.most_reserve, trajectory.learning = 0.0, False


@subroutine
def _plan(
    loop: Loop, shape: int, distance_m: float, most_m_s: float, most_m_s2: float
) -> tuple[float, float, float, float]:
    held_v = loop.observer.standing_v + spring_v(loop, loop.trajectory.position_m)
    heat = loop.monitor.heat
    return _plan_move(loop.limits, shape, distance_m, held_v, heat, most_m_s, most_m_s2)


@subroutine
def _braking_m_s2(trajectory: Trajectory) -> float:
    braking_m_s2 = trajectory.down_m_s2 if trajectory.velocity_m_s > 0 else trajectory.up_m_s2
    return max(braking_m_s2, abs(trajectory.kept_m_s2)) if trajectory.velocity_m_s else 0.0


@subroutine
def _nearest_stop_m(trajectory: Trajectory) -> float:
    velocity_m_s = trajectory.velocity_m_s
    if not velocity_m_s:
        return trajectory.position_m
    braking_m_s2 = _braking_m_s2(trajectory) * min(trajectory.authority, 1.0)
    return trajectory.position_m + 0.5 * velocity_m_s * abs(velocity_m_s) / braking_m_s2


@subroutine
def start_move(loop: Loop, profiled: bool) -> None:
    trajectory = loop.trajectory
    take_up_friction(loop)
    trajectory.from_m = trajectory.position_m = trajectory.target_m
    trajectory.start_s = trajectory.end_s = loop.time_s
    trajectory.velocity_m_s = trajectory.smooth_m = trajectory.smooth_m_s = 0.0
    trajectory.from_path_m, trajectory.from_path_v = trajectory.path_m, trajectory.path_v
    trajectory.from_extra_v, trajectory.profiled, trajectory.age = trajectory.extra_v, profiled, 0
    trajectory.authority, trajectory.recent_m_s2 = 1.0, 0.0
    trajectory.reserve = trajectory.feedback_v = 0.0
    for index in range(loop.gains.window_count):
        trajectory.sums[index] = 0.0
    rest_plant(loop.gains.plant, trajectory.plant, 0.0, 0.0)


@subroutine
def advance_trajectory(loop: Loop, elapsed_s: float) -> None:
    """One cycle of a move."""
    trajectory, period_s = loop.trajectory, loop.clock.period_ns * 1e-9
    if trajectory.learning:
        learn_authority(loop, elapsed_s)
    before_m = trajectory.path_m
    for _ in range(slots_passed(loop.clock) if trajectory.age else 1):
        acceleration_m_s2 = _track(trajectory, loop.law.saturated, period_s)
        if trajectory.profiled:
            _feed_forward(loop, _smoothed(loop, acceleration_m_s2), period_s)
        trajectory.age += 1
        recent_m_s2 = trajectory.recent_m_s2 * (1 - period_s / RINGING_S)
        trajectory.recent_m_s2 = max(recent_m_s2, abs(acceleration_m_s2))
    trajectory.end_s = loop.time_s
    if not trajectory.profiled:
        trajectory.reference_m = trajectory.position_m - trajectory.path_m
        trajectory.moving = trajectory.idle_cycles == 0
        return
    has_ended = trajectory.idle_cycles > loop.gains.tail_cycles
    if has_ended:  # Whatever rings on is left to the feedback.
        distance_m = trajectory.target_m - trajectory.from_m
        trajectory.path_m = trajectory.from_path_m + distance_m
        trajectory.path_v = trajectory.from_path_v + spring_v(loop, distance_m)
        trajectory.extra_v = trajectory.from_extra_v
    moved_m = trajectory.path_m - before_m
    trajectory.path_m_s = filter_velocity(loop.gains, trajectory.path_m_s, moved_m, elapsed_s)
    if has_ended and abs(trajectory.path_m_s) < _NO_SPEED_M_S:
        trajectory.moving, trajectory.path_m_s = False, 0.0


@subroutine
def _track(trajectory: Trajectory, saturated: int, period_s: float) -> float:
    """Take the highest speed from which whole periods of braking still end on the target."""
    speed_m_s, share = trajectory.velocity_m_s, min(trajectory.authority, 1.0)
    to_go_m = trajectory.target_m - trajectory.position_m
    if abs(to_go_m) + abs(speed_m_s) * period_s < _NO_WAY_M:
        trajectory.position_m, trajectory.velocity_m_s = trajectory.target_m, 0.0
        trajectory.idle_cycles += 1
        return 0.0
    up_m_s = share * trajectory.up_m_s2 * period_s
    down_m_s = share * trajectory.down_m_s2 * period_s
    left_m = to_go_m - 0.5 * speed_m_s * period_s
    reserve = min(trajectory.reserve, trajectory.most_reserve)
    braking_m_s = (down_m_s if left_m > 0 else up_m_s) * (1 - reserve)
    # From (n + f) periods' worth of braking, the way is (n + 1)·(n/2 + f) of these units.
    units = abs(left_m) / (braking_m_s * period_s)
    whole = math.floor(0.5 * (math.sqrt(1 + 8 * units) - 1))
    next_m_s = min((units / (whole + 1) + 0.5 * whole) * braking_m_s, trajectory.speed_m_s)
    if trajectory.kept_m_s2 * speed_m_s <= 0:
        trajectory.kept_m_s2 = 0.0
    kept_m_s = clip(share * trajectory.kept_m_s2 * period_s, -abs(speed_m_s), abs(speed_m_s))
    lowest_m_s, highest_m_s = (
        speed_m_s - max(down_m_s, kept_m_s),
        speed_m_s + max(up_m_s, -kept_m_s),
    )
    next_m_s = clip(math.copysign(next_m_s, left_m), lowest_m_s, highest_m_s)
    if (next_m_s - speed_m_s) * saturated > 0 < speed_m_s * saturated:
        next_m_s = speed_m_s  # It waits for a slider that cannot keep up.
    trajectory.position_m += 0.5 * (speed_m_s + next_m_s) * period_s
    trajectory.velocity_m_s = next_m_s
    return (next_m_s - speed_m_s) / period_s


@subroutine
def _smoothed(loop: Loop, value: float) -> float:
    """Through each window in turn. That never raises the force or the speed."""
    trajectory, address = loop.trajectory, loop.window_slots
    for index in range(loop.gains.window_count):
        window = loop.gains.windows[index]
        slot = record_at(address + 8 * (trajectory.age % window.cycles), Number)
        leaving = window.oldest * slot.value if trajectory.age >= window.cycles else 0.0
        total: float = flushed(window.decay * trajectory.sums[index] + value - leaving)
        trajectory.sums[index], slot.value = total, value
        value = (total + window.fraction * leaving) * window.per_weight
        address += 8 * window.cycles
    return value


@subroutine
def _feed_forward(loop: Loop, acceleration_m_s2: float, period_s: float) -> None:
    """The output that moves the rigid mass so for a period, and where the last one has led."""
    trajectory, limits, plant = loop.trajectory, loop.limits, loop.gains.plant
    if plant.parts:
        move_parts(plant, trajectory.plant, trajectory.path_v - trajectory.from_path_v)
    else:
        pushed_v = trajectory.path_v - trajectory.from_path_v
        move_mass(trajectory.plant, limits.plant_gain * pushed_v, period_s)
    trajectory.path_m = trajectory.from_path_m + trajectory.plant.position_m

    gained_m_s = acceleration_m_s2 * period_s
    mean_m_s = trajectory.smooth_m_s + gained_m_s / 2
    mean_m = trajectory.smooth_m + (trajectory.smooth_m_s / 2 + gained_m_s / 6) * period_s
    trajectory.smooth_m += mean_m_s * period_s
    trajectory.smooth_m_s += gained_m_s
    needed_v = _feed_forward_v(limits, plant.rigid_share, mean_m, mean_m_s, acceleration_m_s2)
    trajectory.path_v = trajectory.from_path_v + needed_v
    inertial_v = plant.rigid_share * acceleration_m_s2 / limits.plant_gain
    trajectory.extra_v = trajectory.from_extra_v + inertial_v * (1 / trajectory.authority - 1)

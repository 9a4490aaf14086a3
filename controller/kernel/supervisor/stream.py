"""Following a path, which the host process streams with its feed-forward, a point a cycle."""

from controller.kernel.filters import filter_velocity
from controller.kernel.parameters import POINT_BYTES, RINGING_S, Point
from controller.kernel.records import Loop
from controller.kernel.supervisor.trajectory import start_move
from controller.kernel.swings import forget_growth
from hal.native.jit import subroutine
from hal.native.memory import load_acquire, record_at, store_release


@subroutine
def begin_stream(loop: Loop, points: int) -> None:
    """From rest at the target."""
    start_move(loop, False)
    loop.trajectory.points, loop.trajectory.moving = points, True
    loop.model.forget_rate = 0.5 / loop.limits.response_s
    forget_growth(loop)


@subroutine
def advance_stream(loop: Loop, elapsed_s: float) -> None:
    """One cycle. Lost slots are skipped, so that the path keeps to the clock."""
    trajectory = loop.trajectory
    index = min(trajectory.age + loop.clock.skipped * (trajectory.age > 0), trajectory.points - 1)
    if index >= load_acquire(loop, "points_given"):
        loop.machine.halting = True
        return
    point = record_at(loop.points + (index & loop.points_mask) * POINT_BYTES, Point)
    path_m = trajectory.from_path_m + point.way_m
    moved_m, trajectory.path_m = path_m - trajectory.path_m, path_m
    trajectory.path_m_s = filter_velocity(loop.gains, trajectory.path_m_s, moved_m, elapsed_s)
    trajectory.target_m = trajectory.from_m + point.way_m
    trajectory.path_v = trajectory.from_path_v + point.output_v
    trajectory.extra_v = trajectory.from_extra_v + point.learned_v  # The last one stays on.
    recent_m_s2 = trajectory.recent_m_s2 * (1 - elapsed_s * (1 / RINGING_S))
    trajectory.recent_m_s2 = max(recent_m_s2, loop.limits.plant_gain * abs(point.output_v))
    trajectory.age, trajectory.end_s = index + 1, loop.time_s
    store_release(loop, "points_taken", index + 1)
    if index + 1 == trajectory.points:
        trajectory.points, trajectory.moving, trajectory.path_m_s = 0, False, 0.0

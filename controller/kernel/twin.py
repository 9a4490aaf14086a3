"""The designed response: the running law, on the plant that the design believes in.

It shares the loop's reference, limits and stalls, so only the rig itself can make the two differ.
"""

from controller.kernel.filters import filter_velocity, flushed, notch
from controller.kernel.ramp import LEAST_SPARE_SHARE
from controller.kernel.records import (
    Loop,
)
from controller.kernel.steering import limit, start_law, steer_v
from hal.native.jit import compiled


@compiled
def start_twin(loop: Loop) -> None:
    twin = loop.twin
    twin.position_m = loop.feedback.position_m
    twin.velocity_m_s = twin.estimate_m_s = twin.output_v = twin.recent_m = 0.0
    twin.forget_rate = 0.5 / loop.limits.response_s
    start_law(loop, twin.law, twin.position_m, 0.0)


@compiled
def move_twin(loop: Loop, elapsed_s: float) -> None:
    twin = loop.twin
    gained_m_s = loop.limits.plant_gain * twin.output_v * elapsed_s
    twin.moved_m = (twin.velocity_m_s + 0.5 * gained_m_s) * elapsed_s
    twin.position_m += twin.moved_m
    twin.velocity_m_s += gained_m_s


@compiled
def steer_twin(loop: Loop, elapsed_s: float) -> None:
    """All that the checks do not need in this cycle, so that it can follow the write."""
    twin, gains = loop.twin, loop.gains
    twin.velocity_m_s = flushed(twin.velocity_m_s)
    twin.estimate_m_s = filter_velocity(gains, twin.estimate_m_s, twin.moved_m, elapsed_s)
    kept = max(1.0 - twin.forget_rate * elapsed_s, 0.0)
    twin.recent_m = flushed(twin.recent_m * kept + abs(twin.moved_m))
    wanted_v = steer_v(loop, twin.law, twin.position_m, twin.estimate_m_s, elapsed_s)
    wanted_v = notch(gains, twin.law, wanted_v) + loop.injection.now_v
    # It carries no load, so it gets what the load leaves of the coil's range.
    limits, load_v = loop.limits, loop.monitor.load_v
    low_v = min(limits.low_v - load_v, LEAST_SPARE_SHARE * limits.low_v)
    high_v = max(limits.high_v - load_v, LEAST_SPARE_SHARE * limits.high_v)
    twin.output_v = limit(twin.law, wanted_v, low_v, high_v, 0.0)

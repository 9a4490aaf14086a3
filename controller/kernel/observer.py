"""The speed and the load, from the applied voltage and the count.

Catching, braking, homing and parking steer by these, and a still count is judged against them.
"""

from controller.kernel.filters import flushed
from controller.kernel.records import Loop
from controller.kernel.tuning import FAST_POLE, SLOW_POLE
from hal.native.jit import compiled


@compiled
def place_observer(loop: Loop) -> None:
    observer, rad_s = loop.observer, loop.guard.rad_s
    observer.speed_gain = (FAST_POLE + SLOW_POLE) * rad_s
    observer.load_gain = FAST_POLE * SLOW_POLE * rad_s * rad_s
    observer.volts_gain = observer.load_gain / loop.limits.plant_gain


@compiled
def predict(loop: Loop, elapsed_s: float) -> None:
    observer = loop.observer
    observer.gained_m_s += loop.limits.plant_gain * (loop.output_v - observer.load_v) * elapsed_s


@compiled
def correct(loop: Loop, moved_m: float, elapsed_s: float) -> None:
    """Take in a new sample. The step is implicit, and so stable after a gap of any length."""
    observer = loop.observer
    weight = 1.0 / (1.0 + elapsed_s * (observer.speed_gain + observer.load_gain * elapsed_s))
    expected_m = (observer.velocity_m_s + 0.5 * observer.gained_m_s) * elapsed_s
    surprise_m = (moved_m - expected_m) * weight
    velocity_m_s = observer.velocity_m_s + observer.gained_m_s + observer.speed_gain * surprise_m
    observer.velocity_m_s, observer.gained_m_s = flushed(velocity_m_s), 0.0
    observer.load_v = flushed(observer.load_v - observer.volts_gain * surprise_m)
    if loop.limits.spring_v_m:  # The same two poles, applied to the position.
        observer.behind_m += moved_m
        closing_m_s = observer.closing_m_s + observer.load_gain * observer.behind_m * elapsed_s
        observer.closing_m_s = flushed(closing_m_s * weight)
        observer.behind_m = flushed(observer.behind_m - observer.closing_m_s * elapsed_s)


@compiled
def holding_v(loop: Loop) -> float:
    """The load as it is now: the estimate lags behind the pull of a stated spring."""
    return loop.observer.load_v + loop.limits.spring_v_m * loop.observer.behind_m


@compiled
def observed_m_s(loop: Loop) -> float:
    return loop.observer.velocity_m_s + loop.observer.gained_m_s

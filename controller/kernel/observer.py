"""The speed and the load, from the applied voltage and the count.

The velocity loop steers by these. While the law steers, the observer is shown only how the slider
departs from the reference model, so that no stated spring, mode or delay passes for a load.
"""

from controller.kernel.filters import flushed
from controller.kernel.parameters import FAST_POLE, SLOW_POLE
from controller.kernel.records import Loop
from hal.native.jit import compiled


@compiled
def place_observer(loop: Loop, rad_s: float) -> None:
    """Set its poles to suit a velocity loop of this bandwidth."""
    observer = loop.observer
    observer.speed_gain = (FAST_POLE + SLOW_POLE) * rad_s
    observer.load_gain = FAST_POLE * SLOW_POLE * rad_s * rad_s
    observer.volts_gain = observer.load_gain / loop.limits.plant_gain


@compiled
def predict(loop: Loop, elapsed_s: float) -> None:
    observer, model = loop.observer, loop.model
    net_v = loop.output_v - model.output_v - observer.load_v
    observer.gained_m_s += loop.limits.plant_gain * net_v * elapsed_s
    observer.model_moved_m += model.moved_m


@compiled
def correct(loop: Loop, moved_m: float, elapsed_s: float) -> None:
    """Take in a new sample. The step is implicit, and so stable after a gap of any length."""
    observer = loop.observer
    weight = 1.0 / (1.0 + elapsed_s * (observer.speed_gain + observer.load_gain * elapsed_s))
    expected_m = (observer.velocity_m_s + 0.5 * observer.gained_m_s) * elapsed_s
    surprise_m = (moved_m - observer.model_moved_m - expected_m) * weight
    velocity_m_s = observer.velocity_m_s + observer.gained_m_s + observer.speed_gain * surprise_m
    observer.velocity_m_s = flushed(velocity_m_s)
    observer.gained_m_s = observer.model_moved_m = 0.0
    observer.load_v = flushed(observer.load_v - observer.volts_gain * surprise_m)


@compiled
def set_observer(loop: Loop, velocity_m_s: float, load_v: float) -> None:
    observer = loop.observer
    observer.velocity_m_s, observer.load_v = velocity_m_s, load_v
    observer.gained_m_s = observer.model_moved_m = 0.0


@compiled
def observed_m_s(loop: Loop) -> float:
    return loop.observer.velocity_m_s + loop.observer.gained_m_s + loop.model.velocity_m_s


@compiled
def surest_m_s(loop: Loop) -> float:
    """One estimate suffers from a wrong mass, the other from noise. The smaller is the surer."""
    observed, filtered = observed_m_s(loop), loop.feedback.filtered_m_s
    return observed if abs(observed) < abs(filtered) else filtered


@compiled
def holding_v(loop: Loop) -> float:
    """The output that leaves the speed as it is, by the latest estimate."""
    return loop.observer.load_v + loop.by_law * spring_v(loop, loop.model.plant.position_m)


@compiled
def standing_v(loop: Loop) -> float:
    """The output that holds the slider here when nothing touches it."""
    return loop.observer.standing_v + spring_v(loop, loop.feedback.position_m)


@compiled
def spring_v(loop: Loop, position_m: float) -> float:
    return loop.limits.spring_v_m * position_m

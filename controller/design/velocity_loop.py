"""How stiff the velocity loop may be, which catches, brakes, homes and parks."""

from dataclasses import replace
from functools import lru_cache

from controller.design.margins import margins
from controller.design.model import LoopModel
from controller.kernel.parameters import FAST_POLE, LAG_TIMES_POLE, SLOW_POLE
from controller.systems.linear import Linear

STIFFEST_RAD_S = 150.0  # This stays stable with 3 ms of unstated delay and half the stated mass.
_SOFTER = 1.4
_MOST_STEPS = 14
_PHASE_MARGIN_DEG = 30.0
_GAIN_MARGIN = 1.5


@lru_cache(maxsize=64)
def velocity_loop_rad_s(model: LoopModel) -> float:
    rad_s = min(STIFFEST_RAD_S, LAG_TIMES_POLE / (model.period_s + model.delay_s))
    for _ in range(_MOST_STEPS if model.modes or model.notch else 0):
        if _is_sound(model, rad_s):
            break
        rad_s /= _SOFTER
    return rad_s


def _is_sound(model: LoopModel, rad_s: float) -> bool:
    """With its observer, the loop comes to a spring and a filtered damper."""
    speed_gain, load_gain = (FAST_POLE + SLOW_POLE) * rad_s, FAST_POLE * SLOW_POLE * rad_s**2
    filter_s = 1 / (rad_s + speed_gain)
    kp = load_gain * rad_s * filter_s / model.plant_gain
    kd = (load_gain + rad_s * speed_gain) * filter_s / model.plant_gain - kp * filter_s
    found = margins(replace(model, velocity_filter_s=filter_s), Linear(kp, 0.0, kd))
    firm = found.gain_margin_up >= _GAIN_MARGIN
    return found.stable and firm and found.phase_margin_deg >= _PHASE_MARGIN_DEG

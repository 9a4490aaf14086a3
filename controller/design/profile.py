"""What a profiled move is measured against, and the moving averages that smooth it."""

import math
from typing import NamedTuple

from controller.design.model import LoopModel
from controller.systems.linear import Mode

_JERK_S, _LEAST_JERK_CYCLES = 3e-3, 8  # for the force to rise in


class Average(NamedTuple):
    cycles: float
    decay: float  # of its weights in each cycle


def averages(model: LoopModel) -> list[Average]:
    """One over a period of each mode, which leaves that still, and one to limit the jerk.

    Its weights fade as the mode does, so that what its end excites cancels what its start did.
    """
    found = [
        Average(
            1 / (mode.frequency_hz * math.sqrt(1 - mode.damping**2) * model.period_s),
            math.exp(-mode.damping * mode.rad_s * model.period_s),
        )
        for mode in _modes_to_spare(model)
    ]
    jerk_cycles = max(_JERK_S / model.period_s, _LEAST_JERK_CYCLES)
    if all(each.cycles < jerk_cycles for each in found):
        found.append(Average(jerk_cycles, 1.0))
    return found


def _modes_to_spare(model: LoopModel) -> list[Mode]:
    """A notch tells of a mode, too. The feed-forward does not pass through it."""
    modes = [mode for mode in model.modes if mode.damping < math.sqrt(0.5)]
    notch = model.notch
    if notch and all(abs(mode.frequency_hz / notch.frequency - 1) > 0.2 for mode in modes):
        modes.append(Mode(notch.frequency, 0.0, 0.0))
    return modes


def time_optimal_s(
    length_m: float, away_m_s2: float, back_m_s2: float, spring_per_s2: float, speed_m_s: float
) -> float:
    """Bang-bang for a mass on its spring, with a cruise if the speed limit calls for it.

    The accelerations are what the coil has to spare at the start, and for braking at the end.
    """
    sprung_m_s2 = spring_per_s2 * length_m
    # The switch comes where the energy gained is what braking can take out again.
    first_m = length_m * (back_m_s2 - 0.5 * sprung_m_s2) / (away_m_s2 + back_m_s2 - sprung_m_s2)
    total_s = 0.0
    for way_m, push in ((first_m, away_m_s2), (length_m - first_m, back_m_s2)):
        sine = math.sqrt(min(0.5 * max(spring_per_s2, 0.0) * way_m / push, 1.0))
        total_s += math.sqrt(2 * way_m / push) * (math.asin(sine) / sine if sine else 1.0)
    if first_m * (2 * away_m_s2 - spring_per_s2 * first_m) <= speed_m_s**2:
        return total_s
    return max(total_s, length_m / speed_m_s + 0.5 * speed_m_s * (1 / away_m_s2 + 1 / back_m_s2))

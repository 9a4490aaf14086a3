"""An error that repeats along the scale, from two sensors' difference in scans at two speeds."""

import math
from typing import NamedTuple

import numpy as np

from controller.metrics.response import Floats
from controller.metrics.rest import judge_rest
from controller.metrics.spectrum import LEAST_CYCLES

_LEAST_SAMPLES = 8  # in a period, so that bridging a missed one takes little from the amplitude
_SAME_PERIOD = 0.01


class Tones(NamedTuple):
    """What one scan shows."""

    amplitudes_m: dict[float, float]  # by period, the largest first
    periods_m: tuple[float, float]  # the shortest and the longest that it could show
    noise_m: float  # the standard uncertainty of an amplitude


class Cyclic(NamedTuple):
    amplitude_m: float
    period_m: float
    amplitude_uncertainty_m: float
    period_uncertainty_m: float


def without_trend(time_s: Floats, difference_m: Floats) -> Floats:
    """The sensors' zeros, their delays and a scale error make a straight line."""
    return np.asarray(difference_m - np.polynomial.Polynomial.fit(time_s, difference_m, 1)(time_s))


def tones_of(time_s: Floats, difference_m: Floats, speed_m_s: float) -> Tones | None:
    """Of a difference without its trend. None if there are too few samples."""
    interval_s = float(np.median(np.diff(time_s)))
    if not (judged := judge_rest(lambda: [(time_s, difference_m)], 1 / interval_s)):
        return None
    rest, shortest_m = judged[0], _LEAST_SAMPLES * interval_s * speed_m_s
    found = {speed_m_s / peak.frequency_hz: peak.amplitude_m for peak in rest.peaks}
    return Tones(
        {period_m: size_m for period_m, size_m in found.items() if period_m >= shortest_m},
        (shortest_m, speed_m_s / rest.lowest_hz),
        rest.rms_m * math.sqrt(2 / len(time_s)),
    )


def cyclic_error(one: Tones, other: Tones, count_m: float) -> Cyclic | None:
    """The largest tone that has the same period at both speeds, which no vibration or alias has.

    Rounding to counts of `count_m` repeats too, with an amplitude of up to a count over π.
    """
    for period_m, size_m in one.amplitudes_m.items():
        for other_period_m, other_m in other.amplitudes_m.items():
            apart_m = abs(period_m - other_period_m)
            if apart_m <= _SAME_PERIOD * period_m and min(size_m, other_m) > count_m / 2:
                doubt_m = abs(size_m - other_m) / 2 + math.hypot(one.noise_m, other.noise_m)
                # A peak's centre is good to a tenth of a line, and a line is a cycle in the scan.
                apart_m += period_m**2 / (LEAST_CYCLES * one.periods_m[1]) / 10
                return Cyclic(
                    (size_m + other_m) / 2, (period_m + other_period_m) / 2, doubt_m, apart_m
                )
    return None

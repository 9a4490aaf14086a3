"""The cubic spline through a path's rows. Its force is continuous, except beside a dwell."""

from collections.abc import Callable

import numpy as np

from controller.support.errors import InputError
from controller.systems.linear import Floats
from hal.units import format_quantity

_LONG_DWELL = 2.0  # times the interval beside it
# Between the rows of a sine, with only four to a period, it swings out by a fifth of a stride.
_MOST_SWING, _LEAST_TELLING = 0.3, 0.02  # of the strides nearby, and of the whole path


def spline_through(
    time_s: Floats, position_m: Floats, row: Callable[[int], str]
) -> Callable[[Floats], Floats]:
    from scipy.interpolate import CubicHermiteSpline, CubicSpline

    speed_m_s = CubicSpline(time_s, position_m)(time_s, 1)
    if (rests := _dwells(time_s, position_m)).any():
        speed_m_s = _speeds_m_s(time_s, position_m, rests, speed_m_s)
    spline: Callable[[Floats], Floats] = CubicHermiteSpline(time_s, position_m, speed_m_s)

    strides_m = np.abs(np.diff(position_m))
    middle_m = spline((time_s[:-1] + time_s[1:]) / 2)
    swing_m = np.abs(middle_m - (position_m[:-1] + position_m[1:]) / 2) - strides_m / 2
    padded_m = np.pad(strides_m, 1)
    nearby_m = np.maximum(np.maximum(padded_m[:-2], padded_m[2:]), strides_m)
    if (
        wild := swing_m > np.maximum(_MOST_SWING * nearby_m, _LEAST_TELLING * np.ptp(position_m))
    ).any():
        at = int(wild.argmax())
        raise InputError(
            f"{row(at)}: a smooth curve to the next row would swing out by "
            f"{format_quantity(swing_m[at], 'm', 3)}, since the rows are so unevenly spaced",
            "add rows in between",
        )
    return spline


def _dwells(time_s: Floats, position_m: Floats) -> np.ndarray:
    """The rows at rest. Two equal rows alone may as well lie to either side of a peak."""
    intervals_s, is_level = np.diff(time_s), np.diff(position_m) == 0
    beside, beside_s = np.pad(is_level, 1, constant_values=True), np.pad(intervals_s, 1)
    strides_m = np.pad(np.diff(position_m), 1)
    is_long = intervals_s > _LONG_DWELL * np.minimum(beside_s[:-2], beside_s[2:])
    goes_on = strides_m[:-2] * strides_m[2:] > 0
    dwells = np.pad(is_level & (beside[:-2] | beside[2:] | is_long | goes_on), 1)
    return np.asarray(dwells[:-1] | dwells[1:])


def _speeds_m_s(time_s: Floats, position_m: Floats, rests: np.ndarray, free_m_s: Floats) -> Floats:
    """Zero at the rests, as given at the ends, and elsewhere such that the force is continuous."""
    from scipy.linalg import solve_banded

    weights = 1 / np.diff(time_s)
    pulls = 3 * np.diff(position_m) * weights**2
    is_free = np.pad(~rests[1:-1], 1)
    before, after = np.pad(weights, (1, 0)) * is_free, np.pad(weights, (0, 1)) * is_free
    wanted = np.where(is_free, np.pad(pulls[:-1] + pulls[1:], 1), free_m_s * ~rests)
    bands = [np.roll(after, 1), 2 * (before + after) + ~is_free, np.roll(before, -1)]
    return np.asarray(solve_banded((1, 1), bands, wanted))

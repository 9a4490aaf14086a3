"""A sensor's noise, from readings of a slider that may be drifting, falling or bouncing."""

import math

import numpy as np

from controller.metrics.response import Floats

_LEAST_READINGS = 16
_ROUNDING_COUNTS = 0.4  # What rounding alone can amount to is not noise.


def noise_of_m(positions_m: Floats, count_m: float, *, is_regular: bool) -> float:
    """The rms, by third differences, in which any smooth motion drops out.

    Unless the readings are evenly spaced in time, a drift looks like noise, and is allowed for.
    """
    if len(positions_m) < _LEAST_READINGS or not np.ptp(positions_m):
        return 0.0
    sizes_m = np.sort(np.abs(np.diff(positions_m, 3)))
    # A bounce makes a few large ones. Without its top tenth, a normal spread has 0.79 of its rms.
    rms_m = math.sqrt(np.mean(sizes_m[: 9 * len(sizes_m) // 10] ** 2) / 20) / 0.79
    drift_m = 0.0 if is_regular else float(np.ptp(positions_m)) / len(positions_m)
    return max(math.sqrt(max(rms_m**2 - (_ROUNDING_COUNTS * count_m) ** 2, 0.0)) - drift_m, 0.0)

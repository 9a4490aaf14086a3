"""A signal cut into cells, each of one octave and one stretch of time, so that each can be weighed.

Noise that was differentiated twice is huge, but it lies in other cells than the motion.
"""

import numpy as np

from controller.metrics.response import Floats

LEAST_CELLS = 32
# Cells overlap, so it takes two to tell as much as one that is independent: 1 / ∫B₃² = 2.09.
OVERLAP = 2.09

_SMOOTHING = np.array([1, 4, 6, 4, 1]) / 16


def halved(values: Floats) -> Floats:
    """Smoothed, at half the rate. Its four zeros keep differentiated noise from folding down."""
    return np.convolve(values, _SMOOTHING, "valid")[::2]


def levels(values: Floats, count: int) -> list[Floats]:
    """At a half of the rate, a quarter, and so on."""
    found = [halved(values)]
    while len(found) < count:
        found.append(halved(found[-1]))
    return found


def level_count(points: int) -> int:
    return max(int(np.log2(points / (LEAST_CELLS + 4))), 1)


def bands(values: Floats, count: int, *, sizes: bool = False) -> list[Floats]:
    """The top octave of each level, and then all of the last. With `sizes`, no sign cancels."""
    found = levels(values, count)
    kernel = np.array([1, 2 if sizes else -2, 1]) / 4
    return [*(np.convolve(level, kernel, "valid") for level in found), found[-1]]

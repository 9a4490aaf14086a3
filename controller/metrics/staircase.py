"""Whether a staircase shows its steps."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controller.metrics.response import Floats
from controller.metrics.uncertainty import block_means

POINTS = 20  # to which a tread is smoothed
# Of a step. With this rms, bands of two standard deviations about neighbouring treads just touch.
CLEAR_SHARE = 0.25


@dataclass(frozen=True)
class Staircase:
    size_m: float
    mean_step_m: float
    worst_error_m: float  # of a step's height
    blur_m: float
    shown: bool


def blur_of_m(treads_m: Sequence[Floats]) -> float:
    """The rms of the smoothed position, about each tread's own mean."""
    return math.sqrt(np.mean([block_means(tread_m, POINTS).var() for tread_m in treads_m]))


def judge_staircase(treads_m: Sequence[Floats], steps_m: Floats) -> Staircase:
    """`steps_m` were asked for between the treads. They have one size, and either sign."""
    size_m, blur_m = abs(float(steps_m[0])), blur_of_m(treads_m)
    heights_m = np.diff([tread_m.mean() for tread_m in treads_m]) * np.sign(steps_m)
    worst_m = float(np.abs(heights_m - size_m).max())
    is_shown = worst_m <= CLEAR_SHARE * size_m and blur_m <= CLEAR_SHARE * size_m
    return Staircase(size_m, float(heights_m.mean()), worst_m, blur_m, is_shown)

"""Accuracy, repeatability and reversal, by ISO 230-2's formulae as they are commonly restated.

A deviation is where the slider was, less its target. They come as an array with three axes: the
direction (up, then down), the target, and the repeat.
"""

from typing import NamedTuple

import numpy as np

from controller.metrics.response import Floats
from controller.metrics.uncertainty import CONFIDENCE

_DRAWS = 4000  # They place a 95th percentile to about one per cent.


class Positioning(NamedTuple):
    accuracy_m: float
    repeatability_m: float
    reversal_m: float
    scatter_m: float  # the standard deviation, pooled over all targets and both directions


def judge_positioning(deviations_m: Floats) -> Positioning:
    return Positioning(*_figures(deviations_m).tolist())


def positioning_uncertainty(deviations_m: Floats) -> Positioning:
    """For a scatter that is normal, and alike at all targets.

    Each figure is the largest of many estimates, so it tends to come out high, and most of all when
    the targets do not differ. So this draws such tests, and sees how far their figures are off.
    """
    drawn = _figures(np.random.default_rng(0).standard_normal((_DRAWS, *deviations_m.shape)))
    true = np.array([[4.0], [4.0], [0.0], [1.0]])
    off_by_scatters = np.quantile(np.abs(drawn - true) / drawn[-1], CONFIDENCE, axis=1)
    return Positioning(*(off_by_scatters * judge_positioning(deviations_m).scatter_m).tolist())


def _figures(deviations_m: Floats) -> Floats:
    """In the order of `Positioning`. Any further axes in front are so many tests."""
    mean_m, spread_m, both = deviations_m.mean(-1), deviations_m.std(-1, ddof=1), (-2, -1)
    reversal_m = np.abs(mean_m[..., 0, :] - mean_m[..., 1, :])
    repeatability_m = np.maximum(2 * spread_m.sum(-2) + reversal_m, 4 * spread_m.max(-2))
    accuracy_m = (mean_m + 2 * spread_m).max(both) - (mean_m - 2 * spread_m).min(both)
    scatter_m = np.sqrt((spread_m**2).mean(both))
    return np.array([accuracy_m, repeatability_m.max(-1), reversal_m.max(-1), scatter_m])

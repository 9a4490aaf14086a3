"""The moment at which a position leaves its rest."""

import math
from dataclasses import dataclass

import numpy as np

from controller.metrics.edges import count_of, noise_of
from controller.metrics.response import Floats

_CLEAN_SHARE = 1e-4  # Noise below this share of the step hides nothing of its start.
# Speeds, as shares of the step in the time from a tenth to a half of it.
_STILL_SHARE, _UNDER_WAY_SHARE = 0.001, 0.28
_FITTED_POINTS = 120
_TRIED_STARTS = 48
# A response starts as the time to the power of its relative degree.
_POWERS = np.array([1, 2, 3])


@dataclass(frozen=True)
class Onset:
    time_s: float
    baseline: float
    tenth_s: float  # when it has gone a tenth of the way
    rise_s: float  # from there to a half
    under_way: bool  # It is at full speed in the first sample, so it may have started earlier.
    is_step: bool = True  # Otherwise it only ends the step before it.


def find_onset(
    time_s: Floats, position: Floats, before: float, after: float, near_row: int = 0
) -> Onset:
    """Of the move from about `before` towards `after` that passes halfway after `near_row`."""
    size = abs(after - before)
    away = np.abs(position - before)
    half = near_row + int((away[near_row:] >= min(size, away[near_row:].max()) / 2).argmax())
    low = np.flatnonzero(away[:half] < size / 10)
    tenth = int(low[-1]) + 1 if len(low) else 0
    rise = max(half - tenth, 1)
    earliest = max(tenth - 2 * rise - 3, 0)
    noise = _noise(position, earliest, half, rise)

    speeds = np.abs(np.diff(position[earliest:tenth]))
    still = np.flatnonzero(speeds < _STILL_SHARE * size / rise)
    if noise < _CLEAN_SHARE * size and (len(still) or not earliest):
        row = earliest + (int(still[-1]) + 1 if len(still) else 0)
        start_s, baseline = float(time_s[row]), float(position[row])
    elif rise < 3:  # Too few samples to fit.
        still = np.flatnonzero(away[earliest:tenth] <= max(3 * noise, size / 100))
        start_s, baseline = float(time_s[earliest + still.max(initial=0)]), before
    else:
        # The less noise, the less of the curve is needed, and the better a power fits it.
        foot = int((away[tenth:half] < max(80 * noise, size / 8)).sum())
        resting = position[max(earliest - 3 * rise, 0) : earliest]
        drifting = len(resting) > 5 and bool(np.std(resting) > 1.5 * noise)
        rows = slice(max(earliest - (1 if drifting else 3) * rise, 0), tenth + max(foot, 2) + 1)
        start_s, baseline = _fit(
            time_s[rows], position[rows], time_s[earliest], time_s[tenth], drifting
        )

    early = max(rise // 4, 1)
    first_speed = abs(position[early] - position[0]) / early
    under_way = tenth <= rise and rise >= 4 and first_speed > _UNDER_WAY_SHARE * size / rise
    tenth_s, half_s = float(time_s[tenth]), float(time_s[half])
    return Onset(start_s, baseline, tenth_s, half_s - tenth_s, bool(under_way))


def _noise(position: Floats, earliest: int, half: int, rise: int) -> float:
    """At rest, before or after the move; or what a coarse count hides, if that is more."""
    noise = noise_of(position[half:][-max(5 * rise, 20) :])
    if earliest >= 20:
        noise = min(noise, noise_of(position[:earliest][-1000:]))
    return max(noise, count_of(position[earliest : half + 4 * rise]) / math.sqrt(12))


def _fit(
    time_s: Floats, values: Floats, earliest_s: float, latest_s: float, drifting: bool
) -> tuple[float, float]:
    """The start and the level before it. Noise hides the foot of the curve, so it is extended.

    Each start and power is fitted as `level + a·tᵖ + b·tᵖ⁺¹`, and counts by its likelihood.
    The level has a slope if it is still `drifting` from an earlier move.
    """
    origin_s, length_s, offset = time_s[0], time_s[-1] - time_s[0], values[0]
    block = max(len(values) // _FITTED_POINTS, 1)
    times, values = (
        column[len(column) % block :].reshape(-1, block).mean(axis=1)
        for column in ((time_s - origin_s) / length_s, values - offset)
    )
    scale = float(np.abs(values).max()) or 1.0
    starts = (np.linspace(earliest_s, latest_s, _TRIED_STARTS) - origin_s) / length_s
    since = np.maximum(times - starts[:, None], 0)
    since /= np.maximum(since[:, -1:], 1e-9)
    leading = since ** _POWERS[:, None, None]
    drift = drifting * (times - starts[:, None]) * np.ones_like(leading)
    terms = np.stack([np.ones_like(leading), drift, leading, leading * since], axis=-1)
    normal = terms.swapaxes(-1, -2) @ terms + 1e-12 * np.eye(4)
    fitted = np.linalg.solve(normal, (values / scale @ terms)[..., None])
    misfit = (((terms @ fitted)[..., 0] - values / scale) ** 2).sum(axis=-1)
    variance = max(misfit.min() / max(len(values) - 4, 1), 1e-18)
    weights = np.exp((misfit.min() - misfit) / (2 * variance))
    start = np.average(np.broadcast_to(starts, weights.shape), weights=weights)
    level = np.average(fitted[..., 0, 0], weights=weights)
    return float(origin_s + start * length_s), float(offset + level * scale)

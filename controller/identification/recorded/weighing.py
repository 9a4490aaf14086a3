"""How far each cell of a recording is to be trusted, and the errors that follow from that.

Feedback passes noise into the command, which biases a fit by about the noise's power over the
signal's. So only cells that stand far above their noise are used, and what is left of the bias is
counted as an error.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controller.identification.recorded.bands import (
    LEAST_CELLS,
    OVERLAP,
    bands,
    level_count,
    levels,
)
from controller.identification.recorded.equation import Equation, Values
from controller.metrics.response import Floats

CLEAR = 10.0  # times the noise: a bias of 1 % at the very worst
MODEL_ERROR = 2e-3  # No cell is trusted beyond this, however clean.
_SURE_SHARE = 0.02  # With no more of its friction unknown than this, a cell shows the noise.
_LEAST_BLOCKS = 6
_MEDIAN_OVER_RMS = 0.6745


@dataclass(frozen=True)
class Weights:
    depth: int  # levels
    used: NDArray[np.intp]  # among the cells of all bands, end to end
    band: NDArray[np.intp]  # of each that is used
    weight: Floats

    def of(self, signal: Floats) -> Floats:
        """Its cells, in standard deviations of their noise."""
        return np.asarray(np.concatenate(bands(signal, self.depth))[self.used] * self.weight)


def unknown(equation: Equation, delay_s: float) -> Floats:
    """1 where the command is not known: in a gap, and for the delay after it or the start."""
    grid = equation.grid
    rows = np.arange(len(grid.is_gap))
    last_gap = np.maximum.accumulate(np.where(grid.is_gap, rows, 0))
    is_late = rows - last_gap <= max(delay_s, 0) / grid.period_s + 3
    return np.asarray(is_late | (rows >= len(rows) - 2), np.float64)


def weigh(equation: Equation, values: Values, *, searching: bool = False) -> Weights:
    """Cells that are not clear of their noise are left out, apart from the slowest band's.

    While `searching`, only the sensor's noise counts for that: a mode that the model lacks makes
    its own cells look noisy.
    """
    grid, left, driven = equation.grid, equation.left(values), equation.driven(values)
    hidden, friction = unknown(equation, values["delay_s"]), abs(values["friction"])
    least = 1e-2 * MODEL_ERROR * float(np.std(driven))

    # By its curvature, a command that answers the sensor's noise would seem to explain that.
    explained = grid.acceleration_m_s2 - equation.left(values | {"curvature_s2": 0.0})

    def differentiated(noise_m: float, level: int | NDArray[np.intp]) -> Floats:
        return np.asarray(noise_m / grid.period_s**2 / 2 ** (2.5 * level))

    def noise(level: int, left: Floats, motion: Floats, unsure: Floats, hidden: Floats) -> Floats:
        shown = (hidden == 0) & (unsure < _SURE_SHARE)
        shown = shown if np.count_nonzero(shown) > LEAST_CELLS / 2 else hidden == 0
        if np.count_nonzero(shown) < LEAST_CELLS / 2:
            return np.full(len(left), math.inf)
        # A long rest fits any model, so what is left counts where the slider is driven, too.
        sizes, share = np.abs(left[shown]), np.abs(motion[shown]) + least
        usual = max(np.median(sizes), np.quantile(sizes, 0.5, weights=share, method="inverted_cdf"))
        # A reading that stands still shows none of its rounding.
        rounding = float(differentiated(grid.rounding_m, level))
        rms = max(float(usual) / _MEDIAN_OVER_RMS, rounding, least)
        # Friction holds one unknown force through a rest, so all of those cells count as one.
        held = friction * np.sqrt(1 + unsure**2 * np.sum(unsure**2))
        # While much is left, the friction itself is in doubt, and a rest must not argue it away.
        return np.where(hidden > 0, math.inf, np.hypot(rms, (held + 3 * rms) * unsure))

    # The slowest band is the one that tells most of a steady force.
    count = level_count(len(left))
    each = zip(*(levels(own, count) for own in (left, explained, grid.unsure, hidden)), strict=True)
    depth = 1 + int(np.argmax([np.sum(noise(n, *own) ** -2) for n, own in enumerate(each, 1)]))

    doubts = (bands(own, depth, sizes=True) for own in (grid.unsure, hidden))
    each = zip(bands(left, depth), bands(explained, depth), *doubts, strict=True)
    noises = [noise(min(level, depth), *own) for level, own in enumerate(each, 1)]
    band = np.repeat(np.arange(depth + 1), [len(own) for own in noises])
    signal = np.maximum(
        *(np.abs(np.concatenate(bands(own - own.mean(), depth))) for own in (driven, explained))
    )
    rms = np.concatenate(noises)
    is_clear = signal >= CLEAR * rms
    if searching:
        seen = np.abs(np.concatenate(bands(grid.acceleration_m_s2, depth)))
        is_clear |= np.maximum(signal, seen) >= CLEAR * differentiated(grid.noise_m, band + 1)
    used = np.flatnonzero(np.isfinite(rms) & (is_clear | (band == depth)))
    # What sampling folds down onto a band falls with the cube of its frequency.
    trust = MODEL_ERROR + np.where(band < depth, 0.25 / 8.0 ** (band + 1), 0)
    return Weights(depth, used, band[used], 1 / np.hypot(rms, trust * signal)[used])


def errors_of(slopes: Floats, left: Floats, band: NDArray[np.intp], left_share: float) -> Floats:
    """The standard error of each value, the gain first. Rows beyond `band` are priors.

    `left_share` is the power of all that is left, over the gain.
    """
    sizes = np.linalg.norm(slopes, axis=0) + 1e-100
    normal = (slopes / sizes).T @ (slopes / sizes) + 1e-13 * np.eye(len(sizes))
    covariance = np.linalg.inv(normal) / np.outer(sizes, sizes)
    plain = np.sqrt(np.abs(np.diag(covariance)))
    sway = slopes[: len(band)] @ covariance
    variance = np.maximum(plain**2 - np.sum(sway**2, axis=0), 0)
    for number in np.unique(band):
        own, missed = sway[band == number], left[: len(band)][band == number]
        most = OVERLAP * max(float(np.mean(missed**2)), 1.0) * np.sum(own**2, axis=0)
        # What the model lacks is no noise: it pulls one way for a long time.
        pulls = own * missed[:, None]
        while len(pulls) >= _LEAST_BLOCKS:
            most = np.maximum(most, np.sum(pulls**2, axis=0))
            pulls = np.add.reduceat(pulls, np.arange(0, len(pulls), 2))
        variance += most
    # As if feedback had put all that is left into the command. Four errors are 4/3 of that,
    # which allows for the peak of a loop's T.
    bias = left_share * plain * plain[0]
    return np.asarray(np.sqrt(variance + (bias / 3) ** 2))

"""First guesses from the recording alone: the rigid stage, and what might be added to it."""

import math
from collections.abc import Iterator

import numpy as np

from controller.identification.plant import Mode
from controller.identification.recorded.bands import LEAST_CELLS, level_count, levels
from controller.identification.recorded.equation import (
    RIGID,
    Equation,
    Values,
    mode_values,
    modes_in,
)
from controller.identification.recorded.spectra import HIGHEST_SHARE, Spectra
from controller.identification.recorded.weighing import unknown

_LONGEST_DELAY_S = 0.05
_ACTIVE_SHARE = 0.3  # of the command's force
_TRIAL_DAMPINGS = (0.005, 0.03)
_MODES_TRIED = 2
_NEAR_SHARE = 0.2  # of a mode's frequency
_LEAST_SCORE = 10.0  # times the usual power of a bin


def guess_rigid(equation: Equation) -> Values | None:
    """Plain least squares, at the smoothing and the delay at which the command explains most."""
    grid = equation.grid
    count = level_count(len(grid.position_m))
    terms = [np.ones_like(grid.position_m), -equation.rubbing(None), -grid.speed_m_s]
    terms += [-grid.position_m, grid.acceleration_m_s2]
    fixed = [np.column_stack(own) for own in zip(*(levels(t, count) for t in terms), strict=True)]
    weights = [1 / (0.05 + unsure) for unsure in levels(grid.unsure, count)]
    most = min(max(_LONGEST_DELAY_S / grid.period_s, 4), len(grid.position_m) / 20)
    found: list[tuple[bool, float, Values]] = []
    for delay_s in grid.period_s * np.append(0, np.unique(np.geomspace(1, most, 12).round())):
        drives = levels(equation.drive_v(delay_s, 0.0, 0.0), count)
        hidden = levels(unknown(equation, delay_s), count)
        for drive, others, weight, gaps in zip(drives, fixed, weights, hidden, strict=True):
            if np.count_nonzero(gaps == 0) < LEAST_CELLS:
                continue
            rows = np.column_stack([drive, others]) * (weight * (gaps == 0))[:, None]
            products = rows.T @ rows
            sizes = np.sqrt(np.diag(products)) + 1e-100
            products /= np.outer(sizes, sizes)
            inverse = np.linalg.inv(products[:-1, :-1] + 1e-12 * np.eye(len(sizes) - 1))
            shares = inverse @ products[:-1, -1]
            left = max(1 - float(shares @ products[:-1, -1]), 1e-12)
            doubt = left * inverse[0, 0] / (shares[0] ** 2 + 1e-100)
            # A controller also ties the command to the position, but as a negative
            # friction, drag or spring.
            is_active = min(shares[2:]) < -_ACTIVE_SHARE * min(abs(shares[0]), 1.0)
            values = [*(shares * sizes[-1] / sizes[:-1]).tolist(), 0.0, float(delay_s), 0.0]
            found.append((is_active or doubt > 1, doubt, dict(zip(RIGID, values, strict=True))))
    return min(found, key=lambda each: each[:2])[2] if found else None


def additions(equation: Equation, values: Values, *, with_modes: bool) -> Iterator[Values]:
    """Each is one more effect that the stage may have."""
    grid = equation.grid
    if "log_distance" not in values:
        for share in np.geomspace(1e-3, 1, 7):
            yield {"log_distance": math.log(share * float(np.std(grid.position_m)))}
    if "dead_band_v" not in values:
        for share in (0.02, 0.1, 0.4):
            yield {"dead_band_v": share * float(np.std(grid.raw_v))}
    if with_modes:
        for mode in _likely_modes(Spectra.of(equation, values), grid.period_s):
            yield mode_values(max(modes_in(values), default=0) + 1, mode)


def _likely_modes(spectra: Spectra, period_s: float) -> Iterator[Mode]:
    """At the few frequencies where one would explain most of what is left. One may be a hum's."""
    from scipy.ndimage import median_filter

    lines_hz = spectra.frequency_hz
    trial_hz = lines_hz[(lines_hz > 5 * lines_hz[0]) & (lines_hz < HIGHEST_SHARE / period_s)]
    ratio = lines_hz / trial_hz[:, None]
    # Only the bins near each trial count: far off, any mode looks like a change of mass.
    weight = (np.abs(ratio - 1) < _NEAR_SHARE) / (median_filter(spectra.left_power, 101) + 1e-300)
    gains, scores = np.zeros((2, len(_TRIAL_DAMPINGS), len(trial_hz)))
    for row, damping in enumerate(_TRIAL_DAMPINGS):
        shapes = ratio**2 / (ratio**2 - 2j * damping * ratio - 1)
        along = ((weight * shapes.conj()) @ spectra.shared).real
        gains[row] = along / ((weight * np.abs(shapes) ** 2) @ spectra.force_power + 1e-300)
        scores[row] = gains[row] * along
    for _ in range(_MODES_TRIED):
        if scores.max(initial=0) > _LEAST_SCORE:
            row, at = divmod(int(np.argmax(scores)), len(trial_hz))
            yield Mode(float(trial_hz[at]), _TRIAL_DAMPINGS[row], float(gains[row, at]))
            scores[:, np.abs(trial_hz / trial_hz[at] - 1) < _NEAR_SHARE] = 0

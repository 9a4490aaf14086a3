"""Fitting `PlantModel` to a frequency response, with as few modes as explain it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from controller.identification.plant import PlantModel
from controller.identification.response import FrequencyResponse
from controller.identification.seeds import (
    Points,
    guess_another_mode,
    guess_drive,
    guess_structure,
    stacked,
)
from controller.metrics.response import Floats
from controller.systems.linear import Complexes

MOST_MODES = 8
OUTLIER = 3.0  # standard errors
_MODEL_ERROR = 2e-3  # No line is trusted beyond this, however clean.
_WORTHWHILE_COST = 25.0
_FRUITLESS_ORDERS = 3


@dataclass(frozen=True)
class _Solution:
    model: PlantModel
    cost: float

    @property
    def score(self) -> float:
        """A mode must pay for itself, and the more so where much is left unexplained."""
        modes = len(self.model.modes)
        return self.cost * 1.04**modes + _WORTHWHILE_COST * modes


def least_scatter(frequency_hz: Floats, period_s: float) -> Floats:
    """How far the model itself may be off, with what sampling folds down onto a line."""
    return _MODEL_ERROR + (frequency_hz / (1 / period_s - frequency_hz)) ** 3


def usable_points(response: FrequencyResponse, period_s: float) -> Points:
    usable = response.usable
    lines_hz = response.frequency_hz[usable]
    scatter = np.hypot(response.scatter[usable], least_scatter(lines_hz, period_s))
    return Points(1j * math.tau * lines_hz, response.plant_m_per_v[usable], scatter)


def misses(points: Points, model: PlantModel) -> Complexes:
    """Log magnitude and phase of the measurement over the model."""
    return np.asarray(np.log(points.plant_m_per_v / model.response(points.s)), np.complex128)


def fit_plant(points: Points, period_s: float, known: PlantModel | None = None) -> PlantModel:
    """`known` is an earlier fit to much the same points."""
    drive = guess_drive(points, period_s)
    level = np.median(np.abs(points.plant_m_per_v * points.s**2)[: len(points.s) // 2])
    starts = [replace(drive, gain=float(level)), guess_structure(points, drive, 0), known]
    best = _pruned(points, _best_of(points, starts))
    tried = fruitless = 0
    # One more than is reported stands for all that lies beyond the last line.
    while tried <= MOST_MODES and fruitless < _FRUITLESS_ORDERS:
        tried = max(tried, len(best.model.modes)) + 1
        starts = [guess_another_mode(points, best.model)]
        if unexplained := best.cost > len(points.s):
            starts += [guess_structure(points, model, tried) for model in (drive, best.model)]
        found = _best_of(points, starts)
        if found.score < best.score:
            best, fruitless = found, 0
        elif not unexplained:
            break
        elif best.cost < 4 * len(points.s):
            fruitless += 1
    model = _pruned(points, best).model
    return replace(model, modes=tuple(sorted(model.modes, key=lambda mode: -mode.threat)))


def _best_of(points: Points, starts: list[PlantModel | None]) -> _Solution:
    solutions = [_polished(points, start) for start in starts if start]
    return min(solutions, key=lambda solution: solution.score)


def _pruned(points: Points, best: _Solution) -> _Solution:
    """A later mode can make an earlier one needless. The faintest goes first."""
    while best.model.modes:
        model, s = best.model, points.s
        allowed = np.abs(model.rigid(s) + model.flexing(s)) * points.scatter
        slopes = stacked(model.slopes(s), 1 / points.scatter)
        errors = np.linalg.norm(spread_of(slopes), axis=1)[7::3]
        by_size = min(model.modes, key=lambda m: np.sum(np.abs(m.gain * m.shape(s) / allowed) ** 2))
        by_doubt = model.modes[int(np.argmax(errors / [abs(m.gain) + 1e-30 for m in model.modes]))]
        others = [tuple(m for m in model.modes if m is not gone) for gone in {by_size, by_doubt}]
        plainer = _best_of(points, [replace(model, modes=modes) for modes in others])
        if plainer.score > best.score:
            break
        best = plainer
    return best


def spread_of(columns: Floats) -> Floats:
    """The root of the covariance of a weighted fit: each column is one independent error."""
    sizes = np.linalg.norm(columns, axis=0) + 1e-100
    _, singular, directions = np.linalg.svd(columns / sizes, full_matrices=False)
    return np.asarray((directions.T / np.maximum(singular, 1e-9)) / sizes[:, None])


def _polished(points: Points, start: PlantModel) -> _Solution:
    """Levenberg and Marquardt's steps, letting go of the lines that a tone has spoilt."""
    omega, inf = np.abs(points.s), math.inf
    rigid = [(-30, 30), (-inf, inf), (0, omega[0] ** -2), (-inf, inf), (-inf, inf)]
    span = math.log(omega[0] / math.tau), math.log(3 * points.highest_hz)
    mode = [span, (math.log(1e-4), math.log(0.7)), (-100, 100)]
    low, high = np.array(rigid + mode * len(start.modes)).T

    def judged(values: Floats) -> tuple[_Solution, Complexes, Floats]:
        model = start.with_values(np.clip(values, low, high))
        missed = misses(points, model)
        excess = np.abs(missed / (OUTLIER * points.scatter)) ** 2
        cost = 0.5 * OUTLIER**2 * float(np.sum(np.log1p(excess)))
        return _Solution(model, cost), missed, 1 / (points.scatter * np.sqrt(1 + excess))

    best, missed, weights = judged(start.values)
    caution = 1e-4
    for _ in range(40):
        values, slopes = best.model.values, stacked(best.model.slopes(points.s), weights)
        downhill = slopes.T @ stacked(missed, weights)
        sizes = np.linalg.norm(slopes, axis=0) + 1e-100
        near = 1e-9 / sizes
        free = np.where(downhill < 0, values > low + near, values < high - near) / sizes
        curvature = (slopes * free).T @ (slopes * free)
        while caution < 1e3:
            step = np.linalg.solve(curvature + caution * np.eye(len(values)), downhill * free)
            trial = judged(values + step * free)
            if trial[0].cost < best.cost:
                break
            caution *= 10
        else:
            break
        gained, caution = best.cost - trial[0].cost, max(caution / 10, 1e-9)
        best, missed, weights = trial
        if gained < 0.02 + 1e-3 * best.cost:
            break
    return best

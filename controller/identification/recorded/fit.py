"""Fitting the equation of motion to a recording, with as few effects as explain it."""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from controller.identification.recorded.equation import Equation, Values, modes_in
from controller.identification.recorded.grid import Grid
from controller.identification.recorded.seeds import additions, guess_rigid
from controller.identification.recorded.spectra import HIGHEST_SHARE, Spectra
from controller.identification.recorded.weighing import (
    MODEL_ERROR,
    Weights,
    errors_of,
    weigh,
)
from controller.metrics.response import Floats

SURE = 4.0  # standard errors
_MOST_ADDITIONS = 10
_LINEAR = {"gain", "load", "friction", "drag", "spring"}
_TIMING = ("delay_s", "lag_s", "curvature_s2")
_OUTLIER = 3.0  # standard errors
_WORTHWHILE_COST = 50.0
_LEAST_RETURN_SHARE = 0.05  # of the path
_USUAL_LAG_S = 1e-3  # of an amplifier, and a tenth of a long delay
# A structure's modes are light. A fainter one is as likely what the friction's shape has missed.
_LEAST_DAMPING, _MOST_DAMPING = 5e-4, 0.25
_LEAST_MODE_GAIN, _MOST_MODE_GAIN = 0.02, 3.0


@dataclass(frozen=True)
class RecordFit:
    values: Values
    errors: Values  # standard errors, with all the bias that feedback may have left
    scales: Values  # how much of each would be as strong as the command
    misfit: float  # what is left, over the command's part
    reach_hz: float
    middle_m: float  # where `load` acts
    sample_s: float
    goes_both_ways: bool


def fit_record(grid: Grid) -> RecordFit | None:
    """None if there is too little between its gaps."""
    equation = Equation(grid)
    values = guess_rigid(equation)
    if values is None or not values["gain"]:
        return None
    fitter = _Fitter(equation, values)
    # With the timing free, a controller's own law would fit better than a stage that lacks its
    # friction or its dead band. So those are found first.
    for fixed in (_TIMING, ()):
        values = fitter.settled(values, fixed)
        for _ in range(_MOST_ADDITIONS):
            if not (richer := fitter.with_an_addition(values, fixed)):
                break
            values = richer
    while True:
        values = fitter.settled(values)
        weights = weigh(equation, values)
        errors = fitter.errors(values, weights)
        if not (doubtful := _doubtful(values, errors)):
            break
        values = {name: value for name, value in values.items() if name not in doubtful}

    missed, commanded = _missed(equation, values, weights)
    misfit = math.sqrt(missed / (commanded + 1e-100))
    reach_hz = min(Spectra.of(equation, values).reach_hz, HIGHEST_SHARE / grid.period_s)
    # No phase is sure to less than what the model misses, which friction may have shifted.
    least_s = max(MODEL_ERROR, misfit / SURE) / (math.tau * reach_hz) if reach_hz else math.inf
    errors["delay_s"] = math.hypot(errors["delay_s"], least_s)
    scales, forward = _scales(equation, values), np.maximum(grid.sliding_m_s, 0).sum()
    path = np.abs(grid.sliding_m_s).sum()
    goes_both_ways = bool(min(forward, path - forward) > _LEAST_RETURN_SHARE * path)
    return RecordFit(
        values, errors, scales, misfit, reach_hz, grid.middle_m, grid.sample_s, goes_both_ways
    )


def _missed(equation: Equation, values: Values, weights: Weights) -> tuple[float, float]:
    """The power of what is left, and of the command's part.

    A glitch or a knock counts for little. A cell that the command drove cannot be let go so.
    """
    driven = equation.driven(values)
    left, signal = weights.of(equation.left(values)), weights.of(driven - driven.mean())
    return float(np.minimum(left**2, _OUTLIER**2 + signal**2).sum()), float(signal @ signal)


def _doubtful(values: Values, errors: Values) -> list[str]:
    """The names of one addition that the clear cells do not bear out."""
    for number, mode in reversed(modes_in(values).items()):
        is_light = _LEAST_DAMPING < mode.damping < _MOST_DAMPING
        least_gain = max(2 * SURE * errors[f"mode_gain {number}"], _LEAST_MODE_GAIN)
        is_sure = least_gain < abs(mode.gain) < _MOST_MODE_GAIN
        if not (is_light and is_sure and errors[f"log_damping {number}"] < 0.5):
            return [name for name in values if name.endswith(f" {number}")]
    if values.get("dead_band_v", math.inf) <= SURE * errors.get("dead_band_v", 0):
        return ["dead_band_v"]
    if "log_distance" in values and not (values["friction"] > 0 and errors["log_distance"] < 1):
        return ["log_distance"]
    return []


def _scales(equation: Equation, values: Values) -> Values:
    grid, force = equation.grid, float(np.std(equation.driven(values)))
    speed_m_s = float(np.sqrt(np.mean(grid.sliding_m_s**2))) or float(np.std(grid.speed_m_s))
    return {
        "gain": abs(values["gain"]),
        "load": force,
        "friction": force,
        "drag": force / speed_m_s,
        "spring": force / float(np.std(grid.position_m)),
        "curvature_s2": grid.period_s**2,
        "delay_s": grid.period_s,
        "lag_s": grid.period_s,
        "dead_band_v": float(np.std(grid.raw_v)),
    }


class _Fitter:
    def __init__(self, equation: Equation, guess: Values) -> None:
        self._equation, grid = equation, equation.grid
        self._scales = _scales(equation, guess)
        # Slow motion tells nothing of these, and they must not then take the gain with them.
        lag_s = max(_USUAL_LAG_S, grid.period_s)
        self._priors = {"delay_s": 10 * lag_s, "lag_s": lag_s, "curvature_s2": lag_s**2}
        length_s, span_m = grid.period_s * len(grid.position_m), float(np.ptp(grid.position_m))
        self._bounds = {
            "delay_s": (-length_s / 10, length_s / 10),
            "lag_s": (0.0, length_s / 10),
            "dead_band_v": (0.0, float(np.abs(grid.raw_v).max()) / 2),
            "log_distance": (math.log(1e-6 * span_m), math.log(span_m)),
            "log_hz": (math.log(2 / length_s), math.log(2 * HIGHEST_SHARE / grid.period_s)),
            "log_damping": (math.log(_LEAST_DAMPING / 2), math.log(2 * _MOST_DAMPING)),
        }

    def settled(self, values: Values, fixed: Collection[str] = ()) -> Values:
        """The weights follow from the fit, so the two take turns."""
        for _ in range(4):
            weights = weigh(self._equation, values)
            before = self._cost(values, weights)
            values, cost = self._polished(values, weights, fixed)
            if cost > 0.95 * before:
                break
        return values

    def with_an_addition(self, values: Values, fixed: Collection[str]) -> Values | None:
        weights = weigh(self._equation, values, searching=True)
        old = values.keys() - _LINEAR
        tried = [
            # A mode is narrow, so its guess must be put right before it explains anything.
            self._polished(values | more, weights, old - set(_TIMING), steps=4)
            if modes_in(more)
            else self._polished(values | more, weights, old | more.keys(), steps=1)
            for more in additions(self._equation, values, with_modes=not fixed)
        ]
        plain = self._polished(values, weights, fixed, steps=3)[1]
        richer, cost = min(tried, key=lambda each: each[1], default=(values, math.inf))
        if cost > plain - _WORTHWHILE_COST / 2:
            return None
        richer, cost = self._polished(richer, weights, fixed)
        return richer if cost < 0.98 * plain - _WORTHWHILE_COST else None

    def errors(self, values: Values, weights: Weights) -> Values:
        left = self._left(values, weights)
        robust = self._robust(left)
        slopes = self._slopes(values, weights, list(values), left) * robust[:, None]
        missed = _missed(self._equation, values, weights)[0]
        errors = errors_of(slopes, left * robust, weights.band, missed / abs(values["gain"]))
        return dict(zip(values, errors.tolist(), strict=True))

    def _polished(
        self, values: Values, weights: Weights, fixed: Collection[str], steps: int = 12
    ) -> tuple[Values, float]:
        """Levenberg and Marquardt's steps, letting go of the cells that a knock has spoilt."""
        names = [name for name in values if name not in fixed]
        anywhere = (-math.inf, math.inf)
        low, high = np.array([self._bounds.get(name.split()[0], anywhere) for name in names]).T
        cost, caution = self._cost(values, weights), 1e-8
        for _ in range(steps):
            left, now = self._left(values, weights), np.array([values[name] for name in names])
            robust = self._robust(left)
            slopes = self._slopes(values, weights, names, left) * robust[:, None]
            downhill, curvature = -slopes.T @ (left * robust), slopes.T @ slopes
            free = (
                np.where(downhill < 0, now > low, now < high) / (np.diag(curvature) + 1e-100) ** 0.5
            )
            curvature *= np.outer(free, free)
            while caution < 1e2:
                step = np.linalg.solve(curvature + caution * np.eye(len(now)), downhill * free)
                moved = np.clip(now + step * free, low, high).tolist()
                trial = values | dict(zip(names, moved, strict=True))
                if (lower := self._cost(trial, weights)) < cost:
                    break
                caution *= 30
            else:
                break
            gained, values, cost, caution = cost - lower, trial, lower, max(caution / 30, 1e-10)
            if gained < 0.1 + 3e-3 * cost:
                break
        return values, cost

    def _left(self, values: Values, weights: Weights) -> Floats:
        priors = [values[name] / usual for name, usual in self._priors.items()]
        return np.append(weights.of(self._equation.left(values)), priors)

    def _slopes(self, values: Values, weights: Weights, names: list[str], left: Floats) -> Floats:
        columns = []
        for name in names:
            step = 1e-5 * self._scales.get(name, 1.0)
            columns.append(
                (self._left(values | {name: values[name] + step}, weights) - left) / step
            )
        return np.column_stack(columns)

    def _cost(self, values: Values, weights: Weights) -> float:
        return _OUTLIER**2 * float(np.sum(np.log1p((self._left(values, weights) / _OUTLIER) ** 2)))

    @staticmethod
    def _robust(left: Floats) -> Floats:
        return np.asarray(1 / np.hypot(1, left / _OUTLIER))

"""Fitting `PlantModel` to a frequency response, with as few modes as explain it."""

import itertools
import math
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from controller.design.model import Complexes
from controller.experiments.commissioning.plant import Mode, PlantModel
from controller.experiments.commissioning.response import FrequencyResponse
from controller.metrics.response import Floats

_MOST_MODES = 3
_MODEL_ERROR = 2e-3  # No line is trusted beyond this, however clean.
_COARSE_ERROR = 0.03
_OUTLIER = 3.0  # standard errors
_WORTHWHILE_COST = 40.0
_SIGNIFICANT = 4.0  # standard errors
_RIGID_VALUES = 5
_MODE_GAINS = np.array([0.01, 0.03, 0.1, 0.3, 1.0])

_Loss: TypeAlias = Literal["soft_l1", "cauchy"]


@dataclass(frozen=True)
class Fit:
    model: PlantModel
    gain_error: float  # standard error, as a share of b
    delay_error_s: float  # standard error
    misfit: float  # the share by which the worst fifth of the lines miss, beyond their scatter


def fit_plant(response: FrequencyResponse, rough: PlantModel) -> Fit:
    """`rough` has b and the delay well enough to count the phase's turns at the low lines."""
    problem = _Problem(response, rough.period_s)
    seed = problem.seed(rough)
    best = problem.polish(problem.sketch(seed))
    while len(best.model.modes) < _MOST_MODES and best.cost > len(problem.s):
        start = best.model if best.model.modes else seed
        sketch = min(map(problem.sketch, problem.with_a_mode(start)), key=problem.distance)
        if problem.distance(sketch) > 0.95 * problem.distance(best.model):
            break
        best = problem.polish(sketch)
    # A later mode can make an earlier one needless.
    for index in reversed(range(len(best.model.modes))):
        others = best.model.modes[:index] + best.model.modes[index + 1 :]
        plainer = problem.polish(replace(best.model, modes=others))
        if plainer.cost < 1.1 * best.cost + _WORTHWHILE_COST:
            best = plainer
    return problem.conclude(best)


def _with(model: PlantModel, mode: Mode) -> PlantModel:
    return replace(model, modes=(*model.modes, mode))


@dataclass(frozen=True)
class _Solution:
    model: PlantModel
    cost: float
    jacobian: Floats


class _Problem:
    def __init__(self, response: FrequencyResponse, period_s: float) -> None:
        usable = response.usable
        self.period_s = period_s
        self.frequency_hz = response.frequency_hz[usable]
        self.s: Complexes = 1j * math.tau * self.frequency_hz
        self.measured = response.plant_m_per_v[usable]
        aliased = (self.frequency_hz / (1 / period_s - self.frequency_hz)) ** 3
        self.scatter = np.hypot(response.scatter[usable], _MODEL_ERROR + aliased)
        self.coarse_scatter = np.hypot(self.scatter, _COARSE_ERROR)
        # Each fitted value is of order 1 in these units.
        self.time_unit_s = 1 / abs(self.s[-1])
        self.rate_unit = abs(self.s[0])

    def misses(self, model: PlantModel) -> Complexes:
        """Log magnitude and phase of the measurement over the model."""
        return np.asarray(np.log(self.measured / model.response(self.s)), np.complex128)

    def seed(self, rough: PlantModel) -> PlantModel:
        """b and the delay from the lower lines. Medians, so that a mode among them does no harm."""
        model = rough
        for share in (4, 2):
            low = slice(2, max(len(self.s) // share, 6))
            misses = self.misses(model)[low]
            model = replace(
                model,
                gain=model.gain * math.exp(np.median(misses.real)),
                delay_s=model.delay_s - float(np.median(misses.imag / np.abs(self.s[low]))),
            )
        return replace(model, lag_s=0.2 * self.time_unit_s)

    def with_a_mode(self, model: PlantModel) -> list[PlantModel]:
        """Guesses: at the sharpest peak that the model misses, and beyond the last line."""
        from scipy.signal import find_peaks

        misses = self.misses(model).real
        peaks, found = find_peaks(misses - 2 * self.scatter, prominence=0)
        guesses = [_with(model, Mode(1.4 * self.frequency_hz[-1], 0.02, -0.5))]
        if len(peaks):
            # A light mode is narrower than the gap between two lines.
            peak = peaks[np.argmax(found["prominences"])]
            near_hz = np.linspace(self.frequency_hz[peak - 1], self.frequency_hz[peak + 1], 10)
            for sign in (1, -1):
                grid = itertools.product(near_hz[1:-1], (0.004, 0.03), sign * _MODE_GAINS)
                tried = [_with(model, Mode(*values)) for values in grid]
                guesses.append(min(tried, key=self.distance))
        return guesses

    def distance(self, model: PlantModel) -> float:
        return float(np.sum(np.abs(self.misses(model)) / self.coarse_scatter))

    def sketch(self, start: PlantModel) -> PlantModel:
        """Roughly, which draws a poor guess in, even while another mode is still unexplained."""
        return self._solve(start, self.coarse_scatter, "soft_l1", 1.0, 1e-2).model

    def polish(self, start: PlantModel) -> _Solution:
        """Exactly, letting go of lines that hum has spoilt."""
        return self._solve(start, self.scatter, "cauchy", _OUTLIER, 1e-3)

    def _solve(
        self, start: PlantModel, scatter: Floats, loss: _Loss, outlier: float, tolerance: float
    ) -> _Solution:
        from scipy.optimize import least_squares

        def residuals(values: Floats) -> Floats:
            return (self.misses(self._model(values)) / scatter).view(np.float64)

        lowest_hz, highest_hz = self.frequency_hz[0], 3 * self.frequency_hz[-1]
        free = (-math.inf, math.inf)
        rigid = [(-30, 30), free, (0, math.inf), free, free]
        mode = [(math.log(lowest_hz), math.log(highest_hz)), (math.log(1e-4), 0), (-100, 100)]
        low, high = np.array(rigid + mode * len(start.modes)).T
        found = least_squares(
            residuals,
            np.clip(self._values(start), low, high),
            bounds=(low, high),
            x_scale="jac",
            loss=loss,
            f_scale=outlier,
            ftol=tolerance / 10,
            max_nfev=40,
        )
        return _Solution(self._model(found.x), float(found.cost), np.asarray(found.jac))

    def conclude(self, solution: _Solution) -> Fit:
        model, jacobian = solution.model, solution.jacobian
        # Where the lines miss by more than their scatter, the errors grow with it.
        excess = max(solution.cost / len(self.s), 1.0)
        errors = np.sqrt(excess * np.diag(np.linalg.pinv(jacobian.T @ jacobian)))
        misfit = np.quantile(np.abs(self.misses(model)) - _OUTLIER * self.scatter, 0.8)
        values = self._values(model)
        for index in (3, 4):  # A spring or a drag that may be nothing is reported as nothing.
            if values[index] < _SIGNIFICANT * errors[index]:
                values[index] = 0.0
        model = self._model(values)
        modes = tuple(sorted(model.modes, key=lambda mode: -mode.threat))
        return Fit(
            replace(model, modes=modes),
            float(errors[0]),
            float(errors[1] * self.time_unit_s),
            max(float(misfit), 0.0),
        )

    def _values(self, model: PlantModel) -> Floats:
        values = [
            math.log(model.gain),
            model.delay_s / self.time_unit_s,
            (model.lag_s / self.time_unit_s) ** 2,  # The magnitude is linear in this.
            model.spring_per_s2 / self.rate_unit**2,
            model.drag_per_s / self.rate_unit,
        ]
        for mode in model.modes:
            values += [math.log(mode.frequency_hz), math.log(mode.damping), mode.gain]
        return np.array(values)

    def _model(self, values: Floats) -> PlantModel:
        log_gain, delay, lag, spring, drag = values[:_RIGID_VALUES].tolist()
        modes = values[_RIGID_VALUES:].reshape(-1, 3).tolist()
        return PlantModel(
            self.period_s,
            math.exp(log_gain),
            float(delay * self.time_unit_s),
            float(math.sqrt(lag) * self.time_unit_s),
            float(spring * self.rate_unit**2),
            float(drag * self.rate_unit),
            tuple(Mode(math.exp(hz), math.exp(damping), gain) for hz, damping, gain in modes),
        )

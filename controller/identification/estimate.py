"""From bursts to a model with its errors: the linear fit and the rig's effects, by turns."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from controller.identification import effects
from controller.identification.effects import Cause, Effect
from controller.identification.excitation import Lines
from controller.identification.fit import (
    OUTLIER,
    fit_plant,
    least_scatter,
    misses,
    spread_of,
    usable_points,
)
from controller.identification.plant import DRAG, GAIN, SPRING, PlantModel
from controller.identification.record import Signals
from controller.identification.response import FrequencyResponse, Spectra
from controller.identification.seeds import stacked
from controller.metrics.response import Floats
from controller.systems.linear import Complexes

LEAST_LINES = 12
_MOST_ROUNDS = 6
_WORTHWHILE = 40.0  # in squared standard errors
_SIGNIFICANT = 4.0  # standard errors
_CLEAR_SCATTER = 0.05
_ROUGH_SCATTER = 0.05
# Shares of an effect, as found against simulated rigs that stick, with other laws than the shapes'.
_AS_SPRING, _AS_MASS = 0.002, 0.012

_Plain = TypeVar("_Plain")


@dataclass(frozen=True)
class Fit:
    model: PlantModel
    spread: Floats  # of the model's values: each column is one independent standard error
    misfit: float  # the share by which the worst fifth of the lines miss, beyond their scatter
    holding_v: float  # what the load takes, with the spring's pull at `position_m`
    position_m: float
    # Friction and the dead band's half width in volts, and the cyclic error in metres.
    sizes: dict[Cause, float]
    friction: effects.Friction | None = None
    dead_band_centre_v: float = 0.0

    def error(self, value: int) -> float:
        return float(np.linalg.norm(self.spread[value]))


@dataclass(frozen=True)
class Measurement:
    response: FrequencyResponse
    fit: Fit | None = None  # None if there is too little to fit
    # How much more the bursts differ than noise would make them, before and after the fit.
    distortion: tuple[float, float] = (1.0, 1.0)
    causes: list[Cause] = field(default_factory=list)  # the strongest first


def measure_roughly(
    burst: Signals, lines: Lines, count_m: float, guess: PlantModel
) -> PlantModel | None:
    """The linear fit alone, unless friction or noise makes nonsense of it."""
    position_m = burst.position_in_every_slot_m(guess.gain, guess.delay_s)
    response = Spectra.of([burst], position_m[None], lines, count_m).response(lines)
    if np.count_nonzero(response.usable) < LEAST_LINES:
        return None
    points = usable_points(response, lines.period_s)
    # One burst cannot tell distortion from the response, and the fit would chase it with modes.
    points = replace(points, scatter=np.hypot(points.scatter, _ROUGH_SCATTER))
    model = fit_plant(points, lines.period_s)
    near = np.quantile(np.abs(misses(points, model)), 0.7) < 3 * _ROUGH_SCATTER
    return model if near and model.is_plausible and model.drag_per_s < 100 else None


def measure(
    bursts: Sequence[Signals], lines: Lines, count_m: float, guess: PlantModel
) -> Measurement:
    """The bursts differ in their phases, and the first is the weakest.

    `guess` serves only to bridge missed slots.
    """
    estimator = _Estimator(bursts, lines, count_m, guess)
    before = estimator.distortion()
    if not estimator.refit():
        return Measurement(estimator.response, None, (before, before))
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        problem = estimator.linearised()
        if not (estimator.correct(problem) and rounds_left and estimator.refit()):
            break
    sized = sorted(problem.worth, key=lambda cause: -problem.worth[cause])
    fit = estimator.conclude(problem)
    return Measurement(estimator.response, fit, (before, estimator.distortion()), sized)


class _Linearised:
    """What the model leaves, as a sum of small changes to it and of the effects' shapes."""

    def __init__(self, wanted: Floats, slopes: Floats, columns: dict[Cause, Floats]) -> None:
        self.slopes, self.columns = slopes, columns
        known = np.linalg.qr(slopes)[0]
        self._wanted = wanted - known @ (known.T @ wanted)
        self._apart = {cause: own - known @ (known.T @ own) for cause, own in columns.items()}
        causes = list(columns)
        while True:
            self.sizes, self.left = self._solve(causes)
            cost = float(self.left @ self.left)
            self.excess = max(2 * cost / len(wanted), 1.0)
            self.worth = {}
            for cause in causes:
                without = self._solve([other for other in causes if other != cause])[1]
                self.worth[cause] = 2 * (without @ without - cost) / self.excess
            faintest = min(causes, key=self.worth.__getitem__, default=None)
            if faintest is None or self.worth[faintest] > _WORTHWHILE:
                return
            causes.remove(faintest)

    def _solve(self, causes: list[Cause]) -> tuple[dict[Cause, Floats], Floats]:
        from scipy.optimize import nnls

        if not causes:
            return {}, self._wanted
        columns = np.hstack([self._apart[cause] for cause in causes])
        scales = np.hstack([np.linalg.norm(self.columns[cause], axis=0) for cause in causes])
        scales = np.maximum(scales, 1e-12 * np.max(scales) + 1e-300)
        # Of shapes that look alike, or like the model, this takes no more than the lines ask for.
        rows = np.vstack([columns / scales, 1e-3 * np.eye(len(scales))])
        wanted = np.append(self._wanted, np.zeros(len(scales)))
        sizes = nnls(rows, wanted, maxiter=100 * len(scales))[0] / scales
        ends = np.cumsum([self.columns[cause].shape[1] for cause in causes])[:-1]
        return dict(zip(causes, np.split(sizes, ends), strict=True)), self._wanted - columns @ sizes


class _Estimator:
    model: PlantModel

    def __init__(
        self, bursts: Sequence[Signals], lines: Lines, count_m: float, guess: PlantModel
    ) -> None:
        self._bursts, self._lines, self._count_m = bursts, lines, count_m
        self._output_v = np.array([burst.output_v for burst in bursts])
        self._fitted = False
        self._bridge(guess)
        self._spectra = self._raw
        self.response = self._spectra.response(lines)
        self._effects: dict[Cause, Effect] = {}
        self._in_time: dict[Cause, Floats] = {}

    def distortion(self) -> float:
        noise, total = self._spectra.variances_m2()
        floor = (
            least_scatter(self._lines.frequency_hz, self._lines.period_s)
            * np.abs(self._spectra.position_m[-1, 0])
        ) ** 2
        low = slice(0, len(noise) // 3)
        return float(np.sqrt(np.median(((total + floor) / (noise + floor))[low])))

    def refit(self) -> bool:
        if np.count_nonzero(self.response.usable) < LEAST_LINES:
            return False
        period_s = self._lines.period_s
        known = self.model if self._fitted else None
        self.model = fit_plant(usable_points(self.response, period_s), period_s, known)
        self._fitted = True
        return True

    def linearised(self) -> _Linearised:
        model, lines, s = self.model, self._lines, self._lines.s
        self._find_effects()
        plant = model.response(s)
        expected_m = plant * self._spectra.output_v.mean(axis=1)
        floor = least_scatter(lines.frequency_hz, lines.period_s) * np.abs(expected_m)
        errors_m = np.hypot(np.sqrt(self._spectra.variances_m2()[1]), floor)
        missed_m = np.abs(self._spectra.position_m.mean(axis=1) - expected_m)
        typical = max(float(np.median(missed_m / errors_m)), 1.0)
        weights = 1 / np.hypot(errors_m, missed_m / (OUTLIER * typical))
        self._weights = (weights * (self.response.scatter < 0.5)).ravel()
        # By the measured position, a spring and a drag are exactly linear, however wrong so far.
        seen_m = self._spectra.position_m.mean(axis=1)
        self._slopes = (seen_m[:, :, None] * model.slopes(s)).reshape(weights.size, -1)
        paths = {"dead band": -plant, "friction": -plant / model.drive(s), "cyclic error": 1.0}
        columns = {
            cause: self._rows(
                (effect.spectra.mean(axis=2) * paths[cause]).reshape(-1, weights.size)
            )
            for cause, effect in self._effects.items()
        }
        left_m = (self._raw.position_m - plant * self._raw.output_v).mean(axis=1)
        return _Linearised(self._rows(left_m.ravel()), self._rows(self._slopes.T), columns)

    def correct(self, problem: _Linearised) -> bool:
        """Take the effects out of the spectra. Return whether that changed them much."""
        old, none = self.response, np.zeros_like(self._raw.output_v)
        at_lines_: dict[Cause, Complexes] = {}
        self._in_time = {}
        for cause, sizes in problem.sizes.items():
            at_lines_[cause] = np.tensordot(sizes, self._effects[cause].spectra, 1)
            self._in_time[cause] = np.tensordot(sizes, self._effects[cause].shapes, 1)
        rubbing_v = at_lines_.get("friction", none) / self.model.drive(self._lines.s)
        lost_v = at_lines_.get("dead band", none) + rubbing_v
        self._spectra = self._raw.less(lost_v, at_lines_.get("cyclic error", none))
        new = self.response = self._spectra.response(self._lines)
        either = old.usable | new.usable
        change = np.abs(old.plant_m_per_v - new.plant_m_per_v) / np.abs(new.plant_m_per_v + 1e-300)
        allowed = np.hypot(new.scatter, least_scatter(new.frequency_hz, self._lines.period_s))
        return bool(np.quantile((change / allowed)[either], 0.9) > 0.3)

    def conclude(self, problem: _Linearised) -> Fit:
        model, count = self.model, len(self.model.values)
        # An effect that is too faint to be seen may still be there, and so adds to the errors.
        columns = [problem.slopes]
        for cause, own in problem.columns.items():
            fitted = problem.sizes.get(cause)
            columns.append(
                own[:, [self._effects[cause].plainest] if fitted is None else fitted > 0]
            )
        known = np.hstack(columns)
        known = known[:, np.r_[[True] * count, np.linalg.norm(known[:, count:], axis=0) > 1e-9]]
        spread = math.sqrt(problem.excess / 2) * spread_of(known)[:count]
        sizes = {cause: float(np.ptp(values) / 2) for cause, values in self._in_time.items()}
        spread = np.hstack(
            [spread, self._shape_errors(sizes), self._amplitude_errors(problem, known)]
        )

        points = usable_points(self.response, self._lines.period_s)
        beyond = np.abs(misses(points, model)) - OUTLIER * points.scatter
        values, errors = model.values, np.linalg.norm(spread, axis=1)
        for index in (SPRING, DRAG):  # One that may be nothing is reported as nothing.
            if values[index] < _SIGNIFICANT * errors[index]:
                values[index] = 0.0
        holding_v = _mean(self._output_v) - sum(
            _mean(self._in_time[cause]) for cause in self._in_time if cause != "cyclic error"
        )
        return Fit(
            model.with_values(values),
            spread,
            max(float(np.quantile(beyond, 0.8)), 0.0) if len(beyond) else math.inf,
            holding_v,
            _mean(self._position_m),
            sizes,
            self._plainly(problem, "friction", effects.plain_friction),
            self._plainly(problem, "dead band", effects.dead_band_centre_v) or 0.0,
        )

    def _plainly(
        self, problem: _Linearised, cause: Cause, describe: Callable[[Effect, Floats], _Plain]
    ) -> _Plain | None:
        sizes = problem.sizes.get(cause)
        return None if sizes is None else describe(self._effects[cause], sizes)

    def _shape_errors(self, sizes: dict[Cause, float]) -> Floats:
        """What the shapes miss of an effect passes in part for a spring, and in part for mass."""
        rubbing_v, errors = sizes.get("friction", 0.0), np.zeros((len(self.model.values), 2))
        moved_m = np.std(self._position_m[-1]) + self._count_m
        errors[SPRING, 0] = _AS_SPRING * self.model.gain * rubbing_v / moved_m
        lost = (rubbing_v + sizes.get("dead band", 0.0)) / np.std(self._output_v[-1])
        errors[GAIN, 1] = _AS_MASS * lost * min(self.distortion() - 1, 1.0)
        return errors

    def _amplitude_errors(self, problem: _Linearised, known: Floats) -> Floats:
        """What no shape has caught fades as the signal grows, so the weak burst shows it.

        Its own b, spring and drag are fitted. What they clearly differ by counts as an error.
        """
        tested = [GAIN, SPRING, DRAG]
        weak = np.arange(len(self._slopes)) < len(self._lines.harmonics)
        columns = np.hstack([self._rows(self._slopes[:, tested].T * weak), known])
        spread = spread_of(columns)
        shifts = (spread @ (spread.T @ (columns.T @ problem.left)))[: len(tested)]
        chance = math.sqrt(problem.excess / 2) * np.linalg.norm(spread[: len(tested)], axis=1)
        errors = np.zeros((problem.slopes.shape[1], len(tested)))
        errors[tested, range(len(tested))] = np.maximum(np.abs(shifts) - 2 * chance, 0) / 2
        return errors

    def _find_effects(self) -> None:
        model, lines = self.model, self._lines
        if any(burst.missed_share for burst in self._bursts):
            self._bridge(model)
        none = np.zeros_like(self._output_v)
        rubbing_v = self._in_time.get("friction", none)
        rubbing_v = np.repeat(rubbing_v, none.shape[1] // rubbing_v.shape[1], axis=1)
        misread_m = self._in_time.get("cyclic error", none)
        clear = replace(self.response, scatter=self.response.scatter * 0.15 / _CLEAR_SCATTER)
        slider_m, left_m = effects.separate(
            model,
            self._position_m - misread_m,
            self._output_v - self._in_time.get("dead band", none),
            rubbing_v,
            max(clear.reach_hz, 30 * lines.frequency_hz[0]),
        )
        if "dead band" not in self._effects:
            self._effects["dead band"] = effects.dead_band(self._output_v, lines)
        self._effects["friction"] = effects.friction(slider_m, lines)
        if "cyclic error" not in self._in_time and (
            cyclic := effects.cyclic_error(self._position_m, left_m, lines, self._count_m)
        ):
            self._effects["cyclic error"] = cyclic

    def _bridge(self, model: PlantModel) -> None:
        """The better the model, the better it bridges missed slots."""
        self._position_m = np.array(
            [burst.position_in_every_slot_m(model.gain, model.delay_s) for burst in self._bursts]
        )
        self._raw = Spectra.of(self._bursts, self._position_m, self._lines, self._count_m)

    def _rows(self, columns: Complexes) -> Floats:
        return stacked(columns.T, self._weights)


def _mean(values: Floats) -> float:
    """With the ends of each burst tapered, so that the motion there does not count."""
    return float(np.mean(np.average(values, axis=1, weights=np.hanning(values.shape[1]))))

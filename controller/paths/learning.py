"""Iterative learning: from one repeat of a path to a better force for the next.

The next force is the last one, plus what the feedback gave, plus what the model says would have
removed the error. That needs no model of the law. Three weights bound it, each by frequency: how
far the model can be trusted, how far the error stands out from what does not repeat, and where an
earlier update has made things worse.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from controller.design.model import LoopModel
from controller.paths.points import LEAST_REST_CYCLES, LEAST_REST_S
from controller.systems.linear import Complexes, Floats

# A lag that nobody has stated turns the model's phase. An update still helps while that is under
# 0.7 rad, and an amplifier may hide half a millisecond.
_MOST_TURN_RAD, _UNSTATED_LAG_S = 0.7, 0.5e-3
_BELOW_A_NOTCH = 2 / 3  # There the eighth order leaves less than a mode's peak multiplies.
_GAP = 0.25  # half the width that is left out around a frequency, as a share of it
_LEAST_PLANT = 0.2  # of a free mass's response: at a zero, no force moves the encoder
_BINS, _OVER_NOISE = 9, 2.0  # over which power is averaged; twice, since an update adds its noise
_ENDING_SHARE = 0.75  # of the rest that follows every path
_BETTER, _WORSE, _DIVERGED = 0.95, 1.1, 1.5  # than the best trial's rms, beyond chance


class Trial(NamedTuple):
    """Each array has a value for each point of the path."""

    rms_m: float
    learned_v: Floats
    feedback_v: Floats
    error_m: Floats  # the position less the path


class Learner:
    """`still_m` is the error while the slider stood still for as long as the path takes."""

    def __init__(self, model: LoopModel, still_m: Floats) -> None:
        from scipy.ndimage import maximum_filter1d

        self.has_diverged, self._model = False, model
        self._frequency_hz = np.fft.rfftfreq(2 * len(still_m), model.period_s)
        self._frequency_hz[0] = 1e-3 * self._frequency_hz[1]
        self._noise = maximum_filter1d(_power(still_m), _BINS)
        self._plant = model.plant(1j * math.tau * self._frequency_hz)
        self._trust = self._model_trust(model)
        self._best: Trial | None = None

    def next_force_v(self, trial: Trial, *, is_last: bool) -> Floats:
        """The last trial takes no chances: unless they still improve, it repeats the best."""
        best = self._best or trial
        improves = trial is best or trial.rms_m < _BETTER * best.rms_m
        if trial.rms_m > _WORSE * best.rms_m:
            excess = _power(trial.error_m) - _power(best.error_m) - _OVER_NOISE * self._noise
            if excess.max() > self._noise[excess.argmax()]:
                self._trust *= self._gap(float(self._frequency_hz[excess.argmax()]))
                self.has_diverged |= trial.rms_m > _DIVERGED * best.rms_m
            trial = best
        self._best = best = min(best, trial, key=lambda each: each.rms_m)
        if is_last and not improves:
            return best.learned_v
        repeats = np.clip(1 - _OVER_NOISE * self._noise / _power(trial.error_m), 0.0, 1.0)
        bend_m, bend_v = self._bend(trial.error_m)
        missing = _spectrum(trial.feedback_v - bend_v)
        missing -= _spectrum(trial.error_m - bend_m) / self._plant
        added_v = np.fft.irfft(self._trust * repeats * missing)[: len(trial.error_m)]
        # The law's integral holds whatever is steady, so the force may start from nothing.
        return np.asarray(trial.learned_v + added_v - added_v[0])

    def _bend(self, error_m: Floats) -> tuple[Floats, Floats]:
        """A parabola that ends at the error's slope, and the force that would make it.

        A mirrored slope is a kink. That would be learned as a blow at the end, and then stay on.
        """
        model, time_s = self._model, self._model.period_s * np.arange(len(error_m))
        rest_s = max(LEAST_REST_S, LEAST_REST_CYCLES * model.period_s)
        last = time_s > time_s[-1] - _ENDING_SHARE * rest_s
        slope_m_s = np.polyfit(time_s[last] - time_s[-1], error_m[last], 2)[1]
        speed_m_s = slope_m_s * time_s / time_s[-1]
        bend_m = 0.5 * speed_m_s * time_s
        force_m_s2 = slope_m_s / time_s[-1] + model.drag_per_s * speed_m_s
        return bend_m, (force_m_s2 + model.spring_per_s2 * bend_m) / model.plant_gain

    def _model_trust(self, model: LoopModel) -> Floats:
        reach_hz = _MOST_TURN_RAD / (math.tau * (_UNSTATED_LAG_S + model.period_s))
        stated_hz = [mode.frequency_hz for mode in model.modes]
        if model.notch and all(abs(hz / model.notch.frequency - 1) > _GAP for hz in stated_hz):
            reach_hz = min(reach_hz, _BELOW_A_NOTCH * model.notch.frequency)
            stated_hz.append(model.notch.frequency)
        trust = 1 / (1 + (self._frequency_hz / reach_hz) ** 8)
        for frequency_hz in stated_hz:
            trust *= self._gap(frequency_hz)
        if stated_hz:
            rigid = np.abs(replace(model, modes=()).plant(1j * math.tau * self._frequency_hz))
            trust /= 1 + (_LEAST_PLANT * rigid / np.abs(self._plant)) ** 4
        return np.asarray(trust)

    def _gap(self, around_hz: float) -> Floats:
        return np.asarray(-np.expm1(-(((self._frequency_hz / around_hz - 1) / _GAP) ** 4)))


def _spectrum(values: Floats) -> Complexes:
    """Mirrored, so that its end meets its start."""
    return np.fft.rfft(np.concatenate([values, values[::-1]]))


def _power(values: Floats) -> Floats:
    power = np.abs(_spectrum(values)) ** 2 + 1e-60
    return np.convolve(power, np.full(_BINS, 1 / _BINS), "same")

"""Whether a measurement is good enough to be believed. A poor one gives no model."""

from dataclasses import dataclass

import numpy as np

from controller.experiments.commissioning.excitation import Multisine
from controller.experiments.commissioning.fit import Fit, fit_plant
from controller.experiments.commissioning.plant import PlantModel
from controller.experiments.commissioning.record import Signals
from controller.experiments.commissioning.response import FrequencyResponse, measure_response
from hal.units import format_quantity

MANY_MISSED = 0.05
_GAIN_TOLERANCE = 0.01
_DELAY_TOLERANCE_S = 50e-6
_STANDARD_ERRORS = 4
_LEAST_COUNTS = 20
_LEAST_HARMONIC = 30  # about five times the holding loop's crossover
_MOST_MISFIT = 0.05

SHAKE_HARDER = "raise --amplitude and --excursion as far as the rig allows"
BUSY_PC = "close other programs or lower loop.rate; `settle doctor` checks this PC"
QUIETEN = f"isolate the stage from vibration, check the encoder's signal, or {SHAKE_HARDER}"


@dataclass(frozen=True)
class Flaw:
    reason: str
    remedy: str


@dataclass(frozen=True)
class Estimate:
    """Has either a `fit` or a `flaw`."""

    response: FrequencyResponse | None = None
    fit: Fit | None = None
    flaw: Flaw | None = None

    @property
    def is_sharp(self) -> bool:
        """Good over the whole band, so that a stronger signal would add nothing."""
        if not (self.fit and self.response):
            return False
        return bool(self.response.reach_hz >= 0.5 * self.response.frequency_hz[-1])


def estimate(signals: Signals, multisine: Multisine, rough: PlantModel, count_m: float) -> Estimate:
    """The response, and the model if the response deserves one."""
    # The better the model, the better it bridges missed slots.
    for _ in range(2 if signals.missed_share else 1):
        position_m = signals.position_in_every_slot_m(rough.gain, rough.delay_s)
        response = measure_response(signals, position_m, multisine, count_m)
        if flaw := _flaw_in_data(signals, response, count_m):
            return Estimate(response, flaw=blame_clock(flaw, signals))
        fit = fit_plant(response, rough)
        rough = PlantModel(rough.period_s, fit.model.gain, fit.model.delay_s)
    if flaw := _flaw_in_fit(fit):
        return Estimate(response, flaw=blame_clock(flaw, signals))
    return Estimate(response, fit)


def blame_clock(flaw: Flaw, signals: Signals) -> Flaw:
    """With this many slots missed, look there first."""
    if signals.missed_share < MANY_MISSED:
        return flaw
    return Flaw(
        f"{flaw.reason}, with {signals.missed_share:.0%} of the slots missed",
        BUSY_PC,
    )


def _flaw_in_data(signals: Signals, response: FrequencyResponse, count_m: float) -> Flaw | None:
    counts = float(np.ptp(signals.position_m)) / count_m
    if counts < _LEAST_COUNTS:
        return Flaw(
            f"the slider moved by only {counts:.0f} counts of {format_quantity(count_m, 'm')}",
            f"use a finer encoder, free the slider, or {SHAKE_HARDER}",
        )
    needed_hz = _LEAST_HARMONIC * response.frequency_hz[0]
    if response.reach_hz < needed_hz:
        return Flaw(
            f"the response stands clear of the noise only up to {response.reach_hz:.3g} Hz, "
            f"where {needed_hz:.3g} Hz is needed",
            QUIETEN,
        )
    return None


def _flaw_in_fit(fit: Fit) -> Flaw | None:
    gain_doubt = _STANDARD_ERRORS * fit.gain_error
    delay_doubt_s = _STANDARD_ERRORS * fit.delay_error_s
    delay_tolerance_s = max(_DELAY_TOLERANCE_S, fit.model.period_s / 4)
    unsure = gain_doubt > _GAIN_TOLERANCE or delay_doubt_s > delay_tolerance_s
    if fit.misfit > (_MOST_MISFIT / 10 if unsure else _MOST_MISFIT):
        return Flaw(
            f"the rig does not move like a mass on a bearing: the model misses by {fit.misfit:.1%}",
            "look for rubbing, a loose part or a clipping amplifier; check the air supply",
        )
    if unsure:
        return Flaw(
            f"noise leaves b uncertain by {gain_doubt:.1%} and the delay by "
            f"{format_quantity(delay_doubt_s, 's', 2)}",
            QUIETEN,
        )
    return None

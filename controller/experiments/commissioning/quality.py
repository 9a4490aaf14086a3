"""Whether a measurement is good enough to be believed, and if not, why. A poor one has no model."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from controller.config.model import Config
from controller.experiments.commissioning.holding import Hold
from controller.experiments.commissioning.margins import Controller, MeasuredLoop
from controller.experiments.commissioning.shaker import Stray
from controller.identification.effects import Cause
from controller.identification.estimate import Fit, Measurement
from controller.identification.excitation import MAINS_HZ
from controller.identification.plant import DELAY, GAIN, SPRING
from controller.identification.record import Signals
from controller.identification.response import FrequencyResponse
from hal.units import format_quantity

_STANDARD_ERRORS = 4
_GAIN_TOLERANCE = 0.015
_DELAY_TOLERANCE_S = 50e-6
_SPRING_TOLERANCE = 0.03
_SLIGHT_SPRING_PER_S2 = 100.0  # a hundredth of the default loop's own stiffness
_MARGIN_TOLERANCE = 0.05
_LEAST_MARGIN_DOUBT_DEG = 0.5
_LEAST_COUNTS = 20
_LEAST_HARMONIC = 30  # about five times the holding loop's crossover
_MOST_MISFIT = 0.05
_MANY_MISSED = 0.05
_DISTORTED = 2.0
_ONE_SIDED = 0.15
_HELD = 0.15
_SLOWEST_MODE_HZ = 15.0

_SHAKE_HARDER = "raise --amplitude and --excursion as far as the rig allows"
_STUCK = "friction, a dead band or a stiff spring holds the slider nearly still"
_OFF_THE_STOP = "if it lies on an end stop, set `homing`"
_BUSY_PC = "close other programs or lower loop.rate; `settle doctor` checks this PC"
_REMEDIES = {
    "friction": f"check the air supply, and whether a cable or a seal rubs; {_OFF_THE_STOP}; "
    f"or {_SHAKE_HARDER}",
    "dead band": f"use the amplifier's linear mode or a smaller range, or {_SHAKE_HARDER}",
    "cyclic error": f"align or calibrate the encoder's head, or {_SHAKE_HARDER}",
    "noise": f"isolate the stage from vibration, check the encoder's signal, or {_SHAKE_HARDER}",
}


@dataclass(frozen=True)
class Flaw:
    reason: str
    remedy: str
    more_may_help: bool = False

    @property
    def harder_may_help(self) -> bool:
        """Never against what may be an end stop."""
        return _SHAKE_HARDER in self.remedy and not self.remedy.startswith(_OFF_THE_STOP)


@dataclass(frozen=True)
class Estimate:
    """Has either a `fit` or a `flaw`."""

    response: FrequencyResponse | None = None
    fit: Fit | None = None
    flaw: Flaw | None = None


@dataclass(frozen=True)
class Circumstances:
    config: Config
    bursts: Sequence[Signals]
    rests_m: tuple[float, float]  # the first and the last, which friction may part
    freedom: float  # how far the lowest lines moved the slider, over what a free mass would do


def judge(measured: Measurement, how: Circumstances, own: Controller | None) -> Estimate:
    """With `own`, its phase margin must be sure too."""
    response, fit = measured.response, measured.fit
    count_m = how.config.encoder.resolution
    counts = float(np.ptp(how.bursts[-1].position_m)) / count_m
    needed_hz = _LEAST_HARMONIC * response.frequency_hz[0]
    low_m, high_m = np.min(how.bursts[-1].position_m), np.max(how.bursts[-1].position_m)
    sides_m = min(((high_m - at_m, at_m - low_m) for at_m in how.rests_m), key=max)
    if counts >= _LEAST_COUNTS and abs(min(sides_m)) < _ONE_SIDED * max(sides_m):
        flaw = Flaw("the slider moved to one side only, as it does on an end stop", _OFF_THE_STOP)
    elif counts < _LEAST_COUNTS:
        flaw = _why_it_hardly_moved(counts, how)
    elif fit is None:
        flaw = _blame(measured, how, "leaves too few lines clear", False)
    elif response.reach_hz < needed_hz:
        symptom = (
            f"leaves the response clear only up to {response.reach_hz:.3g} Hz, "
            f"where {needed_hz:.3g} Hz is needed"
        )
        flaw = _blame(measured, how, symptom, response.reach_hz > needed_hz / 2)
    elif fit.misfit > _MOST_MISFIT:
        flaw = _blame(measured, how, f"makes the model miss by {fit.misfit:.1%}", False)
    else:
        excess, doubt = max(_doubts(fit, how.config, own))
        if excess <= 1:
            return Estimate(response, fit)
        flaw = _blame(measured, how, f"leaves {doubt}", excess < 2.5)
    if min(sides_m) < max(sides_m) / 2 and _OFF_THE_STOP not in flaw.remedy:  # A buffer gives way.
        lopsided = f"{flaw.reason}, and the slider moved mostly to one side"
        flaw = Flaw(lopsided, f"{_OFF_THE_STOP}; or else {flaw.remedy}")
    if (missed := max(burst.missed_share for burst in how.bursts)) >= _MANY_MISSED:
        flaw = Flaw(f"{flaw.reason}, with {missed:.0%} of the slots missed", _BUSY_PC)
    return Estimate(response, flaw=flaw)


def why_not_to_try(count_m: float, noise_m: float, excursion_m: float) -> Flaw | None:
    within = f"for an excursion of {format_quantity(excursion_m, 'm')}"
    if count_m > excursion_m / 10:
        return Flaw(
            f"the encoder is too coarse: counts of {format_quantity(count_m, 'm')} {within}",
            f"use a finer one, or {_SHAKE_HARDER}",
        )
    if noise_m > excursion_m / 20:
        noise = format_quantity(noise_m, "m", 2)
        return Flaw(f"the encoder's noise of {noise} is too much {within}", _REMEDIES["noise"])
    return None


def why_no_answer(trip: Mapping[str, Any] | None) -> Flaw | None:
    """If the loop tripped because its pushes made no difference."""
    if trip and trip["name"] == "encoder_frozen":
        return Flaw(
            f"{trip['reason']}: a dead coil, a dead encoder, a blocked slider, or heavy friction",
            "with the coil off, move the slider by hand: if the reading follows, check the coil's "
            "cable and the amplifier's enable; if the slider sticks, the air supply; "
            + _OFF_THE_STOP,
        )
    if trip and trip["name"] == "following_error" and trip["unit"] == "V":
        return Flaw(f"the coil is dead: {trip['reason']}", trip["remedy"])
    return None


def why_it_strayed(stray: Stray, excursion_m: float, hold: Hold) -> Flaw:
    strayed = f"the slider would not stay within {format_quantity(excursion_m, 'm')}"
    swinging = f"{strayed}, and swings at {format_quantity(stray.frequency_hz, 'Hz', 3)}"
    if stray.stalled:
        return Flaw(f"{strayed} while this PC stalled", _BUSY_PC)
    if any(abs(stray.frequency_hz / mains_hz - 1) < 0.02 for mains_hz in MAINS_HZ):
        return Flaw(
            f"{swinging}: that is the mains' hum",
            "look for a ground loop between the DAC and the amplifier, or raise --excursion",
        )
    if hold.is_ringing(stray.frequency_hz) and stray.frequency_hz > _SLOWEST_MODE_HZ:
        return Flaw(
            f"{swinging} also under softer gains: a vibration or a loose part",
            "find and isolate its source, or raise --excursion",
        )
    return Flaw(
        f"{strayed}: a varying load, a wide dead band, or a very long delay",
        "look for a draught or a dragging cable, check the amplifier, state plant.delay, or raise "
        f"--excursion; {_OFF_THE_STOP}",
    )


def _doubts(fit: Fit, config: Config, own: Controller | None) -> list[tuple[float, str]]:
    """Each over what can be borne, with its words."""
    model = fit.model
    gain, delay_s, spring = (_STANDARD_ERRORS * fit.error(each) for each in (GAIN, DELAY, SPRING))
    delay_tolerance_s = max(_DELAY_TOLERANCE_S, model.period_s / 4, 0.02 * model.delay_s)
    slight_per_s2 = _SLIGHT_SPRING_PER_S2 * (1 if model.spring_per_s2 else 5)
    stiffness = spring * config.plant.mass * config.plant.gain / model.gain
    doubts = [
        (gain / _GAIN_TOLERANCE, f"b uncertain by {gain:.1%}"),
        (delay_s / delay_tolerance_s, f"the delay uncertain by {format_quantity(delay_s, 's', 2)}"),
        (
            spring / max(_SPRING_TOLERANCE * model.spring_per_s2, slight_per_s2),
            f"the stiffness uncertain by {stiffness:.0f} N/m",
        ),
    ]
    if own and (margins := MeasuredLoop.of(model, own).margins).stable:
        others = [model.with_values(model.values + error) for error in fit.spread.T]
        changes = [
            abs(MeasuredLoop.of(other, own).margins.phase_margin_deg) - margins.phase_margin_deg
            for other in others
        ]
        margin_deg = _STANDARD_ERRORS * math.hypot(*changes)
        allowed_deg = max(_MARGIN_TOLERANCE * margins.phase_margin_deg, _LEAST_MARGIN_DOUBT_DEG)
        words = f"the phase margin uncertain by {margin_deg:.1f}°"
        doubts.append((margin_deg / allowed_deg, words))
    return doubts


def _blame(measured: Measurement, how: Circumstances, symptom: str, close: bool) -> Flaw:
    """Distortion is put down to the strongest effect that was found. The rest is noise."""
    fit, (before, left) = measured.fit, measured.distortion
    misfit = fit is not None and (fit.misfit > _MOST_MISFIT / 10 or not fit.model.is_plausible)
    found = [_effect(cause, fit, how.config) for cause in measured.causes] if fit else []
    if how.freedom < _HELD and not (fit and measured.response.reach_hz and left < _DISTORTED):
        return Flaw(f"{_STUCK}, which {symptom}", _REMEDIES["friction"])
    explains = left < 0.8 * before or measured.causes[:1] == ["friction"]
    if found and explains and (misfit or max(before, left) > _DISTORTED):
        others = f", with {' and '.join(found[1:])}," if found[1:] else ""
        return Flaw(f"{found[0]}{others} {symptom}", _REMEDIES[measured.causes[0]], close)
    # Heavy sticking is in phase with the output, and so may be fitted as a dead band.
    if left > _DISTORTED and (fit is None or "dead band" in measured.causes):
        return Flaw(
            f"distortion, as from friction or a dead band, {symptom}", _REMEDIES["friction"]
        )
    if left > _DISTORTED or misfit:
        return Flaw(
            f"the rig does not move like a mass on a bearing, which {symptom}",
            f"look for friction, a loose part or a clipping amplifier; {_OFF_THE_STOP}",
        )
    others = f", with {' and '.join(found)}," if found else ""
    count_m, readings_m = how.config.encoder.resolution, how.bursts[-1].position_m
    if np.count_nonzero(np.diff(readings_m)) < len(readings_m) / 3:
        coarse = f"the noise of the encoder's {format_quantity(count_m, 'm')} counts"
        return Flaw(f"{coarse}{others} {symptom}", f"use a finer one, or {_SHAKE_HARDER}", close)
    return Flaw(f"noise{others} {symptom}", _REMEDIES["noise"], close)


def _effect(cause: Cause, fit: Fit, config: Config) -> str:
    scale, unit = {
        "friction": (config.plant.mass * config.plant.gain, "N"),
        "dead band": (1.0, "V"),
        "cyclic error": (1.0, "m"),
    }[cause]
    article = "" if cause == "friction" else "a "
    return f"{article}{cause} of about {format_quantity(fit.sizes[cause] * scale, unit, 2)}"


def _why_it_hardly_moved(counts: float, how: Circumstances) -> Flaw:
    count = format_quantity(how.config.encoder.resolution, "m")
    moved = f"the slider moved by only {counts:.0f} counts of {count}"
    if how.freedom < _HELD:
        return Flaw(f"{moved}: {_STUCK}", _REMEDIES["friction"])
    return Flaw(f"the encoder is too coarse: {moved}", f"use a finer one, or {_SHAKE_HARDER}")

"""What `identify` found."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

from controller.config.model import Config
from controller.design.margins import Margins
from controller.experiments.commissioning.margins import Controller, MeasuredLoop
from controller.experiments.commissioning.quality import Estimate
from controller.identification.fit import MOST_MODES
from controller.identification.plant import DELAY, GAIN, SPRING, Mode, PlantModel
from controller.identification.response import FrequencyResponse
from controller.runs.run import Run


@dataclass(frozen=True)
class Identification:
    """After a poor measurement, `poor_reason` says why, and every fitted value is None."""

    run: Run
    # The rest is for settle's own use.
    config: Config = field(repr=False)
    own: Controller = field(repr=False)
    estimate: Estimate = field(repr=False)
    amplitude_v: float = field(repr=False)
    excursion_m: float = field(repr=False)

    @property
    def poor_reason(self) -> str | None:
        return self.estimate.flaw.reason if self.estimate.flaw else None

    @property
    def response(self) -> FrequencyResponse | None:
        """None if the measurement ended before there was one."""
        return self.estimate.response

    @property
    def model(self) -> PlantModel | None:
        return self.estimate.fit.model if self.estimate.fit else None

    @property
    def plant_gain(self) -> float | None:
        """b, in m/(s²·V)."""
        return self.model.gain if self.model else None

    @property
    def delay_s(self) -> float | None:
        """All of it, the link's and the amplifier's lag too, beyond the hold's half period."""
        return max(self.model.delay_s, 0.0) if self.model else None

    @property
    def mass_kg(self) -> float | None:
        """If the config's amplifier gain and force constant are right."""
        return self._newtons_per_volt / self.model.gain if self.model else None

    @property
    def load_n(self) -> float | None:
        """The constant force on the slider, a spring's pull aside; positive pushes forward."""
        if not (fit := self.estimate.fit):
            return None
        spring_v = fit.model.spring_per_s2 * fit.position_m / fit.model.gain
        return self._newtons_per_volt * (spring_v - fit.holding_v)

    @property
    def friction_n(self) -> float | None:
        """As much of it as builds up within the excursion; 0 if none shows."""
        fit = self.estimate.fit
        return fit.sizes.get("friction", 0.0) * self._newtons_per_volt if fit else None

    @property
    def holding_v(self) -> float:
        return self.estimate.fit.holding_v if self.estimate.fit else 0.0

    @property
    def resonances(self) -> tuple[Mode, ...]:
        """Those within the measured band, the most dangerous first."""
        if not (self.model and self.response):
            return ()
        highest_hz = self.response.frequency_hz[self.response.usable][-1]
        return tuple(mode for mode in self.model.modes if mode.frequency_hz <= highest_hz)[
            :MOST_MODES
        ]

    @property
    def margins(self) -> Margins | None:
        """Of the config's own gains and notch, on the rig as measured."""
        return self.loop_with(self.own).margins if self.model else None

    def loop_with(self, controller: Controller) -> MeasuredLoop:
        if not (self.model and self.response):
            raise ValueError("a poor measurement gives no loop")
        return MeasuredLoop.of(self.model, controller, self.response)

    def to_dict(self) -> dict[str, Any]:
        """As `settle identify --json` prints it."""
        fit, flaw, response = self.estimate.fit, self.estimate.flaw, self.response
        mass_kg = self.mass_kg or math.nan
        return {
            "quality": "poor" if flaw else "good",
            "poor_reason": self.poor_reason,
            "remedy": flaw and flaw.remedy,
            "plant_gain": self.plant_gain,
            "plant_gain_error": fit and fit.error(GAIN) * fit.model.gain,
            "delay_s": self.delay_s,
            "delay_error_s": fit and fit.error(DELAY),
            "mass_kg": self.mass_kg,
            "load_n": self.load_n,
            "stiffness_n_m": fit and fit.model.spring_per_s2 * mass_kg,
            "stiffness_error_n_m": fit and fit.error(SPRING) * mass_kg,
            "drag_n_s_m": fit and fit.model.drag_per_s * mass_kg,
            "friction_n": self.friction_n,
            "dead_band_v": fit and fit.sizes.get("dead band", 0.0),
            "cyclic_error_m": fit and fit.sizes.get("cyclic error", 0.0),
            "resonances": [asdict(mode) for mode in self.resonances],
            "margins": margins_entries(self.margins),
            "amplitude_v": self.amplitude_v,
            "excursion_m": self.excursion_m,
            "reach_hz": response and response.reach_hz,
            "response": response and _response_entries(response),
        }

    @property
    def _newtons_per_volt(self) -> float:
        return self.config.plant.amplifier_gain * self.config.plant.force_constant


def margins_entries(margins: Margins | None) -> dict[str, Any] | None:
    """An unlimited margin is None."""
    if margins is None:
        return None
    return {key: value if math.isfinite(value) else None for key, value in asdict(margins).items()}


def _response_entries(response: FrequencyResponse) -> dict[str, list[float]]:
    return {
        "frequency_hz": response.frequency_hz.tolist(),
        "real_m_v": response.plant_m_per_v.real.tolist(),
        "imaginary_m_v": response.plant_m_per_v.imag.tolist(),
        "coherence": response.coherence.tolist(),
    }

"""What a recording told of the stage, and what it could not tell."""

import math
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from controller.config.model import Config
from controller.design.margins import Margins
from controller.experiments.commissioning.margins import MeasuredLoop, own_loop
from controller.experiments.commissioning.quality import Flaw
from controller.experiments.commissioning.recorded.reading import Recording
from controller.experiments.commissioning.result import margins_entries
from controller.identification.plant import Mode, PlantModel
from controller.identification.recorded.equation import modes_in
from controller.identification.recorded.fit import SURE, RecordFit
from controller.support.errors import RefusedError
from hal.units import format_quantity

_TOLERANCE = 0.25  # of any value but the gain and the delay
_SLIGHT_SHARE = 0.03  # of the command's force
_DELAY_TOLERANCE_S, _DELAY_TOLERANCE = 50e-6, 0.02
_SAME_RATE = 1.01  # A log's period is the loop's, to within its clock's error.
_CLEAR_CROSSOVERS = 3  # The record must reach this far for the margins.
_WORDS = {"spring": "stiffness", "drag": "drag", "friction": "friction"}


@dataclass
class TraceIdentification:
    """A value that the record cannot tell is None, and `untold` says why.

    After a poor measurement, `poor_reason` says why, and every fitted value is None.
    """

    recording: Recording = field(repr=False)
    config: Config = field(repr=False)
    fit: RecordFit | None = field(repr=False)
    flaw: Flaw | None
    file: Path | None = None  # the config that was written

    @property
    def poor_reason(self) -> str | None:
        return self.flaw.reason if self.flaw else None

    @property
    def plant_gain(self) -> float | None:
        """b, in m/(s²·V)."""
        return self.fit.values["gain"] if self.fit else None

    @property
    def mass_kg(self) -> float | None:
        """If the config's amplifier gain and force constant are right."""
        return self.config.plant.newtons_per_volt / self.fit.values["gain"] if self.fit else None

    @property
    def delay_s(self) -> float | None:
        """All of it, the amplifier's lag too, beyond half of the record's period."""
        return max(self.fit.values["delay_s"], 0.0) if self.fit and self._tells("delay") else None

    @property
    def longest_delay_s(self) -> float | None:
        """To design for. A log that is slower than the loop shortens it by up to half a period."""
        if not self.fit or self.delay_s is None:
            return None
        if self.recording.is_own or self.fit.sample_s * self.config.loop.rate < _SAME_RATE:
            return self.delay_s
        return max(self.fit.values["delay_s"] + self.fit.sample_s / 2, 0.0)

    @property
    def stiffness_n_m(self) -> float | None:
        return self._force("spring")

    @property
    def drag_n_s_m(self) -> float | None:
        return self._force("drag")

    @property
    def friction_n(self) -> float | None:
        return self._force("friction")

    @property
    def friction_distance_m(self) -> float | None:
        """Dahl's, if the friction was seen to build up."""
        log_m = self.fit.values.get("log_distance") if self.fit and self.friction_n else None
        return None if log_m is None else math.exp(log_m)

    @property
    def dead_band_v(self) -> float | None:
        """None unless one shows clearly."""
        if not (self.fit and (half_width_v := self.fit.values.get("dead_band_v"))):
            return None
        is_sure = SURE * self.fit.errors["dead_band_v"] <= _TOLERANCE * half_width_v
        return half_width_v if is_sure else None

    @property
    def load_n(self) -> float | None:
        """The constant force on the slider, a spring's pull aside; positive pushes forward."""
        if not (self.fit and self.mass_kg and self._tells("load")):
            return None
        stiffness_n_m = self.stiffness_n_m or self._standing("spring", self.config.plant.stiffness)
        return self.fit.values["load"] * self.mass_kg + stiffness_n_m * self.fit.middle_m

    @property
    def resonances(self) -> tuple[Mode, ...]:
        """The most dangerous first."""
        modes = modes_in(self.fit.values).values() if self.fit else ()
        return tuple(sorted(modes, key=lambda mode: -mode.threat))

    @property
    def margins(self) -> Margins | None:
        """Of the config's own gains, if the record tells the stage around their crossover."""
        if not self.fit or (delay_s := self.longest_delay_s) is None:
            return None
        values, period_s = self.fit.values, self.config.loop.period_ns * 1e-9
        rigid = values["gain"], delay_s, 0.0, values["spring"], values["drag"]
        with suppress(RefusedError):
            model = PlantModel(period_s, *rigid, self.resonances)
            margins = MeasuredLoop.of(model, own_loop(self.config, 0.0)).margins
            if not _CLEAR_CROSSOVERS * margins.crossover_hz > self.fit.reach_hz:
                return margins
        return None

    @property
    def untold(self) -> dict[str, str]:
        """Why, by the name of each value that a good record leaves open."""
        if not (fit := self.fit):
            return {}
        untold = {}
        for name, word in _WORDS.items():
            value, doubt = fit.values[name], SURE * fit.errors[name]
            if doubt > _TOLERANCE * value and abs(value) + doubt > _SLIGHT_SHARE * fit.scales[name]:
                untold[word] = "the motion does not set it apart from the other forces"
                if value < -doubt:
                    untold[word] = "it comes out negative, so the model lacks some force"
        if not fit.goes_both_ways:
            untold["friction"] = untold["load"] = (
                "the slider moves one way only, so friction and a load look alike"
            )
        elif SURE * fit.errors["load"] > max(
            _TOLERANCE * abs(fit.values["load"]), _SLIGHT_SHARE * fit.scales["load"]
        ):
            untold["load"] = "the motion does not set it apart from the other forces"
        delay_s, doubt_s = fit.values["delay_s"], SURE * fit.errors["delay_s"]
        period_s = min(self.config.loop.period_ns * 1e-9, fit.sample_s)
        allowed_s = max(_DELAY_TOLERANCE_S, period_s / 4, _DELAY_TOLERANCE * delay_s)
        if doubt_s > allowed_s:
            reach = format_quantity(fit.reach_hz, "Hz", 2)
            untold["delay"] = f"the motion is too slow or too noisy, being clear only up to {reach}"
        elif delay_s < -allowed_s:
            untold["delay"] = "the input is recorded late, or changes between the samples"
        return untold

    @property
    def notes(self) -> list[str]:
        if not self.fit or self.delay_s is None or self.recording.is_own:
            return self.recording.notes
        half = format_quantity(self.fit.sample_s / 2, "s", 3)
        held = (
            "each input is taken to hold until the next sample; if its controller ran faster than "
            f"the record, the delay is up to {half} longer"
        )
        if self.longest_delay_s != self.delay_s:
            rate = format_quantity(1 / self.fit.sample_s, "Hz")
            held += f", which the margins and -o allow for unless loop.rate is {rate} or less"
        return [*self.recording.notes, held]

    def _standing(self, name: str, stated: float) -> float:
        """A config's value of a force that was not found: 0 if the record rules it out."""
        if not (self.fit and self.mass_kg and self._force(name) == 0):
            return stated
        most = (abs(self.fit.values[name]) + SURE * self.fit.errors[name]) * self.mass_kg
        return stated if stated <= most else 0.0

    def to_dict(self) -> dict[str, Any]:
        """As `settle identify --trace --json` prints it."""
        fit, recording = self.fit, self.recording
        has_rows = len(recording.time_s) > 0
        return {
            "quality": "poor" if self.flaw else "good",
            "poor_reason": self.poor_reason,
            "remedy": self.flaw and self.flaw.remedy,
            "plant_gain": self.plant_gain,
            "plant_gain_error": fit and fit.errors["gain"],
            "delay_s": self.delay_s,
            "delay_error_s": fit.errors["delay_s"] if fit and self._tells("delay") else None,
            "mass_kg": self.mass_kg,
            "load_n": self.load_n,
            "stiffness_n_m": self.stiffness_n_m,
            "stiffness_error_n_m": self._error("spring"),
            "drag_n_s_m": self.drag_n_s_m,
            "drag_error_n_s_m": self._error("drag"),
            "friction_n": self.friction_n,
            "friction_error_n": self._error("friction"),
            "friction_distance_m": self.friction_distance_m,
            "dead_band_v": self.dead_band_v,
            "cyclic_error_m": None,
            "resonances": [asdict(mode) for mode in self.resonances],
            "margins": margins_entries(self.margins),
            "amplitude_v": float(np.ptp(recording.command_v)) / 2 if has_rows else None,
            "excursion_m": float(np.ptp(recording.position_m)) / 2 if has_rows else None,
            "reach_hz": fit and fit.reach_hz,
            "response": None,
            "untold": self.untold,
            "source": recording.name,
            "columns": recording.columns,
            "notes": self.notes,
            "file": self.file,
        }

    def _tells(self, word: str) -> bool:
        return word not in self.untold

    def _force(self, name: str) -> float | None:
        """One that is too slight to be told from nothing is 0."""
        if not (self.fit and self.mass_kg and self._tells(_WORDS[name])):
            return None
        value = self.fit.values[name]
        return value * self.mass_kg if SURE * self.fit.errors[name] <= _TOLERANCE * value else 0.0

    def _error(self, name: str) -> float | None:
        if not (self.fit and self.mass_kg and self._tells(_WORDS[name])):
            return None
        return self.fit.errors[name] * self.mass_kg

"""What `tune` did."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from controller.config.model import Config, Spec
from controller.experiments.commissioning.proposal import Proposal
from controller.experiments.commissioning.quality import Flaw
from controller.experiments.commissioning.result import Identification, margins_entries
from controller.metrics.response import Floats
from controller.metrics.rest import Rest
from controller.runs.run import Run
from hal.units import format_quantity


@dataclass(frozen=True)
class Trial:
    """Steps out and back under one set of gains."""

    gains: dict[str, float]
    correction: float
    settling_times_s: tuple[float | None, ...]
    overshoot_percent: float
    # The step out, as a share of its size.
    time_s: Floats = field(repr=False)
    progress: Floats = field(repr=False)

    @property
    def settling_time_s(self) -> float | None:
        """The mean, if every step settled."""
        times_s = [time_s for time_s in self.settling_times_s if time_s is not None]
        return sum(times_s) / len(times_s) if len(times_s) == len(self.settling_times_s) else None

    @property
    def spread_s(self) -> float:
        times_s = [time_s for time_s in self.settling_times_s if time_s is not None]
        return max(times_s, default=0.0) - min(times_s, default=0.0)

    def is_steadier_than(self, other: "Trial") -> bool:
        return self.settling_time_s is not None and self.spread_s < other.spread_s

    def miss_percent(self, asked_s: float) -> float:
        """Of the worst step."""
        return 100 * max(
            abs((time_s or math.inf) / asked_s - 1) for time_s in self.settling_times_s
        )

    def to_dict(self) -> dict[str, Any]:
        return {
            "gains": self.gains,
            "correction": self.correction,
            "settling_time_s": self.settling_time_s,
            "settling_times_s": list(self.settling_times_s),
            "overshoot_percent": self.overshoot_percent,
        }


@dataclass
class Tuning:
    """If it failed, `failure` says why, no file was written, and `config` and `gains` are None."""

    identification: Identification
    file: Path | None = None
    # The rest is for settle's own use.
    size_m: float = field(default=0.0, repr=False)
    tolerance_percent: float | None = field(default=None, repr=False)
    before: Trial | None = field(default=None, repr=False)
    why_no_before: str | None = field(default=None, repr=False)
    rounds: list[Trial] = field(default_factory=list, repr=False)
    accepted: Proposal | None = field(default=None, repr=False)
    flaw: Flaw | None = field(default=None, repr=False)

    @property
    def run(self) -> Run:
        return self.identification.run

    @property
    def failure(self) -> str | None:
        return self.flaw.reason if self.flaw else None

    @property
    def config(self) -> Config | None:
        return self.accepted.config if self.accepted else None

    @property
    def gains(self) -> dict[str, float] | None:
        return self.config.controller.gains.stated if self.config else None

    @property
    def settling_time_s(self) -> float | None:
        """As measured last: the mean of the steps out and back."""
        return self.rounds[-1].settling_time_s if self.rounds else None

    @property
    def rig_time_s(self) -> float:
        """How long the coil was enabled."""
        return float(self.run.info["rig_time_s"])

    def to_dict(self) -> dict[str, Any]:
        """As `settle tune --json` prints it, beside the identification."""
        spec = self.identification.config.controller.spec
        worst = self.rounds[-1].miss_percent(spec.settling_time) if self.rounds else math.inf
        notch = self.config.controller.notch if self.config else None
        return {
            "tuned": self.accepted is not None,
            "failure": self.failure,
            "remedy": self.flaw and self.flaw.remedy,
            "gains": self.gains,
            "notch": notch and notch.model_dump(),
            "cancel_hz": list(self.config.controller.cancel) if self.config else [],
            "tolerance_percent": self.tolerance_percent,
            "worst_miss_percent": worst if math.isfinite(worst) else None,
            "asked_settling_time_s": spec.settling_time,
            "settling_time_s": self.settling_time_s,
            "overshoot_percent": self.rounds[-1].overshoot_percent if self.rounds else None,
            "margins": margins_entries(self.accepted.loop.margins if self.accepted else None),
            "size_m": self.size_m or None,
            "before": self.before and self.before.to_dict(),
            "before_not_run": self.why_no_before,
            "rounds": [trial.to_dict() for trial in self.rounds],
        }


def blurring_m(spec: Spec, size_m: float, percent: float) -> float:
    """The error of position that shifts a settling time by so much.

    Three equal poles enter their band at a speed of about 4.6 bands in a settling time.
    """
    return 4.6 * abs(size_m) * spec.criterion / 100 * percent / 100


def why_it_missed(tuning: Tuning, tolerance_percent: float, rest: Rest | None) -> Flaw:
    """Of a tuning whose last round has failed."""
    found, trial = tuning.identification, tuning.rounds[-1]
    config, size = found.config, format_quantity(abs(tuning.size_m), "m")
    spec, count_m = config.controller.spec, config.encoder.resolution
    reason = f"a step of {size} did not settle under the new gains"
    if trial.settling_time_s:
        reason = (
            f"after {len(tuning.rounds)} rounds a step of {size} is still "
            f"{trial.miss_percent(spec.settling_time):.2g} % off, and the tolerance is "
            f"{tolerance_percent:g} %"
        )
    telling_m = blurring_m(spec, tuning.size_m, tolerance_percent)
    larger = "raise --size, --tolerance or spec.criterion"
    stir_m = 3 * rest.rms_m if rest else 0.0
    if count_m > max(telling_m / 2, stir_m):
        return Flaw(f"{reason}: counts of {format_quantity(count_m, 'm')} are too coarse", larger)
    if found.friction_n:
        friction = format_quantity(found.friction_n, "N", 2)
        remedy = f"{larger}; or ask for a shorter settling time, which yields less to it"
        return Flaw(f"{reason}: its {friction} of friction is not the same each time", remedy)
    if rest and stir_m > telling_m:
        stirred = format_quantity(rest.rms_m, "m", 2)
        return Flaw(f"{reason}: noise or a varying load stirs the slider by {stirred} rms", larger)
    if found.resonances:
        mode = format_quantity(found.resonances[0].frequency_hz, "Hz", 3)
        return Flaw(f"{reason}: the resonance at {mode} rings", "ask for a longer settling time")
    return Flaw(reason, f"{larger}; or ask for another settling time")

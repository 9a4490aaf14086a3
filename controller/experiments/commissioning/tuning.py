"""What `tune` did."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from controller.config.model import Config
from controller.experiments.commissioning.proposal import Proposal
from controller.experiments.commissioning.quality import Flaw
from controller.experiments.commissioning.result import Identification, margins_entries
from controller.metrics.response import Floats
from controller.runs.run import Run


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
        notch = self.config.controller.notch if self.config else None
        return {
            "tuned": self.accepted is not None,
            "failure": self.failure,
            "remedy": self.flaw and self.flaw.remedy,
            "gains": self.gains,
            "notch": notch and notch.model_dump(),
            "asked_settling_time_s": spec.settling_time,
            "settling_time_s": self.settling_time_s,
            "overshoot_percent": self.rounds[-1].overshoot_percent if self.rounds else None,
            "margins": margins_entries(self.accepted.loop.margins if self.accepted else None),
            "size_m": self.size_m or None,
            "before": self.before and self.before.to_dict(),
            "before_not_run": self.why_no_before,
            "rounds": [trial.to_dict() for trial in self.rounds],
        }

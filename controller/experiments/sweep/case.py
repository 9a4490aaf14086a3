"""One case of a sweep: a simulated step, reduced to a row."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from controller.axis.axis import Axis
from controller.axis.homing import routine
from controller.axis.steps import queue_step, step_size_m
from controller.config.load import load_config
from controller.config.model import Config
from controller.kernel.rows import CONTROLLING, Rows
from controller.metrics.response import StepMeter, StepMetrics
from controller.metrics.spread import StepLimits
from controller.runtime.preflight import LONGEST_RUN_S, check_duration
from controller.runtime.session import SegmentEndedError, Session
from controller.runtime.trips import Trip
from controller.support.errors import InputError, Interrupted, RefusedError
from hal.errors import SettleError

METRICS = ("settling_time_s", "overshoot_percent", "rise_time_s", "peak_output_v")


class _Judge:
    """A sink that measures the step as the rows pass, and keeps none of them."""

    def __init__(self, criterion_percent: float, count_m: float) -> None:
        self.meter: StepMeter | None = None
        self._criterion_percent, self._count_m = criterion_percent, count_m
        self._from_m: float | None = None
        self._is_over = False

    def add(self, rows: Rows) -> None:
        if self.meter is None:
            rows = rows if (rows["phase"] == CONTROLLING).all() else self._since_start(rows)
            if not len(rows):
                return
            reference_m = rows["reference_m"]
            self._from_m = float(reference_m[0]) if self._from_m is None else self._from_m
            if reference_m[-1] == self._from_m:
                return
            rows = rows[int((reference_m != self._from_m).argmax()) :]
            start_s, to_m = float(rows["time_s"][0]), float(reference_m[-1])
            self.meter = StepMeter(
                start_s,
                LONGEST_RUN_S,
                self._from_m,
                to_m,
                self._criterion_percent,
                count_m=self._count_m,
                band_flag="a larger --size",
            )
        if self._is_over or not (rows["phase"] == CONTROLLING).all():
            rows = rows[: 0 if self._is_over else int((rows["phase"] != CONTROLLING).argmax())]
            self._is_over = True
        self.meter.add(rows["time_s"], rows["position_m"], rows["output_v"])

    def _since_start(self, rows: Rows) -> Rows:
        """Homing and catching change the reference too."""
        self._from_m = None
        return rows[np.flatnonzero(rows["phase"] != CONTROLLING)[-1] + 1 :]


@dataclass(frozen=True)
class Trial:
    """All that the cases have in common."""

    config: Config
    size_m: float
    duration_s: float | None
    raw: bool
    limits: StepLimits
    profile: bool = False

    def config_for(self, values: Mapping[str, Any]) -> Config:
        """Raises InputError."""
        gains: dict[str, Any] = {}
        if redesigns(values):
            controller = self.config.controller
            same_law = str(values.get("controller.law", controller.law)).lower() == controller.law
            gains["controller.gains"] = controller.kept_gains if same_law else {}
        try:
            return load_config(self.config, {**gains, **values})
        except InputError as error:
            reason = error.reason.partition(": ")[2] if error.reason[:2] == "--" else error.reason
            raise InputError(reason, error.remedy) from None

    def __call__(self, values: Mapping[str, Any]) -> dict[str, Any]:
        row = {**values, "outcome": "refused", "passed": False, **dict.fromkeys(METRICS)}
        try:
            metrics = self._step(self.config_for(values))
        except SettleError as error:
            return row | {"reason": "; ".join(filter(None, [error.reason, error.remedy]))}
        if isinstance(metrics, Trip):
            return row | {"outcome": "tripped", "reason": f"{metrics.name}: {metrics.reason}"}
        missed = self.limits.missed_by(metrics)
        return row | {
            "outcome": "not_settled" if metrics.settling_time_s is None else "settled",
            "passed": not missed,
            **{name: getattr(metrics, name) for name in METRICS},
            "reason": "; ".join(missed),
        }

    def _step(self, config: Config) -> StepMetrics | Trip:
        """The moves of `settle step`, without its record, which would take as long as the loop."""
        check_simulated(config)
        size_m = step_size_m(self.size_m, config)
        if self.duration_s is not None:
            check_duration(self.duration_s, config)
        with Session(config, "virtual") as session:
            axis, start_m = Axis(session), routine.start_of_m(config, None)
            from_m = session.now.position_m if start_m is None else start_m
            routine.check_homing(session, axis.track)
            axis.check_step(from_m, size_m, raw=self.raw)
            session.confirm("", False)
            judge = _Judge(config.controller.spec.criterion, config.encoder.resolution)
            session.begin([judge])
            with suppress(SegmentEndedError):
                axis.enable(start_m, [from_m + size_m])
                queue_step(
                    axis, from_m, size_m, self.duration_s, raw=self.raw, profile=self.profile
                )
                axis.complete()
                axis.verify(switch_off=True)
            trip = axis.stop().trip
            metrics = judge.meter.result() if judge.meter else None
        if session.signals.received:
            raise Interrupted(session.signals.received)
        if result := trip or metrics:
            return result
        raise RefusedError("the step was lost in rounding", "step by more")


def redesigns(values: Mapping[str, Any]) -> bool:
    """Whether the law or the spec is varied, which would mean nothing with the gains held."""
    return any(
        f"{key}.".startswith(("controller.law.", "controller.spec.")) for key in map(str, values)
    )


def check_simulated(config: Config) -> None:
    rig = {"encoder": config.encoder.driver, "coil": config.coil.driver}
    sensors = {f"sensors.{name}": sensor.driver for name, sensor in config.sensors.items()}
    for name, driver in (rig | sensors).items():
        if driver != "sim":
            flags = (
                f" --set coil=null --set 'encoder={{resolution: {config.encoder.resolution:g}}}'"
            )
            raise RefusedError(
                f"{name}.driver = {driver!r}, and a sweep runs only on the simulator",
                f"to simulate this rig, add{flags * (name in rig)}"
                + " --set sensors=null" * bool(sensors),
            )

"""The loop's timing on this PC: the configured law and drivers, with the coil disabled."""

import os
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import cast

from controller.experiments.jitter.load import DISK_BYTES, LOADS, under_load
from controller.experiments.procedure import Procedure, Rig, config_of
from controller.metrics.timing_record import TimingRecord
from controller.plots.jitter import plot_timing
from controller.runs.folder import check_folder
from controller.runs.info import Check, JitterVerdict, Timing
from controller.runs.run import Run
from controller.runs.timing_file import TIMING_FILE, save_timing
from controller.runtime.preflight import check_duration
from controller.runtime.recording import amend, raise_if_failed
from controller.runtime.session import Progress, Session
from controller.support.arguments import Quantity, quantity
from controller.support.errors import InputError, SaveError
from controller.support.files import nearest_existing
from controller.support.output import Place, keeping_result
from hal.errors import suggest

DEFAULT_DURATION_S = 10.0
_SAVE_EVERY_S = 10.0
_DELAY_MARGIN = "margin"


def jitter(
    config: Rig = None,
    *,
    duration: Quantity = DEFAULT_DURATION_S,
    load: str | Iterable[str] = (),
    max_late: Quantity | None = None,
    max_p99: Quantity | None = None,
    max_missed: Quantity | None = None,
    out: str | os.PathLike[str] | None = None,
    save: bool = True,
    plot: bool = True,
    keep_samples: bool = False,
    progress: Progress | None = None,
) -> Run:
    """Cycle for `duration` under any of the loads `cpu`, `memory` and `disk`. Nothing is enabled.

    `info["timing"]` has the figures and `info["jitter"]` the verdict, with `passed` for the
    thresholds. `max_late` may be "margin", for the design's delay margin; `max_missed` is in
    percent. Only `keep_samples` makes the run grow with its length. Raises as `step` does.
    """
    rig, config = config, config_of(config)
    duration_s = quantity("duration", duration, "time")
    check_duration(duration_s, config)
    loads = _loads(load)
    thresholds = _Thresholds.of(max_late, max_p99, max_missed)
    procedure = Procedure("jitter", rig, "realtime", out, save, plot, False, progress)
    if "disk" in loads:
        check_folder(procedure.folder, DISK_BYTES)
    record = TimingRecord(config.loop.period_ns)

    with (
        procedure.opened(config, duration_s * keep_samples, enables=False) as axis,
        under_load(loads, nearest_existing(procedure.folder or Path())) as load_failures,
        procedure.recorded(duration_s, [record], powered=False, keep_samples=keep_samples) as run,
    ):
        run.info["load"], session = loads, axis.session
        if place := run.folder and Place(run.folder / TIMING_FILE):
            session.progress = _also_saving(session.progress, record, place)
        axis.wait(duration_s)
        axis.complete("measuring", duration_s)
        if not procedure.live:
            axis.verify(switch_off=True)

    with session.signals.installed(), session.signals.deferred():  # It may have taken hours.
        _judge(run, session, record, thresholds, load_failures)
        if place:
            _store(procedure, place, record)
    raise_if_failed(run)
    return run


@dataclass(frozen=True)
class _Thresholds:
    late_s: float | str | None
    p99_s: float | None
    missed_percent: float | None

    @classmethod
    def of(
        cls, late: Quantity | None, p99: Quantity | None, missed: Quantity | None
    ) -> "_Thresholds":
        by_margin = isinstance(late, str) and late.strip().lower() == _DELAY_MARGIN
        return cls(
            _DELAY_MARGIN if by_margin else _threshold("max_late", late, "time"),
            _threshold("max_p99", p99, "time"),
            _threshold("max_missed", missed, "percentage"),
        )

    def check(self, timing: Timing, delay_margin_s: float) -> list[Check]:
        late_s = delay_margin_s if isinstance(self.late_s, str) else self.late_s
        cases = [
            ("max_late", timing["late_ns"]["max"] / 1e9, late_s, "s"),
            ("max_p99", timing["late_ns"]["p99"] / 1e9, self.p99_s, "s"),
            ("max_missed", timing["missed_percent"], self.missed_percent, "%"),
        ]
        return [
            {"name": name, "value": value, "limit": limit, "unit": unit, "passed": value <= limit}
            for name, value, limit, unit in cases
            if limit is not None
        ]


def _threshold(name: str, value: Quantity | None, kind: str) -> float | None:
    if value is None:
        return None
    limit = quantity(name, value, kind)
    if limit < 0 or (kind == "percentage" and limit > 100):
        remedy = "use from 0 to 100 %" if kind == "percentage" else "use a time such as 50 us"
        raise InputError(f"{name} = {value!r} is out of range", remedy)
    return limit


def _loads(load: str | Iterable[str]) -> list[str]:
    listed = [load] if isinstance(load, str) else load
    kinds = [kind.strip().lower() for entry in listed for kind in entry.split(",")]
    for kind in kinds:
        if kind not in LOADS:
            raise InputError(f"load = {kind!r} is not known", suggest(kind, LOADS))
    return list(dict.fromkeys(kinds))


def _also_saving(progress: Progress, record: TimingRecord, place: Place) -> Progress:
    """So that a run that is killed after hours still has its figures."""
    due_s = 0.0

    def report(stage: str, share: float | None) -> None:
        nonlocal due_s
        if time.monotonic() >= due_s:
            with suppress(SaveError):  # The last save tells of a full disk.
                save_timing(record, place)
            due_s = time.monotonic() + _SAVE_EVERY_S
        progress(stage, share)

    return report


def _judge(
    run: Run, session: Session, record: TimingRecord, thresholds: _Thresholds, failures: list[str]
) -> None:
    timing = run.info["timing"] | cast(Timing, record.summary())
    margin_s, stall_s = session.design.margins.delay_margin_s, timing["late_ns"]["max"] / 1e9
    checks = thresholds.check(timing, margin_s)
    run.info["notes"] += failures
    if session.rig.device_paced:
        run.info["notes"].append("a device paces the loop, so lateness is as its driver reports it")
    whole = run.stop_reason == "completed" and not failures and not run.info["rows_lost"]
    verdict: JitterVerdict = {
        "worst_stall_s": stall_s,
        "delay_margin_s": margin_s,
        "fits_delay_margin": stall_s <= margin_s,
        "stall_trip_s": int(session.limits.stall_ns) / 1e9,
        "checks": checks,
        "passed": whole and all(check["passed"] for check in checks),
    }
    amend(run, timing=timing, jitter=verdict)


def _store(procedure: Procedure, place: Place, record: TimingRecord) -> None:
    """A full disk costs these files, not the result."""
    info = procedure.run.info
    with keeping_result(info["notes"]):
        save_timing(record, place)
    if procedure.plot and info["signal"]:  # Someone is waiting for us to go.
        info["notes"].append("there is no plot yet: `settle jitter --compare RUN` draws it")
    elif info["timing"]["cycles"]:
        labelled, margin_s = {", ".join(info["load"]): record}, info["jitter"]["delay_margin_s"]
        procedure.add_plot(lambda path: plot_timing(labelled, margin_s, path))

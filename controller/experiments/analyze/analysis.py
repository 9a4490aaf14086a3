"""Metrics recomputed from a stored run, or taken from another instrument's trace."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from controller.arguments import Quantity, criterion_percent, quantity
from controller.chunks import chunks
from controller.errors import InputError
from controller.kernel.rows import Rows
from controller.metrics.recovery import Recovery, find_load_changes, judge_recovery
from controller.metrics.response import StepMetrics
from controller.metrics.steps import Step, find_steps, judge_step
from controller.runs.damage import damage_notes
from controller.runs.folder import INFO_FILE, SAMPLES_FILE
from controller.runs.run import Run, load_run
from controller.traces.steps import Hints, judge_trace
from controller.traces.trace import Trace, load_trace

Record: TypeAlias = Run | Trace | str | os.PathLike[str]

DEFAULT_CRITERION_PERCENT = 5.0
MOST_STEPS = 10_000
# These are meant to hold still, so having no step is no failure.
_STEPLESS_KINDS = ("identify", "jitter", "live", "load-step")


@dataclass
class Analysis:
    """All that was found in one record. `metrics` is the step that stands for it."""

    record: Run | Trace
    steps: list[tuple[Step, StepMetrics]]
    chosen: int | None  # an index into `steps`
    recoveries: list[Recovery] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def metrics(self) -> StepMetrics | None:
        return None if self.chosen is None else self.steps[self.chosen][1]

    @property
    def name(self) -> str:
        return str(self.record.folder if isinstance(self.record, Run) else self.record.path)

    @property
    def kind(self) -> str:
        return str(self.record.info["kind"]) if isinstance(self.record, Run) else "trace"

    @property
    def settled(self) -> bool:
        if self.kind == "load-step":
            return bool(self.recoveries) and all(
                recovery.recovery_time_s is not None for recovery in self.recoveries
            )
        if self.metrics is None:
            return self.kind in _STEPLESS_KINDS
        return self.metrics.settling_time_s is not None


def analyze(
    record: Record,
    *,
    criterion: Quantity | None = None,
    step: int | None = None,
    step_at: Quantity | None = None,
    baseline: Quantity | None = None,
    target: Quantity | None = None,
) -> StepMetrics | None:
    """Judge a run, a trace, or the path of either. None if it has no step.

    `step` counts from 1, or back from -1. By default it is a campaign's slowest, a tuning's last,
    and otherwise the first. `step_at`, `baseline` and `target` supply what a trace leaves open.
    """
    return examine(record, criterion, step, step_at, baseline, target).metrics


def is_run(path: Path) -> bool:
    return os.path.isdir(path) or path.name in (INFO_FILE, SAMPLES_FILE)  # noqa: PTH112


def examine(
    record: Record,
    criterion: Quantity | None = None,
    step: int | None = None,
    step_at: Quantity | None = None,
    baseline: Quantity | None = None,
    target: Quantity | None = None,
) -> Analysis:
    if not isinstance(record, Run | Trace):
        record = _load(Path(record))
    percent = None if criterion is None else criterion_percent(criterion)
    if isinstance(record, Run):
        analysis = _examine_run(record, percent)
    else:
        kind = {"m": "length", "V": "voltage"}.get(record.unit, "number")
        hints = Hints(
            None if step_at is None else quantity("step_at", step_at, "time"),
            None if baseline is None else quantity("baseline", baseline, kind),
            None if target is None else quantity("target", target, kind),
        )
        notes = list(record.notes)
        percent = percent or DEFAULT_CRITERION_PERCENT
        if hints == Hints() and (rows := _exported_rows(record)) is not None:
            steps = _judge_rows(rows, percent)
        else:
            steps = judge_trace(record, percent, hints, notes, MOST_STEPS)
        analysis = Analysis(record, steps, None, notes=notes)
    if len(analysis.steps) == MOST_STEPS:
        analysis.notes.append(f"no more than the first {MOST_STEPS:,} steps are judged")
    analysis.chosen = _choose(analysis, step)
    return analysis


def holding(run: Run) -> dict[str, float | None]:
    """How closely a run kept to its reference, from first row to last."""
    squares_m2 = sum_v = peak_m = peak_v = 0.0
    for rows in chunks(run.samples):
        error_m = rows["reference_m"] - rows["position_m"]
        squares_m2 += float(error_m @ error_m)
        peak_m = max(peak_m, float(np.abs(error_m).max()))
        sum_v += float(rows["output_v"].sum())
        peak_v = max(peak_v, float(np.abs(rows["output_v"]).max()))
    count = len(run.samples)
    figures = {
        "duration_s": float(run.time_s[-1] - run.time_s[0]) if count else 0.0,
        "rms_error_m": (squares_m2 / max(count, 1)) ** 0.5,
        "peak_error_m": peak_m,
        "mean_output_v": sum_v / max(count, 1),
        "peak_output_v": peak_v,
    }
    return {name: value if count else None for name, value in figures.items()}


def _load(path: Path) -> Run | Trace:
    if not is_run(path):
        return load_trace(path)
    if (path / "sweep.json").exists():
        raise InputError(f"{path} is a sweep, which keeps no samples", "open its cases.csv")
    return load_run(path)


def _examine_run(run: Run, percent: float | None) -> Analysis:
    stored = run.info["design"].get("criterion_percent", DEFAULT_CRITERION_PERCENT)
    changes = [] if percent else _criterion_changes(run)
    percent = percent or criterion_percent(stored)
    steps = _judge_rows(run.samples, percent, changes)
    analysis = Analysis(run, steps, None, notes=damage_notes(run) + _trip_notes(run))
    if analysis.kind == "load-step":
        band = run.info.get("band_m")
        band_m = None if band is None else quantity("band_m", band, "length")
        analysis.recoveries = [
            judge_recovery(run.samples, change, percent, band_m)
            for change in find_load_changes(run.samples)
        ]
    return analysis


def _judge_rows(
    rows: Rows, percent: float, changes: Sequence[tuple[float, float]] = ()
) -> list[tuple[Step, StepMetrics]]:
    """Each step by the last of the criterion's `changes` before it, or else by `percent`."""
    judged = []
    for step in islice(find_steps(rows), MOST_STEPS):
        own = next((new for at_s, new in reversed(changes) if at_s <= step.time_s), percent)
        judged.append((step, judge_step(rows, step, own)))
    return judged


def _exported_rows(trace: Trace) -> Rows | None:
    """Only the phase tells a step from a slider that coasts with the coil off."""
    signals = trace.time_s, trace.reference, trace.position, trace.output_v, trace.phase
    known = [signal for signal in signals if signal is not None]
    if len(known) < len(signals) or not trace.unit == trace.reference_unit == "m":
        return None
    names = "time_s", "reference_m", "position_m", "output_v", "phase"
    return np.column_stack(known).view([(name, "f8") for name in names]).ravel()


def _entries(run: Run, key: str) -> list[dict[str, Any]]:
    found = run.info.get(key)
    return [entry for entry in found if isinstance(entry, dict)] if isinstance(found, list) else []


def _criterion_changes(run: Run) -> list[tuple[float, float]]:
    """When a live run took each criterion."""
    return [
        (quantity("time_s", retune.get("time_s", 0), "time"), criterion_percent(percent))
        for retune in _entries(run, "retunes")
        if (percent := retune.get("criterion_percent")) is not None
    ]


def _trip_notes(run: Run) -> list[str]:
    """`stop_reason` does not show a live run's trips that were reset."""
    return [
        f"it tripped: {trip.get('name')}: {trip.get('reason')}" for trip in _entries(run, "trips")
    ]


def _choose(analysis: Analysis, step: int | None) -> int | None:
    count = len(analysis.steps)
    if step is not None:
        if not isinstance(step, int) or not 1 <= abs(step) <= count:
            raise InputError(
                f"{analysis.name}: there is no step {step!r}, as it has {count}",
                "count from 1, or back from -1",
            )
        return step - 1 if step > 0 else count + step
    if not count:
        return None
    if analysis.kind == "campaign":
        times_s = [metrics.settling_time_s for _, metrics in analysis.steps]
        return times_s.index(None) if None in times_s else int(np.argmax(np.array(times_s)))
    return count - 1 if analysis.kind == "tune" else 0

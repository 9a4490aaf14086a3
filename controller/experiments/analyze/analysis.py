"""Metrics recomputed from a stored run, or taken from another instrument's trace."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from controller.experiments.analyze.request import (
    MOST_STEPS,
    Request,
    checked_request,
)
from controller.experiments.analyze.runs import (
    exported_run,
    has_qualified,
    holding,
    judge_hold,
    judge_recoveries,
    judge_steps,
    plant_trace,
    qualify_notes,
    trip_notes,
)
from controller.metrics.recovery import Recovery
from controller.metrics.response import StepMetrics
from controller.metrics.rest import Rest
from controller.metrics.spectrum import Spectrum
from controller.metrics.steps import Step
from controller.runs import plant_log
from controller.runs.captures import saved_steps
from controller.runs.damage import damage_notes
from controller.runs.folder import INFO_FILE, SAMPLES_FILE
from controller.runs.run import Run, load_run
from controller.runs.terms import DEFAULT_CRITERION_PERCENT, has_failed, held_span_s
from controller.support.arguments import Quantity, plain
from controller.support.errors import InputError
from controller.traces.steps import Hints, TraceStep, find_trace_steps, without_stray_first_row
from controller.traces.table import listed
from controller.traces.trace import Trace, cropped, load_trace
from controller.traces.verdict import cautions, judge_trace_step

Record: TypeAlias = Run | Trace | str | os.PathLike[str]

# These are meant to hold still or to follow, so having no step is no failure.
_STEPLESS_KINDS = ("follow", "hold", "home", "identify", "jitter", "live", "load-step")


@dataclass
class Analysis:
    """All that was found in one record. `metrics` is the step that stands for it."""

    record: Run | Trace  # as far as it was judged
    run: Run | None  # the record itself, or the run that it is an export of
    steps: list[tuple[Step, StepMetrics]]
    chosen: int | None = None  # an index into `steps`
    recoveries: list[Recovery] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    held_span_s: tuple[float, float] | None = None
    hold: tuple[Rest, Spectrum] | None = None
    step_runs: dict[int, Run] = field(default_factory=dict)  # by number, if each step has its own

    @property
    def numbers(self) -> list[int]:
        """What each of `steps` is called. A live run's are numbered as they were on its page."""
        return list(self.step_runs or range(1, len(self.steps) + 1))

    @property
    def number(self) -> int | None:
        return None if self.chosen is None else self.numbers[self.chosen]

    @property
    def chosen_record(self) -> Run | Trace:
        """The samples that hold the chosen step."""
        return self.step_runs.get(self.number or 0, self.record)

    @property
    def metrics(self) -> StepMetrics | None:
        return None if self.chosen is None else self.steps[self.chosen][1]

    @property
    def name(self) -> str:
        return str(self.record.folder if isinstance(self.record, Run) else self.record.path)

    @property
    def kind(self) -> str:
        return str(self.run.info["kind"]) if self.run else "trace"

    @property
    def info(self) -> Mapping[str, Any]:
        """What is known of the run that made the record."""
        return self.record.info if isinstance(self.record, Run) else self.record.run_info or {}

    @property
    def holding(self) -> dict[str, float | None] | None:
        return holding(self.run, self.held_span_s) if self.run else None

    @property
    def passed(self) -> bool:
        """A step that settled proves nothing of a run that then tripped."""
        return self.settled and not has_failed(self.info)

    @property
    def settled(self) -> bool:
        if self.kind == "load-step":
            return bool(self.recoveries) and all(
                recovery.recovery_time_s is not None for recovery in self.recoveries
            )
        if self.kind == "qualify":
            return has_qualified(self.info)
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
    window: Quantity | None = None,
    filter: Quantity | None = None,
    start: Quantity | None = None,
    end: Quantity | None = None,
) -> StepMetrics | None:
    """Judge a run, a trace, or the path of either. None if it has no step.

    `step` counts from 1, or back from -1. By default it is a campaign's slowest, a tuning's last,
    the one at a scope's trigger, and otherwise the first.
    `step_at`, `baseline` and `target` supply what a trace leaves open.
    `window` is a band of ± that much in place of `criterion`. `start` and `end` cut the record.
    `filter` is the time of a centred average to judge by: by default a run's own, and 0 for none.
    """
    hints = {"step_at": step_at, "baseline": baseline, "target": target}
    asked = {"window": window, "filter": filter, "start": start, "end": end}
    return examine(record, criterion, step, **asked, **hints).metrics


def is_run(path: Path) -> bool:
    return os.path.isdir(path) or path.name in (INFO_FILE, SAMPLES_FILE)  # noqa: PTH112


def is_plants_run(path: Path) -> bool:
    return load_run(path).info["kind"] == plant_log.KIND


def examine(
    record: Record,
    criterion: Quantity | None = None,
    step: int | None = None,
    **asked: Quantity | None,
) -> Analysis:
    """`asked` are the other arguments of `analyze`."""
    if not isinstance(record, Run | Trace):
        record = _load(Path(record))
    if isinstance(record, Run) and record.info["kind"] == plant_log.KIND:
        record = plant_trace(record, checked_request("m", criterion, **asked))
    if isinstance(record, Run):
        request = checked_request("m", criterion, **asked)
        analysis = _examine_run(record, record, request, damage_notes(record))
    else:
        request = checked_request(record.unit, criterion, **asked)
        analysis = _examine_trace(record, request)
    if request.filter_s and not analysis.steps:
        analysis.notes.append("--filter is for steps, so these figures are of the raw samples")
    if len(analysis.steps) == MOST_STEPS:
        analysis.notes.append(f"no more than the first {MOST_STEPS:,} steps are judged")
    analysis.chosen = _choose(analysis, plain(step))
    analysis.notes += _cautions(analysis)
    return analysis


def _load(path: Path) -> Run | Trace:
    if not is_run(path):
        return load_trace(path)
    if (path / "sweep.json").exists():
        raise InputError(f"{path} is a sweep, which keeps no samples", "open its cases.csv")
    return load_run(path)


def _examine_run(record: Run | Trace, whole: Run, request: Request, notes: list[str]) -> Analysis:
    run, span_s, has_paths = whole, held_span_s(whole), whole.info["kind"] in ("follow", "qualify")
    notes += qualify_notes(whole)
    name = record.folder if isinstance(record, Run) else record.path
    request.check_filter(str(name), whole.time_s)
    if (rows := request.rows(str(name), whole.time_s)) != slice(None):
        run = replace(whole, samples=whole.samples[rows])
        record = run if isinstance(record, Run) else cropped(record, rows)
    elif saved := saved_steps(run):
        judged = {number: judge_steps(own, request) for number, own in saved.items()}
        saved = {number: own for number, own in saved.items() if judged[number]}
        notes += [f"step {n}: {note}" for n, own in saved.items() for note in damage_notes(own)]
        steps = [judged[number][0] for number in saved]
        return Analysis(record, run, steps, notes=notes + trip_notes(run), step_runs=saved)
    return Analysis(
        record,
        run,
        [] if has_paths else judge_steps(run, request),
        recoveries=judge_recoveries(run, request),
        notes=notes + trip_notes(run),
        held_span_s=span_s,
        hold=judge_hold(run, span_s) if span_s and not has_paths else None,
    )


def _examine_trace(trace: Trace, request: Request) -> Analysis:
    notes = list(trace.notes)
    if request.hints == Hints() and (run := exported_run(trace)):
        if "stop_reason" not in run.info:
            notes.append("this export does not say whether its run tripped: export the run again")
        has_band = run.info["design"] or run.info.get("window_m")
        if not (has_band or request.criterion_percent or request.window):
            notes.append("this export does not say by which band the run was judged: 5 % is used")
        return _examine_run(trace, run, request, notes)
    trace = cropped(trace, request.rows(str(trace.path), trace.time_s))
    request.check_filter(str(trace.path), trace.time_s)
    trace = without_stray_first_row(trace, notes)
    found = find_trace_steps(trace, request.hints, notes, MOST_STEPS)
    percent = request.criterion_percent or DEFAULT_CRITERION_PERCENT
    judged = [
        judge_trace_step(trace, at, percent, request.window, request.filter_s) for at in found
    ]
    steps: list[tuple[Step, StepMetrics]] = list(zip(found, judged, strict=True))
    return Analysis(trace, None, steps, notes=notes)


def _cautions(analysis: Analysis) -> list[str]:
    """The verdict is of one step, and must not hide what is known of the others."""
    if analysis.chosen is None:
        return []
    record, (step, metrics), notes = analysis.record, analysis.steps[analysis.chosen], []
    if isinstance(record, Trace) and isinstance(step, TraceStep):
        notes += cautions(record, step, metrics)
    numbered = zip(analysis.numbers, analysis.steps, strict=True)
    failed = [number for number, (_, own) in numbered if own.settling_time_s is None]
    if failed and analysis.settled:
        notes.append(f"step {analysis.number} settled, but not {listed(failed)} (see --step)")
    return notes


def _choose(analysis: Analysis, step: int | None) -> int | None:
    count, numbers = len(analysis.steps), analysis.numbers
    if step is not None:
        if not isinstance(step, int) or not (step in numbers or -count <= step < 0):
            raise InputError(
                f"{analysis.name}: there is no step {step!r}, as it has {count}",
                f"count from {min(numbers, default=1)}, or back from -1",
            )
        return numbers.index(step) if step > 0 else count + step
    if not count:
        return None
    if analysis.kind == "campaign":
        times_s = [metrics.settling_time_s for _, metrics in analysis.steps]
        return times_s.index(None) if None in times_s else int(np.argmax(np.array(times_s)))
    if analysis.kind == "tune":
        return count - 1
    triggered = [isinstance(own, TraceStep) and own.is_triggered for own, _ in analysis.steps]
    return triggered.index(True) if any(triggered) else 0

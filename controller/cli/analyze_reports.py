"""What `settle analyze` reports, for each kind of record."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from controller.cli import layouts
from controller.cli.report import MOST_LISTED, Report, Values, fill
from controller.experiments.analyze.analysis import Analysis
from controller.metrics.response import StepMetrics, band_text, filter_text, level_text
from controller.metrics.spread import size_of, summaries_by_size, summary
from controller.metrics.timing import Histogram
from controller.runs.run import Run
from controller.support.chunks import chunks
from controller.traces.time_base import moment
from controller.traces.trace import Trace

_LEVELS = ("baseline", "target", "final_error", "window")
_VERDICT: layouts.Columns = [("settling", layouts.SETTLING), ("overshoot", "{overshoot_percent}")]
_STEPS: layouts.Columns = [("step", "{number}"), ("at", "{when}"), ("size", "{size}"), *_VERDICT]
_COMPARISON: layouts.Columns = [
    ("", "{source}"),
    ("step", ("{size}", "none")),
    ("band", "{band}{filtered}"),
    ("settling", ("{settling_time_s:5}", "{unsettled}")),
    ("overshoot", "{overshoot_percent}"),
    ("rise time", "{rise_time_s}"),
    ("peak output", "{peak_output_v:3}"),
    ("ended", "{stop_reason}"),
]
_HOLDING = {
    "in control": "for {holding.duration_s}",
    "error": "rms {holding.rms_error_m:3}, peak {holding.peak_error_m:3}",
    "output": "mean {holding.mean_output_v:3}, peak {holding.peak_output_v:3}",
}
_LATE = "p50 {late_ns.p50:3}, p99 {late_ns.p99:3}, p99.9 {late_ns.p999:3}, max {late_ns.max:3}"


def description(analysis: Analysis) -> Report:
    found, record = _entries(analysis), analysis.record
    report = Report(found, analysis.notes)
    if analysis.recoveries:
        layouts.add_recoveries(report, {"push": found, "release": found["release"]})
    elif analysis.metrics:
        _add_steps(report, analysis, analysis.metrics)
    elif analysis.hold:
        layouts.add_hold(report)
        report.row("held", "for {duration_s}")
        report.row("output", _HOLDING["output"])
    else:
        report.rows({"step": "none", **_HOLDING})
    if (found.get("late_ns") or {}).get("max"):
        report.row("late", _LATE)
    if isinstance(record, Trace):
        for role, column in record.columns.items():
            report.row(role, "{column}", column=column)
        report.row("samples", "{rows}, {period_s:7} apart")
    if analysis.kind != "trace":
        report.row("kind", "{kind}")
    report.row("ended", "{stop_reason}")
    return report


def comparison(analyses: Sequence[Analysis]) -> Report:
    results = [_entries(analysis) for analysis in analyses]
    notes = [f"{analysis.name}: {note}" for analysis in analyses for note in analysis.notes]
    records = [
        {**found, **_words(analysis, analysis.metrics)} if analysis.metrics else found
        for analysis, found in zip(analyses, results, strict=True)
        if not analysis.recoveries
    ]
    if len({record["band"] for record in records if "band" in record}) > 1:
        notes.append("the bands differ; --criterion judges all by the same one")
    report = Report({"results": results}, notes)
    if records:
        report.table(_COMPARISON, records)
    if pushes := [found for found in results if "peak_deviation_m" in found]:
        layouts.add_recoveries(report, {found["source"]: found for found in pushes})
    for found in pushes:
        if found["stop_reason"] not in (None, "completed"):
            report.row(found["source"], "ended: {stop_reason}", **found)
    return report


def _add_steps(report: Report, analysis: Analysis, metrics: StepMetrics) -> None:
    count = len(analysis.steps)
    if "by_size" in report.entries:
        layouts.add_sizes(report)
    elif count > 1:
        records = [
            {"number": number, **asdict(own), **_words(analysis, own)}
            for number, (_, own) in zip(analysis.numbers, analysis.steps, strict=True)
        ]
        report.table(_STEPS, records, most=MOST_LISTED)
    last = analysis.numbers[-1]
    which = f"{{step}} of {last}: " if last > 1 else ""
    rows: layouts.Rows = {"step": which + "{size} at {when}, to {band}", **layouts.FILTER}
    rows |= {**layouts.STEP, "final error": "{error}"}
    report.rows(rows, **_words(analysis, metrics))


def _words(analysis: Analysis, metrics: StepMetrics) -> Values:
    """What a template cannot format: levels in a trace's own unit, and times such as Unix's."""
    unit = analysis.record.unit if isinstance(analysis.record, Trace) else "m"
    time_s = metrics.step_time_s
    return {
        "size": level_text(size_of(metrics), unit),
        "error": level_text(metrics.final_error_m, unit, 2),
        "band": band_text(metrics, unit),
        "filtered": filter_text(metrics),
        "when": fill("{time_s}", {"time_s": time_s}) if abs(time_s) < 10 else moment(time_s),
        "unsettled": "not settled",
    }


def _entries(analysis: Analysis) -> dict[str, Any]:
    record, steps = analysis.record, [metrics for _, metrics in analysis.steps]
    found = {
        "source": analysis.name,
        "kind": analysis.kind,
        "passed": analysis.passed,
        **_step_entries(analysis, analysis.metrics),
        "step": analysis.number,
        "step_numbers": analysis.numbers,
        "steps": [_step_entries(analysis, metrics) for metrics in steps],
        "notes": analysis.notes,
        "stop_reason": analysis.info.get("stop_reason"),
        "rows": len(record.time_s),
    }
    if isinstance(record, Trace):
        found |= {
            "start_s": record.time_s[0],
            "period_s": record.period_s,
            "unit": record.unit,
            "columns": record.columns,
        }
    if analysis.kind == "campaign" and steps:
        found |= {"all": summary(steps), "by_size": summaries_by_size(steps)}
    if analysis.recoveries:
        push, *release = map(asdict, analysis.recoveries)
        found |= {**push, "release": release[0] if release else None}
    elif analysis.run and not steps:
        late = _lateness(record) if isinstance(record, Run) else None
        found |= {"holding": analysis.holding, "late_ns": late}
    return found | asdict(analysis.hold[0]) if analysis.hold else found


def _step_entries(analysis: Analysis, metrics: StepMetrics | None) -> dict[str, Any]:
    """A key that ends in `_m` never holds volts or counts."""
    found = layouts.step_entries(metrics)
    if isinstance(analysis.record, Trace):
        for name in _LEVELS:
            found[name] = found[f"{name}_m"]
            found[f"{name}_m"] = found[name] if analysis.record.unit == "m" else None
    return found


def _lateness(run: Run) -> Values | None:
    """From the samples, or as stored if the run kept none."""
    if not len(run.samples):
        timing = run.info.get("timing")
        stored = timing.get("late_ns") if isinstance(timing, dict) else None
        return stored if isinstance(stored, dict) else None
    late = Histogram()
    for rows in chunks(run.samples):
        late.add(rows["late_ns"])
    return late.summary()

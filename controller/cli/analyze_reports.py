"""What `settle analyze` prints, for each kind of record."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

from controller.cli import campaign_reports as reports
from controller.cli.campaign_reports import cell
from controller.cli.console import table
from controller.cli.summaries import metrics_entries, metrics_rows
from controller.experiments.analyze.analysis import Analysis
from controller.experiments.analyze.runs import holding
from controller.metrics.response import StepMetrics
from controller.metrics.spread import size_of, summaries_by_size, summary
from controller.metrics.timing import Histogram
from controller.runs.run import Run
from controller.support.chunks import chunks
from controller.traces.time_base import moment
from controller.traces.trace import Trace

_LEVELS = ("baseline", "target", "final_error", "window")


def entries(analysis: Analysis) -> dict[str, Any]:
    record, steps = analysis.record, [metrics for _, metrics in analysis.steps]
    found = {
        "source": analysis.name,
        "kind": analysis.kind,
        **_step_entries(analysis, analysis.metrics),
        "step": None if analysis.chosen is None else analysis.chosen + 1,
        "steps": [_step_entries(analysis, metrics) for metrics in steps],
        "notes": analysis.notes,
    }
    if isinstance(record, Trace):
        found |= {
            "stop_reason": None,
            "rows": len(record.time_s),
            "start_s": record.time_s[0],
            "period_s": record.period_s,
            "unit": record.unit,
            "columns": record.columns,
        }
    else:
        found |= {"stop_reason": record.stop_reason, "rows": len(record.samples)}
    if analysis.kind == "campaign" and steps:
        found |= {"all": summary(steps), "by_size": summaries_by_size(steps)}
    if analysis.recoveries:
        push, *release = map(asdict, analysis.recoveries)
        found |= {**push, "release": release[0] if release else None}
    elif analysis.run and not steps:
        late = _lateness(record) if isinstance(record, Run) else None
        found |= {"holding": holding(analysis.run), "late_ns": late}
    return found


def _step_entries(analysis: Analysis, metrics: StepMetrics | None) -> dict[str, Any]:
    """A key that ends in `_m` never holds volts or counts."""
    found = metrics_entries(metrics)
    if isinstance(analysis.record, Trace):
        for name in _LEVELS:
            found[name] = found[f"{name}_m"]
            found[f"{name}_m"] = found[name] if analysis.record.unit == "m" else None
    return found


def _lateness(run: Run) -> Mapping[str, object] | None:
    """From the samples, or as stored if the run kept none."""
    timing = run.info.get("timing")
    if not len(run.samples):
        return timing.get("late_ns") if isinstance(timing, dict) else None
    late = Histogram()
    for rows in chunks(run.samples):
        late.add(rows["late_ns"])
    return late.summary()


def describe(analysis: Analysis, found: Mapping[str, Any]) -> str:
    record, metrics, parts = analysis.record, analysis.metrics, []
    rows: list[tuple[str, str]] = []
    if analysis.recoveries:
        parts.append(reports.recovery_table({"push": found, "release": found["release"]}))
    elif metrics:
        if "by_size" in found:
            parts.append(reports.sizes_table(found))
        elif len(analysis.steps) > 1:
            parts.append(_steps_table(analysis))
        which = f"{found['step']} of {len(analysis.steps)}: " if len(analysis.steps) > 1 else ""
        step = f"{which}{_level(analysis, size_of(metrics))} at {_when(metrics)}"
        shown = dict(
            metrics_rows(metrics), **{"final error": _level(analysis, metrics.final_error_m, 2)}
        )
        rows += [("step", f"{step}, to {_band(analysis, metrics)}"), *shown.items()]
    else:
        rows.append(("step", "none"))
        rows += _holding_rows(found)
    if isinstance(record, Trace):
        rows += record.columns.items()
        rows.append(("samples", f"{found['rows']}, {cell(record.period_s, 's', 7)} apart"))
    else:
        rows += [("kind", analysis.kind), ("ended", record.stop_reason)]
    return "\n\n".join([*parts, table(rows)])


def _holding_rows(found: Mapping[str, Any]) -> list[tuple[str, str]]:
    rows, held, late = [], found.get("holding"), found.get("late_ns")
    if held and found["rows"]:
        error = (cell(held[f"{figure}_error_m"], "m", 3) for figure in ("rms", "peak"))
        output = (cell(held[f"{figure}_output_v"], "V", 3) for figure in ("mean", "peak"))
        rows += [
            ("record", f"{found['rows']} cycles in {cell(held['duration_s'], 's')}"),
            ("error", "rms {}, peak {}".format(*error)),
            ("output", "mean {}, peak {}".format(*output)),
        ]
    if isinstance(late, dict) and late.get("max"):
        figures = (f"{p} {cell(late[p] * 1e-9, 's', 3)}" for p in ("p50", "p99", "p999", "max"))
        rows.append(("late", ", ".join(figures)))
    return rows


def _steps_table(analysis: Analysis) -> str:
    rows = [["step", "at", "size", "settling", "overshoot"]]
    for number, (_, metrics) in enumerate(analysis.steps, 1):
        when, size = _when(metrics), _level(analysis, size_of(metrics))
        rows.append([str(number), when, size, *_verdict(metrics)])
    heading, *lines = table(rows).splitlines()
    return "\n".join([heading, *reports.first_few(lines)])


def comparison(analyses: Sequence[Analysis]) -> str:
    loads = {a.name: asdict(a.recoveries[0]) for a in analyses if a.recoveries}
    rows = [["", "step", "band", "settling", "overshoot", "rise time", "peak output", "ended"]]
    for analysis in (analysis for analysis in analyses if not analysis.recoveries):
        figures = ["none", *["-"] * 5]
        if metrics := analysis.metrics:
            figures = [
                _level(analysis, size_of(metrics)),
                _band(analysis, metrics),
                *_verdict(metrics),
                cell(metrics.rise_time_s, "s"),
                cell(metrics.peak_output_v, "V", 3),
            ]
        ended = analysis.record.stop_reason if isinstance(analysis.record, Run) else "-"
        rows.append([analysis.name, *figures, ended])
    tables = [table(rows)] * (len(rows) > 1) + [reports.recovery_table(loads)] * bool(loads)
    return "\n\n".join(tables)


def _when(metrics: StepMetrics) -> str:
    time_s = metrics.step_time_s
    return cell(time_s, "s") if abs(time_s) < 10 else moment(time_s)


def _band(analysis: Analysis, metrics: StepMetrics) -> str:
    window = analysis.window
    return f"±{_level(analysis, window)}" if window else f"{metrics.criterion_percent:g} %"


def _verdict(metrics: StepMetrics) -> list[str]:
    time_s = metrics.settling_time_s
    settling = "not settled" if time_s is None else cell(time_s, "s", 5)
    return [settling, reports.percent(metrics.overshoot_percent)]


def _level(analysis: Analysis, value: float, digits: int = 4) -> str:
    unit = analysis.record.unit if isinstance(analysis.record, Trace) else "m"
    return (
        cell(value, unit, digits)
        if unit in ("m", "V")
        else f"{value + 0.0:.{digits}g} {unit}".strip()
    )

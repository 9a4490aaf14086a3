"""Results as rows for people and as entries for --json."""

from collections.abc import Callable
from dataclasses import asdict, fields
from typing import Any, Final

from controller.cli.console import Console, table
from controller.cli.reporting import file_rows, files_of, reported, timing_row
from controller.metrics.response import StepMetrics
from controller.runs.run import Run
from hal.units import format_quantity

Row = tuple[str, str]
_RUN_ENTRIES: Final = (
    "stop_reason",
    "trip",
    "signal",
    "braking",
    "timing",
    "rows_lost",
    "gains",
    "notes",
)


def shown(value: float | None, unit: str, digits: int = 4) -> str:
    return "none" if value is None else format_quantity(value, unit, digits)


def metrics_entries(metrics: StepMetrics | None) -> dict[str, Any]:
    if metrics is None:
        blank = dict.fromkeys(item.name for item in fields(StepMetrics))
        return blank | {"not_settled_reason": "no step was judged"}
    return asdict(metrics)


def metrics_rows(metrics: StepMetrics | None) -> list[Row]:
    if metrics is None:
        return [("measured", "no step was judged")]
    settling = shown(metrics.settling_time_s, "s", 5)
    if metrics.not_settled_reason:
        settling = f"not settled: {metrics.not_settled_reason}"
    return [
        ("measured", settling),
        ("overshoot", f"{metrics.overshoot_percent:.2f} %"),
        ("rise time", shown(metrics.rise_time_s, "s")),
        ("final error", shown(round(metrics.final_error_m, 12), "m", 2)),
        ("peak voltage", shown(metrics.peak_output_v, "V", 3)),
    ]


def report_step(console: Console, perform: Callable[[], Run]) -> int:
    """Print a step test's result, also after a trip or a signal. Return the exit code."""
    run = reported(perform, lambda run: _print_step(console, run))
    return 0 if run.settling_time_s is not None else 1


def _print_step(console: Console, run: Run) -> None:
    design = run.info["design"]
    predicted_s = run.info.get("predicted_settling_time_s", design["predicted_settling_time_s"])
    files = files_of(run)
    entries = {
        "asked_settling_time_s": design["asked_settling_time_s"],
        "predicted_settling_time_s": predicted_s,
        **metrics_entries(run.metrics),
        **{key: run.info[key] for key in _RUN_ENTRIES},
        "ramp_s": run.info.get("ramp_s"),
        **files,
    }
    asked = f"{shown(design['asked_settling_time_s'], 's')} to {design['criterion_percent']:g} %"
    rows = [
        ("settling asked", f"{asked}, {design['law']}"),
        ("predicted", shown(predicted_s, "s", 5)),
        *metrics_rows(run.metrics),
        timing_row(run),
    ]
    if run.stop_reason != "completed" or run.info["braking"] != "at_rest":
        rows.append(("ended", f"{run.stop_reason}; braking: {run.info['braking']}"))
    if run.info["rows_lost"]:
        rows.append(("rows lost", str(run.info["rows_lost"])))
    rows += file_rows(files)
    console.notes(run.info["notes"])
    console.result(entries, table(rows))

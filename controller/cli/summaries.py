"""Results as rows for people and as entries for --json."""

from collections.abc import Callable
from dataclasses import asdict, fields
from typing import Any, Final

from controller.cli.console import Console, table
from controller.cli.reporting import file_rows, files_of, reported, timing_row
from controller.metrics.response import StepMetrics
from controller.metrics.rest import Rest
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
_MOVE_ENTRIES = (
    "move_and_settle_s",
    "time_optimal_s",
    "profile_s",
    "peak_following_error_m",
    "distance_m",
    "window_m",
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
    entries = {
        "asked_settling_time_s": design["asked_settling_time_s"],
        "predicted_settling_time_s": predicted_s,
        **metrics_entries(run.metrics),
        "ramp_s": run.info.get("ramp_s"),
        "window_m": run.info.get("window_m"),
    }
    asked = f"{shown(design['asked_settling_time_s'], 's')} to {design['criterion_percent']:g} %"
    rows = [
        ("settling asked", f"{asked}, {design['law']}"),
        ("predicted", shown(predicted_s, "s", 5)),
        *metrics_rows(run.metrics),
    ]
    if window_m := run.info.get("window_m"):
        rows.insert(1, ("window", f"±{shown(window_m, 'm')}"))
    _print_run(console, run, entries, rows)


def report_move(console: Console, perform: Callable[[], Run]) -> int:
    run = reported(perform, lambda run: _print_move(console, run))
    return 0 if run.settling_time_s is not None else 1


def _print_move(console: Console, run: Run) -> None:
    result = dict.fromkeys(_MOVE_ENTRIES) | run.info.get("move", {})
    rows = [("measured", "no move was judged")]
    if metrics := run.metrics:
        took_s, limit_s = metrics.settling_time_s, run.info["move"]["time_optimal_s"]
        took = f"not settled: {metrics.not_settled_reason}"
        if took_s is not None:
            took = f"{shown(took_s, 's')}, {took_s / limit_s:.2f} times the limit"
        rows = [
            ("move", f"{shown(result['distance_m'], 'm')} into ±{shown(result['window_m'], 'm')}"),
            ("move and settle", took),
            ("bang-bang limit", shown(limit_s, "s")),
            ("profile", shown(result["profile_s"], "s")),
            ("following error", f"{shown(result['peak_following_error_m'], 'm', 3)} at most"),
            *(row for row in metrics_rows(metrics)[1:] if row[0] != "rise time"),
        ]
    _print_run(console, run, metrics_entries(run.metrics) | result, rows)


def report_hold(console: Console, perform: Callable[[], Run]) -> int:
    run = reported(perform, lambda run: _print_hold(console, run))
    return 0 if "hold" in run.info else 1


def _print_hold(console: Console, run: Run) -> None:
    rows = [("measured", "no hold was judged")]
    if rest := run.info.get("hold", {}):
        peaks = [
            f"{shown(peak['frequency_hz'], 'Hz')}: {shown(peak['rms_m'], 'm', 3)} rms"
            for peak in rest["peaks"]
        ] or ["none stands out"]
        rows = [
            ("rms", shown(rest["rms_m"], "m", 3)),
            ("peak to peak", shown(rest["peak_to_peak_m"], "m", 3)),
            ("mean from target", shown(round(rest["offset_m"], 12), "m", 2)),
            *(("" if number else "peaks", peak) for number, peak in enumerate(peaks)),
        ]
    _print_run(console, run, dict.fromkeys(item.name for item in fields(Rest)) | rest, rows)


def _print_run(console: Console, run: Run, result: dict[str, Any], rows: list[Row]) -> None:
    files = files_of(run)
    entries = {**result, **{key: run.info[key] for key in _RUN_ENTRIES}, **files}
    rows = [*rows, timing_row(run)]
    if run.stop_reason != "completed" or run.info["braking"] != "at_rest":
        rows.append(("ended", f"{run.stop_reason}; braking: {run.info['braking']}"))
    if run.info["rows_lost"]:
        rows.append(("rows lost", str(run.info["rows_lost"])))
    rows += file_rows(files)
    console.notes(run.info["notes"])
    console.result(entries, table(rows))

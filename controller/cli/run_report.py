"""What every command that makes a run reports of it. Nothing here is slow to import."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from controller.cli.console import Console
from controller.cli.notices import unsaved
from controller.cli.report import Report, Values
from controller.runs.folder import PLOT_FILE, SENSORS_FILE
from controller.support.errors import Interrupted, TripError

if TYPE_CHECKING:
    from controller.runs.run import Run

_ENTRIES = ("stop_reason", "trip", "signal", "braking", "timing", "rows_lost", "gains", "notes")
_FRESH_SHARE = 0.9  # With fewer new samples than this, the loop's rate alone would mislead.


def reported(
    console: Console, perform: Callable[[], "Run"], describe: Callable[["Run"], Report | None]
) -> "Run":
    """Perform and show the run, even after a trip or a signal, if there is anything to describe."""

    def show(run: "Run") -> None:
        if report := describe(run):
            add_run(report, run)
            report.show(console)
        elif run.folder and run.info["signal"]:
            console.tell(f"`settle analyze` judges what was recorded in {run.folder}")

    try:
        run = perform()
    except (TripError, Interrupted) as error:
        if error.run:
            show(error.run)
        raise
    show(run)
    return run


def add_run(report: Report, run: "Run", plot: str = PLOT_FILE, **more_plots: str) -> None:
    """End the report with the run's notes, timing, ending and files."""
    info: Values = run.info
    report.entries = {key: info.get(key) for key in _ENTRIES} | report.entries
    report.notes = list(dict.fromkeys([*info["notes"], *report.notes]))
    if info["kind"] != "jitter":  # Its whole report is of the timing, and it brakes nothing.
        report.row("timing", _timing(info))
        if run.stop_reason != "completed" or info["braking"] not in ("at_rest", None):
            report.row("ended", "{stop_reason}; braking: {braking}", "{stop_reason}")
    elif run.stop_reason != "completed":
        report.row("ended", "{stop_reason}")
    if info["rows_lost"]:
        report.row("rows lost", "{rows_lost}, which the figures leave out")
    if info.get("sensors"):
        more_plots["sensors_plot"] = SENSORS_FILE
    report.files({"run": run.folder} | written(run.folder, plot=plot, **more_plots))


def written(folder: Path | None, **names: str) -> dict[str, Path | None]:
    """Each of these files by its key in --json, or None if it was not written."""
    failed = {error.path for error in unsaved}  # What lies there is another's.
    paths = {key: folder and folder / name for key, name in names.items()}
    return {key: p if p and p.exists() and p not in failed else None for key, p in paths.items()}


def _timing(info: Values) -> str:
    timing, template = info["timing"], "{timing.cycles} cycles at {timing.rate_hz}"
    if timing.get("fresh_samples_hz", timing["rate_hz"]) < _FRESH_SHARE * timing["rate_hz"]:
        template += " (new samples at {timing.fresh_samples_hz:3})"
    if info["clock"] == "virtual":
        return template + " on the virtual clock"
    return template + (
        ", {timing.missed} missed; late p50 {timing.late_ns.p50:3}, p99 {timing.late_ns.p99:3}, "
        "max {timing.late_ns.max:3}"
    )

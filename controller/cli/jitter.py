"""Measure the loop's timing, with the configured law and drivers. The coil is never enabled."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Final

from controller.cli import options
from controller.cli.console import Console, table
from controller.cli.reporting import file_rows, files_of, reported
from controller.runs.info import Check, Durations, JitterVerdict, Timing
from controller.support.errors import InputError
from hal.units import format_quantity

if TYPE_CHECKING:
    from controller.runs.run import Run

_MEASURING = ("duration", "load", "max_late", "max_p99", "max_missed", "keep_samples")
_COLUMNS: Final = ("p50", "p99", "p999", "max", "mean")
_HEADINGS = [name.replace("999", "99.9") for name in _COLUMNS]
_RUN_ENTRIES: Final = (
    "timing",
    "load",
    "granted",
    "stop_reason",
    "trip",
    "signal",
    "rows_lost",
    "notes",
)


def configure(parser: ArgumentParser) -> None:
    options.add_config(parser)
    add = parser.add_argument
    add("--duration", metavar="T", help="such as 30 s or 8 h (default: 10 s)")
    add("--load", action="append", metavar="KINDS", help="any of cpu,memory,disk, on other cores")
    add("--max-late", metavar="T", help="exit 1 if any cycle is later; `margin` is the design's")
    add("--max-p99", metavar="T", help="exit 1 if over 1 %% of the cycles are later")
    add("--max-missed", metavar="PERCENT", help="exit 1 if more of the slots are missed")
    add("--keep-samples", action="store_true", default=None, help="store every cycle's row")
    add("--compare", nargs="+", type=Path, metavar="RUN", help="overlay stored runs instead")
    options.add_output(parser)


def execute(arguments: Namespace, console: Console) -> int:
    given = {name: value for name in _MEASURING if (value := getattr(arguments, name)) is not None}
    if arguments.compare:
        if given or arguments.config or arguments.set:
            raise InputError("--compare measures nothing", "give it only runs, --out and --no-plot")
        return _compare(arguments, console)

    from controller.experiments.jitter.measure import jitter

    config = options.source(arguments).validate()
    given |= options.output_options(arguments, console)
    run = reported(lambda: jitter(config, **given), lambda run: _print_run(console, run))
    return 0 if run.info["jitter"]["passed"] else 1


def _print_run(console: Console, run: "Run") -> None:
    from controller.plots.jitter import NAMES

    info, timing, verdict = run.info, run.info["timing"], run.info["jitter"]
    granted, files = info["granted"] or {}, files_of(run)
    entries = {key: info[key] for key in _RUN_ENTRIES} | verdict | files
    figures = [["", *_HEADINGS]]
    figures += [
        [NAMES[key], *_percentiles(timing[key])] for key in ("late_ns", "period_jitter_ns", "io_ns")
    ]
    rate = format_quantity(timing["rate_hz"], "Hz")
    load = f", under load ({', '.join(info['load'])})" if info["load"] else ""
    rows = [
        ("cycles", f"{timing['cycles']} at {rate} in {_time(timing['duration_s'])}{load}"),
        ("missed", _missed(timing)),
        ("worst stall", _stall(verdict)),
        ("granted", _granted(granted)),
        *((check["name"].replace("_", "-"), _check(check)) for check in verdict["checks"]),
    ]
    if run.stop_reason != "completed":
        rows.append(("ended", run.stop_reason))
    if info["rows_lost"]:
        rows.append(("rows lost", f"{info['rows_lost']}, which the figures leave out"))
    rows += file_rows(files)
    console.notes(dict.fromkeys([*info["notes"], *granted["shortfalls"]]))
    console.result(entries, f"{table(figures)}\n\n{table(rows)}")


def _compare(arguments: Namespace, console: Console) -> int:
    from controller.experiments.jitter.compare import compare_timing

    compared = compare_timing(arguments.compare, out=arguments.out, plot=not arguments.no_plot)
    rows = [["lateness", *_HEADINGS, "missed", "rate", "duration"]]
    for entry in compared["runs"]:
        timing = entry["timing"]
        extent = format_quantity(timing["rate_hz"], "Hz"), _time(timing["duration_s"])
        rows.append([entry["run"], *_percentiles(timing["late_ns"]), _missed(timing), *extent])
    plot = f"\n\nplot  {compared['plot']}" if compared["plot"] else ""
    console.result(compared, table(rows) + plot)
    return 0


def _time(time_s: float) -> str:
    return format_quantity(time_s, "s", 3)


def _percentiles(summary: Durations) -> list[str]:
    return [_time(summary[key] * 1e-9) for key in _COLUMNS]


def _missed(timing: Timing) -> str:
    return f"{timing['missed']} ({timing['missed_percent']:.3g} %)"


def _stall(verdict: JitterVerdict) -> str:
    stall_s, margin = verdict["worst_stall_s"], _time(verdict["delay_margin_s"])
    if verdict["fits_delay_margin"]:
        return f"{_time(stall_s)}: fits the delay margin of {margin}"
    trip = ", and would trip a run" if stall_s > verdict["stall_trip_s"] else ""
    return f"{_time(stall_s)}: exceeds the delay margin of {margin}{trip}; see `settle doctor`"


def _granted(granted: dict[str, Any]) -> str:
    core = "any core" if granted["core"] is None else f"core {granted['core']}"
    level = granted["priority"] or f"nice {granted['nice']}"
    extras = {
        "core_isolated": "isolated",
        "core_shared": "shared",
        "memory_locked": "memory locked",
        "cpu_dma_latency": "no deep idle",
    }
    held = (text for key, text in extras.items() if granted[key])
    return ", ".join([f"{granted['policy']} {level}", core, *held])


def _check(check: Check) -> str:
    value, limit = (
        _time(number) if check["unit"] == "s" else f"{number:.3g} %"
        for number in (check["value"], check["limit"])
    )
    return f"met: {value}, within {limit}" if check["passed"] else f"MISSED: {value}, over {limit}"

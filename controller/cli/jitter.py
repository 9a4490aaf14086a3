"""Measure the loop's timing, with the configured law and drivers. The coil is never enabled."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from controller.cli import layouts, options
from controller.cli.console import Console
from controller.cli.report import Report, Values
from controller.cli.run_report import reported
from controller.runs.info import Check, JitterVerdict
from controller.support.errors import InputError
from hal.units import format_quantity

if TYPE_CHECKING:
    from controller.runs.run import Run

_MEASURING = ("duration", "load", "max_late", "max_p99", "max_missed", "keep_samples")
_DURATIONS: layouts.Columns = [
    (name.replace("999", "99.9"), f"{{durations_ns.{name}:3}}")
    for name in ("p50", "p99", "p999", "max", "mean")
]
_MISSED = "{timing.missed} ({timing.missed_percent:.3g})"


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
    run = reported(console, lambda: jitter(config, **given), _describe)
    return 0 if run.info["jitter"]["passed"] else 1


def _describe(run: "Run") -> Report:
    from controller.plots.jitter import NAMES

    info, granted = run.info, run.info["granted"] or {}
    timing: Values = info["timing"]
    entries = {"timing": timing, "load": info["load"], "granted": info["granted"], **info["jitter"]}
    report = Report(entries, granted["shortfalls"])
    figures = ("late_ns", "period_jitter_ns", "io_ns")
    records = [{"name": NAMES[key], "durations_ns": timing[key]} for key in figures]
    report.table([("", "{name}"), *_DURATIONS], records)
    cycles = "{timing.cycles} at {timing.rate_hz} in {timing.duration_s:3}"
    loads = ", ".join(info["load"]) or None
    report.row("cycles", cycles + ", under load ({loads})", cycles, loads=loads)
    report.row("missed", _MISSED)
    report.row("worst stall", _stall(info["jitter"]))
    report.row("granted", "{text}", text=_granted(granted))
    for check in info["jitter"]["checks"]:
        report.row(check["name"].replace("_", "-"), _check(check))
    return report


def _compare(arguments: Namespace, console: Console) -> int:
    from controller.experiments.jitter.compare import compare_timing

    compared = compare_timing(arguments.compare, out=arguments.out, plot=not arguments.no_plot)
    report = Report(compared)
    extent = [
        ("missed", _MISSED),
        ("rate", "{timing.rate_hz}"),
        ("duration", "{timing.duration_s:3}"),
    ]
    records = [{**run, "durations_ns": run["timing"]["late_ns"]} for run in compared["runs"]]
    report.table([("lateness", "{run}"), *_DURATIONS, *extent], records)
    report.files({"plot": compared["plot"]})
    report.show(console)
    return 0


def _stall(verdict: JitterVerdict) -> str:
    if verdict["fits_delay_margin"]:
        return "{worst_stall_s:3}: fits the delay margin of {delay_margin_s:3}"
    trip = ", and would trip a run" if verdict["worst_stall_s"] > verdict["stall_trip_s"] else ""
    exceeds = "{worst_stall_s:3}: exceeds the delay margin of {delay_margin_s:3}"
    return f"{exceeds}{trip}; see `settle doctor`"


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
        format_quantity(number, "s", 3) if check["unit"] == "s" else f"{number:.3g} %"
        for number in (check["value"], check["limit"])
    )
    return f"met: {value}, within {limit}" if check["passed"] else f"MISSED: {value}, over {limit}"

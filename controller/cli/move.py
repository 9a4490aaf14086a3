"""Move along a planned profile, as fast as the limits allow, and time it into a window."""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from controller.cli import layouts, options
from controller.cli.console import Console
from controller.cli.report import Report
from controller.cli.run_report import reported

if TYPE_CHECKING:
    from controller.runs.run import Run

_ENTRIES = (
    "move_and_settle_s",
    "time_optimal_s",
    "profile_s",
    "peak_following_error_m",
    "distance_m",
    "window_m",
)
_ROWS: layouts.Rows = {
    "move": "{distance_m} into ±{window_m}",
    **layouts.FILTER,
    "move and settle": (
        "{move_and_settle_s}, {ratio:.2f} times the limit",
        "not settled: {not_settled_reason}",
    ),
    "bang-bang limit": "{time_optimal_s}",
    "profile": "{profile_s}",
    "following error": "{peak_following_error_m:3} at most",
    **{label: layouts.STEP[label] for label in ("overshoot", "final error", "peak voltage")},
}


def configure(parser: ArgumentParser) -> None:
    options.add_config(parser)
    target = parser.add_mutually_exclusive_group(required=True)
    target.add_argument("--by", metavar="D", help="a signed distance")
    target.add_argument("--to", metavar="POSITION", help="a position within limits.travel")
    parser.add_argument("--speed", metavar="V", help="at most (default: as the limits allow)")
    parser.add_argument("--acceleration", metavar="A", help="at most, such as 0.5m/s2")
    options.add_window(parser)
    options.add_filter(parser)
    parser.add_argument(
        "--duration", metavar="T", help="time after the profile (default: over five settling times)"
    )
    options.add_run(parser)


def execute(arguments: Namespace, console: Console) -> int:
    from controller.experiments.move import move

    config, run = options.source(arguments).validate(), options.run_options(arguments, console)
    names = "by", "to", "speed", "acceleration", "window", "filter", "duration"
    asked = {name: getattr(arguments, name) for name in names}
    moved = reported(console, lambda: move(config, **asked, **run), _describe)
    return 0 if moved.settling_time_s is not None else 1


def _describe(run: "Run") -> Report:
    result = dict.fromkeys(_ENTRIES) | run.info.get("move", {})
    report = Report(
        layouts.step_entries(run.metrics) | result | {"filter_s": run.info.get("filter_s")}
    )
    if run.metrics:
        took_s = run.metrics.settling_time_s
        report.rows(_ROWS, ratio=took_s and took_s / run.info["move"]["time_optimal_s"])
    else:
        report.row("measured", "no move was judged")
    return report

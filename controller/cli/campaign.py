"""Repeated steps, out and back, of several sizes. Exits with 1 if any step misses a limit."""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from controller.cli import layouts, options
from controller.cli.console import Console
from controller.cli.report import MOST_LISTED, Report, fill
from controller.cli.run_report import reported

if TYPE_CHECKING:
    from controller.runs.run import Run


def configure(parser: ArgumentParser) -> None:
    options.add_config(parser)
    parser.add_argument(
        "--size",
        action="append",
        metavar="D",
        help="out by this and back; repeat the flag for more sizes (default: 10 um)",
    )
    parser.add_argument(
        "--repeats", type=int, default=5, metavar="N", help="of each size and way (default: 5)"
    )
    parser.add_argument(
        "--duration", metavar="T", help="time after each step (default: five settling times)"
    )
    options.add_profile(parser)
    options.add_window(parser)
    options.add_filter(parser)
    options.add_step_limits(parser)
    options.add_run(parser)


def execute(arguments: Namespace, console: Console) -> int:
    from controller.experiments.campaign import campaign

    run = reported(
        console,
        lambda: campaign(
            options.source(arguments).validate(),
            sizes=arguments.size or ["10 um"],
            repeats=arguments.repeats,
            profile=arguments.profile,
            window=arguments.window,
            filter=arguments.filter,
            duration=arguments.duration,
            max_settling_time=arguments.max_settling_time,
            max_overshoot=arguments.max_overshoot,
            **options.run_options(arguments, console),
        ),
        _describe,
    )
    return 0 if run.info["campaign"]["passed"] else 1


def _describe(run: "Run") -> Report | None:
    if "campaign" not in run.info:
        return None
    design, window_m = run.info["design"], run.info.get("window_m")
    report = Report(
        {
            "asked_settling_time_s": design["asked_settling_time_s"],
            "criterion_percent": design["criterion_percent"],
            # The design predicts for its own band.
            "predicted_settling_time_s": None if window_m else design["predicted_settling_time_s"],
            "window_m": window_m,
            "filter_s": run.info.get("filter_s"),
            **run.info["campaign"],
            "limits": run.info["limits"],
        }
    )
    layouts.add_sizes(report)
    misses = [
        f"step {number} ({fill('{size_m:+}', step)}): {'; '.join(step['missed'])}"
        for number, step in enumerate(report.entries["steps"], 1)
        if step["missed"]
    ]
    report.lines(misses, MOST_LISTED)
    report.row("window", "±{window_m}, by which every step is judged")
    report.rows(layouts.FILTER)
    predicted = "; predicted {predicted_settling_time_s:5}, unless it is ramped"
    report.row("settling asked", layouts.ASKED + predicted)
    layouts.add_verdict(report, run, "every step settled")
    return report

"""Hold, step, and judge the response. Writes a run folder with the samples and a plot."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from contextlib import nullcontext
from typing import TYPE_CHECKING

from controller.cli import layouts, options
from controller.cli.console import Console
from controller.cli.report import Report
from controller.cli.run_report import reported
from controller.runtime.launch import launched_ahead

if TYPE_CHECKING:
    from controller.runs.run import Run


def configure(parser: ArgumentParser) -> None:
    options.add_config(parser)
    options.add_step(parser)
    options.add_window(parser)
    options.add_filter(parser)
    options.add_run(parser)


def execute(arguments: Namespace, console: Console) -> int:
    starts_a_loop = arguments.clock == "realtime" and arguments.axis is None
    with launched_ahead() if starts_a_loop else nullcontext():
        return _step(arguments, console)


def _step(arguments: Namespace, console: Console) -> int:
    from controller.experiments.step import step

    return report_step(
        console,
        lambda: step(
            options.source(arguments).validate(),
            window=arguments.window,
            filter=arguments.filter,
            **options.step_options(arguments),
            **options.run_options(arguments, console),
        ),
    )


def report_step(console: Console, perform: Callable[[], "Run"]) -> int:
    """Show a step test's result, and return the exit code."""
    return 0 if reported(console, perform, _describe).settling_time_s is not None else 1


def _describe(run: "Run") -> Report:
    design = run.info["design"]
    predicted_s = run.info.get("predicted_settling_time_s", design["predicted_settling_time_s"])
    report = Report(
        {
            "asked_settling_time_s": design["asked_settling_time_s"],
            "predicted_settling_time_s": predicted_s,
            **layouts.step_entries(run.metrics),
            "ramp_s": run.info.get("ramp_s"),
            "window_m": run.info.get("window_m"),
            "filter_s": run.info.get("filter_s"),
        }
    )
    report.row("settling asked", layouts.ASKED + ", {law}", **design)
    if run.metrics:
        predicted = {"predicted": "{predicted_settling_time_s:5}"}
        report.rows(layouts.WINDOW | layouts.FILTER | predicted | layouts.STEP)
    else:
        report.row("measured", "no step was judged")
    return report

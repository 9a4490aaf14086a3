"""Hold still, and measure the rms, the peak-to-peak and the frequencies that shake the slider."""

from argparse import ArgumentParser, Namespace
from dataclasses import fields
from typing import TYPE_CHECKING

from controller.cli import layouts, options
from controller.cli.console import Console
from controller.cli.report import Report
from controller.cli.run_report import reported

if TYPE_CHECKING:
    from controller.runs.run import Run


def configure(parser: ArgumentParser) -> None:
    options.add_config(parser)
    parser.add_argument("--duration", metavar="T", help="of the measurement (default: 4 s)")
    options.add_run(parser)


def execute(arguments: Namespace, console: Console) -> int:
    from controller.experiments.hold import hold

    config, run = options.source(arguments).validate(), options.run_options(arguments, console)
    held = reported(console, lambda: hold(config, duration=arguments.duration, **run), _describe)
    return 0 if "hold" in held.info else 1


def _describe(run: "Run") -> Report:
    from controller.metrics.rest import Rest

    report = Report(dict.fromkeys(item.name for item in fields(Rest)) | run.info.get("hold", {}))
    if "hold" in run.info:
        layouts.add_hold(report)
    else:
        report.row("measured", "no hold was judged")
    return report

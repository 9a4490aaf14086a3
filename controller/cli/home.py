"""Find the mark that `homing` names, go to the middle of the travel, and park or switch off."""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from controller.cli import options
from controller.cli.console import Console
from controller.cli.report import Report
from controller.cli.run_report import reported

if TYPE_CHECKING:
    from controller.runs.run import Run

_ENTRIES = ("found_at_m", "position_m", "counter_zero_m", "load_n")
_ROWS = {
    "found at": "{found_at_m:6}",
    "left at": "{position_m:6}",
    "counter's zero at": "{counter_zero_m:6}",
    "standing load": "{load_n:2}",
}


def configure(parser: ArgumentParser) -> None:
    options.add_config(parser)
    options.add_run(parser)


def execute(arguments: Namespace, console: Console) -> int:
    from controller.experiments.home import home

    config = options.source(arguments).validate()
    reported(console, lambda: home(config, **options.run_options(arguments, console)), _describe)
    return 0


def _describe(run: "Run") -> Report:
    report = Report(dict.fromkeys(_ENTRIES) | run.info.get("home", {}))
    report.rows(_ROWS)
    return report

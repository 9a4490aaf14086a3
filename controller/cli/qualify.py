"""Measure what a stage's data sheet states, over its whole travel, and write report.html.

Exits with 1 if a step does not settle, or a figure misses its limit.
"""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from controller.cli import options
from controller.cli.console import Console
from controller.cli.report import Report
from controller.cli.run_report import reported, written
from controller.experiments.qualify.findings import (
    ENTRIES,
    figure_text,
    grouped,
    text_of,
    unmeasured_notes,
)
from controller.runs.folder import REPORT_FILE

if TYPE_CHECKING:
    from controller.runs.run import Run

_LIMITED = [entry for entry in ENTRIES.values() if entry.limit]
_METAVARS = {"time": "T", "percentage": "P", "length": "D", "speed": "V"}


def configure(parser: ArgumentParser) -> None:
    options.add_config(parser)
    parser.add_argument(
        "--against",
        metavar="SENSOR",
        help="the second sensor (default: the config's only sensor of length)",
    )
    parser.add_argument(
        "--window", metavar="W", help="moves settle within ±W (default: by the noise at rest)"
    )
    limits = parser.add_argument_group("limits, above which it exits with 1")
    for entry in _LIMITED:
        flag = f"--{entry.limit.replace('_', '-')}"
        limits.add_argument(flag, metavar=_METAVARS[entry.kind], help=entry.label)
    options.add_run(parser)


def execute(arguments: Namespace, console: Console) -> int:
    from controller.experiments.qualify.qualify import qualify

    run = reported(
        console,
        lambda: qualify(
            options.source(arguments).validate(),
            against=arguments.against,
            window=arguments.window,
            **{entry.limit: getattr(arguments, entry.limit) for entry in _LIMITED},
            **options.run_options(arguments, console),
        ),
        _describe,
    )
    return 0 if run.info["qualify"]["passed"] else 1


def _describe(run: "Run") -> Report:
    result = run.info["qualify"]
    report = Report(result, unmeasured_notes(result))
    for key, entry in ENTRIES.items():
        if entry.limit or result[key] is not None:
            text, most = figure_text(result, key), result["limits"].get(key)
            text += "" if most is None else f"; limit {text_of(most, entry.unit, 5)}"
            report.row(entry.label, "{text}", text=text)
    report.lines(grouped(result["missed"]))
    report.row("verdict", "passed" if result["passed"] else "FAILED")
    report.files(written(run.folder, report=REPORT_FILE))
    return report

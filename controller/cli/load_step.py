"""Push the slider through its own coil, release it, and measure deviation and recovery."""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from controller.cli import layouts, options
from controller.cli.console import Console
from controller.cli.report import Report
from controller.cli.run_report import reported

if TYPE_CHECKING:
    from controller.runs.run import Run


def configure(parser: ArgumentParser) -> None:
    options.add_config(parser)
    parser.add_argument("--force", default="0.1 N", metavar="F", help="signed (default: 0.1 N)")
    parser.add_argument(
        "--duration", metavar="T", help="of the push, and after it (default: five settling times)"
    )
    parser.add_argument(
        "--band", metavar="D", help="recovered within this (default: the criterion, of the peak)"
    )
    parser.add_argument("--max-deviation", metavar="D", help="exit 1 if the peak is larger")
    parser.add_argument("--max-recovery-time", metavar="T", help="exit 1 if it takes longer")
    options.add_run(parser)


def execute(arguments: Namespace, console: Console) -> int:
    from controller.experiments.load_step import load_step

    run = reported(
        console,
        lambda: load_step(
            options.source(arguments).validate(),
            force=arguments.force,
            duration=arguments.duration,
            band=arguments.band,
            max_deviation=arguments.max_deviation,
            max_recovery_time=arguments.max_recovery_time,
            **options.run_options(arguments, console),
        ),
        _describe,
    )
    return 0 if run.info["load_step"]["passed"] else 1


def _describe(run: "Run") -> Report | None:
    if "load_step" not in run.info:
        return None
    result = run.info["load_step"]
    report = Report({**result, "limits": run.info["limits"]})
    predicted = {key: result[f"predicted_{key}"] for key in ("peak_deviation_m", "recovery_time_s")}
    named = {"predicted": predicted, "push": result, "release": result["release"]}
    layouts.add_recoveries(report, named)
    report.lines(result["missed"])
    layouts.add_verdict(report, run, "it recovered")
    return report

"""Push the slider through its own coil, release it, and measure deviation and recovery."""

from argparse import ArgumentParser, Namespace
from collections.abc import Mapping
from typing import Any

from controller.cli import campaign_reports as reports
from controller.cli import options
from controller.cli.console import Console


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

    return reports.report_test(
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
        "load_step",
        _describe,
    )


def _describe(result: Mapping[str, Any]) -> str:
    predicted = {key: result[f"predicted_{key}"] for key in ("peak_deviation_m", "recovery_time_s")}
    columns = {"predicted": predicted, "push": result, "release": result["release"]}
    return "\n".join([reports.recovery_table(columns), *result["missed"]])

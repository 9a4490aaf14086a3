"""Repeated steps, out and back, of several sizes. Exits with 1 if any step misses a limit."""

from argparse import ArgumentParser, Namespace
from collections.abc import Mapping
from typing import Any

from controller.cli import campaign_reports as reports
from controller.cli import options
from controller.cli.console import Console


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
    options.add_window(parser)
    reports.add_step_limits(parser)
    options.add_run(parser)


def execute(arguments: Namespace, console: Console) -> int:
    from controller.experiments.campaign import campaign

    return reports.report_test(
        console,
        lambda: campaign(
            options.source(arguments).validate(),
            sizes=arguments.size or ["10 um"],
            repeats=arguments.repeats,
            window=arguments.window,
            duration=arguments.duration,
            max_settling_time=arguments.max_settling_time,
            max_overshoot=arguments.max_overshoot,
            **options.run_options(arguments, console),
        ),
        "campaign",
        _describe,
    )


def _describe(result: Mapping[str, Any]) -> str:
    misses = [
        f"step {number} ({reports.signed(step['size_m'], 'm')}): {'; '.join(step['missed'])}"
        for number, step in enumerate(result["steps"], 1)
        if step["missed"]
    ]
    return "\n".join([reports.sizes_table(result), *reports.first_few(misses)])

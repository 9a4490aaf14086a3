"""Move along a planned profile, as fast as the limits allow, and time it into a window."""

from argparse import ArgumentParser, Namespace

from controller.cli import options
from controller.cli.console import Console


def configure(parser: ArgumentParser) -> None:
    options.add_config(parser)
    target = parser.add_mutually_exclusive_group(required=True)
    target.add_argument("--by", metavar="D", help="a signed distance")
    target.add_argument("--to", metavar="POSITION", help="a position within limits.travel")
    options.add_window(parser)
    parser.add_argument(
        "--duration", metavar="T", help="time after the profile (default: over five settling times)"
    )
    options.add_run(parser)


def execute(arguments: Namespace, console: Console) -> int:
    from controller.cli.summaries import report_move
    from controller.experiments.move import move

    config, run = options.source(arguments).validate(), options.run_options(arguments, console)
    asked = {name: getattr(arguments, name) for name in ("by", "to", "window", "duration")}
    return report_move(console, lambda: move(config, **asked, **run))

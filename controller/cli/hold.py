"""Hold still, and measure the rms, the peak-to-peak and the frequencies that shake the slider."""

from argparse import ArgumentParser, Namespace

from controller.cli import options
from controller.cli.console import Console


def configure(parser: ArgumentParser) -> None:
    options.add_config(parser)
    parser.add_argument("--duration", metavar="T", help="of the measurement (default: 4 s)")
    options.add_run(parser)


def execute(arguments: Namespace, console: Console) -> int:
    from controller.cli.summaries import report_hold
    from controller.experiments.hold import hold

    config, run = options.source(arguments).validate(), options.run_options(arguments, console)
    return report_hold(console, lambda: hold(config, duration=arguments.duration, **run))

"""Hold, step, and judge the response. Writes a run folder with the samples and a plot."""

from argparse import ArgumentParser, Namespace
from contextlib import nullcontext

from controller.cli import options
from controller.cli.console import Console
from controller.runtime.launch import launched_ahead


def configure(parser: ArgumentParser) -> None:
    options.add_config(parser)
    options.add_step(parser)
    options.add_window(parser)
    options.add_run(parser)


def execute(arguments: Namespace, console: Console) -> int:
    with launched_ahead() if arguments.clock == "realtime" else nullcontext():
        return _step(arguments, console)


def _step(arguments: Namespace, console: Console) -> int:
    from controller.cli.summaries import report_step
    from controller.experiments.step import step

    return report_step(
        console,
        lambda: step(
            options.source(arguments).validate(),
            window=arguments.window,
            **options.step_options(arguments),
            **options.run_options(arguments, console),
        ),
    )

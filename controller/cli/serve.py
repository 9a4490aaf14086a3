"""Enable the axis, home it if need be, and hold it for commands with --axis, until Ctrl-C."""

from argparse import ArgumentParser, Namespace

from controller.cli import options
from controller.cli.console import Console, table

_HISTORY_S = 1.0  # The least there is: each command keeps its own record.


def configure(parser: ArgumentParser) -> None:
    options.add_config(parser)
    parser.add_argument("--name", required=True, help="what commands call it, after --axis")
    options.add_clock(parser)
    options.add_yes(parser)


def execute(arguments: Namespace, console: Console) -> int:
    from controller.axis.live import LiveAxis
    from controller.cli.answering import served_as
    from controller.serving.watch import watch

    name = arguments.name
    axis = LiveAxis(options.source(arguments), clock=arguments.clock, history=_HISTORY_S)
    with served_as(name, axis, console) as served:
        console.notes(axis.notes)
        console.progress("homing" if axis.config.homing.is_set else "enabling", None)
        served.enable(options.confirmation(arguments, console))
        rows = [
            ("serving", name),
            ("to use it", f"settle step --axis {name}"),
            ("to end", "Ctrl-C"),
        ]
        console.result({"name": name}, table(rows), on_one_line=True)
        watch(axis, console.tell, pace=False)

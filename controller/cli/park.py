"""Set a served axis down if it would fall, and switch its coil off. It cancels any command."""

from argparse import ArgumentParser
from typing import TYPE_CHECKING

from controller.cli import options, status
from controller.cli.console import Console

if TYPE_CHECKING:
    from controller.serving.caller import Caller
    from controller.serving.served import ServedAxis


def configure(parser: ArgumentParser) -> None:
    options.add_served_axis(parser)


def act(served: "ServedAxis", caller: "Caller", console: Console) -> int:
    console.progress("parking", None)
    with caller.watched(lambda _signal_number: served.axis.halt(wait=False)):
        served.park()
    return status.act(served, caller, console)

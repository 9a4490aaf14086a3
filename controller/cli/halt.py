"""Bring a served axis to rest and hold it there. It cancels any command, homing and parking too."""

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
    served.halt()
    return status.act(served, caller, console)

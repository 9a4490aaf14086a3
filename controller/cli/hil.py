"""A step test against the simulated plant, in another process and behind a real driver."""

from argparse import ArgumentParser, Namespace
from typing import Any

from controller.cli import options
from controller.cli.console import Console
from controller.cli.step import report_step

_IMPAIRMENTS = {
    "delay": ("T", "added to the round trip"),
    "drop": ("PERCENT", "of the frames are lost"),
    "unplug_at": ("T", "pull the plug this long after enabling"),
    "baud": ("N", "serial: the wire's speed"),
    "corrupt": ("PERCENT", "serial: of the frames get a wrong byte"),
    "burst": ("T", "serial, hostmot2: hold answers back, like a USB latency timer"),
    "duplicate": ("PERCENT", "hostmot2: of the datagrams come twice"),
    "reorder": ("PERCENT", "hostmot2: of the datagrams are overtaken"),
}


def configure(parser: ArgumentParser) -> None:
    options.add_config(parser)
    parser.add_argument(
        "--link",
        type=str.lower,
        choices=["shm", "serial", "hostmot2", "hostmot2-pci"],
        default="shm",
        help="shared memory, a pseudo-terminal, or a Mesa card on UDP or PCI (default: shm)",
    )
    parser.add_argument(
        "--lockstep", action="store_true", help="the plant follows the loop's time: repeatable"
    )
    options.add_step(parser)
    options.add_output(parser)
    add_impairments(parser)


def add_impairments(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("the link")
    for key, (metavar, meaning) in _IMPAIRMENTS.items():
        group.add_argument(f"--{key.replace('_', '-')}", metavar=metavar, help=meaning)


def impairments(arguments: Namespace) -> dict[str, Any]:
    return {key: getattr(arguments, key) for key in _IMPAIRMENTS}


def execute(arguments: Namespace, console: Console) -> int:
    from controller.experiments.hil import hil

    config = options.source(arguments).validate()
    console.progress("starting the plant", None)
    return report_step(
        console,
        lambda: hil(
            config,
            link=arguments.link,
            lockstep=arguments.lockstep,
            **options.step_options(arguments),
            **options.output_options(arguments, console),
            **impairments(arguments),
        ),
    )

"""Serve the simulated rig on a serial port, for any controller that speaks the binary protocol."""

from argparse import ArgumentParser, Namespace

from controller.cli import options
from controller.cli.console import Console, table
from controller.cli.hil import add_impairments, impairments


def configure(parser: ArgumentParser) -> None:
    options.add_config(parser)
    parser.add_argument(
        "--port", required=True, metavar="DEVICE", help="a serial port, or `pty` for a new one"
    )
    parser.add_argument("--duration", metavar="T", help="(default: until Ctrl-C)")
    parser.add_argument("--lockstep", action="store_true", help="take the time from the host")
    add_impairments(parser)


def execute(arguments: Namespace, console: Console) -> int:
    from controller.experiments.plant import serve_plant
    from controller.support.errors import Interrupted
    from hal.units import format_quantity

    truth = serve_plant(
        options.source(arguments).validate(),
        port=arguments.port,
        duration=arguments.duration,
        lockstep=arguments.lockstep,
        ready=lambda port: console.tell(f"serving on {port}"),
        **impairments(arguments),
    )
    rows = [
        ("position", format_quantity(truth["position_m"], "m", 6)),
        ("velocity", format_quantity(truth["velocity_m_s"], "m/s")),
        ("coil", "enabled" if truth["enabled"] else "off"),
        ("watchdog trips", truth["watchdog_trips"]),
        ("ended", truth["stop_reason"]),
    ]
    console.result(truth, table(rows))
    if truth["signal_number"]:
        raise Interrupted(truth["signal_number"])
    return 3 if truth["stop_reason"] == "unplugged" else 0

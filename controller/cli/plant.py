"""Serve the simulated rig to any controller, on a serial port or as a Mesa card."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from controller.cli import options
from controller.cli.console import Console
from controller.cli.hil import add_impairments, impairments
from controller.cli.report import Report

_ROWS = {
    "position": "{position_m:6}",
    "velocity": "{velocity_m_s}",
    "coil": "{coil}",
    "watchdog trips": "{watchdog_trips}",
    "ended": "{stop_reason}",
    "run": "{run}",
}


def configure(parser: ArgumentParser) -> None:
    options.add_config(parser)
    parser.add_argument(
        "--link",
        type=str.lower,
        choices=["serial", "hostmot2"],
        default="serial",
        help="the binary protocol, or a 7I97 on UDP (default: serial)",
    )
    parser.add_argument("--port", metavar="DEVICE", help="serial: a port, or `pty` for a new one")
    parser.add_argument("--listen", metavar="ADDRESS", help="hostmot2: one of this PC's own")
    parser.add_argument("--out", type=Path, metavar="DIR", help="record a run in this folder")
    parser.add_argument("--no-plot", action="store_true", help="draw no plot there")
    parser.add_argument("--duration", metavar="T", help="(default: until Ctrl-C)")
    parser.add_argument("--lockstep", action="store_true", help="take the time from the host")
    add_impairments(parser)


def execute(arguments: Namespace, console: Console) -> int:
    from controller.experiments.plant import serve_plant
    from controller.support.errors import Interrupted

    truth = serve_plant(
        options.source(arguments).validate(),
        link=arguments.link,
        port=arguments.port,
        listen=arguments.listen,
        out=arguments.out,
        plot=not arguments.no_plot,
        duration=arguments.duration,
        lockstep=arguments.lockstep,
        ready=lambda port: console.tell(f"serving on {port}"),
        **impairments(arguments),
    )
    report = Report(truth)
    report.rows(_ROWS, coil="enabled" if truth["enabled"] else "off")
    report.show(console)
    if truth["signal_number"]:
        raise Interrupted(truth["signal_number"])
    return 3 if truth["stop_reason"] == "unplugged" else 0

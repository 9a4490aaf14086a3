"""Arguments that several commands take."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from controller.cli.console import Console

if TYPE_CHECKING:
    from controller.config.load import Source


def add_config(parser: ArgumentParser) -> None:
    parser.add_argument(
        "config",
        nargs="?",
        metavar="CONFIG",
        help="YAML file (default: the paper's rig, simulated)",
    )
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="override a config key, such as plant.mass=4kg",
    )


def add_clock(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--clock",
        type=str.lower,
        choices=["realtime", "virtual"],
        default="realtime",
        help="virtual is unpaced and repeatable, for simulations (default: realtime)",
    )


def add_output(parser: ArgumentParser) -> None:
    parser.add_argument("--no-plot", action="store_true", help="draw no plot")
    parser.add_argument("--out", type=Path, metavar="DIR", help="run folder (default: under runs/)")


def add_yes(parser: ArgumentParser) -> None:
    parser.add_argument("-y", "--yes", action="store_true", help="enable a real rig without asking")


def add_run(parser: ArgumentParser) -> None:
    """What every experiment that enables the coil takes. `run_options` reads them."""
    add_output(parser)
    parser.add_argument(
        "--from",
        dest="start",
        metavar="POSITION",
        help="go here first (default: the middle of the travel after homing, or else stay)",
    )
    add_clock(parser)
    add_yes(parser)
    parser.add_argument(
        "--axis", metavar="NAME", help="run on the axis of `settle serve`, and leave it holding"
    )


def add_served_axis(parser: ArgumentParser) -> None:
    parser.add_argument("--axis", required=True, metavar="NAME", help="as `settle serve` named it")


def add_step(parser: ArgumentParser) -> None:
    parser.add_argument("--size", default="10 um", metavar="D", help="signed (default: 10 um)")
    parser.add_argument(
        "--duration", metavar="T", help="time after the step (default: five settling times)"
    )
    parser.add_argument("--raw", action="store_true", help="never ramp, even if the coil saturates")


def add_profile(parser: ArgumentParser) -> None:
    parser.add_argument("--profile", action="store_true", help="move as `settle move` does")


def add_window(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--window", metavar="W", help="settled within ±W (default: the spec's percentage)"
    )


def add_filter(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--filter", metavar="T", help="judge a centred average over T, for a small step in noise"
    )


def add_step_limits(parser: ArgumentParser) -> None:
    parser.add_argument("--max-settling-time", metavar="T", help="exit 1 if any step takes longer")
    parser.add_argument("--max-overshoot", metavar="P", help="exit 1 if any is above, in percent")


def source(arguments: Namespace, default: "Source | None" = None) -> "Source":
    """CONFIG, or else `default`, with the --set overrides. `.validate()` gives the Config."""
    from controller.config.load import Source, parse_assignments

    if isinstance(checked := getattr(arguments, "source", None), Source):
        return checked  # A server has read it, and held it to its rig.
    overrides = parse_assignments(arguments.set)
    if default and arguments.config is None:
        return default.overridden(overrides)
    return Source.read(arguments.config, overrides)


def output_options(arguments: Namespace, console: Console) -> dict[str, Any]:
    return {"out": arguments.out, "plot": not arguments.no_plot, "progress": console.progress}


def run_options(arguments: Namespace, console: Console) -> dict[str, Any]:
    confirm = confirmation(arguments, console)
    run = {"start": arguments.start, "clock": arguments.clock, "confirm": confirm}
    return output_options(arguments, console) | run


def step_options(arguments: Namespace) -> dict[str, Any]:
    return {"size": arguments.size, "duration": arguments.duration, "raw": arguments.raw}


def confirmation(arguments: Namespace, console: Console) -> Callable[[str], bool]:
    def confirm(summary: str) -> bool:
        if not arguments.yes:
            return console.ask(summary)
        console.tell(summary)
        return True

    return confirm

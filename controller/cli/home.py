"""Find the mark that `homing` names, go to the middle of the travel, and park or switch off."""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Final

from controller.cli import options
from controller.cli.console import Console, table
from controller.cli.reporting import file_rows, files_of, reported, timing_row
from hal.units import format_quantity

if TYPE_CHECKING:
    from controller.runs.run import Run

_FOUND = {
    "found_at_m": ("found at", "m", 6),
    "position_m": ("left at", "m", 6),
    "counter_zero_m": ("counter's zero at", "m", 6),
    "load_n": ("standing load", "N", 2),
}
_RUN_ENTRIES: Final = ("stop_reason", "trip", "signal", "braking", "timing", "notes")


def configure(parser: ArgumentParser) -> None:
    options.add_config(parser)
    options.add_run(parser)


def execute(arguments: Namespace, console: Console) -> int:
    from controller.experiments.home import home

    config = options.source(arguments).validate()
    reported(
        lambda: home(config, **options.run_options(arguments, console)),
        lambda run: _show(console, run),
    )
    return 0


def _show(console: Console, run: "Run") -> None:
    found, files = run.info.get("home", {}), files_of(run)
    rows = [
        (name, format_quantity(round(found[key], 9), unit, digits))
        for key, (name, unit, digits) in _FOUND.items()
        if key in found
    ]
    ending = {key: run.info[key] for key in _RUN_ENTRIES}
    console.notes(run.info["notes"])
    console.result(
        {**dict.fromkeys(_FOUND), **found, **ending, **files},
        table([*rows, timing_row(run), *file_rows(files)]),
    )

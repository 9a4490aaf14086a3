"""Identify the rig, design for it, and step and correct until the settling time meets the spec.

Writes CONFIG to FILE with the measured plant, the new gains and all its comments; -o CONFIG
updates it in place. If the measurement is poor or the spec is not met, writes nothing.
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from controller.cli import identify, layouts, options
from controller.cli.console import Console
from controller.cli.report import Report

if TYPE_CHECKING:
    from controller.config.model import Config

_TRIAL = (
    "{settling_time_s:5}, overshoot {overshoot_percent}",
    "not settled, overshoot {overshoot_percent}",
)


def configure(parser: ArgumentParser) -> None:
    identify.add_shaking(parser)
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="FILE", help="the YAML to write"
    )
    parser.add_argument(
        "--size", metavar="D", help="of the steps (default: 50 um, or more to suit the encoder)"
    )
    parser.add_argument(
        "--tolerance",
        metavar="P",
        help="for each step, in percent of its time (default: 2, and 0.5 for their mean)",
    )


def execute(arguments: Namespace, console: Console) -> int:
    from controller.experiments.commissioning.identify import BODE_FILE
    from controller.experiments.commissioning.tune import TUNING_FILE, tune

    tuning = tune(
        options.source(arguments),
        arguments.output,
        size=arguments.size,
        tolerance=arguments.tolerance,
        **identify.shared_arguments(arguments, console),
    )
    found = tuning.identification
    report = Report(tuning.to_dict() | {"file": tuning.file, "identification": found.to_dict()})
    identify.add_plant(report, found)
    criterion_percent = found.config.controller.spec.criterion
    report.row("settling asked", layouts.ASKED, criterion_percent=criterion_percent)
    if tuning.before:
        report.row("before", *_TRIAL, **tuning.before.to_dict())
    else:
        report.row("before", "not run: {before_not_run}")
    for number, trial in enumerate(tuning.rounds, 1):
        report.row(f"round {number}", *_TRIAL, **trial.to_dict())
    report.row("worst step", "{worst_miss_percent} off, of {tolerance_percent} allowed")
    report.row("gains", "{gains:.6g}")
    if tuning.config and (cancelled := _cancelled(tuning.config)):
        report.row("cancelled", "{cancelled}", cancelled=", ".join(cancelled))
    identify.add_margins(report, "margins")
    report.row("written to", "{file}", "nothing")
    identify.show(console, report, tuning.run, plot=TUNING_FILE, bode_plot=BODE_FILE)
    if tuning.flaw:
        console.tell(f"settle: {tuning.flaw.reason}\n  Remedy: {tuning.flaw.remedy}")
    return 1 if tuning.flaw else 0


def _cancelled(config: "Config") -> list[str]:
    plant = config.plant
    effects = {"the dead band": plant.dead_band, "friction": plant.sticking or plant.friction}
    tones = [f"{tone_hz:g} Hz" for tone_hz in config.controller.cancel]
    return [*(name for name, stated in effects.items() if stated), *tones]

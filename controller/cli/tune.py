"""Identify the rig, design for it, and step and correct until the settling time meets the spec.

Writes CONFIG to FILE with the measured plant, the new gains and all its comments; -o CONFIG
updates it in place. If the measurement is poor or the spec is not met, writes nothing.
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from controller.cli import identify, options
from controller.cli.console import Console
from hal.units import format_quantity

if TYPE_CHECKING:
    from controller.experiments.commissioning.tuning import Trial


def configure(parser: ArgumentParser) -> None:
    identify.configure(parser)
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="FILE", help="the YAML to write"
    )
    parser.add_argument(
        "--size", default="50 um", metavar="D", help="of the steps (default: 50 um)"
    )
    parser.add_argument(
        "--tolerance",
        default="0.5",
        metavar="P",
        help="percent of the settling time (default: 0.5)",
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
    spec = found.config.controller.spec
    rows = identify.plant_rows(found)
    rows.append(
        ("settling asked", f"{format_quantity(spec.settling_time, 's')} to {spec.criterion:g} %")
    )
    if tuning.before:
        rows.append(("before", _trial_text(tuning.before)))
    elif tuning.why_no_before:
        rows.append(("before", f"not run: {tuning.why_no_before}"))
    rows += [(f"round {n}", _trial_text(trial)) for n, trial in enumerate(tuning.rounds, 1)]
    if tuning.accepted and tuning.gains:
        rows.append(("gains", ", ".join(f"{key} {gain:.6g}" for key, gain in tuning.gains.items())))
        rows.append(("margins", identify.margins_text(tuning.accepted.loop.margins)))
    rows.append(("written to", str(tuning.file or "nothing")))
    entries = tuning.to_dict() | {"file": tuning.file, "identification": found.to_dict()}
    identify.report(
        console, tuning.run, entries, rows, {"plot": TUNING_FILE, "bode_plot": BODE_FILE}
    )
    if tuning.flaw:
        console.tell(f"settle: {tuning.flaw.reason}\n  Remedy: {tuning.flaw.remedy}")
    return 1 if tuning.flaw else 0


def _trial_text(trial: "Trial") -> str:
    time_s = trial.settling_time_s
    settling = "not settled" if time_s is None else format_quantity(time_s, "s", 5)
    return f"{settling}, overshoot {trial.overshoot_percent:.2f} %"

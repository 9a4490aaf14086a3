"""Check the direction, then measure the frequency response, b, the delay, the load and resonances.

The slider is held by soft gains, never the config's own. Writes a run folder with a Bode plot.
With --trace, nothing runs: the model is fitted to a recording of the command and the position.
"""

import math
from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

from controller.cli import identify_trace, layouts, options
from controller.cli.console import Console
from controller.cli.report import Report
from controller.cli.run_report import add_run

if TYPE_CHECKING:
    from controller.experiments.commissioning.quality import Flaw
    from controller.experiments.commissioning.result import Identification
    from controller.runs.run import Run

_SIGNAL = "{amplitude_v:2} at the peak moved the slider by {excursion_m:2}"
_PLANT = {
    "measurement": "good up to {reach_hz:2}",
    "test signal": _SIGNAL,
    "plant gain b": "{plant_gain:.5g} ± {plant_gain_error:.1g} m/(s²·V); the config has {b:.5g}",
    "mass": "{mass_kg}, if the amplifier gain and force constant are right",
    "delay": "{delay:.1f} ± {delay_error:.1f} µs",
    "load": "{load:g} N",
}
_IF_FOUND = {
    "drag": "{drag_n_s_m}",
    "friction": "{friction_n:2}",
    "dead band": "{dead_band_v:2}",
    "cyclic error": "{cyclic_error_m:2}",
}
_MARGINS = (
    "phase {phase_margin_deg}, crossover {crossover_hz:.3g}, gain up {up} and down {down}, "
    "delay {delay_margin_s:3}"
)


def configure(parser: ArgumentParser) -> None:
    add_shaking(parser)
    identify_trace.configure(parser)


def add_shaking(parser: ArgumentParser) -> None:
    options.add_config(parser)
    parser.add_argument(
        "--amplitude",
        metavar="V",
        help="the test signal's largest peak (default: 5 %% of limits.output, and up to half "
        "if the rig needs it)",
    )
    parser.add_argument(
        "--excursion",
        metavar="D",
        help="how far it may take the slider (default: 100 um, or more if the rig needs it)",
    )
    options.add_run(parser)


def execute(arguments: Namespace, console: Console) -> int:
    from controller.experiments.commissioning.identify import BODE_FILE, identify

    identify_trace.check_flags(arguments)
    if arguments.trace:
        return _from_trace(arguments, console)
    found = identify(options.source(arguments).validate(), **shared_arguments(arguments, console))
    report = Report(found.to_dict())
    add_plant(report, found)
    add_margins(report, f"{found.config.controller.law} margins")
    show(console, report, found.run, plot=BODE_FILE)
    return _verdict(console, found.estimate.flaw)


def _from_trace(arguments: Namespace, console: Console) -> int:
    found = identify_trace.perform(arguments)
    report = identify_trace.describe(found)
    add_margins(report, f"{found.config.controller.law} margins")
    if arguments.output:
        report.row("written to", "{file}", "nothing")
    report.show(console)
    return _verdict(console, found.flaw)


def _verdict(console: Console, flaw: "Flaw | None") -> int:
    if flaw:
        console.tell(f"settle: the measurement is poor: {flaw.reason}\n  Remedy: {flaw.remedy}")
    return 1 if flaw else 0


def shared_arguments(arguments: Namespace, console: Console) -> dict[str, Any]:
    return {
        "amplitude": arguments.amplitude,
        "excursion": arguments.excursion,
        **options.run_options(arguments, console),
    }


def add_plant(report: Report, found: "Identification") -> None:
    entries = found.to_dict()
    if found.poor_reason:
        report.rows({"measurement": "poor: not fitted", "test signal": _SIGNAL}, **entries)
        return
    # A fitted value is given to a fixed place, so that noise about zero reads as zero.
    rounded = {
        "delay": 1e6 * entries["delay_s"],
        "delay_error": 1e6 * entries["delay_error_s"],
        "load": round(entries["load_n"], 4) + 0,
    }
    report.rows(_PLANT, b=found.config.plant.gain, **entries, **rounded)
    if stiffness := entries["stiffness_n_m"]:
        error = math.ceil(entries["stiffness_error_n_m"])
        report.row("stiffness", f"{stiffness:.0f} ± {error} N/m")
    report.rows(_IF_FOUND, **{key: value or None for key, value in entries.items()})
    for mode in entries["resonances"] or [{}]:
        known = "{mode.frequency_hz}, damping {mode.damping:.2g}, gain {mode.gain:.2g}"
        report.row("resonance", known, "none found", mode=mode)


def add_margins(report: Report, label: str) -> None:
    margins = report.entries["margins"]
    if margins and margins["stable"]:
        report.row(label, _MARGINS, **margins, **layouts.gain_margins(margins))
    elif margins:
        report.row(label, "UNSTABLE on this rig: do not run these gains; use `settle tune`")


def show(console: Console, report: Report, run: "Run", **plots: str) -> None:
    report.entries["rig_time_s"] = run.info["rig_time_s"]
    report.row("rig time", "{rig_time_s:.3g}")
    add_run(report, run, **plots)
    report.show(console)

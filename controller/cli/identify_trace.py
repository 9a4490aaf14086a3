"""The flags and the report of `settle identify --trace`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from controller.cli import layouts, options
from controller.cli.analyze import READING
from controller.cli.report import Report
from controller.support.errors import InputError

if TYPE_CHECKING:
    from controller.experiments.commissioning.recorded.result import TraceIdentification

_READING = {"input": ("COLUMN", "the amplifier's command, by name or by number from 1")}
_READING |= {name: flag for name, flag in READING.items() if name != "reference"}
_FOR_A_RIG = ("amplitude", "excursion", "out", "axis")
_NOT_TOLD = "not told: {why}"
_FIT = {
    "recorded": "±{amplitude_v:2} moved the slider by ±{excursion_m:2}",
    "measurement": "good up to {reach_hz:2}",
    "plant gain b": "{plant_gain:.5g} ± {plant_gain_error:.1g} m/(s²·V); the config has {b:.5g}",
    "mass": "{mass_kg}, if one volt gives {per_volt_n} as the config says",
}
_IF_TOLD = {
    "delay": "{delay:.1f} ± {delay_error:.1f} µs",
    "load": "{load:.4g} N",
    "stiffness": "{stiffness:.5g} ± {stiffness_error_n_m:.3g}",
    "drag": "{drag:.4g} ± {drag_error_n_s_m:.2g}",
    "friction": "{friction_n} ± {friction_error_n:2}",
}
_FORCES = {"stiffness": "stiffness_n_m", "drag": "drag_n_s_m", "friction": "friction_n"}
_IF_FOUND: layouts.Rows = {
    "builds up over": "{friction_distance_m:2}",
    "dead band": "{dead_band_v:2}",
}


def configure(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("from a recording, with no rig")
    group.add_argument("--trace", type=Path, metavar="FILE", help="any that `settle analyze` reads")
    for name, (metavar, text) in _READING.items():
        group.add_argument(_flag(name), metavar=metavar, help=text)
    group.add_argument("--start", dest="start_time", metavar="T", help="use nothing before this")
    group.add_argument("--end", metavar="T", help="use nothing after this")
    group.add_argument("-o", "--output", type=Path, metavar="FILE", help="the YAML to write")


def check_flags(arguments: Namespace) -> None:
    from controller.experiments.commissioning.recorded.identify import refuse_unused

    given = {_flag(name): getattr(arguments, name) for name in (*_READING, "end", "output")}
    given["--start"] = arguments.start_time
    if arguments.trace:
        given = {_flag(name): getattr(arguments, name) for name in _FOR_A_RIG}
        given["--from"] = arguments.start
    refuse_unused(given, has_trace=bool(arguments.trace))


def perform(arguments: Namespace) -> "TraceIdentification":
    from controller.experiments.analyze.analysis import is_run
    from controller.experiments.commissioning.recorded.identify import identify_trace
    from controller.traces.trace import load_trace

    source, span = options.source(arguments), (arguments.start_time, arguments.end)
    reading = {name: getattr(arguments, name) for name in _READING}
    if arguments.input is not None and not is_run(arguments.trace):
        trace = load_trace(arguments.trace, **reading)
        return identify_trace(source, trace, None, None, span, arguments.output)
    command, position = reading.pop("input"), reading.pop("position")
    if command is not None and (flags := [_flag(name) for name in reading if reading[name]]):
        raise InputError(f"{flags[0]} is for files, and a run knows its own", f"drop {flags[0]}")
    return identify_trace(source, arguments.trace, command, position, span, arguments.output)


def describe(found: "TraceIdentification") -> Report:
    entries = found.to_dict()
    report = Report(entries | dict.fromkeys(("rig_time_s", "run", "plot")), found.notes)
    for role, column in entries["columns"].items():
        report.row(role, "{column}", column=column)
    if found.poor_reason:
        report.row("measurement", "poor: not fitted")
        return report
    report.rows(_FIT, b=found.config.plant.gain, per_volt_n=found.config.plant.newtons_per_volt)
    # A fitted value is given to a fixed place, so that noise about zero reads as zero.
    rounded = {
        "delay": found.delay_s and 1e6 * found.delay_s,
        "delay_error": entries["delay_error_s"] and 1e6 * entries["delay_error_s"],
        "stiffness": found.stiffness_n_m,
        "drag": found.drag_n_s_m,
        "load": found.load_n and round(found.load_n, 4) + 0,
    }
    for label, template in _IF_TOLD.items():
        is_none = label in _FORCES and entries[_FORCES[label]] == 0
        why = found.untold.get(label)
        report.row(label, _NOT_TOLD, "none found" if is_none else template, why=why, **rounded)
    report.rows(_IF_FOUND)
    for mode in entries["resonances"] or [{}]:
        known = "{mode.frequency_hz}, damping {mode.damping:.2g}, gain {mode.gain:.2g}"
        report.row("resonance", known, "none found up to {reach_hz:2}", mode=mode)
    return report


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"

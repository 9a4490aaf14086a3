"""Gains from the spec, with the settling time and margins of the discrete loop.

With -o, writes CONFIG with the new gains and all its comments; -o CONFIG updates it in place.
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from controller.cli import layouts, options
from controller.cli.console import Console
from controller.cli.report import Report

_KEYS = {
    "law": "controller.law",
    "settling_time": "controller.spec.settling_time",
    "criterion": "controller.spec.criterion",
    "method": "controller.spec.method",
    "overshoot": "controller.spec.overshoot",
}
_ROWS = {
    "law": "{law}",
    "gains": "{gains:.6g}",
    "settling asked": layouts.ASKED,
    "predicted": "{predicted_settling_time_s:5}",
    "overshoot": "{predicted_overshoot_percent}",
    "phase margin": "{phase_margin_deg} at {crossover_hz:.4g}",
    "gain margin": "up {up}, down {down}",
    "peak sensitivity": "{peak_sensitivity_db}",
    "delay margin": "{delay_margin_s:3}",
}


def configure(parser: ArgumentParser) -> None:
    options.add_config(parser)
    parser.add_argument(
        "--law", metavar="L", help="ipd, smc, observer, or one that you have installed"
    )
    parser.add_argument("--settling-time", metavar="T", help="such as 50ms")
    parser.add_argument("--criterion", metavar="X", help="the band, in percent of the step")
    parser.add_argument("--method", metavar="M", help="formula (the paper's) or exact")
    parser.add_argument("--overshoot", metavar="P", help="in percent of the step")
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", help="the YAML to write")


def execute(arguments: Namespace, console: Console) -> int:
    from controller.config.save import claim_config
    from controller.design.redesign import redesign_source

    given = {key: getattr(arguments, flag) for flag, key in _KEYS.items()}
    source = options.source(arguments).overridden({k: v for k, v in given.items() if v is not None})
    with claim_config(source, arguments.output) as write:
        source, design = redesign_source(source)
        write(source)

    report = Report({**design.to_dict(), "file": arguments.output}, design.notes)
    report.rows(_ROWS, **layouts.gain_margins(report.entries))
    report.row("written to", "{file}", "nothing yet: add -o FILE")
    report.show(console)
    return 0

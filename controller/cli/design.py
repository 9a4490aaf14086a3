"""Gains from the spec, with the settling time and margins of the discrete loop.

With -o, writes CONFIG with the new gains and all its comments; -o CONFIG updates it in place.
"""

import math
from argparse import ArgumentParser, Namespace
from pathlib import Path

from controller.cli import options
from controller.cli.console import Console, table

_KEYS = {
    "law": "controller.law",
    "settling_time": "controller.spec.settling_time",
    "criterion": "controller.spec.criterion",
    "method": "controller.spec.method",
    "overshoot": "controller.spec.overshoot",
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
    from controller.cli.summaries import shown
    from controller.config.save import claim_config
    from controller.design.redesign import redesign_source

    given = {key: getattr(arguments, flag) for flag, key in _KEYS.items()}
    source = options.source(arguments).overridden({k: v for k, v in given.items() if v is not None})
    with claim_config(source, arguments.output) as write:
        source, design = redesign_source(source)
        write(source)

    margins, spec = design.margins, design.spec
    up, down = map(_factor, (margins.gain_margin_up, margins.gain_margin_down))
    rows = [
        ("law", design.law),
        ("gains", ", ".join(f"{name} {value:.6g}" for name, value in design.gains.items())),
        ("settling asked", f"{shown(spec.settling_time, 's')} to {spec.criterion:g} %"),
        ("predicted", shown(design.predicted_settling_time_s, "s", 5)),
        ("overshoot", f"{design.predicted_overshoot_percent:.2f} %"),
        ("phase margin", f"{margins.phase_margin_deg:.1f}° at {margins.crossover_hz:.4g} Hz"),
        ("gain margin", f"up {up}, down {down}"),
        ("peak sensitivity", f"{margins.peak_sensitivity_db:.1f} dB"),
        ("delay margin", shown(margins.delay_margin_s, "s", 3)),
        ("written to", str(arguments.output or "nothing yet: add -o FILE")),
    ]
    console.notes(design.notes)
    console.result({**design.to_dict(), "file": arguments.output}, table(rows))
    return 0


def _factor(margin: float) -> str:
    return (
        f"× {margin:.3g} ({20 * math.log10(margin):.1f} dB)" if margin < math.inf else "unlimited"
    )

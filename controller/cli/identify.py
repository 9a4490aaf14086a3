"""Check the direction, then measure the frequency response, b, the delay, the load and resonances.

The slider is held by soft gains, never the config's own. Writes a run folder with a Bode plot.
"""

import math
from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any, Final

from controller.cli import options
from controller.cli.console import Console, table
from controller.cli.reporting import file_rows, files_of, timing_row
from hal.units import format_quantity

if TYPE_CHECKING:
    from controller.design.margins import Margins
    from controller.experiments.commissioning.result import Identification
    from controller.runs.run import Run

_EFFECTS: Final = (
    ("friction", "friction_n", "N"),
    ("dead band", "dead_band_v", "V"),
    ("cyclic error", "cyclic_error_m", "m"),
)


def configure(parser: ArgumentParser) -> None:
    options.add_config(parser)
    parser.add_argument(
        "--amplitude",
        metavar="V",
        help="the test signal's largest peak (default: 5 %% of limits.output, and up to 25 %% "
        "on a rig that rubs)",
    )
    parser.add_argument(
        "--excursion",
        default="100 um",
        metavar="D",
        help="how far the test signal may take the slider (default: 100 um)",
    )
    options.add_run(parser)


def execute(arguments: Namespace, console: Console) -> int:
    from controller.experiments.commissioning.identify import BODE_FILE, identify

    found = identify(options.source(arguments).validate(), **shared_arguments(arguments, console))
    rows = plant_rows(found)
    if found.margins:
        rows.append((f"{found.config.controller.law} margins", margins_text(found.margins)))
    entries = found.to_dict()
    report(console, found.run, entries, rows, {"plot": BODE_FILE})
    if flaw := found.estimate.flaw:
        console.tell(f"settle: the measurement is poor: {flaw.reason}\n  Remedy: {flaw.remedy}")
    return 1 if flaw else 0


def shared_arguments(arguments: Namespace, console: Console) -> dict[str, Any]:
    return {
        "amplitude": arguments.amplitude,
        "excursion": arguments.excursion,
        **options.run_options(arguments, console),
    }


def plant_rows(found: "Identification") -> list[tuple[str, str]]:
    entries, plant = found.to_dict(), found.config.plant
    signal = (
        f"{format_quantity(found.amplitude_v, 'V', 2)} at the peak moved the slider by "
        f"{format_quantity(found.excursion_m, 'm', 2)}"
    )
    if found.poor_reason:
        return [("measurement", "poor: not fitted"), ("test signal", signal)]
    rows = [
        ("measurement", f"good up to {format_quantity(entries['reach_hz'], 'Hz', 2)}"),
        ("test signal", signal),
        (
            "plant gain b",
            f"{found.plant_gain:.5g} ± {entries['plant_gain_error']:.1g} m/(s²·V); "
            f"the config has {plant.gain:.5g}",
        ),
        ("mass", f"{found.mass_kg:.4g} kg, if the amplifier gain and force constant are right"),
        ("delay", f"{1e6 * entries['delay_s']:.1f} ± {1e6 * entries['delay_error_s']:.1f} µs"),
        ("load", f"{round(entries['load_n'], 4) + 0:g} N"),
    ]
    if entries["stiffness_n_m"]:
        stiffness, error = entries["stiffness_n_m"], entries["stiffness_error_n_m"]
        rows.append(("stiffness", f"{stiffness:.0f} ± {math.ceil(error)} N/m"))
    if entries["drag_n_s_m"]:
        rows.append(("drag", f"{entries['drag_n_s_m']:.3g} N·s/m"))
    for name, key, unit in _EFFECTS:
        if entries[key]:
            rows.append((name, f"{format_quantity(entries[key], unit, 2)}, allowed for"))
    modes = [
        f"{format_quantity(mode.frequency_hz, 'Hz')}, damping {mode.damping:.2g}, "
        f"gain {mode.gain:.2g}"
        for mode in found.resonances
    ]
    return rows + [("resonance", text) for text in modes or ["none found"]]


def margins_text(margins: "Margins") -> str:
    if not margins.stable:
        return "UNSTABLE on this rig: do not run these gains; use `settle tune`"
    up, down = (
        f"× {factor:.3g}" if factor < math.inf else "unlimited"
        for factor in (margins.gain_margin_up, margins.gain_margin_down)
    )
    return (
        f"phase {margins.phase_margin_deg:.1f}°, crossover {margins.crossover_hz:.3g} Hz, "
        f"gain up {up} and down {down}, delay {format_quantity(margins.delay_margin_s, 's', 3)}"
    )


def report(
    console: Console,
    run: "Run",
    entries: dict[str, Any],
    rows: list[tuple[str, str]],
    plots: dict[str, str],
) -> None:
    """Print the result, with what every run has. `plots` gives each one's key and file name."""
    paths = files_of(run, **plots)
    kept: Final = ("rig_time_s", "stop_reason", "braking", "timing", "notes")
    rows = [*rows, ("rig time", f"{run.info['rig_time_s']:.3g} s"), timing_row(run)]
    rows += file_rows(paths)
    console.notes(run.info["notes"])
    console.result(entries | {key: run.info[key] for key in kept} | paths, table(rows))

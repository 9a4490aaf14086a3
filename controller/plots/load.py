"""A load step's plot: the deviation against its prediction, and the force that answers the push."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from controller.metrics.recovery import Recovery, find_load_changes
from controller.plots.curves import setting, shade_band, thinned
from controller.plots.figures import BLUE, GREEN, GREY, ORANGE, new_figure, save_figure, scale_for
from controller.runs.run import Run
from hal.units import format_quantity


def plot_load_step(run: Run, recoveries: Sequence[Recovery], path: Path) -> None:
    push, changes = recoveries[0], find_load_changes(run.samples)
    # Homing before and parking after would dwarf the push.
    lead = min((changes[0].end_row - changes[0].first_row) // 25, changes[0].first_row)
    span = changes[0].first_row - lead, changes[-1].end_row
    thin = partial(thinned, run.samples)
    measured = thin(lambda rows: rows["position_m"] - rows["reference_m"], *span)
    predicted = thin(lambda rows: rows["expected_m"] - rows["reference_m"], *span)
    pushed = thin(lambda rows: rows["injected_v"].astype(np.float64), *span)
    answered = thin(lambda rows: rows["output_v"] - rows["injected_v"], *span)
    per_s, time_unit = scale_for(measured[0][-1] - push.load_time_s, "s")
    per_m, unit = scale_for(push.peak_deviation_m, "m")
    per_v, volts = scale_for(float(np.abs(pushed[1]).max()), "V")

    figure, (top, bottom) = new_figure([2, 1], (8, 6))
    for axis, (time_s, values), scale, style in (
        (top, measured, per_m, {"color": BLUE, "lw": 2, "label": "measured"}),
        (top, predicted, per_m, {"color": ORANGE, "lw": 1.1, "ls": "--", "label": "predicted"}),
        (bottom, answered, per_v, {"color": BLUE, "lw": 0.6, "label": "the law's answer"}),
        (bottom, pushed, per_v, {"color": GREY, "lw": 1.2, "label": "push"}),
    ):
        axis.plot((time_s - push.load_time_s) * per_s, values * scale, **style)
    shade_band(top, 0, push.band_m * per_m, f"±{format_quantity(push.band_m, 'm', 3)} band")
    for recovery in recoveries:
        if recovery.recovery_time_s is not None:
            back_s = recovery.load_time_s + recovery.recovery_time_s - push.load_time_s
            label = "recovered" if recovery is push else None
            top.axvline(back_s * per_s, color=GREEN, linewidth=1, label=label)

    back = push.recovery_time_s
    outcome = "not recovered" if back is None else f"recovered in {format_quantity(back, 's')}"
    top.set_title(
        f"{format_quantity(run.info['force_n'], 'N')} load step: {setting(run)}\n"
        f"Peak deviation {format_quantity(push.peak_deviation_m, 'm')}, {outcome}",
        loc="left",
        fontsize=11,
    )
    top.set_ylabel(f"deviation ({unit})")
    bottom.set(ylabel=f"output ({volts})", xlabel=f"time after the push ({time_unit})")
    bottom.margins(x=0)
    for axis in (top, bottom):
        corner = "upper right" if push.peak_deviation_m > 0 else "lower right"
        axis.legend(loc=corner, frameon=False, fontsize=9)
    figure.align_ylabels()
    save_figure(figure, path)

"""A homing run's plot: where the slider went, and what that took."""

from pathlib import Path

import numpy as np

from controller.kernel.rows import Rows
from controller.metrics.response import Floats
from controller.plots.curves import setting, shade_band, thinned
from controller.plots.figures import BLUE, RED, new_figure, save_figure
from controller.runs.run import Run


def plot_homing(run: Run, shift_m: float, homed_s: float, path: Path) -> None:
    """Until `homed_s`, the record's positions lack `shift_m`."""

    def homed_mm(rows: Rows) -> Floats:
        return np.asarray(1e3 * (rows["position_m"] + shift_m * (rows["time_s"] < homed_s)))

    figure, (top, bottom) = new_figure([2.2, 1])
    top.plot(*thinned(run.samples, homed_mm), color=BLUE, linewidth=2, label="measured")
    low_m, high_m = run.info["config"]["limits"]["travel"]
    if np.isfinite(homed_s):
        shade_band(top, 500 * (low_m + high_m), 500 * (high_m - low_m), "limits.travel")
    if trip := run.info.get("trip"):
        top.axvline(trip["time_s"], color=RED, label=f"trip: {trip['name']}")
    top.set_ylabel(f"{'homed' if np.isfinite(homed_s) else 'counted'} position (mm)")
    top.legend(loc="best", frameon=False, fontsize=9)
    top.set_title(f"Homing: {setting(run)}\n{run.stop_reason}", loc="left", fontsize=11, y=1.0)
    bottom.plot(*thinned(run.samples, lambda rows: rows["output_v"]), color=BLUE, linewidth=0.6)
    bottom.set(xlabel="time (s)", ylabel="output (V)")
    bottom.margins(x=0)
    save_figure(figure, path)

"""What a simulated plant saw of another controller: its true position, count and voltage."""

from pathlib import Path

import numpy as np

from controller.plots.curves import thinned
from controller.plots.figures import BLUE, new_figure, save_figure, scale_for
from controller.runs.plant_log import driven_rows
from controller.runs.run import Run

_PANELS = {
    "position_m": ("true position", "m"),
    "count": ("count", ""),
    "output_v": ("output", "V"),
}


def plot_plant(run: Run, path: Path) -> None:
    driven = driven_rows(run)
    first, end = (driven.start, driven.stop) if driven.stop else (0, len(run.samples))
    figure, axes = new_figure([2, 1, 1])
    for axis, (column, (name, unit)) in zip(axes, _PANELS.items(), strict=True):
        time_s, values = thinned(run.samples, lambda rows, key=column: rows[key], first, end)  # type: ignore[misc]
        scale, unit = scale_for(float(np.abs(values).max()), unit) if unit else (1.0, "")
        axis.plot(time_s, values * scale, color=BLUE, linewidth=1.2)
        axis.set_ylabel(f"{name} ({unit})" if unit else name)
        axis.margins(x=0)
    axes[-1].set_xlabel("time since the controller first spoke (s)")
    state = "while its coil was enabled" if driven.stop else "whose coil was never enabled"
    axes[0].set_title(f"The simulated plant, {state}", loc="left", fontsize=11)
    save_figure(figure, path)

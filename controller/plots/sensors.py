"""The recorded sensors, each below the position."""

from pathlib import Path

import numpy as np

from controller.plots.envelope import envelope, joined
from controller.plots.figures import BLUE, GREEN, new_figure, plain, save_figure, scale_for
from controller.runs.run import Run
from controller.support.chunks import chunks

_BUCKETS = 2000


def plot_sensors(run: Run, path: Path) -> None:
    entries = {"position": {"column": "position_m", "unit": "m"}} | run.info["sensors"]
    figure, axes = new_figure([1] * len(entries), (8, 1.5 + 1.6 * len(entries)))
    for axis, (name, entry) in zip(axes, entries.items(), strict=True):
        time_s, values = joined(
            envelope(rows["time_s"], rows[entry["column"]], len(run.samples) // _BUCKETS)
            for rows in chunks(run.samples)
        )
        size = float(np.nanmax(np.abs(values), initial=0.0))
        factor, unit = scale_for(size, "m") if entry["unit"] == "m" else (1.0, entry["unit"])
        axis.plot(time_s, factor * values, color=BLUE if name == "position" else GREEN, lw=1)
        axis.set_ylabel(plain(f"{name} ({unit})"))
    axes[0].set_title("The encoder and the sensors", loc="left")
    axes[-1].set_xlabel("time (s)")
    save_figure(figure, path)

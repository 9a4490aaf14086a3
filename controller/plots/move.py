"""A move's plot: the way, the arrival in the window, the following error, and the voltage."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from controller.kernel.rows import Rows
from controller.metrics.response import Floats, filter_text
from controller.metrics.steps import Step
from controller.plots.curves import AVERAGE, setting, shade_band, thinned, thinned_average
from controller.plots.figures import BLUE, GREEN, GREY, ORANGE, new_figure, save_figure, scale_for
from controller.runs.run import Run
from hal.units import format_quantity

_WINDOWS_SHOWN = 5
_TIMES_SHOWN = 2.0  # of the time to settle


def plot_move(run: Run, step: Step, path: Path) -> None:
    result, end_row = run.info["move"], step.end_row
    settled_s, window_m = result["move_and_settle_s"], result["window_m"]
    if settled_s is not None:
        shown_s = _TIMES_SHOWN * max(settled_s, result["profile_s"])
        end_row = min(end_row, step.first_row + round(shown_s * run.info["timing"]["rate_hz"]))
    per_s, time_unit = scale_for(run.samples[end_row - 1]["time_s"] - step.time_s, "s")
    figure, (way, arrival, following, output) = new_figure([1.5, 1.2, 1, 1], (8, 8))

    def draw(
        axis: Any, name: str, unit: str, size: float, values: Callable[[Rows], Floats], **style: Any
    ) -> float:
        time_s, curve = thinned(run.samples, values, step.first_row, end_row)
        scale, unit = scale_for(size or float(np.abs(curve).max()), unit)
        axis.plot((time_s - step.time_s) * per_s, curve * scale, **{"color": BLUE, "lw": 1} | style)
        axis.set_ylabel(f"{name} ({unit})")
        return scale

    moved = way, "displacement", "m", result["distance_m"]
    draw(*moved, lambda rows: rows["position_m"] - step.from_m, lw=2, label="measured")
    dashed: dict[str, Any] = {"color": ORANGE, "linestyle": "--", "label": "predicted"}
    draw(*moved, lambda rows: rows["expected_m"] - step.from_m, **dashed)
    shown_m = _WINDOWS_SHOWN * window_m
    per_m = draw(arrival, "from target", "m", shown_m, lambda rows: rows["position_m"] - step.to_m)
    if filter_s := run.info.get("filter_s"):
        time_s, average_m = thinned_average(run.samples, step, filter_s, end_row)
        arrival.plot((time_s - step.time_s) * per_s, (average_m - step.to_m) * per_m, **AVERAGE)
    shade_band(arrival, 0, window_m * per_m)
    arrival.set_ylim(-shown_m * per_m, shown_m * per_m)
    draw(following, "from predicted", "m", 0, lambda rows: rows["position_m"] - rows["expected_m"])
    draw(output, "output", "V", 0, lambda rows: rows["output_v"], lw=0.7)
    output.set_xlabel(f"time after the change of target ({time_unit})")
    output.margins(x=0)

    limit_s = result["time_optimal_s"]
    for axis in (way, arrival):
        axis.axvline(limit_s * per_s, color=GREY, lw=1, linestyle=":", label="bang-bang limit")
        if settled_s is not None:
            axis.axvline(settled_s * per_s, color=GREEN, lw=1, label="in the window")
    corner = "lower right" if result["distance_m"] > 0 else "upper right"
    way.legend(loc=corner, frameon=False, fontsize=9)
    took = "not settled" if settled_s is None else format_quantity(settled_s, "s")
    ended = "" if run.stop_reason == "completed" else f"; {run.stop_reason}"
    filtered = filter_text(run.metrics) if run.metrics else ""
    title = (
        f"{format_quantity(result['distance_m'], 'm')} move: {setting(run)}\n"
        f"Into ±{format_quantity(window_m, 'm')}{filtered}: {took}; "
        f"bang-bang limit {format_quantity(limit_s, 's')}{ended}"
    )
    way.set_title(title, loc="left", fontsize=11, y=1.0)
    for axis in (way, arrival, following, output):
        axis.yaxis.set_label_coords(-0.085, 0.5)
    save_figure(figure, path)

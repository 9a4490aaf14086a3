"""A trace in its own units, with what was taken as its baseline, edge and target."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from controller.metrics.response import Floats, StepMetrics, band_m, band_text, filter_text
from controller.metrics.steps import Step
from controller.plots.curves import AVERAGE, BUCKETS, as_judged, shade_band
from controller.plots.envelope import envelope
from controller.plots.figures import BLUE, GREEN, GREY, ORANGE, new_figure, save_figure, scale_for
from controller.plots.overlay import short_name
from controller.support.chunks import CHUNK_ROWS
from hal.units import format_quantity

_MOST_MARKED = 100
_LEAST_UNIX_TIME_S = 1e6


@dataclass(frozen=True)
class Reading:
    name: str
    time_s: Floats
    position: Floats
    reference: Floats | None  # if it is in the position's unit
    unit: str
    labels: Mapping[str, str]  # by role
    steps: Sequence[Step]
    chosen: tuple[Step, StepMetrics] | None


def plot_reading(reading: Reading, path: Path) -> None:
    """The whole record above, and the step that stands for it below."""
    scale, unit = 1.0, short_name(reading.unit)
    if reading.unit in ("m", "V"):
        scale, unit = scale_for(float(np.abs(reading.position).max()) or 1.0, reading.unit)
    chosen = reading.chosen
    figure, axes = new_figure([2, 3] if chosen else [1], (8, 7 if chosen else 4.5), share_x=False)
    _draw_record(axes[0], reading, scale)
    if chosen:
        _draw_step(axes[1], reading, *chosen, scale, unit)
    for axis in axes:
        axis.set_ylabel(f"position ({unit})" if unit else "position")
    figure.align_ylabels()
    save_figure(figure, path)


def _draw_record(axis: Any, reading: Reading, scale: float) -> None:
    time_s = reading.time_s
    origin_s = float(np.floor(time_s[0])) if time_s[0] > _LEAST_UNIX_TIME_S else 0.0
    per_s, unit = scale_for(float(np.abs(time_s[[0, -1]] - origin_s).max()), "s")
    for role, line in _draw_signals(axis, reading, slice(None), origin_s, per_s, scale).items():
        line.set_label(f"{role}: {short_name(reading.labels.get(role, ''))}")
    for step in reading.steps[:_MOST_MARKED]:
        at, end = ((moment_s - origin_s) * per_s for moment_s in (step.time_s, step.end_time_s))
        axis.plot(at, step.from_m * scale, "o", color=ORANGE, markersize=4)
        axis.plot([at, end], [step.to_m * scale] * 2, color=GREEN, linewidth=1)
        if reading.chosen and step is reading.chosen[0]:
            axis.axvspan(at, end, color=BLUE, alpha=0.06, linewidth=0)
    count = len(reading.steps)
    found = {0: "no step", 1: "1 step"}.get(count, f"{count} steps")
    axis.set_title(f"{short_name(reading.name)}: {found}", loc="left", fontsize=11, pad=20)
    axis.set_xlabel(f"time{f' after {origin_s:.0f} s' * bool(origin_s)} ({unit})")
    axis.legend(loc="lower left", bbox_to_anchor=(0, 0.97), ncols=2, frameon=False, fontsize=8)


def _draw_step(
    axis: Any, reading: Reading, step: Step, metrics: StepMetrics, scale: float, unit: str
) -> None:
    settled_s, length_s = metrics.settling_time_s, step.end_time_s - step.time_s
    shown_s = min(2.5 * (settled_s or length_s), length_s) or 1.0
    per_s, time_unit = scale_for(shown_s, "s")
    first, end = np.searchsorted(reading.time_s, step.time_s + shown_s * np.array([-0.2, 1]))
    rows = slice(max(int(first) - 1, 0), min(int(end) + 1, step.end_row))
    _draw_signals(axis, reading, rows, step.time_s, per_s, scale)
    if metrics.filter_s:
        firsts = range(step.first_row, step.end_row, CHUNK_ROWS)
        parts = (slice(at, min(at + CHUNK_ROWS, step.end_row)) for at in firsts)
        pieces = ((reading.time_s[part], reading.position[part]) for part in parts)
        time_s, average = as_judged(pieces, metrics.filter_s, rows.stop - step.first_row)
        style = AVERAGE | {"label": f"position{filter_text(metrics)}"}
        axis.plot((time_s - step.time_s) * per_s, average * scale, **style)

    def level(value: float) -> str:
        return f"{value * scale + 0.0:.6g} {unit}".strip()

    band = f"{band_text(metrics, short_name(reading.unit))} band"
    line = {"linewidth": 1.1, "zorder": 1}
    axis.axhline(step.from_m * scale, color=ORANGE, label=f"baseline {level(step.from_m)}", **line)
    axis.axvline(0, color=ORANGE, linestyle="--", label="edge", **line)
    axis.axhline(step.to_m * scale, color=GREEN, label=f"target {level(step.to_m)}", **line)
    shade_band(axis, step.to_m * scale, band_m(metrics) * scale, band)
    if settled_s is not None:
        label = f"settled after {format_quantity(settled_s, 's')}"
        axis.axvline(settled_s * per_s, color=BLUE, linestyle=":", label=label, **line)
    axis.set_xlabel(f"time after the edge ({time_unit})")
    corner = "lower right" if step.to_m > step.from_m else "upper right"
    title = "not settled" if settled_s is None else None
    axis.legend(loc=corner, borderaxespad=2.5, fontsize=9, title=title, edgecolor="none")


def _draw_signals(
    axis: Any, reading: Reading, rows: slice, origin_s: float, per_s: float, scale: float
) -> dict[str, Any]:
    """The lines, by role."""
    signals = (("position", reading.position, BLUE), ("reference", reading.reference, GREY))
    lines = {}
    for role, values, colour in signals:
        if values is not None:
            time_s, own = envelope(reading.time_s[rows], values[rows], len(values[rows]) // BUCKETS)
            style = {"linestyle": "--", "drawstyle": "steps-post"} if role == "reference" else {}
            (lines[role],) = axis.plot(
                (time_s - origin_s) * per_s, own * scale, color=colour, linewidth=1.2, **style
            )
    return lines

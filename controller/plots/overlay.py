"""One or several responses on common axes, each from its own step or push."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from controller.metrics.response import StepMetrics, band_text, filter_text
from controller.plots.curves import COLOURS, Curve, shade_band
from controller.plots.figures import GREY, new_figure, plain, save_figure, scale_for
from hal.units import format_quantity

MOST_OVERLAID = 2 * len(COLOURS)
_LONGEST_NAME = 48


@dataclass(frozen=True)
class Response:
    """With `metrics`, the curve is in percent of the step. Without, it is in `unit`."""

    name: str
    curve: Curve
    metrics: StepMetrics | None
    unit: str
    is_deviation: bool
    is_load_step: bool


def plot_overlay(responses: Sequence[Response], path: Path) -> None:
    """Steps are drawn as a share of their size, so that any sizes and units can be compared."""
    stepping = [response for response in responses if response.metrics]
    drawn = stepping or responses
    curves = [response.curve for response in drawn]
    times_s = [response.metrics.settling_time_s if response.metrics else None for response in drawn]
    ends_s = [float(time_s.max(initial=0.0)) for time_s, _ in curves]
    shown_s = max(min(3 * (t or end), end) for t, end in zip(times_s, ends_s, strict=True)) or 1.0
    per_s, time_unit = scale_for(shown_s, "s")
    units = {response.unit for response in drawn}
    scale, unit = 1.0, short_name(units.pop()) if len(units) == 1 else "each in its own unit"
    if not stepping and unit == "m":
        scale, unit = scale_for(max(float(np.abs(v).max(initial=0.0)) for _, v in curves), "m")

    figure, axes = new_figure([2, 1] if stepping else [1], (8, 6.5 if stepping else 5))
    for index, (response, (time_s, values)) in enumerate(zip(drawn, curves, strict=True)):
        colour = COLOURS[index % len(COLOURS)]
        style = {"color": colour, "linewidth": 1.3, "ls": "-" if index < len(COLOURS) else "--"}
        axes[0].plot(time_s * per_s, values * scale, label=_label(response), **style)
        if stepping:
            axes[1].plot(time_s * per_s, values - 100, **style)
        if (settled_s := times_s[index]) is not None:
            axes[1].axvline(settled_s * per_s, color=colour, linewidth=1, linestyle=":")

    bands = {
        (float(f"{metrics.criterion_percent:.6g}"), band_text(metrics, short_name(response.unit)))
        for response in drawn
        if (metrics := response.metrics)
    }
    named: set[str] = set()
    for share, name in sorted(bands):
        shade_band(axes[0], 100, share, None if name in named else f"{name} band")
        shade_band(axes[1], 0, share)
        named.add(name)
    if stepping:
        for level in (0, 100):
            axes[0].axhline(level, color=GREY, linewidth=0.6)
        axes[0].axvline(0, color=GREY, linewidth=0.6)
        axes[0].set_ylabel("share of the step (%)")
        widest = max(bands)[0]
        axes[1].set(ylim=(-3 * widest, 3 * widest), ylabel="from the target (%)")
        earliest_s = min(float(time_s[0]) for time_s, _ in curves)
        axes[1].set_xlim(max(earliest_s, -0.1 * shown_s) * per_s, shown_s * per_s)
    else:
        what = "deviation" if all(response.is_deviation for response in drawn) else "position"
        axes[0].set_ylabel(f"{what} ({unit})" if unit else what)
    axes[-1].set_xlabel(f"time{' after the step' if stepping else ''} ({time_unit})")
    axes[0].legend(loc="lower right" if stepping else "upper right", frameon=False, fontsize=9)
    left_out = len(responses) - len(drawn)
    title = "Step response" if stepping else "No step"
    title += f" ({left_out} without a step left out)" if left_out else ""
    loaded = all(response.is_load_step for response in drawn)
    axes[0].set_title("Load step" if loaded else title, loc="left", fontsize=11)
    figure.align_ylabels()
    save_figure(figure, path)


def _label(response: Response) -> str:
    name = short_name(response.name)
    if metrics := response.metrics:
        time_s = metrics.settling_time_s
        name += ": not settled" if time_s is None else f": {format_quantity(time_s, 's')}"
        name += filter_text(metrics)
    return name


def short_name(text: str) -> str:
    """A name from a user's file, fit to be drawn."""
    name = "".join(letter if letter.isprintable() else "?" for letter in text)
    return plain(name if len(name) <= _LONGEST_NAME else f"…{name[-_LONGEST_NAME:]}")

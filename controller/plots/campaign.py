"""A campaign's plot: every response on one scale, then each step's figures against the limits."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from controller.metrics.response import StepMetrics, band_text, filter_text
from controller.metrics.spread import StepLimits, size_of, spread
from controller.metrics.steps import Step
from controller.plots.curves import COLOURS, setting, shade_band, thinned, thinned_average
from controller.plots.figures import RED, new_figure, save_figure, scale_for
from controller.runs.run import Run
from hal.units import format_quantity

_MOST_CURVES = 120


def plot_campaign(
    run: Run, steps: Sequence[tuple[Step, StepMetrics]], limits: StepLimits, path: Path
) -> None:
    figure, (top, middle, bottom) = new_figure([2, 1, 1], (8, 8), share_x=False)
    sizes_m = sorted({abs(size_of(metrics)) for _, metrics in steps})
    colours = {size_m: COLOURS[index % len(COLOURS)] for index, size_m in enumerate(sizes_m)}
    shown_s = max(
        min(2.5 * (metrics.settling_time_s or step.end_time_s), step.end_time_s - step.time_s)
        for step, metrics in steps
    )
    per_s, unit = scale_for(shown_s, "s")

    for step, metrics in steps[:_MOST_CURVES]:
        if metrics.filter_s:
            time_s, position_m = thinned_average(run.samples, step, metrics.filter_s)
        else:
            time_s, position_m = thinned(
                run.samples, lambda rows: rows["position_m"], step.first_row, step.end_row
            )
        top.plot(
            (time_s - step.time_s) * per_s,
            100 * (position_m - step.from_m) / (step.to_m - step.from_m),
            color=colours[abs(size_of(metrics))],
            linewidth=0.9,
            alpha=0.7,
        )
    for size_m in sizes_m[: len(COLOURS)]:
        top.plot([], [], color=colours[size_m], label=format_quantity(size_m, "m"))
    # A window is another share of each size.
    shares = sorted({float(f"{metrics.criterion_percent:.6g}") for _, metrics in steps})
    band, filtered = band_text(steps[0][1]), filter_text(steps[0][1])
    for index, share in enumerate(shares[: len(COLOURS)]):
        shade_band(top, 100, share, None if index else f"{band} band{filtered}")
    top.legend(loc="lower right", frameon=False, fontsize=9)
    top.set(xlim=(0, shown_s * per_s), xlabel=f"time after the step ({unit})")
    top.set_ylabel("share of the step (%)")
    top.set_title(_title(run, [metrics for _, metrics in steps], limits), loc="left", fontsize=11)

    for size_m, colour in colours.items():
        for sign, marker in ((1, "^"), (-1, "v")):
            own = [(n, m) for n, (_, m) in enumerate(steps, 1) if size_of(m) == sign * size_m]
            settled = [(n, m.settling_time_s * per_s) for n, m in own if m.settling_time_s]
            style = {"color": colour, "marker": marker, "linestyle": "", "markersize": 5}
            middle.plot([n for n, _ in settled], [time for _, time in settled], **style)
            bottom.plot([n for n, _ in own], [m.overshoot_percent for _, m in own], **style)
    unsettled = [n for n, (_, m) in enumerate(steps, 1) if m.settling_time_s is None]
    if unsettled:  # along the top edge, since they have no value
        edge = {"transform": middle.get_xaxis_transform(), "clip_on": False}
        middle.plot(unsettled, [1] * len(unsettled), "x", c=RED, label="not settled", **edge)
    mark_limits(middle, bottom, limits, per_s)
    middle.set_ylabel(f"settling time ({unit})")
    bottom.set(ylabel="overshoot (%)", xlabel="step (▲ forward, ▼ backward)")
    for axis in (middle, bottom):
        axis.set_xlim(0.5, len(steps) + 0.5)
        axis.xaxis.get_major_locator().set_params(integer=True)
        axis.ticklabel_format(axis="y", useOffset=False)
        if axis.get_legend_handles_labels()[0]:
            axis.legend(loc="lower right", bbox_to_anchor=(1, 0.97), frameon=False, ncols=2)
    figure.align_ylabels()
    save_figure(figure, path)


def good_word(limits: StepLimits) -> str:
    return "settled" if limits == StepLimits() else "passed the limits"


def mark_limits(settling: Any, overshoot: Any, limits: StepLimits, per_s: float) -> None:
    style = {"color": RED, "linestyle": "--", "linewidth": 1, "label": "limit"}
    if limits.max_settling_time_s is not None:
        settling.axhline(limits.max_settling_time_s * per_s, **style)
    if limits.max_overshoot_percent is not None:
        overshoot.axhline(limits.max_overshoot_percent, **style)
    # Differences that matter to nobody should look small.
    for axis, least_span in ((settling, 0.01 * settling.get_ylim()[1]), (overshoot, 0.1)):
        low, high = axis.get_ylim()
        if high - max(low, 0) < least_span:
            low = max((low + high - least_span) / 2, -0.05 * least_span)
            axis.set_ylim(low, low + least_span)


def _title(run: Run, steps: list[StepMetrics], limits: StepLimits) -> str:
    times = spread(step.settling_time_s for step in steps)
    good = sum(not limits.missed_by(step) for step in steps)
    parts = [f"{good} of {len(steps)} {good_word(limits)}"]
    design = run.info["design"]
    band = steps[0].window_m, steps[0].criterion_percent
    asked_s = design.get("asked_settling_time_s")
    if asked_s and band == (None, design.get("criterion_percent")):
        parts.append(f"{format_quantity(asked_s, 's')} asked")
    if times["min"] is not None and times["max"] is not None:
        least, most = (format_quantity(time_s, "s") for time_s in (times["min"], times["max"]))
        parts.append(f"settling from {least} to {most}")
    if run.stop_reason != "completed":
        parts.append(f"ended: {run.stop_reason}")
    return f"{len(steps)} steps to {band_text(steps[0])}: {setting(run)}\n{'; '.join(parts)}"

"""One or several responses on common axes, each from its own step or push."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from controller.errors import InputError
from controller.experiments.analyze import Analysis
from controller.metrics.spread import StepLimits
from controller.output import check_new, new_file
from controller.plots.campaign import plot_campaign
from controller.plots.curves import BUCKETS, COLOURS, Curve, shade_band, thinned
from controller.plots.envelope import envelope
from controller.plots.figures import GREY, new_figure, plain, save_figure, scale_for
from controller.plots.load import plot_load_step
from controller.plots.step import plot_run
from controller.runs.run import Run
from hal.units import format_quantity

MOST_OVERLAID = 2 * len(COLOURS)
_LONGEST_NAME = 48


def check_plot(path: Path, count: int, overwrite: bool) -> None:
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{path}: the ending names no format", "end it in .png, .svg or .pdf")
    if count > MOST_OVERLAID:
        raise InputError(f"{count} are too many for one plot", f"overlay {MOST_OVERLAID} at most")
    check_new(path, overwrite)


def plot_analyses(analyses: Sequence[Analysis], path: Path, overwrite: bool) -> None:
    """A run by itself gets the plot of its kind."""
    first = analyses[0]
    run = first.record if len(analyses) == 1 and isinstance(first.record, Run) else None
    if run and not len(run.samples):
        raise InputError(f"{first.name} holds no samples to draw", "drop --plot")
    with new_file(path, overwrite) as draft:
        try:
            if run and first.recoveries:
                plot_load_step(run, first.recoveries, draft)
            elif run and first.kind == "campaign" and first.steps:
                plot_campaign(run, first.steps, StepLimits(**run.info.get("limits", {})), draft)
            elif run and len(first.steps) <= 1:
                plot_run(run, first.metrics, draft)
            else:
                _plot_overlay(analyses, draft)
        except (KeyError, TypeError) as error:
            if not run:
                raise
            raise InputError(
                f"{first.name}: run.json lacks what the plot needs ({error})", "restore the file"
            ) from None


def _plot_overlay(analyses: Sequence[Analysis], path: Path) -> None:
    """Steps are drawn as a share of their size, so that any sizes and units can be compared."""
    stepping = [analysis for analysis in analyses if analysis.metrics]
    drawn = stepping or analyses
    curves = [_curve(analysis) for analysis in drawn]
    times_s = [analysis.metrics.settling_time_s if analysis.metrics else None for analysis in drawn]
    ends_s = [float(time_s.max(initial=0.0)) for time_s, _ in curves]
    shown_s = max(min(3 * (t or end), end) for t, end in zip(times_s, ends_s, strict=True)) or 1.0
    per_s, time_unit = scale_for(shown_s, "s")
    units = {"m" if isinstance(a.record, Run) else a.record.unit for a in drawn}
    scale, unit = 1.0, plain(units.pop()) if len(units) == 1 else "each in its own unit"
    if not stepping and unit == "m":
        scale, unit = scale_for(max(float(np.abs(v).max(initial=0.0)) for _, v in curves), "m")

    figure, axes = new_figure([2, 1] if stepping else [1], (8, 6.5 if stepping else 5))
    for index, (analysis, (time_s, values)) in enumerate(zip(drawn, curves, strict=True)):
        colour = COLOURS[index % len(COLOURS)]
        style = {"color": colour, "linewidth": 1.3, "ls": "-" if index < len(COLOURS) else "--"}
        axes[0].plot(time_s * per_s, values * scale, label=_label(analysis), **style)
        if stepping:
            axes[1].plot(time_s * per_s, values - 100, **style)
        if (settled_s := times_s[index]) is not None:
            axes[1].axvline(settled_s * per_s, color=colour, linewidth=1, linestyle=":")

    criteria = sorted(
        {analysis.metrics.criterion_percent for analysis in drawn if analysis.metrics}
    )
    for criterion in criteria:
        shade_band(axes[0], 100, criterion, f"±{criterion:g} % band")
        shade_band(axes[1], 0, criterion)
    if stepping:
        axes[0].axhline(100, color=GREY, linewidth=0.6)
        axes[0].set_ylabel("share of the step (%)")
        axes[1].set(ylim=(-3 * criteria[-1], 3 * criteria[-1]), ylabel="from the target (%)")
        earliest_s = min(float(time_s[0]) for time_s, _ in curves)
        axes[1].set_xlim(max(earliest_s, -0.1 * shown_s) * per_s, shown_s * per_s)
    else:
        what = "deviation" if all(isinstance(a.record, Run) for a in drawn) else "position"
        axes[0].set_ylabel(f"{what} ({unit})" if unit else what)
    axes[-1].set_xlabel(f"time{' after the step' if stepping else ''} ({time_unit})")
    axes[0].legend(loc="lower right" if stepping else "upper right", frameon=False, fontsize=9)
    left_out = len(analyses) - len(drawn)
    title = "Step response" if stepping else "No step"
    title += f" ({left_out} without a step left out)" if left_out else ""
    loaded = all(analysis.recoveries for analysis in drawn)
    axes[0].set_title("Load step" if loaded else title, loc="left", fontsize=11)
    figure.align_ylabels()
    save_figure(figure, path)


def _curve(analysis: Analysis) -> Curve:
    record = analysis.record
    if analysis.chosen is None:
        if not isinstance(record, Run):
            return envelope(record.time_s, record.position, len(record.time_s) // BUCKETS)
        time_s, values = thinned(record.samples, lambda r: r["position_m"] - r["reference_m"])
        return time_s - (analysis.recoveries[0].load_time_s if analysis.recoveries else 0), values

    step, metrics = analysis.steps[analysis.chosen]
    rows = step.end_row - step.first_row
    if metrics.settling_time_s and isinstance(record, Run):
        # Spend the points where the response is, not on a long hold after it.
        rows = min(
            rows, round(30 * rows * metrics.settling_time_s / (step.end_time_s - step.time_s)) + 2
        )
    first, end = max(step.first_row - rows // 10, 0), step.first_row + rows
    if isinstance(record, Run):
        time_s, values = thinned(record.samples, lambda r: r["position_m"], first, end)
    else:
        bucket = rows // (20 * BUCKETS)
        time_s, values = envelope(record.time_s[first:end], record.position[first:end], bucket)
    return time_s - step.time_s, 100 * (values - step.from_m) / (step.to_m - step.from_m)


def _label(analysis: Analysis) -> str:
    name = "".join(letter if letter.isprintable() else "?" for letter in analysis.name)
    name = name if len(name) <= _LONGEST_NAME else f"…{name[-_LONGEST_NAME:]}"
    if metrics := analysis.metrics:
        time_s = metrics.settling_time_s
        name += ": not settled" if time_s is None else f": {format_quantity(time_s, 's')}"
    return plain(name)

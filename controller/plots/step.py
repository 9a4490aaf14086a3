"""A run's plot: position with band and prediction, error, and voltage."""

from pathlib import Path
from typing import Any

import numpy as np

from controller.kernel.rows import BRAKING, CONTROLLING, Rows
from controller.metrics.response import Floats, StepMetrics, band_m, band_text, filter_text
from controller.metrics.steps import find_steps
from controller.plots.curves import AVERAGE, Curve, setting, shade_band, thinned_average
from controller.plots.envelope import envelope, joined
from controller.plots.figures import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    RED,
    new_figure,
    save_figure,
    scale_for,
)
from controller.runs.run import Run
from controller.support.chunks import chunks
from hal.units import format_quantity

_BUCKETS = 1500

_Curves = dict[str, Curve]


def plot_run(run: Run, metrics: StepMetrics | None, path: Path) -> None:
    curves = _curves(run.samples, *(_around_the_step(run) if metrics else (0, len(run.samples))))
    if metrics and metrics.filter_s:
        curves |= _averages(run, metrics, metrics.filter_s)
    start_s = metrics.step_time_s if metrics else 0.0
    per_s, time_unit = scale_for(_extent(curves["position_m"][0] - start_s), "s")
    figure, (top, middle, bottom) = new_figure([2.2, 1, 1])

    def draw(axis: Any, name: str, scale: float, shift: float = 0.0, **style: Any) -> None:
        if name in curves:
            time_s, values = curves[name]
            axis.plot((time_s - start_s) * per_s, (values - shift) * scale, **style)

    zero_m = metrics.baseline_m if metrics else 0.0
    per_m, unit = scale_for(_extent(curves["position_m"][1] - zero_m), "m")
    commanded = "target" if run.info.get("ramp_s") else "reference"
    draw(top, "reference_m", per_m, zero_m, color=GREY, linewidth=0.8, label=commanded)
    draw(top, "position_m", per_m, zero_m, color=BLUE, linewidth=2, label="measured")
    draw(top, "average_m", per_m, zero_m, **AVERAGE)
    draw(top, "expected_m", per_m, zero_m, color=ORANGE, linestyle="--", lw=1.1, label="predicted")
    top.set_ylabel(f"{'displacement' if zero_m else 'position'} ({unit})")

    per_error, unit = scale_for(_extent(curves["error_m"][1]), "m")
    draw(middle, "error_m", per_error, color=BLUE, linewidth=1)
    draw(middle, "average_error_m", per_error, **AVERAGE)
    middle.set_ylabel(f"error ({unit})")

    per_v, unit = scale_for(_extent(curves["output_v"][1]), "V")
    draw(bottom, "output_v", per_v, color=BLUE, linewidth=0.6, alpha=0.45, label="each cycle")
    draw(bottom, "mean_v", per_v, color=BLUE, linewidth=1.2, label="mean")
    bottom.legend(loc="upper right", frameon=False, ncols=2, fontsize=9)
    bottom.set_ylabel(f"output ({unit})")
    bottom.set_xlabel(f"time{' after the step' if metrics else ''} ({time_unit})")
    bottom.margins(x=0)

    if metrics:
        _mark_step(top, middle, metrics, per_s, per_m, per_error)
    if trip := run.info.get("trip"):
        top.axvline((trip["time_s"] - start_s) * per_s, color=RED, label=f"trip: {trip['name']}")
    falling = metrics and metrics.target_m < metrics.baseline_m
    top.legend(loc="upper right" if falling else "lower right", frameon=False, fontsize=9)
    # Stated places spare matplotlib from measuring every tick's label several times.
    top.set_title(_title(run, metrics), loc="left", fontsize=11, y=1.0)
    for axis in (top, middle, bottom):
        axis.yaxis.set_label_coords(-0.085, 0.5)
    save_figure(figure, path)


def _around_the_step(run: Run) -> tuple[int, int]:
    """Its rows, without homing, catching and parking, which are millimetres and seconds long."""
    samples, step = run.samples, next(find_steps(run.samples), None)
    if step is None or "phase" not in (samples.dtype.names or ()):
        return 0, len(samples)
    first, end, offset = 0, len(samples), 0
    # Braking tells of a trip. After a good step it only slides and catches the slider, to test it.
    last_phase = CONTROLLING if run.stop_reason == "completed" else BRAKING
    for rows in chunks(samples):
        others = offset + np.flatnonzero(rows["phase"] > last_phase)
        first = int(np.max(others[others < step.first_row] + 1, initial=first))
        end = int(np.min(others[others > step.first_row], initial=end))
        offset += len(rows)
    return first, end


def _curves(samples: Rows, first_row: int, end_row: int) -> _Curves:
    bucket = max((end_row - first_row) // _BUCKETS, 1)
    columns = samples.dtype.names or ()
    names = [n for n in ("reference_m", "position_m", "expected_m", "output_v") if n in columns]
    parts: dict[str, list[Curve]] = {n: [] for n in [*names, "error_m", "mean_v"]}
    for rows in chunks(samples, first_row, end_row):
        time_s = rows["time_s"]
        values: dict[str, Floats] = {name: rows[name] for name in names}
        values["error_m"] = rows["reference_m"] - rows["position_m"]
        for name, column in values.items():
            parts[name].append(envelope(time_s, column, bucket))
        firsts = np.arange(0, len(rows), 4 * bucket)
        counts = np.diff(firsts, append=len(rows))
        mean_v = np.add.reduceat(rows["output_v"], firsts) / counts
        parts["mean_v"].append((time_s[firsts + counts // 2], mean_v))
    return {name: joined(pieces) for name, pieces in parts.items()}


def _averages(run: Run, metrics: StepMetrics, filter_s: float) -> _Curves:
    step = next(step for step in find_steps(run.samples) if step.time_s == metrics.step_time_s)
    time_s, average_m = thinned_average(run.samples, step, filter_s)
    return {"average_m": (time_s, average_m), "average_error_m": (time_s, step.to_m - average_m)}


def _extent(values: Floats) -> float:
    return float(np.max(np.abs(values), initial=0.0, where=np.isfinite(values)))


def _mark_step(
    top: Any, middle: Any, metrics: StepMetrics, per_s: float, per_m: float, per_error: float
) -> None:
    size_m = metrics.target_m - metrics.baseline_m
    shade_band(top, size_m * per_m, band_m(metrics) * per_m, f"{band_text(metrics)} band")
    shade_band(middle, 0, band_m(metrics) * per_error)
    if metrics.settling_time_s is not None:
        label = f"settled at {format_quantity(metrics.settling_time_s, 's')}"
        for axis in (top, middle):
            axis.axvline(metrics.settling_time_s * per_s, color=GREEN, linewidth=1, label=label)


def _title(run: Run, metrics: StepMetrics | None) -> str:
    design = run.info["design"]
    if metrics is None:
        return f"{setting(run)}\n{run.stop_reason}"
    times = {
        "asked": design["asked_settling_time_s"],
        "predicted": run.info.get("predicted_settling_time_s", design["predicted_settling_time_s"]),
        "measured": metrics.settling_time_s,
    }
    # A time that holds for another band is no measure of this one.
    is_specified = (
        metrics.window_m is None and metrics.criterion_percent == design["criterion_percent"]
    )
    if not is_specified:
        del times["asked"]
    if metrics.window_m != run.info.get("window_m") or not (is_specified or metrics.window_m):
        del times["predicted"]
    listed = ", ".join(
        f"{name} {'none' if time_s is None else format_quantity(time_s, 's')}"
        for name, time_s in times.items()
    )
    size = format_quantity(metrics.target_m - metrics.baseline_m, "m")
    move = "ramped move" if run.info.get("ramp_s") else "step"
    overshoot = f"overshoot {metrics.overshoot_percent:.2f} %"
    band = "" if is_specified else f" to {band_text(metrics)}:"
    return (
        f"{size} {move}{filter_text(metrics)}: {setting(run)}\nSettling{band} {listed}; {overshoot}"
    )

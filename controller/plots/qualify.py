"""The plots of a qualification's report. Each is handed curves that are thin already."""

from collections.abc import Mapping, Sequence
from io import BytesIO
from typing import TYPE_CHECKING, Any

import numpy as np

from controller.metrics.response import Floats, StepMetrics, band_m
from controller.metrics.spectrum import Spectrum
from controller.metrics.uncertainty import block_means
from controller.plots.curves import COLOURS, Curve
from controller.plots.envelope import envelope
from controller.plots.figures import BLUE, GREY, ORANGE, RED, lighten, scale_for
from hal.units import format_quantity

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BUCKETS = 400
_PHASES = 64
_WAYS = ("up", BLUE, "^"), ("down", ORANGE, "v")


def thin(x: Floats, y: Floats) -> Curve:
    return envelope(x, y, len(x) // _BUCKETS)


def smooth(x: Floats, y: Floats, points: int) -> Curve:
    return block_means(x, points), block_means(y, points)


def folded(position_m: Floats, values: Floats, period_m: float) -> Curve:
    """The mean of all periods."""
    within_m = position_m % period_m
    order = np.argsort(within_m)
    return smooth(within_m[order], values[order], _PHASES)


def svg_of(figure: "Figure") -> bytes:
    figure.savefig(file := BytesIO(), format="svg", metadata={"Date": None})
    return file.getvalue()


def ripple(curves: Sequence[Curve]) -> "Figure":
    figure, (axis,) = _row(1)
    per_m = _label(axis.xaxis, "position", curves[0][0], "m")
    for (position_m, percent), (way, colour, _) in zip(curves, _WAYS, strict=True):
        axis.plot(position_m * per_m, percent, color=colour, linewidth=0.6, alpha=0.8, label=way)
    axis.set_ylabel("speed error (%)")
    _legend(axis)
    return figure


def cyclic(curve: Curve) -> "Figure":
    figure, (axis,) = _row(1)
    within = curve[0] * _label(axis.xaxis, "place within the period", curve[0], "m")
    axis.plot(within, curve[1] * _label(axis.yaxis, "mean difference", curve[1], "m"), color=BLUE)
    return figure


def rest(encoder: Curve, sensor: Curve | None, spectrum: Spectrum) -> "Figure":
    figure, (trace, total) = _row(2)
    per_m = _label(trace.yaxis, "position", np.append(encoder[1], sensor[1] if sensor else []), "m")
    trace.plot(encoder[0], encoder[1] * per_m, color=BLUE, linewidth=0.5, label="encoder")
    if sensor:
        trace.plot(sensor[0], sensor[1] * per_m, color=ORANGE, label="second sensor, averaged")
    trace.set_xlabel("time (s)")
    _legend(trace)
    rms_m = np.sqrt(np.cumsum(spectrum.power_m2)[1:])
    per_m = _label(total.yaxis, "cumulative rms", rms_m, "m")
    total.semilogx(spectrum.frequency_hz[1:], rms_m * per_m, color=BLUE)
    total.set_xlabel("frequency (Hz)")
    total.set_ylim(bottom=0)
    return figure


def staircase(seen: Curve, asked: Curve) -> "Figure":
    figure, (axis,) = _row(1)
    per_m = _label(axis.yaxis, "position", asked[1], "m")
    axis.plot(seen[0], seen[1] * per_m, color=BLUE, linewidth=0.9, label="seen")
    axis.step(asked[0], asked[1] * per_m, "--", where="post", c=GREY, linewidth=0.8, label="asked")
    axis.set_xlabel("time (s)")
    _legend(axis)
    return figure


def settling(by_size: Mapping[float, Sequence[tuple[StepMetrics, Curve]]]) -> "Figure":
    """Each size's slowest response, and every time at its place in the travel."""
    from matplotlib.ticker import EngFormatter, NullLocator

    figure, (errors, times) = _row(2)
    every = [trial for own in by_size.values() for trial in own]
    shown_s = max(2 * (each.settling_time_s or error[0][-1] / 2) for each, error in every)
    per_s = _label(errors.xaxis, "time", np.array(shown_s), "s")
    _label(times.yaxis, "settling time", np.array(shown_s), "s")
    per_m = _label(times.xaxis, "target", np.array([each.target_m for each, _ in every]), "m")
    for colour, (size_m, own) in zip(COLOURS, by_size.items(), strict=False):
        slowest, (time_s, error_m) = max(own, key=lambda trial: trial[0].settling_time_s or np.inf)
        name = format_quantity(size_m, "m", 3)
        errors.semilogy(time_s * per_s, error_m, color=colour, linewidth=0.9, label=name)
        errors.axhline(band_m(slowest), color=colour, linewidth=0.8, linestyle=":")
        for each, (watched_s, _) in own:
            marker = "^" if each.target_m > each.baseline_m else "v"
            style = {"marker": marker, "color": colour, "fillstyle": "none"}
            if each.settling_time_s is None:
                style = {"marker": "x", "color": RED}
            took_s = each.settling_time_s or watched_s[-1]
            times.plot(each.target_m * per_m, took_s * per_s, **style)
    errors.set(xlim=(0, shown_s * per_s), ylabel="from the target")
    errors.yaxis.set(major_formatter=EngFormatter("m"), minor_locator=NullLocator())
    times.set_ylim(0, 1.1 * times.get_ylim()[1])
    figure.legend(loc="outside upper left", ncols=len(by_size), frameon=False, fontsize=8)
    return figure


def positioning(targets_m: Floats, deviations_m: Floats) -> "Figure":
    figure, (axis,) = _row(1, height_in=2.8)
    at = targets_m * _label(axis.xaxis, "target", targets_m, "m")
    deviations = deviations_m * _label(axis.yaxis, "deviation", deviations_m, "m")
    for own, (way, colour, marker) in zip(deviations, _WAYS, strict=True):
        mean, spread = own.mean(1), own.std(1, ddof=1)
        axis.fill_between(at, mean - 2 * spread, mean + 2 * spread, color=colour, alpha=0.15, lw=0)
        axis.plot(at, own, marker, color=colour, markersize=3, fillstyle="none")
        axis.plot(at, mean, color=colour, linewidth=0.9, label=f"{way}: mean ± 2s")
    _legend(axis)
    return figure


def _row(count: int, height_in: float = 2.2) -> tuple["Figure", list[Any]]:
    """Axes side by side, as wide as a page's text."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8.5, 1.2 * height_in), layout="constrained")
    axes = figure.subplots(1, count, squeeze=False)[0].tolist()
    for axis in axes:
        lighten(axis)
    return figure, axes


def _label(axis: Any, name: str, values: Floats, unit: str) -> float:
    """Return the factor into the unit that it has chosen."""
    factor, prefixed = scale_for(float(np.abs(values).max()), unit)
    axis.set_label_text(f"{name} ({prefixed})")
    return factor


def _legend(axis: Any) -> None:
    axis.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False, fontsize=9)

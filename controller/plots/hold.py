"""A hold's plot: the position, its spectrum, and how the rms builds up with frequency."""

from pathlib import Path

import numpy as np

from controller.metrics.rest import Pieces, Rest
from controller.metrics.spectrum import Spectrum
from controller.plots.curves import BUCKETS, setting
from controller.plots.envelope import envelope, joined
from controller.plots.figures import BLUE, GREY, ORANGE, new_figure, save_figure, scale_for
from controller.runs.run import Run
from hal.units import format_quantity

_LEAST_SHOWN = 1e-5  # of the highest density


def plot_hold(run: Run, pieces: Pieces, rest: Rest, spectrum: Spectrum, path: Path) -> None:
    figure, (trace, density, total) = new_figure([1, 1.5, 1.2], (8, 8), share_x=False)
    bucket = round(rest.duration_s * run.info["timing"]["rate_hz"]) // BUCKETS
    time_s, error_m = joined(envelope(*piece, bucket) for piece in pieces())
    per_m, unit = scale_for(rest.peak_to_peak_m, "m")
    trace.plot(time_s - time_s[0], error_m * per_m, color=BLUE, linewidth=0.6)
    trace.set(xlabel="time (s)", ylabel=f"from target ({unit})")

    frequency_hz = spectrum.frequency_hz[1:]
    level = per_m * np.sqrt(spectrum.power_m2[1:] / spectrum.width_hz[1:])
    density.semilogx(frequency_hz, level, color=BLUE, linewidth=0.8)
    density.set(xlabel="frequency (Hz)", ylabel=f"density ({unit}/√Hz)")
    if level.any():
        density.set_yscale("log")
        density.set_ylim(max(0.5 * level.min(), _LEAST_SHOWN * level.max()), 5 * level.max())
    named_hz: list[float] = []
    for peak in rest.peaks:
        at = peak.frequency_hz, level[np.abs(frequency_hz - peak.frequency_hz).argmin()]
        density.plot(*at, "o", color=ORANGE, markersize=4)
        if all(abs(np.log(at[0] / other_hz)) > 0.6 for other_hz in named_hz):
            named_hz.append(at[0])
            label, above = format_quantity(at[0], "Hz", 3), (0, 6)
            density.annotate(label, at, above, textcoords="offset points", ha="center", fontsize=9)

    total.semilogx(frequency_hz, per_m * np.sqrt(np.cumsum(spectrum.power_m2)[1:]), color=BLUE)
    total.axhline(rest.rms_m * per_m, color=GREY, linewidth=0.8, linestyle=":")
    total.set(xlabel="frequency (Hz)", ylabel=f"cumulative rms ({unit})")
    total.set_ylim(bottom=0)
    title = (
        f"Holding for {format_quantity(rest.duration_s, 's', 3)}: {setting(run)}\n"
        f"{format_quantity(rest.rms_m, 'm', 3)} rms, "
        f"{format_quantity(rest.peak_to_peak_m, 'm', 3)} peak to peak"
    )
    trace.set_title(title, loc="left", fontsize=11, y=1.0)
    for axis in (trace, density, total):
        axis.margins(x=0)
        axis.yaxis.set_label_coords(-0.085, 0.5)
    save_figure(figure, path)

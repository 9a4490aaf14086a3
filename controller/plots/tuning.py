"""The step before and after tuning, whole and where it enters the band."""

from dataclasses import dataclass
from pathlib import Path

from controller.config.model import Spec
from controller.metrics.response import Floats
from controller.plots.envelope import envelope
from controller.plots.figures import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    new_figure,
    save_figure,
    scale_for,
)
from hal.units import format_quantity

_BUCKETS = 1500
_BANDS_SHOWN = 3


@dataclass(frozen=True)
class Response:
    time_s: Floats
    progress: Floats  # as a share of the step
    label: str


def plot_tuning(
    before: Response | str, after: Response, size_m: float, spec: Spec, title: str, path: Path
) -> None:
    """If there was no step before, `before` says why."""
    per_s, time_unit = scale_for(2 * spec.settling_time, "s")
    per_m, unit = scale_for(size_m, "m")
    figure, (whole, close) = new_figure([1.8, 1], (8, 6.5))

    def draw(trial: Response, colour: str) -> None:
        time_s, progress = envelope(trial.time_s, trial.progress, len(trial.time_s) // _BUCKETS)
        whole.plot(time_s * per_s, progress * size_m * per_m, color=colour, label=trial.label)
        close.plot(time_s * per_s, 100 * (progress - 1), color=colour)

    if isinstance(before, str):
        whole.plot([], [], " ", label=before)
    else:
        draw(before, ORANGE)
    draw(after, BLUE)

    shade = {"color": GREEN, "alpha": 0.15, "linewidth": 0}
    edges = [(1 + side * spec.criterion / 100) * size_m * per_m for side in (-1, 1)]
    whole.axhspan(*edges, label=f"±{spec.criterion:g} % band", **shade)
    close.axhspan(-spec.criterion, spec.criterion, **shade)
    asked = f"asked: {format_quantity(spec.settling_time, 's')}"
    for axis in (whole, close):
        axis.axvline(spec.settling_time * per_s, color=GREY, linestyle="--", lw=0.9, label=asked)
    whole.legend(loc="lower right" if size_m > 0 else "upper right", frameon=False, fontsize=9)
    whole.set_ylabel(f"displacement ({unit})")
    whole.set_title(title, loc="left", fontsize=11)
    shown = _BANDS_SHOWN * spec.criterion
    close.set(ylabel="off target (% of the step)", ylim=(-shown, max(shown, 1.2 * spec.overshoot)))
    close.set_xlabel(f"time after the step ({time_unit})")
    close.margins(x=0)
    figure.align_ylabels()
    save_figure(figure, path)

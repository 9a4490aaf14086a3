"""The step before and after tuning, whole and where it enters the band."""

from pathlib import Path

from controller.experiments.commissioning.tuning import Trial, Tuning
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


def plot_tuning(tuning: Tuning, path: Path) -> None:
    controller = tuning.identification.config.controller
    spec, after = controller.spec, tuning.rounds[-1]
    per_s, time_unit = scale_for(2 * spec.settling_time, "s")
    per_m, unit = scale_for(tuning.size_m, "m")
    figure, (whole, close) = new_figure([1.8, 1], (8, 6.5))

    def draw(trial: Trial, name: str, colour: str) -> None:
        time_s, progress = envelope(trial.time_s, trial.progress, len(trial.time_s) // _BUCKETS)
        label = f"{name}: {_verdict(trial)}"
        whole.plot(time_s * per_s, progress * tuning.size_m * per_m, color=colour, label=label)
        close.plot(time_s * per_s, 100 * (progress - 1), color=colour)

    if tuning.before:
        draw(tuning.before, "before", ORANGE)
    else:
        whole.plot([], [], " ", label=f"before: not run, {tuning.why_no_before}")
    draw(after, "after" if tuning.accepted else "last try", BLUE)

    shade = {"color": GREEN, "alpha": 0.15, "linewidth": 0}
    edges = [(1 + side * spec.criterion / 100) * tuning.size_m * per_m for side in (-1, 1)]
    whole.axhspan(*edges, label=f"±{spec.criterion:g} % band", **shade)
    close.axhspan(-spec.criterion, spec.criterion, **shade)
    asked = f"asked: {format_quantity(spec.settling_time, 's')}"
    for axis in (whole, close):
        axis.axvline(spec.settling_time * per_s, color=GREY, linestyle="--", lw=0.9, label=asked)
    whole.legend(
        loc="lower right" if tuning.size_m > 0 else "upper right", frameon=False, fontsize=9
    )
    whole.set_ylabel(f"displacement ({unit})")
    rig = "simulated" if tuning.run.info["rig"]["simulated"] else "real"
    whole.set_title(
        f"Tuning {controller.law} on the {rig} rig: {format_quantity(tuning.size_m, 'm')} step",
        loc="left",
        fontsize=11,
    )
    shown = _BANDS_SHOWN * spec.criterion
    close.set(ylabel="off target (% of the step)", ylim=(-shown, max(shown, 1.2 * spec.overshoot)))
    close.set_xlabel(f"time after the step ({time_unit})")
    close.margins(x=0)
    figure.align_ylabels()
    save_figure(figure, path)


def _verdict(trial: Trial) -> str:
    time_s = trial.settling_time_s
    settled = "not settled" if time_s is None else f"settles in {format_quantity(time_s, 's')}"
    return f"{settled}, overshoot {trial.overshoot_percent:.1f} %"

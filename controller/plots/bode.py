"""The Bode plot: the measurement over the models, the open loops and the coherence."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from controller.metrics.response import Floats
from controller.plots.figures import BLUE, GREEN, GREY, ORANGE, RED, new_figure, save_figure
from hal.units import format_quantity

Complexes: TypeAlias = NDArray[np.complexfloating[Any, Any]]

_DOTS: dict[str, Any] = {"linestyle": "none", "marker": "o", "markersize": 3}


@dataclass(frozen=True)
class Measured:
    """The plant at each line of the test signal."""

    frequency_hz: Floats
    plant_m_per_v: Complexes
    usable: NDArray[np.bool_]
    coherence: Floats
    least_coherence: float


@dataclass(frozen=True)
class Models:
    """The plant as the config has it, and as fitted, on a fine grid."""

    frequency_hz: Floats
    nominal_m_per_v: Complexes
    fitted_m_per_v: Complexes | None
    resonances_hz: Sequence[float]


@dataclass(frozen=True)
class OpenLoop:
    frequency_hz: Floats
    gain: Complexes
    stable: bool
    label: str


def plot_bode(
    response: Measured, models: Models, loops: Sequence[OpenLoop], title: str, path: Path
) -> None:
    heights = [2, 1.2, 1.6, 1.2, 0.7] if loops else [2, 1.4, 0.8]
    figure, axes = new_figure(heights, (8, 10.5 if loops else 9))
    size, phase, coherence = axes[0], axes[1], axes[-1]
    lines_hz, usable = response.frequency_hz, response.usable
    fine_hz, nominal, fitted = models.frequency_hz, models.nominal_m_per_v, models.fitted_m_per_v

    # Each line's phase is shown in the turn that is nearest to the model's.
    guide = np.interp(lines_hz, fine_hz, _phase_deg(nominal if fitted is None else fitted))
    measured_deg = guide + (np.degrees(np.angle(response.plant_m_per_v)) - guide + 180) % 360 - 180
    for axis, measured, of in (
        (size, _decibels(response.plant_m_per_v), _decibels),
        (phase, measured_deg, _phase_deg),
    ):
        axis.plot(lines_hz[usable], measured[usable], color=BLUE, label="measured", **_DOTS)
        if not usable.all():
            faint = {"color": GREY, "alpha": 0.4, "label": "too noisy to use", **_DOTS}
            axis.plot(lines_hz[~usable], measured[~usable], **faint)
        if fitted is not None:
            axis.plot(fine_hz, of(fitted), color=ORANGE, linewidth=1.1, label="fitted model")
        axis.plot(fine_hz, of(nominal), "--", color=GREY, linewidth=1, label="config's model")
    label = "resonance at " + ", ".join(format_quantity(hz, "Hz", 3) for hz in models.resonances_hz)
    for frequency_hz in models.resonances_hz:
        size.axvline(frequency_hz, color=RED, linewidth=0.7, linestyle=":", label=label)
        label = ""
    size.legend(loc="lower left", frameon=False, fontsize=9)
    size.set_ylabel("plant (dB re 1 m/V)")
    size.set_title(title, loc="left", fontsize=11)
    phase.set_ylabel("plant's phase (°)")
    if loops:
        _draw_loops(axes[2], axes[3], loops)
    coherence.plot(lines_hz, response.coherence, color=BLUE, linewidth=1)
    coherence.axhline(response.least_coherence, color=GREEN, linewidth=0.7)
    coherence.set(ylabel="coherence", ylim=(0, 1.08), xlabel="frequency (Hz)", xscale="log")
    coherence.set_xlim(0.9 * lines_hz[0], 1.1 * lines_hz[-1])
    figure.align_ylabels()
    save_figure(figure, path)


def _draw_loops(size: Any, phase: Any, loops: Sequence[OpenLoop]) -> None:
    """The last is the one that counts. A dot marks each crossover."""
    for loop in loops:
        colour = RED if not loop.stable else BLUE if loop is loops[-1] else ORANGE
        decibels = _decibels(loop.gain)
        degrees = np.degrees(np.angle(-loop.gain)) - 180
        degrees[1:][np.abs(np.diff(degrees)) > 180] = np.nan
        degrees[decibels < -40] = np.nan  # There it only turns round and round.
        size.plot(loop.frequency_hz, decibels, color=colour, label=loop.label)
        phase.plot(loop.frequency_hz, degrees, color=colour)
        at = np.flatnonzero(np.diff(decibels > 0))
        for axis, values in ((size, np.zeros(len(at))), (phase, degrees[at])):
            axis.plot(loop.frequency_hz[at], values, "o", color=colour, markersize=5)
    size.axhline(0, color=GREY, linewidth=0.7)
    size.set(ylabel="open loop (dB)", ylim=(-60, 50))
    size.legend(loc="lower left", frameon=False, fontsize=9)
    phase.axhline(-180, color=GREY, linewidth=0.7)
    phase.set(ylabel="loop's phase (°)", ylim=(-370, 10), yticks=[-360, -270, -180, -90, 0])


def _decibels(values: Complexes) -> Floats:
    return np.asarray(20 * np.log10(np.where(values == 0, np.nan, np.abs(values))), np.float64)


def _phase_deg(values: Complexes) -> Floats:
    """Unwrapped from a start between −270° and 90°, which holds for a mass and for a spring."""
    return np.asarray(np.degrees(np.unwrap(np.angle(1j * values))) - 90, np.float64)

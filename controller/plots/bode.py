"""The Bode plot: the measurement over the models, the open loop and the coherence."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from controller.design.model import Complexes, LoopModel
from controller.experiments.commissioning.response import LEAST_COHERENCE, FrequencyResponse
from controller.experiments.commissioning.result import Identification
from controller.metrics.response import Floats
from controller.plots.figures import BLUE, GREEN, GREY, ORANGE, RED, new_figure, save_figure
from hal.units import format_quantity

_DOTS: dict[str, Any] = {"linestyle": "none", "marker": "o", "markersize": 3}


def plot_bode(found: Identification, response: FrequencyResponse, path: Path) -> None:
    figure, axes = new_figure([2, 1.4, 1.4, 0.8] if found.model else [2, 1.4, 0.8], (8, 9))
    size, phase, coherence = axes[0], axes[1], axes[-1]
    lines_hz, usable = response.frequency_hz, response.usable
    fine_hz = np.geomspace(lines_hz[0], lines_hz[-1], 3000)
    believed = LoopModel.of(found.config).plant(1j * math.tau * fine_hz)
    fitted = found.model.response(1j * math.tau * fine_hz) if found.model else believed

    # Each line's phase is shown in the turn that is nearest to the model's.
    guide = np.interp(lines_hz, fine_hz, _phase_deg(fitted))
    measured_deg = guide + (np.degrees(np.angle(response.plant_m_per_v)) - guide + 180) % 360 - 180
    for axis, measured, of in (
        (size, _decibels(response.plant_m_per_v), _decibels),
        (phase, measured_deg, _phase_deg),
    ):
        axis.plot(lines_hz[usable], measured[usable], color=BLUE, label="measured", **_DOTS)
        if not usable.all():
            faint = {"color": GREY, "alpha": 0.4, "label": "too noisy to use", **_DOTS}
            axis.plot(lines_hz[~usable], measured[~usable], **faint)
        if found.model:
            axis.plot(fine_hz, of(fitted), color=ORANGE, linewidth=1.1, label="fitted model")
        axis.plot(fine_hz, of(believed), "--", color=GREY, linewidth=1, label="config's model")
    for mode in found.resonances:
        label = f"resonance at {format_quantity(mode.frequency_hz, 'Hz')}"
        size.axvline(mode.frequency_hz, color=RED, linewidth=0.7, linestyle=":", label=label)
    size.legend(loc="lower left", frameon=False, fontsize=9)
    size.set_ylabel("plant (dB re 1 m/V)")
    size.set_title(_title(found), loc="left", fontsize=11)
    phase.set_ylabel("plant's phase (°)")
    if found.model:
        _draw_loop(axes[2], found)
    coherence.plot(lines_hz, response.coherence, color=BLUE, linewidth=1)
    coherence.axhline(LEAST_COHERENCE, color=GREEN, linewidth=0.7)
    coherence.set(ylabel="coherence", ylim=(0, 1.08), xlabel="frequency (Hz)", xscale="log")
    coherence.set_xlim(0.9 * lines_hz[0], 1.1 * lines_hz[-1])
    figure.align_ylabels()
    save_figure(figure, path)


def _draw_loop(axis: Any, found: Identification) -> None:
    loop = found.loop_with(found.config, found.gains)
    margins = loop.margins
    label = f"the config's {found.config.controller.law} gains: " + (
        f"phase margin {margins.phase_margin_deg:.0f}°" if margins.stable else "UNSTABLE"
    )
    colour = BLUE if margins.stable else RED
    axis.plot(loop.omega_rad_s / math.tau, _decibels(loop.loop), color=colour, label=label)
    axis.axhline(0, color=GREY, linewidth=0.7)
    axis.set(ylabel="open loop (dB)", ylim=(-60, 50))
    axis.legend(loc="lower left", frameon=False, fontsize=9)


def _decibels(values: Complexes) -> Floats:
    return np.asarray(20 * np.log10(np.where(values == 0, np.nan, np.abs(values))), np.float64)


def _phase_deg(values: Complexes) -> Floats:
    """Unwrapped from a start between −270° and 90°, which holds for a mass and for a spring."""
    return np.asarray(np.degrees(np.unwrap(np.angle(1j * values))) - 90, np.float64)


def _title(found: Identification) -> str:
    rig = "simulated" if found.run.info["rig"]["simulated"] else "real"
    setting = (
        f"Frequency response of the {rig} rig: {format_quantity(found.amplitude_v, 'V', 2)} "
        f"and {format_quantity(found.excursion_m, 'm', 2)} at the peak"
    )
    if found.delay_s is None:
        return f"{setting}\nPoor measurement: not fitted"
    return (
        f"{setting}\nb = {found.plant_gain:.4g} m/(s²·V) (config: {found.config.plant.gain:.4g}), "
        f"delay {found.delay_s * 1e6:.0f} µs"
    )

"""What the Bode plot and the tuning plot show of their results."""

import math
from pathlib import Path

import numpy as np

from controller.design.model import LoopModel
from controller.experiments.commissioning.margins import MeasuredLoop
from controller.experiments.commissioning.result import Identification
from controller.experiments.commissioning.tuning import Trial, Tuning
from controller.identification.response import LEAST_COHERENCE, FrequencyResponse
from controller.plots.bode import Measured, Models, OpenLoop, plot_bode
from controller.plots.tuning import Response, plot_tuning
from controller.runs.run import Run
from hal.units import format_quantity


def draw_identification(
    found: Identification, response: FrequencyResponse, tuned: MeasuredLoop | None, path: Path
) -> None:
    lines_hz = response.frequency_hz
    measured = Measured(
        lines_hz, response.plant_m_per_v, response.usable, response.coherence, LEAST_COHERENCE
    )
    fine_hz = np.geomspace(lines_hz[0], lines_hz[-1], 3000)
    s = 1j * math.tau * fine_hz
    models = Models(
        fine_hz,
        nominal_m_per_v=LoopModel.of(found.config).plant(s),
        fitted_m_per_v=found.model.response(s) if found.model else None,
        resonances_hz=sorted(mode.frequency_hz for mode in found.resonances),
    )
    law, loops = found.config.controller.law, []
    if found.model:
        name = f"old {law} gains" if tuned else f"the config's {law} gains"
        loops.append(_open_loop(name, found.loop_with(found.own)))
    if tuned:
        loops.append(_open_loop(f"new {law} gains", tuned))
    plot_bode(measured, models, loops, _title(found), path)


def draw_tuning(tuning: Tuning, path: Path) -> None:
    controller = tuning.identification.config.controller
    before: Response | str = f"before: not run, {tuning.why_no_before}"
    if tuning.before:
        before = _response("before", tuning.before)
    after = _response("after" if tuning.accepted else "last try", tuning.rounds[-1])
    size = format_quantity(tuning.size_m, "m")
    title = f"Tuning {controller.law} on the {_rig(tuning.run)} rig: {size} step"
    plot_tuning(before, after, tuning.size_m, controller.spec, title, path)


def _open_loop(name: str, loop: MeasuredLoop) -> OpenLoop:
    margins = loop.margins
    if not margins.stable:
        verdict = "UNSTABLE"
    elif math.isnan(margins.crossover_hz):
        verdict = "no crossover"
    else:
        crossover = format_quantity(margins.crossover_hz, "Hz", 3)
        verdict = f"crossover {crossover}, phase margin {margins.phase_margin_deg:.0f}°"
    return OpenLoop(loop.omega_rad_s / math.tau, loop.loop, margins.stable, f"{name}: {verdict}")


def _title(found: Identification) -> str:
    setting = (
        f"Frequency response of the {_rig(found.run)} rig: "
        f"{format_quantity(found.amplitude_v, 'V', 2)} "
        f"and {format_quantity(found.excursion_m, 'm', 2)} at the peak"
    )
    if found.delay_s is None:
        return f"{setting}\nPoor measurement: not fitted"
    return (
        f"{setting}\nb = {found.plant_gain:.4g} m/(s²·V) (config: {found.config.plant.gain:.4g}), "
        f"delay {found.delay_s * 1e6:.0f} µs"
    )


def _response(name: str, trial: Trial) -> Response:
    time_s = trial.settling_time_s
    settled = "not settled" if time_s is None else f"settles in {format_quantity(time_s, 's')}"
    label = f"{name}: {settled}, overshoot {trial.overshoot_percent:.1f} %"
    return Response(trial.time_s, trial.progress, label)


def _rig(run: Run) -> str:
    return "simulated" if run.info["rig"]["simulated"] else "real"

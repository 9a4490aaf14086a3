"""The observer on resonant stages that it knows only through `tune`, and Tokyo's benchmark."""

import math
from typing import Any

import numpy as np

import controller
from benchmarks.common.report import Report
from controller.config.templates import templates

PUBLISHED_BEST = 0.0169
_MOST_SCORE = 0.0056
_GAIN_ERRORS = (0.7, 1.8)
_PUSH_V, _PUSH_AT_S, _SCORED_MS = 0.01, 0.5, 2000


def stages() -> dict[str, tuple[dict[str, Any], float]]:
    """Each true stage, as `sim`, with the settling time that is asked of it."""
    found = {}
    for encoder in ("table", "carriage"):
        sim = controller.load_config(templates()[f"tokyo-{encoder}"]).sim
        for shift in (1.0, 0.9, 1.1):
            modes = [m.model_dump() | {"frequency": shift * m.frequency} for m in sim.modes]
            name = f"Tokyo, {encoder}" + f", modes × {shift}" * (shift != 1)
            found[name] = {"mass": sim.mass, "drag": sim.drag, "modes": modes}, 0.1
    for hertz in (30, 40, 60):
        omega = math.tau * hertz
        flexure = {"mass": 0.2, "stiffness": 0.2 * omega**2, "drag": 0.02 * 0.2 * omega}
        found[f"flexure, {hertz} Hz"] = flexure, 0.02
    return found | {"the paper's slider on 20 kN/m": ({"mass": 3.25, "stiffness": 2e4}, 0.1)}


def tuned(sim: dict[str, Any], settling_s: float) -> controller.Config | None:
    rough = {
        "plant.mass": 1.4 * sim["mass"],
        "sim": sim | {"amplifier_lag": 1e-4},
        "limits.output": 2,
        "controller": {"law": "observer", "spec": {"settling_time": settling_s}},
    }
    return controller.tune(controller.load_config(None, rough), clock="virtual", save=False).config


def score(config: controller.Config) -> float:
    """The 2-norm of the position, taken each millisecond, for a step of 1 V at the input."""
    force_n = _PUSH_V * config.plant.amplifier_gain * config.plant.force_constant
    pushed = controller.load_config(
        config, {"sim.load_steps": [{"at": _PUSH_AT_S, "force": force_n}]}
    )
    with controller.LiveAxis(pushed, clock="virtual", history=5) as axis:
        axis.enable()
        axis.wait(_PUSH_AT_S + 1e-3 * _SCORED_MS)
        rows = axis.latest(5)
    time_s = rows["time_s"][0] + _PUSH_AT_S + 1e-3 * np.arange(_SCORED_MS)
    return float(np.linalg.norm(np.interp(time_s, rows["time_s"], rows["position_m"]))) / _PUSH_V


def peak_sensitivity_db(config: controller.Config) -> float:
    """Of the tuned law around the true stage, which is written out here."""
    design, sim = controller.design_loop(config), config.simulation
    s = 1j * np.geomspace(1, 2e4, 20_000)
    shape = 1 / (s**2 + (sim.drag * s + sim.stiffness) / sim.mass)
    for mode in sim.modes:
        omega = math.tau * mode.frequency
        shape += mode.gain / (s**2 + 2 * mode.damping * omega * s + omega**2)
    late = np.exp(-s * design.model.period_s / 2) / (1 + s * sim.amplifier_lag)
    plant = sim.amplifier_gain * sim.force_constant / sim.mass * shape * late
    return -20 * math.log10(np.abs(1 + plant * design.model.feedback(design.linear, s)).min())


def _step(config: controller.Config, **overrides: Any) -> tuple[float, float]:
    """Settling time and overshoot."""
    config = controller.load_config(config, {f"sim.{key}": overrides[key] for key in overrides})
    metrics = controller.step(config, size=50e-6, duration=1, clock="virtual", save=False).metrics
    return metrics.settling_time_s or math.inf, metrics.overshoot_percent


def measure(quick: bool) -> Report:
    report, rows, configs = Report(), [], {}
    for name, (sim, asked_s) in list(stages().items())[: 1 if quick else None]:
        configs[name] = config = tuned(sim, asked_s)
        settling_s, overshoot = _step(config) if config else (math.inf, math.inf)
        peak_db = peak_sensitivity_db(config) if config else math.inf
        rows.append((name, 1e3 * asked_s, 1e3 * settling_s, overshoot, peak_db))
    report.table(
        ["stage", "asked (ms)", "settled (ms)", "overshoot (%)", "peak sensitivity (dB)"],
        [[name, *(f"{figure:.2f}" for figure in figures)] for name, *figures in rows],
    )
    miss = max(100 * abs(settled / asked - 1) for _, asked, settled, *_ in rows)
    overshoot, peak_db = (max(row[column] for row in rows) for column in (3, 4))
    report.target("settles within 1 % of the request", f"{miss:.2g} %", miss < 1)
    report.target("overshoot under 1 %", f"{overshoot:.2g} %", overshoot < 1)
    report.target("peak sensitivity at most 6 dB", f"{peak_db:.2g} dB", peak_db <= 6)
    if table := configs["Tokyo, table"]:
        found = score(table)
        measured = f"{found:.2g}; the published best is {PUBLISHED_BEST}"
        report.target(f"Tokyo's score under {_MOST_SCORE}", measured, found < _MOST_SCORE)
        for factor in _GAIN_ERRORS:
            settling_s, overshoot = _step(table, force_constant=factor * table.plant.force_constant)
            measured = f"{1e3 * settling_s:.0f} ms, {overshoot:.1f} % overshoot"
            report.target(f"settles at {factor} × the gain", measured, settling_s < math.inf)
    return report

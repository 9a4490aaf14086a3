"""`tune` on seeded rigs that the config knows nothing about, then a fresh step. Virtual clock."""

import math
from typing import Any

import numpy as np

import controller
from benchmarks.common.report import Report
from controller.design.margins import margins
from controller.design.model import LoopModel
from controller.experiments.commissioning.tune import tune
from controller.kernel.rows import PARKING, Rows

_TARGETS = {"b (%)": 1.0, "delay (µs)": 50.0, "settling (%)": 0.5, "rig time (s)": 20.0}
_AS_BUILT_TARGETS = {
    "b (%)": 2.0,
    "phase margin (%)": 6.0,
    "stiffness (%)": 3.0,
    "excursion (µm)": 100.0,
}
_CORNERS = [(factor, delay_s) for factor in (0.5, 2.0) for delay_s in (0.0, 1e-3)]


def measure(quick: bool) -> Report:
    counts = {"rigid": 24, "with a resonance": 8, "with a spring and a lag": 8}
    rows, worst = [], np.zeros(len(_TARGETS))
    for kind, count in counts.items():
        for law in ("ipd", "smc"):
            random = np.random.default_rng(1)
            rigs = [_rig(random, kind, law, index) for index in range(1 if quick else count)]
            errors = np.max([_errors(rig) for rig in rigs], axis=0)
            rows.append([kind, law, len(rigs), *(f"{error:.3g}" for error in errors)])
            worst = np.maximum(worst, errors)
    report = Report()
    report.table(["rig", "law", "cases", *(f"worst {name}" for name in _TARGETS)], rows)
    for (name, limit), error in zip(_TARGETS.items(), worst, strict=True):
        report.target(f"{name} under {limit:g}", f"{error:.3g}", error < limit)
    _as_built(report, 2 if quick else 40)
    return report


def _as_built(report: Report, count: int) -> None:
    """`identify` on rigs with every effect at once. A poor verdict is no error, but is counted."""
    random = np.random.default_rng(2)
    outcomes = [_identified(_built_rig(random, index)) for index in range(count)]
    good = [errors for errors in outcomes if errors]
    worst = np.max(good, axis=0) if good else np.full(len(_AS_BUILT_TARGETS), math.inf)
    report.table(
        ["rigs as built", "called good", *(f"worst {name}" for name in _AS_BUILT_TARGETS)],
        [[count, len(good), *(f"{error:.3g}" for error in worst)]],
    )
    for (name, limit), error in zip(_AS_BUILT_TARGETS.items(), worst, strict=True):
        report.target(f"as built: {name} under {limit:g}", f"{error:.3g}", error < limit)


def _built_rig(random: np.random.Generator, index: int) -> dict[str, Any]:
    def between(low: float, high: float) -> float:
        return math.exp(random.uniform(math.log(low), math.log(high)))

    sim = {
        "mass": between(1.625, 6.5),
        "delay": random.uniform(0, 1e-3),
        "load": random.uniform(-0.15, 0.15),
        "stiffness": (index % 2) * between(5e3, 4e4),
        "friction": {"force": between(0.03, 0.3), "distance": between(1e-6, 5e-5)},
        "sticking": between(0.005, 0.1),
        "dead_band": between(1e-3, 1e-2),
        "hum": {"amplitude": between(0.01, 0.1), "frequency": random.choice([50.0, 60.0])},
        "cyclic_error": {"amplitude": between(1e-8, 6e-8), "period": between(1e-6, 2e-5)},
    }
    return {"sim": sim, "encoder.noise": between(1e-9, 1e-7), "limits.output": 2}


def _identified(rig: dict[str, Any]) -> list[float] | None:
    config = controller.load_config(None, rig)
    found, true = controller.identify(config, clock="virtual", save=False), config.simulation
    if not (found.mass_kg and found.margins):
        return None
    plant = {key: getattr(true, key) for key in ("mass", "delay", "stiffness")}
    true_model = LoopModel.of(controller.load_config(config, {"plant": plant}))
    true_deg = margins(true_model, controller.design_loop(config).linear).phase_margin_deg
    return [
        100 * abs(plant["mass"] / found.mass_kg - 1),
        100 * abs(found.margins.phase_margin_deg / true_deg - 1),
        100 * abs(found.to_dict()["stiffness_n_m"] - true.stiffness) / (true.stiffness or 5e3),
        1e6 * np.abs(_before_parking(found.run)["position_m"]).max(),
    ]


def _before_parking(run: controller.Run) -> Rows:
    """A loaded slider is then taken to its stop, which is no part of the measurement."""
    return run.samples[np.cumsum(run.samples["phase"] == PARKING) == 0]


def _rig(random: np.random.Generator, kind: str, law: str, index: int) -> dict[str, Any]:
    factor, delay_s = 2 ** random.uniform(-1, 1), random.uniform(0, 1e-3)
    if index < len(_CORNERS):
        factor, delay_s = _CORNERS[index]
    sim: dict[str, Any] = {"mass": 3.25 * factor, "delay": delay_s, "load": random.uniform(-1, 1)}
    if "resonance" in kind:
        sim["resonance"] = {
            "frequency": 10 ** random.uniform(math.log10(200), math.log10(2000)),
            "damping": random.uniform(0.005, 0.05),
            "gain": random.choice([-1, 1]) * random.uniform(0.1, 1),
        }
    if "spring" in kind:
        sim |= {"stiffness": random.uniform(0, 500), "amplifier_lag": random.uniform(0, 2e-4)}
    # At a round time the band's edge is a whole count on a whole cycle, which hides small errors.
    spec = {"settling_time": random.uniform(0.08, 0.12), "criterion": random.choice([2, 5])}
    return {"sim": sim, "controller": {"law": law, "spec": spec}}


def _errors(rig: dict[str, Any]) -> list[float]:
    config = controller.load_config(None, rig)
    tuning = tune(config, clock="virtual", save=False)
    found, true = tuning.identification, config.sim
    if tuning.config is None or found.mass_kg is None or found.delay_s is None:
        return [math.inf] * len(_TARGETS)
    run = controller.step(tuning.config, size=50e-6, clock="virtual", save=False)
    return [
        100 * abs(rig["sim"]["mass"] / found.mass_kg - 1),
        1e6 * abs(found.delay_s - true.delay - true.amplifier_lag),
        100 * abs((run.settling_time_s or math.inf) / config.controller.spec.settling_time - 1),
        _before_parking(tuning.run)["time_s"][-1],
    ]

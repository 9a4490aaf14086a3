"""`tune` on seeded rigs that the config knows nothing about, then a fresh step. Virtual clock."""

import math
from typing import Any

import numpy as np

import controller
from benchmarks.common.report import Report
from controller.experiments.commissioning.tune import tune

_TARGETS = {"b (%)": 1.0, "delay (µs)": 50.0, "settling (%)": 0.5, "rig time (s)": 20.0}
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
    return report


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
        tuning.rig_time_s,
    ]

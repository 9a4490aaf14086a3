"""`tune` with its defaults on drawn stages, and then fresh steps, judged on the true position."""

import math
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import numpy as np

import controller
from benchmarks.common.report import Report
from controller.kernel.rows import CONTROLLING

_COUNT, _WITHIN_PERCENT, _LEAST_SHARE = 300, 3.0, 0.95
_GRAVITY_M_S2, _AMPERES_PER_VOLT, _HOLDING_V, _GENTLE_M_S = 9.81, 0.8, 2.0, 0.015
SETTLED, DECLINED, MISSED, HARMED = "settled", "declined", "passed and missed", "tripped or hit"


class Outcome(NamedTuple):
    seed: int
    kind: str
    verdict: str
    detail: str


def measure(quick: bool) -> Report:
    with ProcessPoolExecutor() as pool:
        outcomes = list(pool.map(try_stage, range(2 if quick else _COUNT)))
    report, verdicts = Report(), (SETTLED, DECLINED, MISSED, HARMED)
    counts = Counter((outcome.kind, outcome.verdict) for outcome in outcomes)
    kinds = sorted({outcome.kind for outcome in outcomes})
    report.table(["stage", *verdicts], [[k, *(counts[k, v] for v in verdicts)] for k in kinds])
    others = [list(outcome) for outcome in outcomes if outcome.verdict != SETTLED]
    if others:
        report.table(["seed", "stage", "verdict", "why"], others)
    share = 1 - len(others) / len(outcomes)
    wrong = sum(outcome.verdict in (MISSED, HARMED) for outcome in outcomes)
    report.target(f"{_LEAST_SHARE:.0%} settle as asked", f"{share:.1%}", share >= _LEAST_SHARE)
    report.target("none passes and misses, trips or meets a stop", str(wrong), not wrong)
    return report


def draw(seed: int) -> tuple[str, dict[str, Any]]:
    """The config knows the count, the force constant, and the mass to a factor of 1.5."""
    random = np.random.default_rng([22, seed])

    def between(low: float, high: float) -> float:
        return math.exp(random.uniform(math.log(low), math.log(high)))

    kind = ("air", "ball bearing", "flexure")[seed % 3]
    mass_kg, gain, count_m = between(0.05, 60), between(0.5, 100), between(1e-9, 5e-6)
    sim: dict[str, Any] = {"mass": mass_kg, "delay": random.uniform(0, 3e-4), "seed": seed}
    sim |= {"amplifier_lag": random.uniform(0, 2e-4), "load": mass_kg * random.uniform(-0.02, 0.02)}
    travel_m = 0.02
    if kind == "ball bearing":
        rubbing_n, share = mass_kg * _GRAVITY_M_S2 * between(1e-3, 0.02), random.uniform(0, 1)
        sim["friction"] = {"force": share * rubbing_n, "distance": between(1e-6, 2e-5)}
        sim |= {"sticking": (1 - share) * rubbing_n, "drag": mass_kg * random.uniform(0, 3)}
    if kind == "flexure":
        # The coil can hold it a thousand counts, and 200 µm, from its rest.
        stiffest_rad_s = math.sqrt(gain * _HOLDING_V / max(1000 * count_m, 2e-4))
        rad_s = min(math.tau * between(2, 30), stiffest_rad_s)
        sim |= {"stiffness": mass_kg * rad_s**2, "drag": 2 * between(0.005, 0.05) * rad_s * mass_kg}
        travel_m = min(5e-3, gain * _HOLDING_V / rad_s**2)
    if random.random() < 0.5:
        size = random.choice([-1, 1]) * between(0.03, 0.5)
        mode = {"frequency": between(25, 1000), "damping": between(0.005, 0.05), "gain": size}
        kind, sim["modes"] = f"{kind} with a mode", [mode]
    return kind, {
        "loop.rate": float(random.choice([5e3, 10e3, 20e3, 40e3])),
        "plant.mass": mass_kg * between(1 / 1.5, 1.5),
        "plant.force_constant": gain * mass_kg / _AMPERES_PER_VOLT,
        "controller.spec.settling_time": between(0.05, 0.2),
        "encoder.resolution": count_m,
        "limits.travel": travel_m,
        "sensors.truth": {"driver": "sim", "resolution": 1e-12},
        "sim": sim,
    }


def try_stage(seed: int) -> Outcome:
    kind, keys = draw(seed)
    config = controller.load_config(None, keys)
    try:
        tuning = controller.tune(config, clock="virtual", save=False)
        runs, misses = [tuning.run], []
        for way in (1, -1) if tuning.config else ():
            size_m = way * tuning.size_m
            runs.append(controller.step(tuning.config, size=size_m, clock="virtual", save=False))
            misses.append(100 * (true_time_s(runs[-1]) / keys["controller.spec.settling_time"] - 1))
    except controller.TripError as error:
        return Outcome(seed, kind, HARMED, error.reason.partition("\n")[0])
    except controller.RefusedError as error:
        return Outcome(seed, kind, DECLINED, error.reason)
    if any(_has_met_a_stop(run, config) for run in runs):
        return Outcome(seed, kind, HARMED, "it met a stop")
    if tuning.failure:
        return Outcome(seed, kind, DECLINED, tuning.failure)
    verdict = SETTLED if max(map(abs, misses)) <= _WITHIN_PERCENT else MISSED
    return Outcome(seed, kind, verdict, "off by {:+.2f} and {:+.2f} %".format(*misses))


def _has_met_a_stop(run: controller.Run, config: controller.Config) -> bool:
    """Other than gently, when a loaded slider is parked."""
    steered_m = run.samples["truth_m"][run.samples["phase"] == CONTROLLING]
    impact_m_s = run.info["devices"]["coil"]["end_stop_impact_m_s"]
    return bool(np.abs(steered_m).max() > config.limits.travel[1] or impact_m_s > _GENTLE_M_S)


def true_time_s(run: controller.Run) -> float:
    """Until the true position stays within the band about the target."""
    if not (metrics := run.metrics):
        return math.inf
    rows = run.samples[(run.time_s >= metrics.step_time_s) & (run.samples["phase"] == CONTROLLING)]
    band_m = abs(metrics.target_m - metrics.baseline_m) * metrics.criterion_percent / 100
    outside = np.flatnonzero(np.abs(rows["truth_m"] - metrics.target_m) > band_m)
    is_left_out = outside[-1] == len(rows) - 1
    return math.inf if is_left_out else float(rows["time_s"][outside[-1]] - metrics.step_time_s)

"""The observer at its highest order: lateness and read to write at 40 kHz, and a design's time."""

import time
from statistics import median

import numpy as np

import controller
from benchmarks.common.paced import PERIOD_NS, Lateness, floor, recorded_step
from benchmarks.common.report import Report, alternate, nanoseconds, seconds, spread
from benchmarks.lateness import FLOOR, ROUNDS, SETTLE, judge_lateness

_MODES = [(45, 0.4), (80, -0.5), (130, 0.3), (210, -0.6), (340, 0.5), (550, -0.3), (900, 0.4)]
_STAGE = {
    "stiffness": 500,
    "delay": 100e-6,
    "modes": [{"frequency": hz, "damping": 0.02, "gain": g} for hz, g in (*_MODES, (1500, -0.5))],
}
HIGHEST_ORDER = {
    "plant": _STAGE,
    "sim": _STAGE,
    "controller": {"law": "observer", "spec": {"method": "exact"}},
}


def measure(quick: bool) -> Report:
    duration_s, rounds = (0.3, 1) if quick else (1.0, ROUNDS)
    report, io_ns, endings = Report(), [], []

    def settle() -> Lateness:
        run = recorded_step(duration_s, HIGHEST_ORDER)
        io_ns.append(float(np.median(run.samples["io_ns"])))
        endings.append(run.stop_reason)
        return Lateness.of(run.samples["late_ns"], PERIOD_NS)

    results = alternate({SETTLE: settle, FLOOR: lambda: floor(duration_s)}, rounds)
    # Each is for another time, so that none comes from a cache.
    design_s = [_design_s(0.101 + 0.001 * turn) for turn in range(rounds)]
    report.note(f"Eight modes, a spring and a delay: 21 states. Medians of {rounds} rounds.")
    judge_lateness(report, {name: Lateness.median(each) for name, each in results.items()})
    wanted = "read to write, p50, with the simulator's eight modes: under 500 ns"
    report.target(wanted, spread(io_ns, nanoseconds), median(io_ns) < 500)
    report.target("an exact design: under 1 s", spread(design_s, seconds), median(design_s) < 1)
    whole = endings.count("completed")
    report.target("no trip and no row lost", f"{whole} of {rounds} runs", whole == rounds)
    return report


def _design_s(settling_s: float) -> float:
    config = controller.load_config(None, HIGHEST_ORDER)
    started_s = time.perf_counter()
    controller.design_loop(config, {"controller.spec.settling_time": settling_s})
    return time.perf_counter() - started_s

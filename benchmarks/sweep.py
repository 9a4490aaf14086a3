"""A sweep of many short cases: from Python, and as a whole command."""

import os
import time
from functools import partial
from statistics import median

from benchmarks.common.processes import run_settle, usage_of_settle
from benchmarks.common.report import Report, alternate, seconds, spread
from controller.experiments.sweep.sweep import sweep

_TARGET_S = 5.0
_TARGET_BYTES = 400e6


def measure(quick: bool) -> Report:
    cases, rounds = (40, 1) if quick else (1000, 5)
    workers = min(len(os.sched_getaffinity(0)), 2)

    def call(key: str, workers: int, samples: int = cases) -> float:
        started_s = time.perf_counter()
        result = sweep(
            tolerances={key: "20%"}, samples=samples, duration=0.5, workers=workers, save=False
        )
        took_s = time.perf_counter() - started_s
        if not result.passed or len(result.cases) != samples:
            raise RuntimeError("a case did not settle, so the time means nothing")
        return took_s

    def command(*more: str) -> float:
        words = f"--tolerance sim.mass=20% --samples {cases} --duration 0.5 --workers {workers}"
        took_s, done = run_settle("sweep", *words.split(), *more)
        done.check_returncode()
        return took_s

    call("sim.mass", 1, 2)  # It may have to compile.
    called, whole = f"`sweep()`, {workers} workers", "`settle sweep`, with start-up, table and plot"
    times_s = alternate(
        {
            "`sweep()`, 1 worker": lambda: call("sim.mass", 1),
            called: lambda: call("sim.mass", workers),
            f"{called}, a new design for each case": lambda: call("plant.mass", workers),
            "`settle sweep --no-plot`, with start-up and table": lambda: command("--no-plot"),
            whole: command,
        },
        rounds,
    )

    report = Report()
    report.table(
        [
            f"{cases} cases of 0.5 s at 40 kHz",
            f"median (least – greatest) of {rounds}",
            "× real time",
        ],
        [
            [name, spread(own_s, seconds), f"{0.5 * cases / median(own_s):.0f}"]
            for name, own_s in times_s.items()
        ],
    )
    for name in (called, whole):
        took_s = median(times_s[name])
        met = took_s < _TARGET_S * cases / 1000
        report.target(f"1000 cases in under 5 s: {name}", seconds(took_s), met)
    _compare_sizes(report, cases, workers, rounds=1 if quick else 3)
    return report


def _compare_sizes(report: Report, cases: int, workers: int, rounds: int) -> None:
    """Ten times the cases should take hardly more memory."""

    def command(samples: int) -> tuple[float, int]:
        words = f"sweep --tolerance sim.mass=20% --duration 0.5 --workers {workers} --samples"
        return usage_of_settle(*words.split(), str(samples))

    sizes = {f"{samples} cases": partial(command, samples) for samples in (cases, 10 * cases)}
    usage = alternate(sizes, rounds)
    report.table(
        ["`settle sweep`, with table and plot", "processor time", "the largest process"],
        [
            [name, spread((s for s, _ in own), seconds), f"{max(b for _, b in own) / 1e6:.0f} MB"]
            for name, own in usage.items()
        ],
    )
    name, largest = list(usage.items())[-1]
    peak_bytes = max(size for _, size in largest)
    met = peak_bytes < _TARGET_BYTES
    report.target(f"{name} in under 400 MB a process", f"{peak_bytes / 1e6:.0f} MB", met)

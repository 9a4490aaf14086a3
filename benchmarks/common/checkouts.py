"""This checkout against another one, in turns, each in processes of its own."""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks.common.processes import run_settle
from benchmarks.common.report import Report, alternate, nanoseconds, seconds, spread

COMPARED = ("startup", "throughput", "sweep")
_HERE = Path(__file__).parents[2]
_CYCLE_NS = """
from benchmarks.throughput import _in_memory
print(min(_in_memory(5.0) for _ in range(20)))
"""
_SWEEP_S = """
import time, controller
controller.step(clock="virtual", save=False)
started_s = time.perf_counter()
controller.sweep(tolerances={"sim.mass": "20%"}, samples=500, duration=0.5, workers=1, save=False)
print(time.perf_counter() - started_s)
"""


def compare(other: Path, quick: bool, names: Collection[str] = COMPARED) -> Report:
    # Whose contest it is, what is timed, how, the rounds, and the greatest ratio allowed.
    contests: list[tuple[str, str, Callable[[Path, Path], float], int, float | None]] = [
        ("startup", "a first step, virtual clock", partial(_first_step_s, "virtual"), 3, 1.0),
        ("startup", "a first step, real time", partial(_first_step_s, "realtime"), 3, 1.0),
        ("startup", "a warm step, real time", partial(_step_s, "realtime"), 7, None),
        ("throughput", "a virtual cycle", partial(_printed, _CYCLE_NS), 7, 1.0),
        ("sweep", "a sweep of 500 cases, 1 worker", partial(_printed, _SWEEP_S), 5, None),
    ]
    report, rows = Report(), []
    with tempfile.TemporaryDirectory() as caches:
        for benchmark, name, time_it, rounds, most in contests:
            if benchmark not in names:
                continue
            turns = {
                side: partial(time_it, Path(caches, side), checkout)
                for side, checkout in (("this", _HERE), ("other", other))
            }
            ours, theirs = alternate(turns, 1 if quick else rounds).values()
            ratios = [a / b for a, b in zip(ours, theirs, strict=True)]
            show = nanoseconds if "cycle" in name else seconds
            rows.append([name, spread(ours, show), spread(theirs, show), spread(ratios)])
            if most:
                ratio = median(ratios)
                report.target(f"{name}: at most {most:g} ×", f"{ratio:.3g} ×", ratio <= most)
    report.table(["median (least – greatest)", "this checkout", "the other", "ratio"], rows)
    return report


def _environment(checkout: Path, cache: Path) -> dict[str, str]:
    return os.environ | {"PYTHONPATH": str(checkout), "SETTLE_CACHE_DIR": str(cache)}


def _first_step_s(clock: str, cache: Path, checkout: Path) -> float:
    """It leaves the cache filled, for the warm steps."""
    shutil.rmtree(cache, ignore_errors=True)
    return _step_s(clock, cache, checkout)


def _step_s(clock: str, cache: Path, checkout: Path) -> float:
    took_s, done = run_settle("step", "--clock", clock, environment=_environment(checkout, cache))
    if done.returncode > 1:  # A stall may keep a step from settling, in the same time.
        raise RuntimeError(f"`settle step` failed in {checkout}:\n{done.stderr}")
    return took_s


def _printed(code: str, cache: Path, checkout: Path) -> float:
    command = [sys.executable, "-P", "-c", code]
    return float(subprocess.check_output(command, env=_environment(checkout, cache)))

"""The cost of a cycle on the virtual clock, against C and python-control doing the same step."""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from statistics import median

import numpy as np

import controller
from benchmarks.common.closed_loop import STEP_M, job_for, step_in_c, step_in_python_control
from benchmarks.common.report import Report, alternate, nanoseconds, spread
from controller.axis.axis import Axis
from controller.axis.steps import queue_step
from controller.kernel.rows import ROW
from controller.runtime.recording import raise_if_failed, recording
from controller.runtime.session import Session
from hal.records import Record

_RATE_HZ = 40e3
_MEMORY, _C, _CONTROL = "settle, in memory", "C closed loop", "python-control"
_C_APART = "C, its devices behind pointers"
_DISK, _LONG = "settle, with disk and analysis", "the same, ten times as long"


def measure(quick: bool) -> Report:
    duration_s, rounds = (2.0, 2) if quick else (20.0, 7)
    cycles, job = round(duration_s * _RATE_HZ), job_for()
    contestants: dict[str, Callable[[], float]] = {
        _MEMORY: partial(_in_memory, duration_s),
        _C: partial(_in_c, job, cycles, through_pointers=False),
        _C_APART: partial(_in_c, job, cycles, through_pointers=True),
        _DISK: partial(_with_disk, duration_s),
        _LONG: partial(_with_disk, 10 * duration_s),
    }
    report = Report()
    if find_spec("control"):
        contestants[_CONTROL] = lambda: _timed(
            lambda: len(step_in_python_control(job, cycles // 40))
        )
    else:
        report.note("Not run: python-control is not installed.")
    alternate(contestants, 1)  # Compiling and importing are start-up's business.
    costs_ns = alternate(contestants, rounds)

    report.note(
        f"Median (least – greatest) of {rounds} rounds. Each simulates {duration_s:g} s at 40 kHz; "
        f"python-control simulates {duration_s / 40:g} s."
    )
    report.table(
        ["virtual clock", "a cycle", "times real time"],
        [
            [name, spread(each, nanoseconds), f"{1e9 / _RATE_HZ / median(each):,.1f}"]
            for name, each in costs_ns.items()
        ],
    )

    def ratios(over: str, under: str) -> list[float]:
        return [a / b for a, b in zip(costs_ns[over], costs_ns[under], strict=True)]

    to_c = ratios(_MEMORY, _C)
    report.target("in memory: at most 1.4 × C", f"{spread(to_c)} ×", median(to_c) <= 1.4)
    disk_ns = median(costs_ns[_DISK])
    report.target("with disk and analysis: under 250 ns", nanoseconds(disk_ns), disk_ns < 250)
    growth = [10 * ratio for ratio in ratios(_LONG, _DISK)]
    wanted = "ten times the duration: at most 10 × the time"
    report.target(wanted, f"{spread(growth)} ×", median(growth) <= 10)
    return report


def _timed(count_cycles: Callable[[], int]) -> float:
    """Nanoseconds for each cycle."""
    started_ns = time.perf_counter_ns()
    cycles = count_cycles()
    return (time.perf_counter_ns() - started_ns) / cycles


def _warm_free_memory(cycles: int) -> None:
    """A host takes a guest's idle pages back. Fetching them would cost more than the cycles do."""
    np.ones(2 * cycles * ROW.itemsize, np.uint8)


def _in_c(job: Record, cycles: int, *, through_pointers: bool) -> float:
    _warm_free_memory(cycles)
    step = partial(step_in_c, job, through_pointers=through_pointers)

    def cycle() -> int:
        rows, tripped = step(np.empty(cycles, ROW))
        if tripped:
            raise RuntimeError("the C loop tripped, so its time means nothing")
        return len(rows)

    return _timed(cycle)


def _in_memory(duration_s: float) -> float:
    """From enabling until the last row is in memory: what C does. The design is not timed."""
    with Session(controller.load_config(), "virtual") as session:
        session.confirm("", True)
        axis = Axis(session)

        def cycle() -> int:
            with recording(session, "step", save=False, planned_s=duration_s) as run:
                queue_step(axis, 0.0, STEP_M, duration_s)
                axis.verify(switch_off=True)
            raise_if_failed(run)
            return len(run.samples)

        _warm_free_memory(round(duration_s * _RATE_HZ))
        return _timed(cycle)


def _with_disk(duration_s: float) -> float:
    """All of `controller.step` but the plot: design, run folder, cycles and metrics."""
    with tempfile.TemporaryDirectory() as folder:
        step = partial(controller.step, duration=duration_s, clock="virtual", plot=False)
        return _timed(lambda: len(step(out=folder).samples))

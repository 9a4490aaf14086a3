"""What following a path costs in a cycle, beside holding, on the virtual clock."""

import time
from collections.abc import Callable
from functools import partial
from statistics import median

import numpy as np

import controller
from benchmarks.common.report import Report, alternate, nanoseconds, spread
from controller.axis.axis import Axis
from controller.axis.following import Following
from controller.paths.path import sine
from controller.runtime.session import Session

_HOLDING, _FOLLOWING, _WORKING_OUT = "holding", "following", "working out the points"


def measure(quick: bool) -> Report:
    duration_s, rounds = (2.0, 2) if quick else (20.0, 9)
    with Session(controller.load_config(), "virtual") as session:
        session.confirm("", True)
        session.begin()
        axis = Axis(session)
        axis.test_polarity()
        axis.wait(1.0)
        axis.complete()
        points = Following.of(axis, sine(1e-3, 5, duration_s), session.now.target_m, 0).points
        pieces = list(points.pieces())

        def hold() -> None:
            axis.watch(points.count / session.config.loop.rate)
            axis.complete()

        work: dict[str, Callable[[], object]] = {
            _HOLDING: hold,
            _FOLLOWING: partial(axis.follow, pieces, points.count, [], ""),
            _WORKING_OUT: lambda: np.sum([len(piece) for piece in points.pieces()]),
        }
        contestants: dict[str, Callable[[], float]] = {
            name: partial(_each_ns, each, points.count) for name, each in work.items()
        }
        costs_ns = alternate(contestants, rounds)

    report = Report()
    report.note(f"Median (least – greatest) of {rounds} rounds of {duration_s:g} s at 40 kHz.")
    report.table(
        ["", "a cycle"], [[name, spread(each, nanoseconds)] for name, each in costs_ns.items()]
    )
    more_ns = median(np.subtract(costs_ns[_FOLLOWING], costs_ns[_HOLDING]))
    report.target("following: at most 50 ns more than holding", nanoseconds(more_ns), more_ns <= 50)
    return report


def _each_ns(work: Callable[[], object], count: int) -> float:
    started_ns = time.perf_counter_ns()
    work()
    return (time.perf_counter_ns() - started_ns) / count

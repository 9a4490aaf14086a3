"""One definition of lateness, one real-time set-up, and the two contestants that many need."""

import ctypes
import multiprocessing
import os
import tempfile
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

import controller
from benchmarks.common.native import build
from hal.system.realtime import Granted, enter_real_time

PERIOD_NS = 25_000
LATE_NS = 1_000
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Lateness:
    """Over the cycles that ran: each one's wake-up, less the deadline that it waited for.

    A wake-up that is n whole periods late has missed n slots. `missed` is their share of all slots.
    `late_share` is the share of the cycles that woke more than `LATE_NS` late.
    """

    p50: float
    p99: float
    p999: float
    max: float
    mean: float
    missed: float
    late_share: float

    @classmethod
    def of(cls, late_ns: NDArray[Any], period_ns: int) -> "Lateness":
        missed = int(np.sum(late_ns // period_ns, dtype=np.int64))
        p50, p99, p999, worst = np.percentile(late_ns, [50, 99, 99.9, 100], method="inverted_cdf")
        shares = missed / (missed + len(late_ns)), np.mean(late_ns > LATE_NS)
        return cls(*map(float, (p50, p99, p999, worst, late_ns.mean(), *shares)))

    @classmethod
    def median(cls, rounds: Iterable["Lateness"]) -> "Lateness":
        return cls(*map(median, zip(*(vars(one).values() for one in rounds), strict=True)))


def in_real_time(work: Callable[[Granted], _Result], busy_share: float = 1.0) -> _Result:
    """Do `work` as settle runs its loop: in a process and session of its own, with its set-up."""

    def set_up_and_work() -> None:
        os.setsid()
        with ExitStack() as stack:
            try:
                outcome: _Result | Exception = work(enter_real_time(stack, None, busy_share))
            except Exception as error:
                outcome = error
        with suppress(BrokenPipeError):  # After Ctrl-C nobody is waiting.
            receiver.close()
            sender.send(outcome)

    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=set_up_and_work)
    with sender:
        process.start()
    with receiver:
        outcome = receiver.recv()
    process.join()
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def floor(duration_s: float, period_ns: int = PERIOD_NS) -> Lateness:
    """The empty C spin loop: what the machine itself does."""
    spin = build("floor.c").spin
    spin.argtypes, spin.restype = [ctypes.c_int64] * 2 + [ctypes.c_void_p], ctypes.c_int64

    def run(_granted: Granted) -> Lateness:
        late_ns = np.full(round(duration_s * 1e9 / period_ns), 0, np.int64)  # touches each page
        return Lateness.of(late_ns[: spin(period_ns, len(late_ns), late_ns.ctypes.data)], period_ns)

    return in_real_time(run)


def recorded_step(duration_s: float, overrides: Mapping[str, Any] | None = None) -> controller.Run:
    """settle's real-time step, with every check on and every row going to disk.

    A trip gives its run like any other ending. The samples are read back into memory.
    """
    config = controller.load_config(None, overrides)
    with tempfile.TemporaryDirectory() as folder:
        try:
            run = controller.step(config, duration=duration_s, out=Path(folder), plot=False)
        except controller.TripError as trip:
            if trip.run is None:
                raise
            run = trip.run
        return controller.Run(run.info, np.array(run.samples))

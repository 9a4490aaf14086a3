"""Wake-up lateness at 40 kHz against the floor and the peers, and the time from read to write."""

from collections.abc import Callable
from statistics import median

import numpy as np

from benchmarks.common import peers
from benchmarks.common.closed_loop import c_loop, job_for, step_in_c
from benchmarks.common.paced import PERIOD_NS, Lateness, floor, in_real_time, recorded_step
from benchmarks.common.report import (
    Report,
    UnavailableError,
    alternate,
    nanoseconds,
    percent,
    spread,
)
from controller.kernel.rows import ROW, Rows

SETTLE, FLOOR, _C = "settle", "empty C loop (floor)", "C closed loop"
ROUNDS = 20  # The host's disturbances come in bursts, which fewer rounds do not even out.
_COLUMNS = {
    "p50": ("p50", nanoseconds),
    "late_share": ("over 1 µs late", percent),
    "max": ("max", nanoseconds),
    "missed": ("slots missed", percent),
}


class _ClosedLoops:
    """The two contestants that also time their I/O."""

    def __init__(self, duration_s: float) -> None:
        self.duration_s, self.job = duration_s, job_for()
        self.io_ns: dict[str, list[list[float]]] = {SETTLE: [], _C: []}
        self.infos: list[dict] = []

    def settle(self) -> Lateness:
        run = recorded_step(self.duration_s)
        self.infos.append(run.info)
        return self._judge(SETTLE, run.samples)

    def c(self) -> Lateness:
        def run(_granted: object) -> Rows:
            rows = np.full(round(self.duration_s * 1e9 / PERIOD_NS), 0, ROW)  # touches each page
            return step_in_c(self.job, rows, real_time=True)[0]

        c_loop()  # Built once, here.
        return self._judge(_C, in_real_time(run))

    def _judge(self, name: str, rows: Rows) -> Lateness:
        self.io_ns[name].append(np.percentile(rows["io_ns"], [50, 99]).tolist())
        return Lateness.of(rows["late_ns"], PERIOD_NS)


def measure(quick: bool) -> Report:
    duration_s, rounds = (0.3, 1) if quick else (1.0, ROUNDS)
    report, closed = Report(), _ClosedLoops(duration_s)
    contestants = {SETTLE: closed.settle, FLOOR: lambda: floor(duration_s), _C: closed.c}
    optional: dict[str, Callable[[float], Lateness]] = {
        "Python with simple-pid": lambda time_s: peers.plain_python(time_s, closed.job),
        "cyclictest": peers.cyclictest,
        "LinuxCNC base thread": peers.linuxcnc,
    }
    for name, peer in optional.items():
        try:
            peer(0.05)
            contestants[name] = lambda peer=peer: peer(duration_s)
        except UnavailableError as reason:
            report.note(f"Not run: {reason}.")
    results = alternate(contestants, rounds)

    granted = closed.infos[0]["granted"]
    report.note(
        f"Median (least – greatest) of {rounds} rounds of {duration_s:g} s at 40 kHz. The spinning "
        f"loops ran on core {granted['core']} under {granted['policy']}, nice {granted['nice']}."
    )
    report.table(
        ["lateness", *(title for title, _ in _COLUMNS.values())],
        [
            [
                name,
                *(
                    spread((getattr(one, key) for one in each), show)
                    for key, (_, show) in _COLUMNS.items()
                ),
            ]
            for name, each in results.items()
        ],
    )
    report.table(
        ["read to write", "p50", "p99"],
        [
            [name, *(spread(column, nanoseconds) for column in zip(*each, strict=True))]
            for name, each in closed.io_ns.items()
        ],
    )
    judge_lateness(report, {name: Lateness.median(each) for name, each in results.items()})
    io_ns = median(p50 for p50, _ in closed.io_ns[SETTLE])
    report.target("read to write, p50: under 150 ns", nanoseconds(io_ns), io_ns < 150)
    faults = sum(info["timing"]["page_faults"] or 0 for info in closed.infos)
    report.target("no page fault in the loop", f"{faults} in all", faults == 0)
    whole = sum(info["stop_reason"] == "completed" for info in closed.infos)
    report.target("no trip and no row lost", f"{whole} of {rounds} runs", whole == rounds)
    return report


def judge_lateness(report: Report, medians: dict[str, Lateness]) -> None:
    ours, least = medians[SETTLE], medians[FLOOR]
    for wanted, value, limit, show in [
        ("p50: at most the floor + 50 ns", ours.p50, least.p50 + 50, nanoseconds),
        (
            "over 1 µs late: at most 1.5 × the floor + 0.05 %",
            ours.late_share,
            1.5 * least.late_share + 5e-4,
            percent,
        ),
        (
            "missed: at most 1.5 × the floor + 0.05 %",
            ours.missed,
            1.5 * least.missed + 5e-4,
            percent,
        ),
    ]:
        report.target(wanted, f"{show(value)} against {show(limit)}", value <= limit)

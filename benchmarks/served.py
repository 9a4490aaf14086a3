"""A served axis: how quick a command is, the lateness while commands come and go, and memory."""

import io
import json
import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import chdir, contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from shutil import rmtree
from statistics import median
from unittest.mock import patch

from benchmarks.common.paced import PERIOD_NS, Lateness, floor
from benchmarks.common.processes import SETTLE, run_settle
from benchmarks.common.report import Report, alternate, nanoseconds, percent, seconds, spread
from benchmarks.lateness import FLOOR, judge_lateness
from benchmarks.lateness import SETTLE as OURS
from controller import LiveAxis, load_run
from controller.cli.answering import served_as
from controller.cli.console import Console
from controller.cli.main import main
from controller.serving.address import FOLDER_VARIABLE

_AS_BUILT = str(Path(__file__).parents[1] / "configs/as-built.yaml")
_ON_IT = "--axis", "bench", "--json"
# With one plot in each turn, and each kind of ending but a trip.
_TURN = {
    "step": 0,
    "move --by -10um --no-plot": 0,
    "hold --duration 0.1s --no-plot": 0,
    "step --size 1m": 2,
    "step --no-plot --set controller.spec.settling_time=90ms": 0,
    "step --no-plot --size -10um --set controller.spec.settling_time=100ms": 0,
    "status": 0,
    "halt": 0,
    "park": 0,
    "load-step --no-plot": 0,
}
_FLAT_BYTES = 5e6  # Over 800 commands this is 6 kB each, less than the `info` of one run.


def measure(quick: bool) -> Report:
    report = Report()
    with (
        tempfile.TemporaryDirectory() as folder,
        chdir(folder),
        patch.dict(os.environ, {FOLDER_VARIABLE: folder}),
    ):
        _quickness(report, 2 if quick else 20)
        _lateness(report, 1 if quick else 12, 0.3 if quick else 4.0)
        _memory(report, 20 if quick else 1000)
    return report


@contextmanager
def _server(*words: str) -> Iterator[int]:
    command = [*SETTLE, "serve", *words, "--name", "bench", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        try:
            assert server.stdout
            if "name" not in json.loads(line := server.stdout.readline()):
                raise RuntimeError(f"the server did not start: {line!r}")
            yield server.pid
        finally:
            server.terminate()


def _quickness(report: Report, rounds: int) -> None:
    starts_s, steps_s, wholes_s, gaps_m, codes = [], [], [], [], []
    with _server(_AS_BUILT):
        run_settle("step", *_ON_IT)
        for number in range(rounds):
            start_s, status = run_settle("status", *_ON_IT)
            size, out = f"{50 * (-1) ** number}um", Path(f"step-{number}").absolute()
            whole_s, done = run_settle("step", "--size", size, "--out", str(out), *_ON_IT)
            before = json.loads(status.stdout)
            starts_s.append(start_s)
            steps_s.append(load_run(out).time_s[-1] - before["time_s"])
            wholes_s.append(whole_s)
            gaps_m.append(abs(before["position_m"] - before["reference_m"]))
            codes.append(done.returncode)
    report.table(
        [f"the as-built rig in real time, median (least – greatest) of {rounds}", ""],
        [
            ["`settle status`, from start to exit", spread(starts_s, seconds)],
            ["rig time from that status to the next step's last row", spread(steps_s, seconds)],
            ["`settle step` with its plot, from start to exit", spread(wholes_s, seconds)],
            ["off its target between steps", spread(gaps_m, lambda gap_m: f"{1e9 * gap_m:.0f} nm")],
        ],
    )
    report.target("a client: under 0.5 s", seconds(median(starts_s)), median(starts_s) < 0.5)
    report.target("a second step: under 2 s", seconds(median(steps_s)), median(steps_s) < 2)
    report.target("every step succeeds", f"{codes.count(0)} of {len(codes)}", not any(codes))


def _lateness(report: Report, rounds: int, duration_s: float) -> None:
    cores, codes = os.sched_getaffinity(0), []

    def hold(*, is_commanded: bool) -> Lateness:
        quiet = redirect_stderr(io.StringIO())
        with quiet, served_as("bench", axis := LiveAxis(), Console(as_json=False)):
            axis.enable()
            from_s, until_s = axis.status.time_s, time.monotonic() + duration_s
            while is_commanded and time.monotonic() < until_s:
                silent = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
                with subprocess.Popen([*SETTLE, "step", *_ON_IT], **silent) as client:
                    os.sched_setaffinity(client.pid, cores)  # Or it would keep off the loop's.
                codes.append(client.returncode)
            time.sleep(max(until_s - time.monotonic(), 0.0))
            return Lateness.of(axis.latest(since=from_s)["late_ns"], PERIOD_NS)

    contestants = {
        FLOOR: lambda: floor(duration_s),
        "served, idle": lambda: hold(is_commanded=False),
        OURS: lambda: hold(is_commanded=True),
    }
    results = alternate(contestants, rounds)
    report.note(
        f"Median (least – greatest) of {rounds} rounds of {duration_s:g} s at 40 kHz. For settle, "
        "one `settle step` follows another, each with its plot, and may use any core."
    )
    report.table(
        ["lateness", "p50", "over 1 µs late", "max", "slots missed"],
        [
            [
                name,
                spread((one.p50 for one in each), nanoseconds),
                spread((one.late_share for one in each), percent),
                spread((one.max for one in each), nanoseconds),
                spread((one.missed for one in each), percent),
            ]
            for name, each in results.items()
        ],
    )
    judge_lateness(report, {name: Lateness.median(each) for name, each in results.items()})
    report.target("no step fails meanwhile", f"{codes.count(0)} of {len(codes)}", not any(codes))


def _memory(report: Report, count: int) -> None:
    """On the virtual clock, with the client in this process."""
    resident_bytes, wrong = [], 0
    with _server("--clock", "virtual", "--set", "loop.rate=10kHz") as pid:
        for _ in range(count // len(_TURN)):
            for line, code in _TURN.items():
                with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
                    wrong += main([*line.split(), *_ON_IT]) != code
            rmtree("runs")
            pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
            resident_bytes.append(pages * os.sysconf("SC_PAGE_SIZE"))
    fifth = max(len(resident_bytes) // 5, 1)
    early, late = max(resident_bytes[:fifth]), max(resident_bytes[-fifth:])
    report.target(
        f"{count} commands: the last fifth peaks within {_FLAT_BYTES / 1e6:g} MB of the first",
        f"{late / 1e6:.1f} MB against {early / 1e6:.1f} MB",
        late - early < _FLAT_BYTES,
    )
    report.target("each has its exit code", f"{count - wrong} of {count}", not wrong)

"""A real-time step of ten minutes against one of one: no row lost, and memory that stays flat."""

import json
import re
import subprocess
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.common.processes import SETTLE, descendants
from benchmarks.common.report import Report, UnavailableError

OPT_IN = True
_FLAT_MB, _MOST_MB = 10, 400
_LOOK_EVERY_S = 0.2


@dataclass(frozen=True)
class _Soaked:
    stop_reason: str
    cycles: int
    missed: int
    rows_lost: int
    host_mb: float
    loop_mb: float


def measure(quick: bool) -> Report:
    short_s = 1 if quick else 60
    _soak(0.5)  # Compiling would count as memory.
    runs = {duration_s: _soak(duration_s) for duration_s in (short_s, 10 * short_s)}
    short, long = runs.values()
    report = Report()
    report.table(
        [
            "duration",
            "ended",
            "cycles",
            "slots missed",
            "rows lost",
            "host process, peak",
            "loop, peak",
        ],
        [
            [
                f"{duration_s} s",
                run.stop_reason,
                *(f"{count:,}" for count in (run.cycles, run.missed, run.rows_lost)),
                *(f"{size_mb:.0f} MB" for size_mb in (run.host_mb, run.loop_mb)),
            ]
            for duration_s, run in runs.items()
        ],
    )
    lost = short.rows_lost + long.rows_lost
    whole = lost == 0 and short.stop_reason == long.stop_reason == "completed"
    report.target("both complete, with no row lost", f"{long.stop_reason}, {lost} lost", whole)
    growth_mb = long.host_mb - short.host_mb, long.loop_mb - short.loop_mb
    report.target(
        f"flat memory: neither process grows by {_FLAT_MB} MB",
        "host process {:+.1f} MB, loop {:+.1f} MB".format(*growth_mb),
        max(growth_mb) < _FLAT_MB,
    )
    total_mb = long.host_mb + long.loop_mb
    report.target(f"under {_MOST_MB} MB in all", f"{total_mb:.0f} MB", total_mb < _MOST_MB)
    return report


def _soak(duration_s: float) -> _Soaked:
    """The peaks are resident sizes, so pages that the two processes share count twice."""
    with tempfile.TemporaryDirectory() as folder:
        command = [*SETTLE, "step", "--duration", str(duration_s), "--out", folder, "--json"]
        peaks_mb: dict[int, float] = {}
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as host:
            while host.poll() is None:
                for process in (host.pid, *descendants(host.pid)):
                    peaks_mb[process] = max(peaks_mb.get(process, 0.0), _peak_mb(process))
                time.sleep(_LOOK_EVERY_S)
            result = json.loads(host.communicate()[0])
        if "timing" not in result:
            raise UnavailableError(result["error"])
        stored = len(np.load(Path(folder, "samples.npy"), mmap_mode="r"))
    cycles, missed = result["timing"]["cycles"], result["timing"]["missed"]
    host_mb = peaks_mb.pop(host.pid)
    loop_mb = max(peaks_mb.values())
    return _Soaked(result["stop_reason"], cycles, missed, cycles - stored, host_mb, loop_mb)


def _peak_mb(process: int) -> float:
    with suppress(OSError):
        if peak := re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process}/status").read_text()):
            return int(peak[1]) * 1024 / 1e6
    return 0.0

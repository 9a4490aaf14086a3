"""Running settle as a user does, and finding the processes that a benchmark has started."""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

SETTLE = [sys.executable, "-m", "controller"]
_MEASURING_PARENT = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss)
"""


def descendants(ancestor: int) -> list[int]:
    children: dict[int, list[int]] = {}
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError, IndexError):  # It may have ended since it was listed.
            status = (process / "stat").read_text(errors="replace").rpartition(")")[2].split()
            children.setdefault(int(status[1]), []).append(int(process.name))
    found = [ancestor]
    for process_id in found:
        found += children.get(process_id, [])
    return found[1:]


def run_settle(
    *words: str, environment: dict[str, str] | None = None
) -> tuple[float, subprocess.CompletedProcess[str]]:
    """Run one command in an empty folder. Return the seconds it took, and its result."""
    with tempfile.TemporaryDirectory() as folder:
        started_s = time.perf_counter()
        done = subprocess.run(
            [*SETTLE, *words], cwd=folder, env=environment, capture_output=True, text=True
        )
        return time.perf_counter() - started_s, done


def usage_of_settle(*words: str) -> tuple[float, int]:
    """The processor seconds of a command and its workers, and the peak bytes of the largest."""
    # Through a small parent, since a child's peak starts at the size of the process that forks it.
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-c", _MEASURING_PARENT, *SETTLE, *words]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
    processor_s, peak_kib = done.stdout.split()
    return float(processor_s), 1024 * int(peak_kib)

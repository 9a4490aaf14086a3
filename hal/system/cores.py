"""Which core the loop gets, and keeping everything else of ours off it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hal.system import files
from hal.system.files import CPU

# Turbo makes like cores differ by less than this, and efficiency cores differ by more.
_SLOW_SHARE = 0.85


def isolated_cores() -> set[int]:
    return files.core_list(f"{CPU}/isolated")


def tickless_cores() -> set[int]:
    return files.core_list(f"{CPU}/nohz_full")


def siblings(core: int) -> set[int]:
    """The other hardware threads of the same physical core."""
    return files.core_list(f"{CPU}/cpu{core}/topology/thread_siblings_list") - {core}


def cores_by_preference() -> list[int]:
    """Isolated ones first, then fast ones, from the top down, since interrupts favour core 0."""
    isolated, tickless = isolated_cores(), tickless_cores()
    speeds = {core: _speed(core) for core in isolated | os.sched_getaffinity(0)}
    slow = _SLOW_SHARE * max(speeds.values())

    def drawbacks(core: int) -> tuple[int, ...]:
        on_first = 0 in {core} | siblings(core)
        return core not in isolated, core not in tickless, on_first, speeds[core] < slow, -core

    return sorted(speeds, key=drawbacks)


def _speed(core: int) -> int:
    """In the kernel's units, which only compare with each other."""
    folder = f"{CPU}/cpu{core}"
    capacity = files.number(f"{folder}/cpu_capacity") or 1
    return capacity * (files.number(f"{folder}/cpufreq/cpuinfo_max_freq") or 1)


@contextmanager
def keeping_off(core: int | None) -> Iterator[None]:
    """Keep this process's threads, and the threads and children they start, off `core`.

    They also keep off its sibling thread, if that leaves them anywhere to run.
    """
    before = os.sched_getaffinity(0)
    others = before if core is None else before - {core} - siblings(core) or before - {core}
    if not others or others == before:
        yield
        return
    _move_threads(before, others)
    try:
        yield
    finally:
        _move_threads(others, before)


def _move_threads(old: set[int], new: set[int]) -> None:
    for task in Path("/proc/self/task").iterdir():
        with suppress(OSError):  # It may have ended since it was listed.
            if os.sched_getaffinity(int(task.name)) == old:
                os.sched_setaffinity(int(task.name), new)

"""Work for the rest of the PC while the timing is measured. This file is also the workers' script.

A worker ends by itself once its parent is gone, and its file has no name, so even SIGKILL
leaves nothing behind.
"""

import mmap
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

DISK_BYTES = 64 << 20
_MEMORY_BYTES = 64 << 20  # several times a processor's cache
_WRITE_BYTES = 1 << 20


def _compute(_folder: str) -> Iterator[None]:
    while True:
        yield
        sum(number * number for number in range(50_000))


def _churn_memory(_folder: str) -> Iterator[None]:
    """Flush the shared cache, fill the memory bus, and keep the kernel mapping pages."""
    source = b"\x55" * _MEMORY_BYTES
    while True:
        yield
        with mmap.mmap(-1, _MEMORY_BYTES) as fresh:
            fresh.write(source)


def _write_disk(folder: str) -> Iterator[None]:
    block = os.urandom(_WRITE_BYTES)  # A file system may compress anything plainer away.
    with tempfile.TemporaryFile(dir=folder) as file:
        while True:
            for offset in range(0, DISK_BYTES, _WRITE_BYTES):
                yield
                os.pwrite(file.fileno(), block, offset)
                os.fsync(file.fileno())


LOADS: dict[str, Callable[[str], Iterator[None]]] = {
    "cpu": _compute,
    "memory": _churn_memory,
    "disk": _write_disk,
}


@contextmanager
def under_load(kinds: Sequence[str], folder: Path) -> Iterator[list[str]]:
    """Run the loads on the caller's cores, `cpu` once for each. `disk` writes in `folder`.

    Afterwards, the list says which of them failed or ended early, and why.
    """
    failures: list[str] = []
    with ExitStack() as stack:
        workers = [
            (kind, stack.enter_context(_worker(kind, folder)))
            for kind in kinds
            for _ in range(len(os.sched_getaffinity(0)) if kind == "cpu" else 1)
        ]
        for _, worker in workers:
            assert worker.stdout
            worker.stdout.read(1)  # It is at work, or dead.
        try:
            yield failures
        finally:
            for kind, worker in workers:
                if worker.poll() is not None and worker.stdout:
                    why = worker.stdout.read().decode(errors="replace").strip() or "it was killed"
                    failures.append(f"the {kind} load ended early: {why}")


@contextmanager
def _worker(kind: str, folder: Path) -> Iterator[subprocess.Popen[bytes]]:
    command = [sys.executable, "-I", "-S", __file__, kind, str(os.getpid()), str(folder)]
    # In a group of its own, so that Ctrl-C reaches the run first, and Ctrl-Z cannot strand it.
    with subprocess.Popen(
        command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, process_group=0
    ) as worker:
        try:
            yield worker
        finally:
            worker.kill()


def _work(kind: str, parent: int, folder: str) -> None:
    os.write(1, b"\n")
    try:
        for _ in LOADS[kind](folder):
            if os.getppid() != parent:
                return
    except (OSError, MemoryError) as error:
        print(getattr(error, "strerror", None) or "out of memory")


if __name__ == "__main__":
    _work(sys.argv[1], int(sys.argv[2]), sys.argv[3])

"""Starting the loop's process. This module imports nothing heavy, so that it can go first."""

import os
import socket
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

# Collecting rarely makes the imports faster.
_WORKER = "import gc; gc.set_threshold(50_000); import controller.runtime.worker as w; w.main()"


class Launch(NamedTuple):
    """A process that waits to be told its config, and our descriptors for talking to it."""

    process: subprocess.Popen[bytes]
    socket_descriptor: int
    block_descriptor: int


_waiting: list[Launch] = []


def launch() -> Launch:
    return _waiting.pop() if _waiting else _spawn()


@contextmanager
def launched_ahead(holding: Sequence[int] = ()) -> Iterator[None]:
    """Let the process do its imports while this one does its own.

    It keeps the descriptors in `holding` open, so that a lock among them lasts until it has ended.
    """
    _waiting.append(_spawn(holding))
    try:
        yield
    finally:
        while _waiting:
            unused = _waiting.pop()
            unused.process.kill()
            unused.process.wait()
            os.close(unused.socket_descriptor)
            os.close(unused.block_descriptor)


def _spawn(holding: Sequence[int] = ()) -> Launch:
    memory = os.memfd_create("settle")
    ours, theirs = socket.socketpair()
    with theirs:
        descriptors = theirs.fileno(), memory
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", _WORKER, *map(str, (os.getpid(), *descriptors))],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            pass_fds=(*descriptors, *holding),
            env={
                **os.environ,
                "PYTHONPATH": os.pathsep.join(filter(None, sys.path)),
                "OPENBLAS_NUM_THREADS": "1",
            },
            # A SIGKILL to the host's process group must leave one of the two to make the coil safe.
            # A session of its own also keeps the loop's priority from starving the host process.
            start_new_session=True,
        )
    return Launch(process, ours.detach(), memory)

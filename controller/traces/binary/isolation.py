"""Calling a library that a damaged file can crash, or lead to take all the memory."""

import faulthandler
import os
import pickle
import resource
import signal
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO, TypeVar

_Result = TypeVar("_Result")


def isolated(read: Callable[[], _Result], most_bytes: int) -> _Result:
    """Return or raise what `read` does, in a child process that may take `most_bytes` more."""
    # Not through multiprocessing, which refuses to start a child from one of its own workers.
    ours, theirs = os.pipe()
    with os.fdopen(ours, "rb") as answer, warnings.catch_warnings(action="ignore"):
        with os.fdopen(theirs, "wb") as pipe:
            if not (child := os.fork()):
                try:
                    _answer(read, most_bytes, pipe)
                finally:
                    os._exit(0)
        try:
            outcome: _Result | Exception = pickle.load(answer)
        except (EOFError, pickle.UnpicklingError):
            raise ValueError("the library that reads it crashed") from None
        finally:
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def _answer(read: Callable[[], object], most_bytes: int, pipe: BinaryIO) -> None:
    faulthandler.disable()
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    used_bytes = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    soft, hard = resource.getrlimit(resource.RLIMIT_AS)
    if not 0 <= soft < used_bytes + most_bytes:
        resource.setrlimit(resource.RLIMIT_AS, (used_bytes + most_bytes, hard))
    try:
        outcome = read()
    except Exception as error:
        outcome = error
    pickle.dump(outcome, pipe, protocol=5)
    pipe.flush()

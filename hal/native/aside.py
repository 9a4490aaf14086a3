"""Compiling on a second core. numba holds one lock for all, so that takes a second process."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from hal.native.jit import Entry

# However its parent ends, that closes its input, and so ends it too.
_COMPILER = """
import gc, importlib, os, sys, threading
threading.Thread(target=lambda: (os.read(0, 1), os._exit(1)), daemon=True).start()
gc.disable()
getattr(importlib.import_module(sys.argv[1]), sys.argv[2]).address
os._exit(0)
"""


@contextmanager
def compiled_aside(entry: Entry) -> Iterator[None]:
    """Get a module's entry into the cache meanwhile. If that fails, it is compiled here."""
    process = _start(entry) if entry.awaits_caching and len(os.sched_getaffinity(0)) > 1 else None
    if process is None:
        yield
        return
    with process:
        try:
            yield
            process.wait()
        finally:
            process.kill()
            process.wait()


def _start(entry: Entry) -> subprocess.Popen[bytes] | None:
    names = entry.function.__module__, entry.function.__name__
    with suppress(OSError):
        return subprocess.Popen(
            [sys.executable, "-P", "-c", _COMPILER, *names],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        )
    return None

"""The tests, and the processes that they start, are the same whoever called them and how."""

import locale
import os
import signal
from contextlib import suppress
from fnmatch import fnmatch
from pathlib import Path

_DROPPED = ["PYTHON*", "NUMBA_*", "MPL*", "*COLOR*", "LANGUAGE", "LINES", "*_PROXY"]
# These say where things are, or what to compile for.
_KEPT = [
    "PYTHONHOME",
    "PYTHONPATH",
    "PYTHONPYCACHEPREFIX",
    "NUMBA_CACHE_DIR",
    "NUMBA_CPU_*",
    "MPLCONFIGDIR",
]
_FIXED = {
    "COLUMNS": "100",
    "LC_ALL": "C.UTF-8",
    "MATPLOTLIBRC": os.devnull,
    # On small matrices, BLAS threads only fight each other and the loop for a core.
    "OPENBLAS_NUM_THREADS": "1",
}
# Python ignores the first two itself. The others concern the caller's terminal alone.
_LEFT_IGNORED = {signal.SIGPIPE, signal.SIGXFSZ, signal.SIGTTIN, signal.SIGTTOU}


def forget_caller():
    """Call this before numpy or numba loads."""
    for name in list(os.environ):
        if _matches(name, _DROPPED) and not _matches(name, _KEPT):
            del os.environ[name]
    os.environ.update(_FIXED)
    paths = [str(Path(__file__).parents[1]), os.environ.get("PYTHONPATH")]
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, paths))  # A child tests this tree.
    with suppress(locale.Error):
        locale.setlocale(locale.LC_CTYPE, "")
    os.umask(0o022)

    signal.pthread_sigmask(signal.SIG_SETMASK, [])
    for number in signal.valid_signals() - _LEFT_IGNORED:
        if signal.getsignal(number) == signal.SIG_IGN:
            # A handler that does nothing keeps `nohup` working, and no child inherits it.
            signal.signal(number, lambda *_: None)
    signal.signal(signal.SIGINT, signal.default_int_handler)


def _matches(name, patterns):
    return any(fnmatch(name.upper(), pattern) for pattern in patterns)

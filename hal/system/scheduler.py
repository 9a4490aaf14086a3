"""What the kernel takes from a SCHED_FIFO task that never sleeps.

Before Linux 6.12 a limit pauses it in each second. Since then, only a kernel built with
CONFIG_RT_GROUP_SCHED does that. Instead a "fair server" runs ordinary tasks that wait on its core.
"""

import gzip
import re
from contextlib import suppress

from hal.system import files

DEBUG = "/sys/kernel/debug/sched"
_FAIR_SERVER_SINCE = (6, 12)
_DEFAULT_THROTTLED_SHARE = 0.95


def throttled_share() -> float | None:
    """The share of a core that real-time tasks may use; None if there is no limit."""
    if lacks_throttling():
        return None
    runtime_us = files.number("/proc/sys/kernel/sched_rt_runtime_us")
    period_us = files.number("/proc/sys/kernel/sched_rt_period_us")
    if runtime_us is None or period_us is None:
        return _DEFAULT_THROTTLED_SHARE
    return runtime_us / period_us if 0 <= runtime_us < period_us else None


def lacks_throttling() -> bool:
    """Only if the kernel's version and its build options both show it."""
    if (_version() or ()) < _FAIR_SERVER_SINCE:
        return False
    options = _build_options()
    return "CONFIG_" in options and "CONFIG_RT_GROUP_SCHED=y" not in options


def fair_server_setting(core: int) -> str:
    return f"{DEBUG}/fair_server/cpu{core}/runtime"


def fair_server_s(core: int) -> float | None:
    """How long ordinary tasks may have the core at a time; None if that cannot be read."""
    runtime_ns = files.number(fair_server_setting(core))
    if runtime_ns is not None:
        return runtime_ns * 1e-9
    return 0.0 if (_version() or _FAIR_SERVER_SINCE) < _FAIR_SERVER_SINCE else None


def _release() -> str:
    return files.text("/proc/sys/kernel/osrelease") or ""


def _version() -> tuple[int, ...] | None:
    found = re.match(r"(\d+)\.(\d+)", _release())
    return tuple(map(int, found.groups())) if found else None


def _build_options() -> str:
    with suppress(OSError, EOFError):
        return gzip.decompress(files.path("/proc/config.gz").read_bytes()).decode(errors="replace")
    return files.text(f"/boot/config-{_release()}") or ""

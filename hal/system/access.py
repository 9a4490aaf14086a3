"""Checks of what this user may do: limits, the cgroup's ration, and device files."""

import grp
import os
import re
import resource
from collections.abc import Iterator
from pathlib import PurePosixPath

from hal.system import files
from hal.system.finding import Finding
from hal.system.realtime import FIFO_NEEDS, FIFO_PRIORITY

_CAP_IPC_LOCK, _CAP_SYS_NICE = 14, 23
_DEVICES = ("/dev/ttyACM*", "/dev/ttyUSB*", "/dev/comedi[0-9]", "/dev/comedi[0-9][0-9]")


def memory_lock() -> Finding:
    limit = resource.getrlimit(resource.RLIMIT_MEMLOCK)[0]
    if limit == resource.RLIM_INFINITY or _capable(_CAP_IPC_LOCK):
        return Finding("memlock", "ok", "memory may be locked")
    return Finding(
        "memlock",
        "warn",
        f"the limit is {limit // 1024} KiB, so the loop's pages may be swapped out",
        _raise_limit("memlock unlimited"),
    )


def priority() -> Finding:
    if any(files.number(name) == 0 for name in _cgroup_files("cpu.rt_runtime_us", parents=False)):
        return Finding(
            "priority",
            "warn",
            "this cgroup has no real-time budget, so SCHED_FIFO is denied even to root",
            "raise its cpu.rt_runtime_us (Docker: --cpu-rt-runtime), or run outside it",
        )
    limit = resource.getrlimit(resource.RLIMIT_RTPRIO)[0]
    if _capable(_CAP_SYS_NICE) or limit == resource.RLIM_INFINITY or limit >= FIFO_PRIORITY:
        return Finding("priority", "ok", f"SCHED_FIFO {FIFO_PRIORITY} is allowed")
    return Finding(
        "priority",
        "warn",
        f"the rtprio limit is {limit}; SCHED_FIFO needs {FIFO_NEEDS}",
        _raise_limit(f"rtprio {FIFO_PRIORITY}", "nice -20"),
    )


def cpu_quota() -> Finding:
    for name in (*_cgroup_files("cpu.max"), *_cgroup_files("cpu.cfs_quota_us")):
        if (files.text(name) or "")[:1].isdigit():
            return Finding(
                "cpu_quota",
                "warn",
                f"{name} is {files.text(name)}: over that ration, the loop is paused",
                "drop the quota (Docker: --cpuset-cpus, not --cpus; systemd: no CPUQuota)",
            )
    return Finding("cpu_quota", "ok", "none")


def devices() -> Finding:
    present = [name for pattern in _DEVICES for name in files.matching(pattern)]
    denied = [name for name in present if not os.access(files.path(name), os.R_OK | os.W_OK)]
    if not denied:
        found = f"may open {', '.join(present)}" if present else "no USB serial or Comedi device"
        return Finding("devices", "ok", found)
    groups = sorted({group for name in denied if (group := _group(name))})
    return Finding(
        "devices",
        "warn",
        f"may not open {', '.join(denied)}",
        f"`sudo usermod -aG {','.join(groups)} $USER`, and log in again"
        if groups
        else "give the device a group of yours and mode 0660, with a udev rule",
    )


def _raise_limit(*limits: str) -> str:
    lines = " and ".join(f"`@realtime - {limit}`" for limit in limits)
    return f"add {lines} to /etc/security/limits.conf, join that group, and log in again"


def _capable(bit: int) -> bool:
    # In a user namespace, as in a rootless container, these capabilities count for nothing.
    mapped = (files.text("/proc/self/uid_map") or "").split()
    if mapped and mapped != ["0", "0", str(2**32 - 1)]:
        return False
    mask = re.search(r"^CapEff:\s*([0-9a-f]+)", files.text("/proc/self/status") or "", re.MULTILINE)
    return bool(mask and int(mask[1], 16) >> bit & 1)


def _cgroup_files(name: str, *, parents: bool = True) -> Iterator[str]:
    """Where `name` would be for this process, under either version of cgroups."""
    for line in (files.text("/proc/self/cgroup") or "").splitlines():
        controllers, _, group = line.partition(":")[2].partition(":")
        if not controllers or "cpu" in controllers.split(","):
            mount, own = f"/sys/fs/cgroup/{controllers}".rstrip("/"), PurePosixPath(group)
            if not os.access(files.path(f"{mount}{own}"), os.F_OK):
                own = PurePosixPath("/")  # A container sees its own group as the top.
            for folder in (own, *own.parents) if parents else (own,):
                yield f"{mount}{folder / name}"


def _group(name: str) -> str | None:
    """The group that may open the device. Joining root's is never the advice."""
    try:
        status = files.path(name).stat()
        usable = status.st_gid != 0 and status.st_mode & 0o060 == 0o060
        return grp.getgrgid(status.st_gid).gr_name if usable else None
    except (OSError, KeyError):
        return None

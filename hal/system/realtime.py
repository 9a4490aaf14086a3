"""The best real-time conditions that this machine grants, without changing a system setting."""

import ctypes
import os
import resource
import struct
import threading
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path

from hal.claims import claim
from hal.errors import DeviceError
from hal.system import files
from hal.system.cores import cores_by_preference, isolated_cores, keeping_off
from hal.system.scheduler import fair_server_s, throttled_share

DMA_LATENCY = "/dev/cpu_dma_latency"
FIFO_PRIORITY = 80
FIFO_NEEDS = (
    "an rtprio limit or the capability CAP_SYS_NICE, and in a container a cgroup with a "
    "real-time budget"
)

_POLICIES = {
    getattr(os, name): name
    for name in ("SCHED_OTHER", "SCHED_FIFO", "SCHED_RR", "SCHED_BATCH", "SCHED_IDLE")
}
_AUTOGROUP_ENABLED = "/proc/sys/kernel/sched_autogroup_enabled"
# `busy_share` leaves out the cycle's own work, so half of the budget is kept in hand for that.
_SAFE_SHARE_OF_BUDGET = 0.5
_MCL_CURRENT, _MCL_ONFAULT = 1, 4
_MADV_POPULATE_WRITE = 23
_PR_SET_TIMERSLACK = 29
# Takes in a thread's stack, and leaves out the buffers that BLAS reserves and never uses.
_LARGEST_PREFAULTED_BYTES = 16 << 20
_libc = ctypes.CDLL(None)


@dataclass
class Granted:
    """What was really obtained. `shortfalls` says what was asked for in vain, and why."""

    core: int | None = None
    core_isolated: bool = False
    core_shared: bool = False
    policy: str = "SCHED_OTHER"
    priority: int = 0
    nice: int = 0
    session_nice: int = 0
    memory_locked: bool = False
    cpu_dma_latency: bool = False
    shortfalls: list[str] = field(default_factory=list)
    fair_server_s: float | None = 0.0  # that it may take from SCHED_FIFO; None if unknown


def enter_real_time(stack: ExitStack, core: int | None = None, busy_share: float = 1.0) -> Granted:
    """Set up the calling thread, for as long as it lives and `stack` stays open.

    `busy_share` is how much of the time it will not sleep.
    """
    granted = Granted()
    _take_core(stack, granted, core)
    _choose_policy(granted, busy_share)
    _favour_session(granted)
    _prefault_memory()
    _lock_memory(stack, granted)
    _forbid_deep_idle(stack, granted)
    _libc.prctl(_PR_SET_TIMERSLACK, *map(ctypes.c_ulong, (1, 0, 0, 0)))
    return granted


def _take_core(stack: ExitStack, granted: Granted, wanted: int | None) -> None:
    allowed = os.sched_getaffinity(0)
    for core in cores_by_preference() if wanted is None else [wanted]:
        with suppress(DeviceError, OSError), ExitStack() as attempt:
            attempt.enter_context(claim(f"core {core}"))
            attempt.enter_context(keeping_off(core))
            os.sched_setaffinity(0, {core})
            stack.enter_context(attempt.pop_all())
            granted.core, granted.core_isolated = core, core in isolated_cores()
            break
    if granted.core is None and wanted is not None:
        raise DeviceError(
            f"loop.core = {wanted} does not exist, is not allowed, or is in use by another settle",
            f"choose a free one of {sorted(cores_by_preference())}, or leave it out",
        )
    # Unless told otherwise, leave the lowest core to the recorder and the rest of the system.
    last_resort = wanted is None and granted.core == min(allowed) and not granted.core_isolated
    granted.core_shared = granted.core is None or allowed == {granted.core} or last_resort
    if granted.core_shared:
        granted.shortfalls.append(
            "the loop shares its core with the recorder, so it will miss slots: give it a free core"
        )


def _choose_policy(granted: Granted, busy_share: float) -> None:
    thread = threading.get_native_id()
    with suppress(OSError):  # Whatever was inherited, from `chrt` say, may be what must not be.
        os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
    # On a shared core, any priority would starve the recorder.
    if not (granted.core_shared and busy_share > _SAFE_SHARE_OF_BUDGET):
        if danger := _danger_of_fifo(granted, busy_share):
            granted.shortfalls.append(f"SCHED_FIFO was not asked for: {danger}")
            _be_less_nice(thread)
        elif not _become_fifo():
            granted.shortfalls.append(f"SCHED_FIFO was denied: it needs {FIFO_NEEDS}")
            _be_less_nice(thread)
        elif busy_share > _SAFE_SHARE_OF_BUDGET:
            _note_fair_server(granted)
    policy = os.sched_getscheduler(0) & ~os.SCHED_RESET_ON_FORK
    granted.policy = _POLICIES.get(policy, f"policy {policy}")
    granted.priority = os.sched_getparam(0).sched_priority
    granted.nice = os.getpriority(os.PRIO_PROCESS, thread)


def _danger_of_fifo(granted: Granted, busy_share: float) -> str | None:
    budget = throttled_share()
    if budget is not None and busy_share > _SAFE_SHARE_OF_BUDGET * budget:
        return (
            "kernel.sched_rt_runtime_us would pause a spinning loop "
            f"for {100 * (1 - budget):.3g} % of the time"
        )
    if busy_share <= _SAFE_SHARE_OF_BUDGET:
        return None
    if not granted.core_isolated:
        return "a spinning loop would starve the kernel's threads on a core that is not isolated"
    if resource.getrlimit(resource.RLIMIT_RTTIME)[0] != resource.RLIM_INFINITY:
        return "the rttime limit would kill a spinning loop"
    return None


def _note_fair_server(granted: Granted) -> None:
    """SCHED_FIFO is still the better: without it, the same tasks would have the core sooner."""
    granted.fair_server_s = pause_s = fair_server_s(granted.core or 0)
    if pause_s:
        granted.shortfalls.append(
            f"the kernel's fair server may pause the loop for up to {pause_s * 1e3:g} ms, when an "
            "ordinary task waits on its core"
        )


def _become_fifo() -> bool:
    limit = resource.getrlimit(resource.RLIMIT_RTPRIO)[0]
    for priority in (FIFO_PRIORITY, limit) if 0 < limit < FIFO_PRIORITY else (FIFO_PRIORITY,):
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(priority))
            return True
    return False


def _be_less_nice(thread: int) -> None:
    for nice in range(-20, 1):
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, thread, nice)
            return


def _favour_session(granted: Granted) -> None:
    """With autogroups, a thread's nice value counts only among the tasks of its own session."""
    own_session = os.getsid(0) == os.getpid()  # A terminal's session is not ours to change.
    if own_session and granted.nice < 0 and files.number(_AUTOGROUP_ENABLED):
        with suppress(OSError):
            files.path("/proc/self/autogroup").write_text(str(granted.nice))
            granted.session_nice = granted.nice


def _prefault_memory() -> None:
    """Give a page to whatever a driver has allocated and not yet written. Needs no privilege."""
    for line in Path("/proc/self/maps").read_text(errors="replace").splitlines():
        span, access, _offset, _device, _inode, *name = line.split(maxsplit=5)
        start, end = (int(address, 16) for address in span.split("-"))
        in_memory = not name or name[0].startswith(("[heap]", "[anon", "/memfd:", "/dev/shm/"))
        small = end - start <= _LARGEST_PREFAULTED_BYTES or name == ["[heap]"]
        if access.startswith("rw") and in_memory and small:
            _libc.madvise(
                ctypes.c_void_p(start), ctypes.c_size_t(end - start), _MADV_POPULATE_WRITE
            )


def _lock_memory(stack: ExitStack, granted: Granted) -> None:
    # Not MCL_FUTURE: under a tight limit that turns a later allocation into a failure in mid-run.
    # MCL_ONFAULT keeps the unused bulk of the compiler out of memory.
    granted.memory_locked = _libc.mlockall(_MCL_CURRENT | _MCL_ONFAULT) == 0
    if granted.memory_locked:
        stack.callback(_libc.munlockall)
    else:
        limit_kib = resource.getrlimit(resource.RLIMIT_MEMLOCK)[0] // 1024
        granted.shortfalls.append(
            f"memory is not locked: the memlock limit is {limit_kib} KiB; make it unlimited"
        )


def _forbid_deep_idle(stack: ExitStack, granted: Granted) -> None:
    try:
        # The request holds for as long as the file stays open.
        request = stack.enter_context(files.path(DMA_LATENCY).open("r+b", buffering=0))
        request.write(struct.pack("i", 0))
        granted.cpu_dma_latency = True
    except OSError as error:
        granted.shortfalls.append(f"deep idle states stay on: {DMA_LATENCY}: {error.strerror}")

"""Checks of the loop's core: who else uses it, and whether it slows down or sleeps."""

import os

from hal.system import files
from hal.system.cores import cores_by_preference, isolated_cores, siblings, tickless_cores
from hal.system.files import CPU
from hal.system.finding import Finding
from hal.system.realtime import DMA_LATENCY

_HARMLESS_WAKE_US = 2


def core_count(core: int) -> Finding:
    cores = cores_by_preference()
    if os.sched_getaffinity(0) - {core}:
        return Finding("cores", "ok", f"{len(cores)} usable; the loop takes core {core}")
    return Finding(
        "cores",
        "warn",
        f"the loop must share core {core} with the recorder, so it will miss slots",
        "allow settle two cores, or use a low loop.rate with loop.wait: sleep",
    )


def isolation(core: int) -> Finding:
    boot = f"boot with isolcpus=managed_irq,domain,{core} nohz_full={core} rcu_nocbs={core}"
    if core == 0 and core not in isolated_cores():
        boot = "core 0 is the kernel's own: give the loop another, and isolate that"
    if core not in isolated_cores():
        return Finding("isolation", "warn", f"any task may run on core {core}", boot)
    if core not in tickless_cores():
        return Finding("isolation", "warn", f"core {core} is isolated, but still has a tick", boot)
    return Finding("isolation", "ok", f"core {core} is isolated and tickless")


def hyperthreading(core: int) -> Finding:
    busy = sorted(siblings(core) - isolated_cores())
    if not busy:
        return Finding("hyperthreading", "ok", f"no task shares core {core}'s hardware")
    return Finding(
        "hyperthreading",
        "warn",
        f"core {core} shares its hardware with core {busy[0]}",
        f"isolate core {busy[0]} too, or boot with nosmt",
    )


def interrupts(core: int) -> Finding:
    routes = files.matching("/proc/irq/*/effective_affinity_list")
    routes = routes or files.matching("/proc/irq/*/smp_affinity_list")
    fix = "boot with irqaffinity=0, and stop irqbalance"
    if not routes:
        return Finding("interrupts", "unknown", "/proc/irq cannot be read", fix)
    count = sum(core in files.core_list(route) and _has_fired(route, core) for route in routes)
    if count:
        return Finding("interrupts", "warn", f"device interrupts sent to core {core}: {count}", fix)
    return Finding("interrupts", "ok", f"no device interrupts core {core}")


def _has_fired(route: str, core: int) -> bool:
    """A disk has a queue on every core that cannot be moved, but is silent on an isolated one."""
    counts = files.text(f"/sys/kernel/irq/{route.split('/')[3]}/per_cpu_count") or ""
    return counts.split(",")[core : core + 1] != ["0"]


def governor(core: int) -> Finding:
    name = files.text(f"{CPU}/cpu{core}/cpufreq/scaling_governor")
    if name is None:
        return Finding(
            "governor",
            "unknown",
            "Linux does not control the clock speed",
            "choose the performance profile in the firmware, or on the host",
        )
    if name == "performance":
        return Finding("governor", "ok", name)
    return Finding(
        "governor",
        "warn",
        f"{name}: the core pauses whenever its speed changes",
        "`cpupower frequency-set --governor performance`",
    )


def idle_states(core: int) -> Finding:
    states = files.matching(f"{CPU}/cpu{core}/cpuidle/state*")
    enabled = [state for state in states if not files.number(f"{state}/disable")]
    wake_us = max((files.number(f"{state}/latency") or 0 for state in enabled), default=0)
    if wake_us <= _HARMLESS_WAKE_US:
        return Finding("idle_states", "ok", "Linux uses no deep idle state")
    found = f"the deepest takes {wake_us} µs to wake from"
    if os.access(files.path(DMA_LATENCY), os.R_OK | os.W_OK):
        return Finding("idle_states", "ok", f"{found}, and settle holds it off while it runs")
    return Finding(
        "idle_states",
        "warn",
        f"{found}, and {DMA_LATENCY} may not be written",
        'add the udev rule KERNEL=="cpu_dma_latency", GROUP="realtime", MODE="0660", '
        "and join that group",
    )

"""Checks of the kernel: its scheduler, its clock, its IOMMU, and what it runs on."""

import re

from hal.system import files, scheduler
from hal.system.cores import isolated_cores
from hal.system.finding import Finding

_CLOCKS = "/sys/devices/system/clocksource/clocksource0"
_NI_VENDOR = "0x1093"
# These are read without entering the kernel. A paravirtual clock usually is, too.
_FAST_CLOCKS = ("tsc", "arch_sys_counter", "riscv_clocksource", "timebase")
_PARAVIRTUAL_CLOCKS = ("kvm-clock", "hyperv_clocksource_tsc_page")
_VIRTUAL_MAKERS = re.compile("qemu|kvm|vmware|virtualbox|xen|virtual machine|parallels", re.I)
_RT_KERNEL = "install a PREEMPT_RT kernel (Debian: linux-image-rt-amd64)"


def preemption() -> Finding:
    version = files.text("/proc/sys/kernel/version")
    if files.text("/sys/kernel/realtime") == "1" or re.search(r"PREEMPT[_ ]RT", version or ""):
        return Finding("preemption", "ok", "PREEMPT_RT")
    if version is None:
        return Finding("preemption", "unknown", "the kernel's version is hidden", _RT_KERNEL)
    fix = _RT_KERNEL
    if "PREEMPT_DYNAMIC" in version:
        chosen = re.search(r"\((\w+)\)", files.text(f"{scheduler.DEBUG}/preempt") or "")
        chosen = chosen or re.search(r"(?<!\S)preempt=(\w+)", files.text("/proc/cmdline") or "")
        model = f"PREEMPT_DYNAMIC, set to {chosen[1]}" if chosen else "PREEMPT_DYNAMIC"
        if not (chosen and chosen[1] == "full"):
            fix += ", or at least boot with preempt=full"
    else:
        model = "PREEMPT" if "PREEMPT" in version else "no forced preemption"
    return Finding("preemption", "warn", f"{model}: the kernel can hold a core for long", fix)


def throttling() -> Finding:
    if scheduler.lacks_throttling():
        return Finding("rt_throttling", "ok", "this kernel has the fair server in its place")
    share = scheduler.throttled_share()
    if share is None and isolated_cores():
        return Finding("rt_throttling", "ok", "off, so the loop may spin under SCHED_FIFO")
    if share is None:
        return Finding(
            "rt_throttling",
            "warn",
            "off with no isolated core, so the loop spins without SCHED_FIFO",
            "isolate a core, or restore `sysctl kernel.sched_rt_runtime_us=950000`",
        )
    return Finding(
        "rt_throttling",
        "warn",
        f"kernel.sched_rt_runtime_us pauses real-time tasks for {100 * (1 - share):.3g} % of the "
        "time, so the loop spins without SCHED_FIFO",
        "on an isolated core that costs little. Only with one, `sysctl "
        "kernel.sched_rt_runtime_us=-1`. Warning: any real-time task that spins on another core "
        "can then freeze the PC",
    )


def fair_server(core: int) -> Finding:
    setting, pause_s = scheduler.fair_server_setting(core), scheduler.fair_server_s(core)
    if pause_s == 0:
        return Finding("fair_server", "ok", f"none runs on core {core}")
    if pause_s is None:
        return Finding(
            "fair_server",
            "unknown",
            "by default, ordinary tasks may take 50 ms a second from a SCHED_FIFO loop",
            f"run this as root with debugfs mounted, to read {setting}",
        )
    return Finding(
        "fair_server",
        "warn",
        f"ordinary tasks may take {pause_s * 1e3:g} ms at a time from SCHED_FIFO on core {core}",
        f"only if the core is isolated, write 0 to {setting}. Warning: the kernel's own threads "
        "can then starve there, with RCU stalls and hung tasks",
    )


def iommu() -> Finding:
    """Only for cards under NI's own kernel drivers: Comedi's are named `ni_…`."""
    cards = [name.rpartition("/")[0] for name in files.matching("/sys/bus/pci/devices/*/vendor")]
    translated = [
        card.rpartition("/")[2]
        for card in cards
        if files.text(f"{card}/vendor") == _NI_VENDOR
        and (files.text(f"{card}/iommu_group/type") or "").startswith("DMA")
        and "DRIVER=ni_" not in (files.text(f"{card}/uevent") or "")
    ]
    if not translated:
        return Finding("iommu", "ok", "no NI-DAQmx card is behind one")
    return Finding(
        "iommu",
        "warn",
        f"it translates for the NI card {', '.join(translated)}; NI-DAQmx has been reported to "
        "fail with -50152 under hardware timing there",
        "if that happens, try booting with iommu=pt; that it helps is not confirmed",
    )


def clock_source() -> Finding:
    current = files.text(f"{_CLOCKS}/current_clocksource")
    if current is None:
        return Finding("clock_source", "unknown", f"{_CLOCKS} is missing", "mount /sys")
    if current in _FAST_CLOCKS + _PARAVIRTUAL_CLOCKS:
        return Finding("clock_source", "ok", current)
    offered = (files.text(f"{_CLOCKS}/available_clocksource") or "").split()
    better = [clock for clock in _FAST_CLOCKS if clock in offered]
    return Finding(
        "clock_source",
        "warn",
        f"{current}: each look at the clock is a slow system call",
        f"boot with clocksource={better[0]}"
        if better
        else "see `dmesg | grep -i tsc` for why the kernel gave up the TSC; update the firmware",
    )


def virtualisation() -> Finding:
    maker = " ".join(
        files.text(f"/sys/class/dmi/id/{name}") or "" for name in ("sys_vendor", "product_name")
    )
    if (
        re.search(r"^flags\s*:.*\bhypervisor\b", files.text("/proc/cpuinfo") or "", re.MULTILINE)
        or files.text("/sys/hypervisor/type")
        or _VIRTUAL_MAKERS.search(maker)
    ):
        return Finding(
            "virtualisation",
            "warn",
            "a virtual machine: its host can take the core away for milliseconds",
            "good for simulation; drive a rig from a PC that runs Linux directly",
        )
    if files.matching("/.dockerenv") or files.matching("/run/.containerenv"):
        return Finding(
            "virtualisation",
            "warn",
            "a container: its cgroup may ration the processor and deny SCHED_FIFO",
            "run on the host, or give the container whole cores, no CPU quota and the devices",
        )
    return Finding("virtualisation", "ok", "none found")

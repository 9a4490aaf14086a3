"""The checks of the PC, on imaginary ones."""

import os
import resource

import pytest

from hal.system import files
from hal.system.checks import check_system
from hal.system.files import CPU

KERNEL, DEBUG = "/proc/sys/kernel", "/sys/kernel/debug/sched"
CLOCKS = "/sys/devices/system/clocksource/clocksource0"
CARD = "/sys/bus/pci/devices/0000:04:00.0"
NI_CARD = {f"{CARD}/vendor": "0x1093", f"{CARD}/iommu_group/type": "DMA-FQ"}
DYNAMIC = {f"{KERNEL}/version": "#1 SMP PREEMPT_DYNAMIC Debian"}
PREPARED = {
    f"{KERNEL}/version": "#1 SMP PREEMPT_RT Debian 6.12.9-1",
    f"{KERNEL}/osrelease": "6.12.9-rt-amd64",
    f"{KERNEL}/sched_rt_runtime_us": -1,
    f"{KERNEL}/sched_rt_period_us": 1_000_000,
    f"{DEBUG}/fair_server/cpu3/runtime": 0,
    "/proc/cpuinfo": "flags\t\t: fpu tsc",
    "/proc/irq/24/effective_affinity_list": 0,
    "/proc/irq/30/effective_affinity_list": 3,
    "/sys/kernel/irq/30/per_cpu_count": "0,0,0,0",
    "/proc/self/cgroup": "0::/lab.slice/rig.scope",
    "/sys/fs/cgroup/lab.slice/rig.scope/cpu.max": "max 100000",
    f"{CLOCKS}/current_clocksource": "tsc",
    f"{CLOCKS}/available_clocksource": "tsc hpet",
    f"{CPU}/isolated": 3,
    f"{CPU}/nohz_full": 3,
    f"{CPU}/cpu3/cpufreq/scaling_governor": "performance",
    f"{CPU}/cpu3/cpuidle/state0/latency": 0,
    f"{CPU}/cpu3/cpuidle/state1/latency": 170,
    "/dev/cpu_dma_latency": "",
    "/dev/ttyACM0": "",
}


@pytest.fixture
def prepared(machine):
    machine.write(PREPARED)
    machine.cores = {0, 1, 2}
    return machine


def complaints(core=None):
    return {found.check: found for found in check_system(core) if found.status != "ok"}


def test_a_prepared_pc_has_no_complaint(prepared):
    assert complaints() == {}


@pytest.mark.parametrize(
    ("change", "check", "found", "fix"),
    [
        ({f"{KERNEL}/version": "#1 SMP Debian"}, "preemption", "no forced", "PREEMPT_RT"),
        (DYNAMIC | {f"{DEBUG}/preempt": "none (voluntary) full"}, "preemption", "volun", "=full"),
        (DYNAMIC | {"/proc/cmdline": "quiet preempt=full"}, "preemption", "full", "PREEMPT_RT"),
        ({f"{CPU}/nohz_full": "(null)"}, "isolation", "tick", "nohz_full=3"),
        ({f"{KERNEL}/sched_rt_runtime_us": 950_000}, "rt_throttling", "5 %", "Warning"),
        ({f"{DEBUG}/fair_server/cpu3/runtime": 50_000_000}, "fair_server", "50 ms", "Warning"),
        (
            {f"{CPU}/cpu3/cpufreq/scaling_governor": "powersave"},
            "governor",
            "powersave",
            "cpupower",
        ),
        ({f"{CPU}/cpu3/topology/thread_siblings_list": "1,3"}, "hyperthreading", "core 1", "nosmt"),
        ({"/proc/irq/25/effective_affinity_list": "2-3"}, "interrupts", "3: 1", "irqaffinity"),
        ({"/sys/kernel/irq/30/per_cpu_count": "0,0,0,9"}, "interrupts", "3: 1", "irqbalance"),
        ({f"{CLOCKS}/current_clocksource": "hpet"}, "clock_source", "hpet", "clocksource=tsc"),
        ({"/proc/cpuinfo": "flags\t: fpu hypervisor"}, "virtualisation", "virtual", "directly"),
        ({"/sys/class/dmi/id/sys_vendor": "QEMU"}, "virtualisation", "virtual", "directly"),
        (NI_CARD, "iommu", "0000:04:00.0", "not confirmed"),
        ({"/.dockerenv": ""}, "virtualisation", "container", "host"),
        ({"/sys/fs/cgroup/lab.slice/cpu.max": "50000 100000"}, "cpu_quota", "50000", "cpuset"),
        (
            {"/proc/self/cgroup": "4:cpu,cpuacct:/docker/a1"}
            | {"/sys/fs/cgroup/cpu,cpuacct/cpu.rt_runtime_us": 0},
            "priority",
            "even to root",
            "cpu.rt_runtime_us",
        ),
    ],
)
def test_each_flaw_is_found_alone_and_with_its_fix(prepared, change, check, found, fix):
    prepared.write(change)
    ((name, finding),) = complaints().items()
    assert (name, finding.status) == (check, "warn")
    assert found in finding.found
    assert fix in finding.fix


def test_with_nothing_isolated_it_names_the_core_and_advises_throttling(prepared):
    prepared.write({f"{CPU}/isolated": ""})
    prepared.cores = {0, 1, 2, 3}
    assert "isolcpus=managed_irq,domain,3" in complaints()["isolation"].fix
    assert "950000" in complaints()["rt_throttling"].fix


@pytest.mark.parametrize(
    "change",
    [
        NI_CARD | {f"{CARD}/iommu_group/type": "identity"},
        NI_CARD | {f"{CARD}/uevent": "DRIVER=ni_pcimio"},
        NI_CARD | {f"{CARD}/vendor": "0x8086"},
        {f"{KERNEL}/sched_rt_runtime_us": 950_000, "/boot/config-6.12.9-rt-amd64": "CONFIG_SMP=y"},
    ],
)
def test_what_only_looks_like_a_flaw_is_no_complaint(prepared, change):
    prepared.write(change)
    assert complaints() == {}


def test_the_configured_core_is_the_one_checked(prepared):
    assert "core 1" in complaints(core=1)["isolation"].found


@pytest.mark.parametrize(("release", "status"), [("6.18.4", "unknown"), ("6.1.0-rt", "ok")])
def test_without_debugfs_the_fair_server_is_unknown_where_there_is_one(prepared, release, status):
    files.path(f"{DEBUG}/fair_server/cpu3/runtime").unlink()
    prepared.write({f"{KERNEL}/osrelease": release})
    assert {found.check: found.status for found in check_system()}["fair_server"] == status


def test_an_ordinary_user_is_told_of_limits_and_permissions(prepared, monkeypatch):
    prepared.limits = {resource.RLIMIT_MEMLOCK: 8 << 20, resource.RLIMIT_RTPRIO: 0}
    monkeypatch.setattr(os, "access", lambda _path, mode: mode == os.F_OK)
    found = complaints()
    assert set(found) == {"memlock", "priority", "devices", "idle_states"}
    assert "8192 KiB" in found["memlock"].found
    assert "/dev/ttyACM0" in found["devices"].found
    assert "170 µs" in found["idle_states"].found
    prepared.write({f"{CPU}/cpu3/cpuidle/state1/disable": 1})
    assert "idle_states" not in complaints()


@pytest.mark.parametrize(("users", "left"), [("0 0 4294967295", 0), ("0 1000 1", 2)])
def test_capabilities_lift_the_limits_except_in_a_user_namespace(prepared, users, left):
    prepared.limits = {resource.RLIMIT_MEMLOCK: 8 << 20, resource.RLIMIT_RTPRIO: 0}
    prepared.write({"/proc/self/status": "CapEff:\t0000000000804000", "/proc/self/uid_map": users})
    assert len(complaints()) == left


@pytest.mark.parametrize("junk", [None, "", "\x00?-,-"])
def test_a_pc_of_one_core_that_hides_or_garbles_everything(machine, junk):
    machine.cores = {0}
    machine.write({} if junk is None else dict.fromkeys(PREPARED, junk))
    found = complaints()
    assert {"cores", "isolation", "preemption", "governor", "clock_source"} <= set(found)
    assert all(finding.fix for finding in found.values())
    assert "isolcpus" not in found["isolation"].fix

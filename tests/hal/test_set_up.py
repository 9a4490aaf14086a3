"""What the real-time set-up asks of an imaginary kernel, and what it says it was given."""

import errno
import gzip
import os
import resource
from contextlib import ExitStack, nullcontext
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from hal.errors import DeviceError
from hal.system import files, realtime
from hal.system.cores import cores_by_preference, keeping_off
from hal.system.files import CPU

RUNTIME, PERIOD = "/proc/sys/kernel/sched_rt_runtime_us", "/proc/sys/kernel/sched_rt_period_us"
UNTHROTTLED = {RUNTIME: -1, PERIOD: 1_000_000}
RELEASE = "/proc/sys/kernel/osrelease"
ISOLATED = {f"{CPU}/isolated": "2"}


@pytest.fixture
def kernel(machine, monkeypatch):
    state = SimpleNamespace(policy=os.SCHED_OTHER, priority=0, nice=0, most_priority=99, taken=[])

    def set_policy(_thread, policy, parameters):
        if parameters.sched_priority > state.most_priority:
            raise PermissionError(errno.EPERM, "Operation not permitted")
        state.policy, state.priority = policy, parameters.sched_priority

    def claim(name):
        if name in state.taken:
            raise DeviceError(f"{name} is in use")
        return nullcontext()

    for name, stand_in in {
        "sched_setscheduler": set_policy,
        "sched_getscheduler": lambda _thread: state.policy,
        "sched_getparam": lambda _thread: os.sched_param(state.priority),
        "sched_setaffinity": lambda _thread, cores: setattr(machine, "cores", set(cores)),
        "setpriority": lambda _kind, _thread, nice: setattr(state, "nice", nice),
        "getpriority": lambda _kind, _thread: state.nice,
    }.items():
        monkeypatch.setattr(os, name, stand_in)
    monkeypatch.setattr(realtime, "claim", claim)
    monkeypatch.setattr(realtime, "_libc", Mock(**{"mlockall.return_value": 0}))
    machine.write({RUNTIME: 950_000, PERIOD: 1_000_000, realtime.DMA_LATENCY: ""})
    return state


def granted(**arguments):
    with ExitStack() as stack:
        return realtime.enter_real_time(stack, **arguments)


@pytest.mark.parametrize("inherited", [os.SCHED_OTHER, os.SCHED_FIFO, os.SCHED_RR, os.SCHED_IDLE])
def test_it_never_spins_into_throttling(machine, kernel, inherited):
    machine.write(ISOLATED)
    kernel.policy = inherited
    given = granted()
    assert (kernel.policy, given.policy, given.nice) == (os.SCHED_OTHER, "SCHED_OTHER", -20)
    (warning,) = given.shortfalls
    assert "sched_rt_runtime_us" in warning
    assert "5 %" in warning


def test_settings_that_cannot_be_read_are_taken_for_the_default(kernel):
    files.path(RUNTIME).unlink()
    assert granted().policy == "SCHED_OTHER"


@pytest.mark.parametrize(
    ("release", "options", "policy"),
    [
        ("6.12.9", "# CONFIG_RT_GROUP_SCHED is not set", "SCHED_FIFO"),
        ("7.0.1", "# CONFIG_RT_GROUP_SCHED is not set", "SCHED_FIFO"),
        ("6.12.9", "CONFIG_RT_GROUP_SCHED=y", "SCHED_OTHER"),
        ("6.12.9", "", "SCHED_OTHER"),
        ("6.9.3", "# CONFIG_RT_GROUP_SCHED is not set", "SCHED_OTHER"),
    ],
)
@pytest.mark.parametrize("in_proc", [False, True])
def test_the_limit_counts_only_where_the_kernel_applies_it(
    machine, kernel, release, options, policy, in_proc
):
    machine.write(ISOLATED | {RELEASE: release})
    if in_proc:
        files.path("/proc/config.gz").write_bytes(gzip.compress(options.encode()))
    else:
        machine.write({f"/boot/config-{release}": options})
    assert granted().policy == policy


@pytest.mark.parametrize(("runtime_ns", "pause_s"), [(50_000_000, 0.05), (0, 0), ("", None)])
def test_the_fair_servers_pause_is_reported(machine, kernel, runtime_ns, pause_s):
    setting = "/sys/kernel/debug/sched/fair_server/cpu2/runtime"
    machine.write(UNTHROTTLED | ISOLATED | {RELEASE: "6.12.9", setting: runtime_ns})
    given = granted()
    assert (given.policy, given.fair_server_s) == ("SCHED_FIFO", pytest.approx(pause_s))
    assert ["up to 50 ms" in text for text in given.shortfalls] == [True] * bool(pause_s)


def test_a_prepared_pc_grants_everything(machine, kernel):
    machine.write(UNTHROTTLED | ISOLATED | {RELEASE: "6.1.0"})
    machine.cores = {0, 1, 3}
    assert granted() == realtime.Granted(2, True, False, "SCHED_FIFO", 80, 0, 0, True, True, [])
    assert machine.cores == {2}


def test_it_does_not_starve_a_core_that_the_kernel_needs(machine, kernel):
    machine.write(UNTHROTTLED)
    given = granted()
    assert given.policy == "SCHED_OTHER"
    assert "not isolated" in given.shortfalls[0]


def test_it_does_not_spin_into_the_limit_that_would_kill_it(machine, kernel):
    machine.write(UNTHROTTLED | ISOLATED)
    machine.limits[resource.RLIMIT_RTTIME] = 200_000
    given = granted()
    assert given.policy == "SCHED_OTHER"
    assert "rttime" in given.shortfalls[0]


@pytest.mark.parametrize(("busy_share", "policy"), [(0.2, "SCHED_FIFO"), (0.7, "SCHED_OTHER")])
def test_a_loop_that_mostly_sleeps_gets_fifo_despite_throttling(kernel, busy_share, policy):
    assert granted(busy_share=busy_share).policy == policy


def test_a_denial_lists_what_is_needed_and_records_what_was_got(kernel):
    kernel.most_priority = 0
    given = granted(busy_share=0.2)
    assert (given.policy, given.priority) == ("SCHED_OTHER", 0)
    assert all(word in given.shortfalls[0] for word in ("rtprio", "CAP_SYS_NICE", "cgroup"))


def test_a_low_rtprio_limit_is_used_to_the_full(machine, kernel):
    kernel.most_priority = machine.limits[resource.RLIMIT_RTPRIO] = 30
    given = granted(busy_share=0.2)
    assert (given.policy, given.priority, given.shortfalls) == ("SCHED_FIFO", 30, [])


def test_on_one_core_it_warns_and_leaves_the_recorder_its_share(machine, kernel):
    machine.write(UNTHROTTLED)
    machine.cores = {0}
    given = granted()
    assert (given.core, given.core_shared, given.policy, given.nice) == (0, True, "SCHED_OTHER", 0)
    assert "shares its core" in given.shortfalls[0]


@pytest.mark.parametrize(("leader", "nice"), [(os.getpid(), -20), (-1, 0)], ids=["own", "shell's"])
def test_only_a_session_of_its_own_is_favoured(machine, kernel, monkeypatch, leader, nice):
    machine.write({"/proc/sys/kernel/sched_autogroup_enabled": 1, "/proc/self/autogroup": 0})
    monkeypatch.setattr(os, "getsid", lambda _process: leader)
    assert granted().session_nice == files.number("/proc/self/autogroup") == nice


def test_a_second_loop_takes_another_core(kernel):
    kernel.taken = ["core 3"]
    assert granted().core == 2
    with pytest.raises(DeviceError, match=r"loop\.core = 3"):
        granted(core=3)


def test_the_idle_request_is_held_for_the_whole_run(kernel):
    request = files.path(realtime.DMA_LATENCY)

    def is_open():
        return request.resolve() in [link.resolve() for link in Path("/proc/self/fd").iterdir()]

    with ExitStack() as stack:
        assert realtime.enter_real_time(stack).cpu_dma_latency
        assert is_open()
        assert request.read_bytes() == bytes(4)
    assert not is_open()
    request.unlink()
    assert not granted().cpu_dma_latency
    assert not request.exists()


def test_it_changes_no_setting(machine, kernel):
    machine.write(ISOLATED)
    settings = files.matching("/[ps]*/**/*")
    before = [files.text(name) for name in settings]
    granted()
    assert RUNTIME in settings
    assert [files.text(name) for name in files.matching("/[ps]*/**/*")] == before


@pytest.mark.parametrize(
    ("contents", "best"),
    [
        ({}, 3),
        ({f"{CPU}/isolated": "", f"{CPU}/nohz_full": "(null)"}, 3),
        ({f"{CPU}/isolated": "1,5-6"}, 6),
        ({f"{CPU}/isolated": "1-2", f"{CPU}/nohz_full": "1"}, 1),
        ({f"{CPU}/cpu3/topology/thread_siblings_list": "0,3"}, 2),
        ({f"{CPU}/cpu{n}/cpufreq/cpuinfo_max_freq": [50, 48, 36, 36][n] for n in range(4)}, 1),
    ],
)
def test_the_best_core_comes_first(machine, contents, best):
    machine.write(contents)
    assert cores_by_preference()[0] == best


@pytest.mark.parametrize(("cores", "left"), [({0, 1, 2, 3}, {0, 2}), ({1, 3}, {1}), ({3}, {3})])
def test_the_rest_keeps_off_the_core_and_if_it_can_its_sibling(machine, kernel, cores, left):
    machine.write({f"{CPU}/cpu3/topology/thread_siblings_list": "1,3"})
    machine.cores = cores
    with keeping_off(3):
        assert machine.cores == left
    assert machine.cores == cores

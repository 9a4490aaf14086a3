"""The set-up and the loop on this machine's own kernel. No test here asserts a time."""

import json
import os
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

import controller
from controller.experiments.hil import HilRig
from hal.system.kernel import clock_source
from tests.support import ROOT, SETTLE

_CHILD = """
import json, mmap, os, resource
from contextlib import ExitStack
from hal.system.realtime import enter_real_time

def become_ordinary():
    resource.setrlimit(resource.RLIMIT_MEMLOCK, (65536, 65536))
    resource.setrlimit(resource.RLIMIT_RTPRIO, (0, 0))
    if os.geteuid() == 0:
        os.setgroups([]); os.setgid(65534); os.setuid(65534)

def faults():
    return resource.getrusage(resource.RUSAGE_THREAD).ru_minflt

untouched = mmap.mmap(-1, 1000 * mmap.PAGESIZE, flags=mmap.MAP_PRIVATE)
untouched.madvise(mmap.MADV_NOHUGEPAGE)
{before}
with ExitStack() as stack:
    granted = enter_real_time(stack, busy_share=0.1)
    really = dict(fifo=os.sched_getscheduler(0) == os.SCHED_FIFO, cores=[*os.sched_getaffinity(0)])
    os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
    {after}
    earlier = faults()
    for page in range(1000):
        untouched[page * mmap.PAGESIZE] = 1
    really["faults"] = faults() - earlier
    really["allocated"] = len(b"x" * 30_000_000)
print(json.dumps(vars(granted) | really))
"""


def set_up_in_child(before="", after=""):
    script = _CHILD.format(before=before, after=after)
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_an_ordinary_user_with_a_small_memlock_limit_is_warned_and_runs():
    child = set_up_in_child(before="become_ordinary()")
    assert (child["policy"], child["fifo"], child["memory_locked"]) == ("SCHED_OTHER", False, False)
    assert "memlock limit is 64 KiB" in str(child["shortfalls"])
    assert "SCHED_FIFO was denied" in str(child["shortfalls"])
    assert child["core"] is None or child["cores"] == [child["core"]]
    assert child["faults"] < 100, "untouched memory was not pre-faulted"


def test_locking_leaves_later_allocations_free_of_the_limit():
    child = set_up_in_child(after="become_ordinary()")
    assert child["allocated"] == 30_000_000
    assert (child["policy"] == "SCHED_FIFO") == child["fifo"]


@pytest.fixture
def one_core():
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    yield
    os.sched_setaffinity(0, cores)


@pytest.mark.realtime
def test_on_one_core_it_runs_with_a_warning_unless_strict(cli, one_core):
    result = cli("jitter", "--duration", "0.2s", "--no-plot", "--json")
    assert (result.code, result.json["stop_reason"]) == (0, "completed")
    if not result.json["granted"]["core_isolated"]:
        assert "shares its core" in result.err
        with pytest.raises(controller.RefusedError, match=r"strict.*shares its core"):
            controller.step(controller.load_config(None, {"loop.strict": True}), save=False)


def traced(*words):
    """A command's result, and the system calls of its loop's thread in each span of cycles."""
    if not shutil.which("strace"):
        pytest.skip("needs strace")
    if clock_source().status != "ok":
        pytest.skip("this machine's clock can only be read by a system call")
    for old in Path().glob("trace.*"):
        old.unlink()
    command = ["strace", "-ff", "-o", "trace", *SETTLE, *words, "--no-plot", "--json"]
    done = subprocess.run(command, capture_output=True, text=True)
    result = json.loads(done.stdout)
    assert "timing" in result, done.stderr
    # The loop's thread counts its page faults just before the first cycle and after the last.
    traces = (
        trace.read_text().split("getrusage(RUSAGE_THREAD") for trace in Path().glob("trace.*")
    )
    (spans,) = (parts[1::2] for parts in traces if len(parts) > 1)
    spans = [span.splitlines()[1:] for span in spans]
    # On either side of the cycles, Python hands its lock over with a futex.
    assert all(sum(call.startswith("futex(") for call in calls) < 20 for calls in spans)
    return result, [[call for call in calls if not call.startswith("futex(")] for calls in spans]


# Slow enough that no delay on a busy machine is refused.
_PATIENT = ("--set", "controller.spec.settling_time=2s", "--duration", "0.2s")


@pytest.mark.realtime
@pytest.mark.parametrize("driver", ["sim", "shm", "hostmot2-pci"])
def test_the_loop_makes_no_system_call_and_no_page_fault(driver):
    with ExitStack() as stack:
        config = controller.load_config()
        if driver != "sim":
            config = stack.enter_context(HilRig(link=driver)).config
        Path("rig.yaml").write_text(config.model_dump_json(include={"encoder", "coil", "limits"}))
        # The kernel may move a page, even a locked one. A fault of the loop's own comes every time.
        for _ in range(3):
            result, calls = traced("step", "rig.yaml", *_PATIENT)
            assert result["timing"]["cycles"] > 100
            assert not any(calls)
            if result["timing"]["page_faults"] == 0:
                break
    assert result["timing"]["page_faults"] == 0


@pytest.mark.realtime
def test_sleep_then_spin_sleeps_once_a_cycle_on_the_grid():
    low_rate = ("--set", "loop.rate=500Hz", "--set", "loop.wait=sleep")
    result, (*_, calls) = traced("jitter", *low_rate, "--duration", "0.2s")
    assert len(calls) == result["timing"]["cycles"]
    sleep = re.compile(r"clock_nanosleep.*TIMER_ABSTIME, \{tv_sec=(\d+), tv_nsec=(\d+)")
    until_ns = [int(found[1]) * 10**9 + int(found[2]) for found in map(sleep.match, calls)]
    assert len({moment_ns % 2_000_000 for moment_ns in until_ns}) == 1, "it drifts"
    assert until_ns == sorted(set(until_ns))

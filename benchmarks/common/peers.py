"""Other people's paced loops. Each gives its lateness at 40 kHz, by the definition in `paced`."""

import gc
import os
import re
import shutil
import subprocess
import tempfile
import time
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from benchmarks.common.paced import PERIOD_NS, Lateness, in_real_time
from benchmarks.common.processes import descendants
from benchmarks.common.report import UnavailableError
from hal.records import Record
from hal.system.realtime import Granted

_NOBODY = 65534
_PATIENCE_S = 10.0
# It sleeps between cycles, so settle's set-up gives it SCHED_FIFO where that is allowed.
_SLEEPER = 0.0


def plain_python(duration_s: float, job: Record) -> Lateness:
    """simple-pid as an IPD on the same mass, spinning on the clock. It has no checks."""
    if not find_spec("simple_pid"):
        raise UnavailableError("simple-pid is not installed")
    from simple_pid import PID

    gains, limits = job.gains, job.limits
    law = PID(float(gains.kp), float(gains.ki), float(gains.kd), float(job.size_m), None)
    law.output_limits = float(limits.low_v), float(limits.high_v)
    law.proportional_on_measurement = True
    plant_gain, clock = float(limits.plant_gain), time.monotonic_ns

    def spin(_granted: Granted) -> Lateness:
        gc.freeze()  # Collecting what the other contestants left behind is not its cost.
        rows = []
        position_m = velocity_m_s = output_v = 0.0
        slot_ns = before_ns = clock()
        end_ns = slot_ns + round(duration_s * 1e9)
        while slot_ns < end_ns:
            slot_ns += PERIOD_NS
            while (now_ns := clock()) < slot_ns:
                pass
            late_ns, elapsed_s, before_ns = now_ns - slot_ns, (now_ns - before_ns) * 1e-9, now_ns
            slot_ns += late_ns - late_ns % PERIOD_NS
            gained_m_s = plant_gain * output_v * elapsed_s
            position_m += (velocity_m_s + 0.5 * gained_m_s) * elapsed_s
            velocity_m_s += gained_m_s
            output_v = law(position_m, elapsed_s)
            rows.append((position_m, output_v, late_ns))
        return Lateness.of(np.array([row[2] for row in rows]), PERIOD_NS)

    return in_real_time(spin)


def cyclictest(duration_s: float) -> Lateness:
    """It skips lost slots as settle does, and prints each cycle's lateness."""
    if not shutil.which("cyclictest"):
        raise UnavailableError("cyclictest is not installed (Debian: rt-tests)")
    cores = os.sched_getaffinity(0)

    def run(granted: Granted) -> str:
        others = ",".join(map(str, cores - {granted.core} or cores))
        command = ["cyclictest", "--threads=1", "--nsecs", "--verbose", "--mlockall"]
        command += [f"--interval={PERIOD_NS // 1000}", f"--priority={granted.priority}"]
        command += [f"--loops={round(duration_s * 1e9 / PERIOD_NS)}", f"--mainaffinity={others}"]
        command += [f"--affinity={granted.core}"] * (granted.core is not None)
        with tempfile.TemporaryFile("w+") as output:
            _become_ordinary(cores)
            done = subprocess.run(command, stdout=output, stderr=subprocess.PIPE, text=True)
            if done.returncode:
                raise UnavailableError(f"cyclictest failed: {' '.join(done.stderr.split())}")
            output.seek(0)
            return output.read()

    late_ns = re.findall(r"^ *0: *\d+: *(\d+)$", in_real_time(run, _SLEEPER), re.MULTILINE)
    return Lateness.of(np.array(late_ns, np.int64), PERIOD_NS)


def linuxcnc(duration_s: float) -> Lateness:
    """Its 25 µs base thread, doing nothing but note the time between its runs."""
    if not shutil.which("halrun"):
        raise UnavailableError("LinuxCNC is not installed (Debian: linuxcnc-uspace)")
    cycles, cores = round(duration_s * 1e9 / PERIOD_NS), os.sched_getaffinity(0)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        in_real_time(lambda granted: _run_hal(folder, cycles, granted, cores), _SLEEPER)
        intervals_ns = np.loadtxt(folder / "intervals", np.int64, ndmin=1)
    return Lateness.of(late_if_skipping(intervals_ns, PERIOD_NS), PERIOD_NS)


def late_if_skipping(intervals_ns: NDArray[np.int64], period_ns: int) -> NDArray[np.int64]:
    """The lateness of a loop that makes up lost cycles in a burst, less those cycles.

    Its deadlines are unknown, so its most punctual cycle counts as on time, which flatters it.
    """
    behind_ns = np.cumsum(intervals_ns - period_ns)
    behind_ns -= behind_ns.min()
    kept, index = [], int(np.argmax(behind_ns < period_ns))
    while index < len(behind_ns):
        kept.append(behind_ns[index])
        index += 1 + int(behind_ns[index]) // period_ns
    return np.array(kept)


def _become_ordinary(cores: set[int]) -> None:
    """So that a peer's helpers do not inherit the loop's core and policy from this process."""
    os.sched_setaffinity(0, cores - os.sched_getaffinity(0) or cores)
    os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))


def _run_hal(folder: Path, cycles: int, granted: Granted, cores: set[int]) -> None:
    environment = {**os.environ, "RTAPI_FIFO_PATH": str(folder / "fifo")}
    if os.geteuid() == 0:  # It will not run as root, and must be told whom to be.
        environment["RTAPI_UID"] = str(_NOBODY)
        os.chown(folder, _NOBODY, -1)
    _become_ordinary(cores)
    with subprocess.Popen(
        ["halrun"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        cwd=folder,
        env=environment,
        text=True,
    ) as hal:
        assert hal.stdin
        script = ""
        try:
            hal.stdin.write(
                f"loadrt threads name1=base period1={PERIOD_NS}\nloadrt timedelta count=1\n"
                f"loadrt sampler depth={cycles + 2} cfg=s\nsetp sampler.0.enable 0\n"
                "net interval timedelta.0.out sampler.0.pin.0\n"
                "addf timedelta.0 base\naddf sampler.0 base\nstart\n"
            )
            hal.stdin.flush()
            # Without a PREEMPT_RT kernel it would ask for no core or priority of its own accord.
            if thread := _base_thread(hal):
                os.sched_setaffinity(thread, cores if granted.core is None else {granted.core})
                if granted.priority:
                    os.sched_setscheduler(thread, os.SCHED_FIFO, os.sched_param(granted.priority))
                # The queue is only read once it is full, so the reader disturbs nothing.
                script = (
                    "loadusr -w sleep 0.2\nsetp sampler.0.enable 1\n"
                    f"loadusr -w sleep {cycles * PERIOD_NS * 1e-9:.3f}\n"
                    f"loadusr -w halsampler -n {cycles} intervals\n"
                )
        except OSError as error:
            raise UnavailableError(f"LinuxCNC could not be set up: {error.strerror}") from None
        finally:
            said, _ = hal.communicate(script)  # At the end of its input it unloads everything.
    if not script or not (folder / "intervals").exists():
        raise UnavailableError(f"halrun failed: {' '.join(said.split())[-300:]}")


def _base_thread(hal: subprocess.Popen[str]) -> int | None:
    """The real-time thread of the LinuxCNC that `hal` started, and of no other."""
    deadline_s = time.monotonic() + _PATIENCE_S
    while hal.poll() is None and time.monotonic() < deadline_s:
        for process in descendants(hal.pid):
            with suppress(OSError):
                for task in Path(f"/proc/{process}/task").iterdir():
                    if (task / "comm").read_text().startswith("rtapi_app:T#"):
                        return int(task.name)
        time.sleep(0.02)
    return None

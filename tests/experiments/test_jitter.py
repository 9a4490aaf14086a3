import json
import os
import re
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

import controller
from benchmarks.common.processes import descendants
from controller.experiments.jitter.load import under_load
from controller.runs.timing_file import load_timing
from tests.support import SETTLE, wait_for
from tests.watched import DIARY

PNG = b"\x89PNG"


def is_running(process):
    with suppress(OSError):
        return Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    return False


def loads_of(front):
    children = descendants(front)
    return [child for child in children if "load.py" in Path(f"/proc/{child}/cmdline").read_text()]


def stored_run(folder, stall_s):
    """A real-time run, as far as a reader can tell, with one stall of known length."""
    fault = {"kind": "stall", "at": 0.005, "duration": stall_s}
    config = controller.load_config(None, {"sim.faults": [fault]})
    run = controller.step(config, clock="virtual", duration=0.05, out=folder, plot=False)
    Path(folder, "run.json").write_text(json.dumps(run.info | {"clock": "realtime"}))
    return run


@pytest.mark.realtime
def test_a_real_rig_is_measured_without_being_enabled(cli, real_rig):
    thresholds = ("--max-late", "1h", "--max-p99", "1h", "--max-missed", "100%")
    result = cli("jitter", real_rig, "--duration", "0.3s", *thresholds, "--out", "run", "--json")
    timing, run = result.json["timing"], controller.load_run("run")
    assert result.code == 0
    assert [check["passed"] for check in result.json["checks"]] == [True] * 3
    assert DIARY.read_text().split() == ["open", "close"]
    assert run.info["devices"]["coil"]["output_range_v"] == [0, 0]
    assert timing["rate_hz"] == 10e3
    assert timing["cycles"] + timing["missed"] > 3000
    for name in ("late_ns", "period_jitter_ns", "io_ns"):
        figures = [timing[name][key] for key in ("p50", "p99", "p999", "max")]
        assert figures == sorted(figures)
        assert figures[-1] > 0
    assert len(run.samples) == 0, "it would fill the disk"
    assert Path(result.json["plot"]).read_bytes().startswith(PNG)
    stored = cli("jitter", "--compare", "run", "--no-plot", "--json").json["runs"][0]["timing"]
    assert stored | {key: timing[key] for key in ("page_faults", "fresh_samples_hz")} == timing


@pytest.mark.realtime
def test_a_stall_is_judged_against_the_margin_and_sets_the_exit_code(cli, real_rig):
    stall = ("--set", "sim.faults=[{kind: stall, at: 0.3 s, duration: 0.3 s}]")
    thresholds = ("--max-late", "margin", "--max-p99", "1h", "--max-missed", "0.5")
    storing = ("--keep-samples", "--no-plot", "--out", "run")
    result = cli("jitter", real_rig, "--duration", "0.7s", *stall, *thresholds, *storing)
    run = controller.load_run("run")
    verdict, timing = run.info["jitter"], run.info["timing"]
    assert (result.code, run.stop_reason) == (1, "completed")
    assert re.search(r"exceeds the delay margin of 6\.\d+ ms, and would trip a run", result.out)
    assert result.out.count("MISSED") == 2
    assert [check["passed"] for check in verdict["checks"]] == [False, True, False]
    assert verdict["worst_stall_s"] == timing["late_ns"]["max"] / 1e9 > 0.1
    assert timing["cycles"] == len(run.samples)
    assert timing["missed"] == np.sum(np.rint(np.diff(run.time_s) * 10e3) - 1)


@pytest.mark.realtime
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_loads_keep_off_the_loops_core_and_end_with_the_run(number):
    command = [*SETTLE, "jitter", "--duration", "8h", "--load", "cpu,memory,disk", "--out", "run"]
    with subprocess.Popen([*command, "--json"], stdout=subprocess.PIPE) as front:
        try:
            wait_for(lambda: Path("run/timing.json").exists() or front.poll() is not None)
            family, loads = descendants(front.pid), loads_of(front.pid)
            used = set().union(*map(os.sched_getaffinity, [*loads, front.pid]))
        finally:
            front.send_signal(number)
        output = front.communicate()[0]
    wait_for(lambda: not any(map(is_running, family)))
    core = controller.load_run("run").info["granted"]["core"]
    assert len(loads) == 2 + len(used)
    assert core not in used or len(os.sched_getaffinity(0)) == 1
    assert [path.name for path in Path().iterdir()] == ["run"]
    cycles = load_timing(Path("run")).summary()["cycles"]
    if number == signal.SIGINT:
        result = json.loads(output)
        assert (front.returncode, result["passed"]) == (130, False)
        assert result["timing"]["cycles"] == cycles


def test_a_load_that_fails_is_reported(tmp_path):
    earlier = descendants(os.getpid())
    with under_load(["disk"], tmp_path / "missing") as failures:
        (worker,) = (child for child in descendants(os.getpid()) if child not in earlier)
        wait_for(lambda: not is_running(worker))
    assert failures == ["the disk load ended early: No such file or directory"]


@pytest.mark.parametrize(
    ("words", "named"),
    [
        (["--duration", "0"], "duration"),
        (["--duration", "3kg"], "duration"),
        (["--load", "cpu,dsik"], "did you mean `disk`"),
        (["--max-late", "-1us"], "max_late"),
        (["--max-p99", "margin"], "max_p99"),
        (["--max-missed", "101"], "max_missed"),
        (["--duration", "168h", "--set", "loop.rate=10MHz", "--keep-samples"], "MB free"),
        (["--compare", "nowhere"], "nowhere"),
        (["--compare", "nowhere", "--max-late", "1ms"], "measures nothing"),
    ],
)
def test_bad_input_is_refused_and_leaves_nothing(cli, words, named):
    result = cli("jitter", *words)
    assert result.code == 2
    assert named in result.err
    assert list(Path().iterdir()) == []


def test_runs_are_overlaid_and_nothing_is_overwritten(cli):
    names = ["_before $x^$", "after"]
    for name, stall_s in zip(names, (2e-3, 1e-4), strict=True):
        stored_run(name, stall_s)
    result = cli("jitter", "--compare", *names, "--out", "both", "--json")
    timings = {entry["run"]: entry["timing"] for entry in result.json["runs"]}
    assert [timings[name]["late_ns"]["max"] for name in names] == [2_000_000, 100_000]
    assert [timings[name]["missed"] for name in names] == [80, 4]
    assert Path("both/plot.png").read_bytes().startswith(PNG)
    assert "already exists" in cli("jitter", "--compare", *names, "--out", "both").err
    assert "2 ms" in cli("jitter", "--compare", *names, "--no-plot").out


def test_a_virtual_run_has_no_timing_to_compare(cli):
    controller.step(clock="virtual", duration=0.01, out="run", plot=False)
    result = cli("jitter", "--compare", "run")
    assert result.code == 2
    assert "virtual clock" in result.err

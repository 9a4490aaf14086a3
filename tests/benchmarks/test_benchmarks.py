"""That the comparisons are fair and the verdicts can go either way. Nothing here is timed."""

import os
import shutil
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import benchmarks
from benchmarks.__main__ import main
from benchmarks.common.closed_loop import job_for, step_in_c, step_in_python_control
from benchmarks.common.paced import Lateness
from benchmarks.common.peers import late_if_skipping
from benchmarks.common.report import Report, alternate, spread
from benchmarks.lateness import judge_lateness
from controller.kernel.rows import ROW
from tests.support import virtual_step

needs_c = pytest.mark.skipif(not shutil.which(os.environ.get("CC", "cc")), reason="needs gcc")
COUNT_M, CODE_V = 1e-9, 10 / 2**15


def both_steps(overrides, size_m=10e-6):
    """settle's run, and the same from C, over the cycles in which settle was controlling."""
    run = virtual_step(overrides, size=size_m, duration=0.3, raw=True)
    job = job_for(overrides, size_m)
    job.step_slot = int(np.argmax(run.reference_m != 0))
    rows, tripped = step_in_c(job, np.empty(job.step_slot + 12_000, ROW))
    return run, rows, tripped


@needs_c
@pytest.mark.parametrize(
    ("overrides", "size_m"),
    [({}, 10e-6), ({"sim.mass": 4}, -1e-3), ({"limits.output": 0.16, "sim.mass": 5}, 5e-4)],
    ids=["default", "heavier", "saturating"],
)
def test_the_c_loop_records_what_settle_does(overrides, size_m):
    run, rows, tripped = both_steps(overrides, size_m)
    ours = run.samples[: len(rows)]
    assert not tripped
    assert rows["position_m"][-1] == pytest.approx(size_m, rel=1e-2)
    # One rounding that falls the other way is a count, and the law's answer to that count.
    allowed = {"position_m": 3 * COUNT_M, "output_v": 6 * CODE_V}
    for column in ROW.names:
        assert np.abs(rows[column] - ours[column]).max() <= allowed.get(column, 1e-12), column


@needs_c
@pytest.mark.parametrize(
    ("overrides", "reason"),
    [
        ({"sim.mass": 50}, "following_error"),
        ({"sim.mass": 35}, "oscillation"),
        ({"limits.speed": "5 mm/s"}, "overspeed"),
        ({"limits.output": 0.05, "safety.saturation_time": "5 ms"}, "saturation"),
        ({"limits.continuous_current": "1 mA"}, "coil_heat"),
    ],
)
def test_the_c_loop_trips_when_settle_does(overrides, reason):
    run, rows, tripped = both_steps(overrides, 1e-3)
    assert (run.stop_reason, tripped) == (reason, True)
    assert rows["time_s"][-1] == pytest.approx(run.info["trip"]["time_s"], abs=1e-4)


@needs_c
@pytest.mark.parametrize(
    ("force_constant", "reason"), [(-11.1, "reversed_polarity"), (0, "encoder_frozen")]
)
def test_the_c_loop_ends_when_settle_asks_the_rig(force_constant, reason):
    overrides = {"sim.force_constant": force_constant, "safety.following_error": 1}
    run, rows, tripped = both_steps(overrides, 1e-3)
    assert (run.stop_reason, tripped) == (reason, True)
    # The designed response waits for the answer.
    expected_m = run.samples["expected_m"]
    waits = (np.diff(expected_m) == 0) & (expected_m[:-1] != 0)
    assert len(rows) == np.argmax(waits) + 1


def test_python_control_gives_settles_response():
    run = virtual_step(duration=0.12)
    ours = run.position_m[run.reference_m != 0][:4800]
    assert np.abs(step_in_python_control(job_for(), 4800) - ours).max() <= 3 * COUNT_M


def test_lateness_counts_misses_as_settle_does():
    run = virtual_step({"sim.faults": [{"kind": "stall", "at": 0.01, "duration": "110 us"}]})
    timing, late = run.info["timing"], Lateness.of(run.samples["late_ns"], 25_000)
    assert late.missed == timing["missed"] / (timing["missed"] + timing["cycles"]) > 0
    assert (late.p50, late.max) == (0, 110_000)


@given(st.lists(st.integers(0, 200_000), min_size=1, max_size=50))
def test_a_loop_that_catches_up_is_judged_as_if_it_skipped(late_ns):
    late_ns, wakes_ns = [0, *late_ns], []
    for late in late_ns:  # A late wake-up is followed at once by the cycles that it held up.
        wakes_ns += [25_000 * len(wakes_ns) + late] * (1 + late // 25_000)
    intervals_ns = np.diff(wakes_ns, prepend=-31_000)
    assert late_if_skipping(intervals_ns, 25_000).tolist() == late_ns


@pytest.mark.parametrize(
    "worse", [{}, {"p50": 61}, {"p99": 401}, {"missed": 0.0021}, {"mean": 401}], ids=str
)
def test_each_lateness_target_is_missed_just_past_its_limit(worse):
    floor = Lateness(p50=10, p99=100, p999=0, max=0, mean=100, missed=0.001)
    ours = replace(floor, **{"p50": 60, "p99": 400, "mean": 400, "missed": 0.002} | worse)
    sleeper, report = replace(floor, mean=20_000), Report()
    judge_lateness(report, {"settle": ours, "empty C loop (floor)": floor, "cyclictest": sleeper})
    assert report.markdown().count("**missed**") == len(worse)


def test_contestants_take_turns():
    turns = iter(range(6))
    results = alternate(dict.fromkeys("ab", lambda: next(turns)), 3)
    assert results == {"a": [0, 3, 4], "b": [1, 2, 5]}
    assert spread(results["a"]) == "3 (0 – 4)"


def test_a_new_module_is_found_and_its_verdict_is_the_exit_code(tmp_path, monkeypatch, capsys):
    (tmp_path / "novel.py").write_text(
        "from benchmarks.common.report import Report\n"
        "def measure(quick):\n"
        "    report = Report()\n"
        "    report.target('in a hurry', str(quick), quick)\n"
        "    return report\n"
    )
    (tmp_path / "lengthy.py").write_text("OPT_IN = True\n")
    monkeypatch.setattr(benchmarks, "__path__", [str(tmp_path)])
    try:
        assert (main(["--quick"]), main(["novel"])) == (0, 1)
    finally:
        for name in ("novel", "lengthy"):
            sys.modules.pop(f"benchmarks.{name}", None)
    assert "| in a hurry | False | **missed** |" in capsys.readouterr().out


@needs_c
def test_the_c_loop_does_the_same_with_its_devices_behind_pointers():
    direct, apart = (
        step_in_c(job_for(), np.zeros(8000, ROW), through_pointers=choice)[0]
        for choice in (False, True)
    )
    assert apart["position_m"][-1] == pytest.approx(10e-6, rel=0.01)
    assert apart["position_m"] == pytest.approx(direct["position_m"], abs=3e-9)

"""That the comparisons are fair and the verdicts can go either way. Nothing here is timed."""

import os
import shutil
import sys
from dataclasses import replace
from unittest.mock import patch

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
from controller.kernel.states import MEASURED, POSITION
from controller.runtime.block import Block
from tests.support import virtual_step

needs_c = pytest.mark.skipif(not shutil.which(os.environ.get("CC", "cc")), reason="needs gcc")
COUNT_M, CODE_V = 1e-9, 10 / 2**15


def both_steps(overrides, size_m=10e-6, *, polarity_known=True):
    """settle's run, and the same from C, over the cycles in which settle was controlling.

    C has no polarity test, which a large step would begin with. So both are told the polarity.
    """

    def rewind(block, real_rewind=Block.rewind, **arguments):
        real_rewind(block, **arguments)
        if polarity_known:
            block.loop.machine.polarity = MEASURED

    with patch.object(Block, "rewind", rewind):
        run = virtual_step(overrides, size=size_m, duration=0.3, raw=True)
    job = job_for(overrides, size_m)
    job.polarity_known = polarity_known
    job.step_slot = int(np.argmax(run.reference_m != 0))
    rows, tripped = step_in_c(job, np.empty(job.step_slot + 12_000, ROW))
    return run, rows, tripped


@needs_c
@pytest.mark.parametrize(
    ("overrides", "size_m", "polarity_known"),
    [
        ({}, 10e-6, False),
        ({"sim.mass": 4}, -1e-3, True),
        ({"limits.output": 0.16, "sim.mass": 5}, 5e-4, True),
    ],
    ids=["default", "heavier", "saturating"],
)
def test_the_c_loop_records_what_settle_does(overrides, size_m, polarity_known):
    run, rows, tripped = both_steps(overrides, size_m, polarity_known=polarity_known)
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
    ("force_constant", "size_m", "polarity_known", "reason"),
    [(-11.1, 10e-6, False, "reversed_polarity"), (0, 1e-3, True, "encoder_frozen")],
)
def test_the_c_loop_ends_when_settle_begins_a_test(force_constant, size_m, polarity_known, reason):
    overrides = {"sim.force_constant": force_constant, "safety.following_error": 1}
    run, rows, tripped = both_steps(overrides, size_m, polarity_known=polarity_known)
    assert (run.stop_reason, tripped) == (reason, True)
    # C ends in the cycle in which it notes a still count, and settle acts on that in the next.
    last_row = np.argmax(run.samples["state"] != POSITION) - (reason == "encoder_frozen")
    assert len(rows) == last_row + 1


def test_python_control_gives_settles_response():
    run = virtual_step(duration=0.12)
    ours = run.position_m[run.reference_m != 0][:4800]
    assert np.abs(step_in_python_control(job_for(), 4800) - ours).max() <= 3 * COUNT_M


def test_lateness_counts_misses_as_settle_does():
    run = virtual_step({"sim.faults": [{"kind": "stall", "at": 0.01, "duration": "110 us"}]})
    timing, late = run.info["timing"], Lateness.of(run.samples["late_ns"], 25_000)
    assert late.missed == timing["missed"] / (timing["missed"] + timing["cycles"]) > 0
    assert (late.p50, late.max) == (0, 110_000)


def test_a_cycle_is_late_from_just_over_a_microsecond():
    assert Lateness.of(np.array([0, 999, 1000, 1001, 60_000]), 25_000).late_share == 2 / 5


@given(st.lists(st.integers(0, 200_000), min_size=1, max_size=50))
def test_a_loop_that_catches_up_is_judged_as_if_it_skipped(late_ns):
    late_ns, wakes_ns = [0, *late_ns], []
    for late in late_ns:  # A late wake-up is followed at once by the cycles that it held up.
        wakes_ns += [25_000 * len(wakes_ns) + late] * (1 + late // 25_000)
    intervals_ns = np.diff(wakes_ns, prepend=-31_000)
    assert late_if_skipping(intervals_ns, 25_000).tolist() == late_ns


@pytest.mark.parametrize(
    "worse", [{}, {"p50": 61}, {"late_share": 0.0156}, {"missed": 0.0021}], ids=str
)
def test_each_lateness_target_is_missed_just_past_its_limit(worse):
    floor = Lateness(p50=10, p99=100, p999=0, max=0, mean=100, missed=0.001, late_share=0.01)
    ours = replace(floor, **{"p50": 60, "p99": 9000, "late_share": 0.0155, "missed": 0.002} | worse)
    judge_lateness(report := Report(), {"settle": ours, "empty C loop (floor)": floor})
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

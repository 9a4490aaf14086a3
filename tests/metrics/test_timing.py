"""The constant-memory statistics, against numpy on the whole record."""

import json
import math
import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.errors import InputError
from controller.kernel.rows import ROW
from controller.metrics.timing import PERCENTILES, Histogram
from controller.metrics.timing_record import TimingRecord
from controller.runs.timing_file import TIMING_FILE, load_timing, save_timing

PERIOD_NS = 25_000
LARGEST_NS = 2**31 - 1
durations = st.lists(st.integers(0, 300) | st.integers(0, LARGEST_NS), min_size=1, max_size=200)


def rows_for(late_ns):
    """The rows and wake-up times of a loop that wakes this late for each deadline in turn."""
    rows, wakes_ns, deadline_ns = np.zeros(len(late_ns), ROW), [], 0
    for row, late in zip(rows, late_ns, strict=True):
        wakes_ns.append(deadline_ns + late)
        slot_ns = wakes_ns[-1] - wakes_ns[-1] % PERIOD_NS
        row["time_s"], row["late_ns"], row["io_ns"] = slot_ns * 1e-9, min(late, LARGEST_NS), 90
        deadline_ns = slot_ns + PERIOD_NS
    return rows, np.array(wakes_ns)


def recorded(late_ns):
    record = TimingRecord(PERIOD_NS)
    record.add(rows_for(late_ns)[0])
    return record


@given(durations, st.integers(1, 5))
def test_percentiles_are_never_below_the_truth_and_within_a_percent(values, parts):
    histogram = Histogram()
    for part in np.array_split(np.array(values, np.int32), parts):
        histogram.add(part)
    summary = histogram.summary()
    for name, percent in PERCENTILES.items():
        true = sorted(values)[math.ceil(Fraction(str(percent)) * len(values) / 100) - 1]
        assert true <= summary[name] <= true * 1.008
    assert summary["max"] == max(values)
    assert summary["mean"] == pytest.approx(np.mean(values))


def test_one_stall_in_a_thousand_is_beyond_p999():
    summary = recorded([7] * 999 + [5000]).summary()["late_ns"]
    assert (summary["p999"], summary["max"]) == (7, 5000)


def test_nothing_recorded_gives_zeros():
    summary = TimingRecord(PERIOD_NS).summary()
    assert summary["cycles"] == summary["missed_percent"] == summary["late_ns"]["p99"] == 0


@given(durations, st.integers(1, 7))
def test_jitter_and_misses_follow_from_the_wake_up_times(late_ns, parts):
    rows, wakes_ns = rows_for([0, *late_ns])
    record = TimingRecord(PERIOD_NS)
    for part in np.array_split(rows, parts):
        record.add(part)
    summary, jitter_ns = record.summary(), np.abs(np.diff(wakes_ns) - PERIOD_NS)
    assert summary["cycles"] + summary["missed"] == wakes_ns[-1] // PERIOD_NS + 1
    if LARGEST_NS not in late_ns:
        assert summary["period_jitter_ns"]["max"] == jitter_ns.max()
        assert summary["period_jitter_ns"]["mean"] == pytest.approx(jitter_ns.mean())


@pytest.mark.parametrize("gap_ns", [50_000_000, 7_000_000_000])
def test_a_gap_shows_in_the_maximum_the_misses_and_at_its_time(gap_ns):
    record = recorded([10] * 4000 + [gap_ns] + [10] * 4000)
    summary, timeline = record.summary(), record.timeline
    assert summary["late_ns"]["max"] == timeline.worst_ns.max() == gap_ns
    assert summary["missed"] == gap_ns // PERIOD_NS
    assert timeline.worst_ns.argmax() == (4000 + gap_ns // PERIOD_NS) // timeline.bucket_slots


def test_a_day_takes_no_more_memory_or_disk_than_ten_minutes(tmp_path):
    record, rows = TimingRecord(PERIOD_NS), rows_for([3] * 100)[0]
    tracemalloc.start()
    try:
        held = []
        for minute in range(0, 24 * 60, 10):
            rows["time_s"] += 600
            rows["late_ns"][50] = 9999 if minute == 20 else 3
            record.add(rows)
            if minute in (10, 24 * 60 - 10):
                held.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    save_timing(record, tmp_path)
    assert held[1] - held[0] < 10_000
    assert (tmp_path / TIMING_FILE).stat().st_size < 100_000
    assert record.timeline.worst_ns.max() == 9999


@given(durations)
def test_a_stored_record_reads_back_the_same(tmp_path, late_ns):
    record = recorded(late_ns)
    save_timing(record, tmp_path)
    loaded = load_timing(tmp_path)
    assert loaded.summary() == record.summary()
    assert np.array_equal(loaded.timeline.worst_ns, record.timeline.worst_ns)


@pytest.mark.parametrize(
    "damage",
    [
        {"format": 2},
        {"period_ns": 0},
        {"period_ns": "fast"},
        {"missed": [1, 2]},
        {"worst_late_ns": None},
        {"histograms": {}},
        {"histograms": {"late_ns": {"from_ns": [2**40], "counts": [1]}}},
    ],
)
def test_a_damaged_record_is_named(tmp_path, damage):
    save_timing(recorded([1, 2, 3]), tmp_path)
    path = tmp_path / TIMING_FILE
    path.write_text(json.dumps(json.loads(path.read_text()) | damage))
    with pytest.raises(InputError, match=TIMING_FILE):
        load_timing(tmp_path)

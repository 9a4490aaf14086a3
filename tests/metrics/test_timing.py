"""The constant-memory statistics, against numpy on the whole record."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.metrics.timing import PERCENTILES, Histogram
from controller.metrics.timing_record import TimingRecord
from tests.metrics.timings import LARGEST_NS, PERIOD_NS, durations, recorded, rows_for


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

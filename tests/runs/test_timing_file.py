import json
import tracemalloc

import numpy as np
import pytest
from hypothesis import given

from controller.metrics.timing_record import TimingRecord
from controller.runs.timing_file import TIMING_FILE, load_timing, save_timing
from controller.support.errors import InputError
from controller.support.output import Place
from tests.metrics.timings import PERIOD_NS, durations, recorded, rows_for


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
    save_timing(record, Place(tmp_path / TIMING_FILE, replacing=True))
    assert held[1] - held[0] < 10_000
    assert (tmp_path / TIMING_FILE).stat().st_size < 100_000
    assert record.timeline.worst_ns.max() == 9999


@given(durations)
def test_a_stored_record_reads_back_the_same(tmp_path, late_ns):
    record = recorded(late_ns)
    save_timing(record, Place(tmp_path / TIMING_FILE, replacing=True))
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
    save_timing(recorded([1, 2, 3]), Place(tmp_path / TIMING_FILE, replacing=True))
    path = tmp_path / TIMING_FILE
    path.write_text(json.dumps(json.loads(path.read_text()) | damage))
    with pytest.raises(InputError, match=TIMING_FILE):
        load_timing(tmp_path)

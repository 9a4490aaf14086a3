"""Made-up wake-up times, as rows and as a record."""

import numpy as np
from hypothesis import strategies as st

from controller.kernel.rows import ROW
from controller.metrics.timing_record import TimingRecord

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

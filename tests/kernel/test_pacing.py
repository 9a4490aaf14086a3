"""The loop's deadlines, on a clock that the test controls."""

import numpy as np
import pytest

from controller.metrics.timing_record import TimingRecord
from tests.support import virtual_step

PERIOD_NS = 25_000


def stalled(at_ns, for_ns):
    fault = {"kind": "stall", "at": at_ns * 1e-9, "duration": for_ns * 1e-9}
    return virtual_step({"sim.faults": [fault]}, duration="0.2 s")


def test_a_late_cycle_skips_its_slots_and_stays_on_the_grid():
    run = stalled(100 * PERIOD_NS, 110_000)
    slots = run.time_s * 1e9 / PERIOD_NS
    assert np.abs(slots - np.rint(slots)).max() < 1e-6
    assert np.rint(slots[98:103]).tolist() == [98, 99, 104, 105, 106]
    assert np.flatnonzero(run.samples["late_ns"]).tolist() == [100]
    assert run.samples["late_ns"][100] == run.info["timing"]["late_ns"]["max"] == 110_000
    assert run.info["timing"]["missed"] == 4
    # Neither a burst nor a drift: every other slot has exactly one cycle.
    assert len(slots) + 4 == round(slots[-1]) + 1


def test_a_pause_by_throttling_shows_in_the_maximum_and_the_misses():
    run = stalled(100 * PERIOD_NS, 50_000_000)
    record = TimingRecord(PERIOD_NS)
    record.add(run.samples)
    for timing in (run.info["timing"], record.summary()):
        assert (timing["missed"], timing["late_ns"]["max"]) == (2000, 50_000_000)
    assert record.summary()["period_jitter_ns"]["max"] == 50_000_000


def test_a_stall_within_the_delay_margin_leaves_the_settling_time_alone():
    undisturbed = virtual_step(duration="0.2 s")
    run = stalled(50_000_000, 3_000_000)
    assert run.info["timing"]["missed"] == 120
    assert run.settling_time_s == pytest.approx(undisturbed.settling_time_s, rel=0.02)

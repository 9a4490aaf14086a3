"""A run's timing, of any length, in constant memory: histograms, and its course over time."""

import threading
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller.kernel.rows import Rows
from controller.metrics.timing import Histogram, TimingMeter

BUCKETS = 2048
_FIRST_BUCKET_SLOTS = 16

Integers = NDArray[np.int64]


@dataclass
class Timeline:
    """Each bucket's worst lateness and lost slots. When they run out, neighbours merge."""

    bucket_slots: int = _FIRST_BUCKET_SLOTS
    worst_ns: Integers = field(default_factory=lambda: np.full(BUCKETS, -1))  # -1: no cycle ran
    missed: Integers = field(default_factory=lambda: np.full(BUCKETS, 0))

    def add(self, slots: Integers, late_ns: Integers, missed: Integers) -> None:
        while slots[-1] >= self.bucket_slots * BUCKETS:
            half = BUCKETS // 2
            self.worst_ns = np.append(self.worst_ns.reshape(-1, 2).max(axis=1), np.full(half, -1))
            self.missed = np.append(self.missed.reshape(-1, 2).sum(axis=1), np.full(half, 0))
            self.bucket_slots *= 2
        buckets = slots // self.bucket_slots
        np.maximum.at(self.worst_ns, buckets, late_ns)
        np.add.at(self.missed, buckets, missed)


class TimingRecord:
    """A sink. Period jitter is how far the time between two wake-ups was from the period."""

    def __init__(self, period_ns: int) -> None:
        self.period_ns = period_ns
        self.meter = TimingMeter()
        self.period_jitter = Histogram()
        self.timeline = Timeline()
        self._last: tuple[int, int] | None = None  # the newest row's slot, and how far into it
        self.lock = threading.Lock()  # for a reader in another thread

    def add(self, rows: Rows) -> None:
        if not len(rows):
            return
        slots = np.rint(rows["time_s"] * (1e9 / self.period_ns)).astype(np.int64)
        late_ns = rows["late_ns"].astype(np.int64)
        into_slot_ns = late_ns % self.period_ns
        last_slot, last_into_ns = self._last or (int(slots[0]) - 1, 0)
        missed = late_ns // self.period_ns
        # A row cannot hold more than 2.1 s of lateness, but its time shows the whole stall.
        clipped = late_ns == np.iinfo(np.int32).max
        missed[clipped] = np.diff(slots, prepend=last_slot)[clipped] - 1
        late_ns = np.maximum(late_ns, missed * self.period_ns)
        jitter_ns = np.abs(late_ns - np.append(last_into_ns, into_slot_ns[:-1]))
        if self._last is None:  # The run begins with this cycle: nothing before it was missed.
            missed[0], jitter_ns = 0, jitter_ns[1:]
        with self.lock:
            self.meter.late.add(late_ns)
            self.meter.io.add(rows["io_ns"])
            self.period_jitter.add(jitter_ns)
            self.timeline.add(slots, late_ns, missed)
        self._last = int(slots[-1]), int(into_slot_ns[-1])

    @property
    def histograms(self) -> dict[str, Histogram]:
        return {
            "late_ns": self.meter.late,
            "period_jitter_ns": self.period_jitter,
            "io_ns": self.meter.io,
        }

    def summary(self) -> dict[str, Any]:
        cycles, missed = int(self.meter.late.counts.sum()), int(self.timeline.missed.sum())
        return {
            **self.meter.summary(self.period_ns, cycles, missed),
            "period_jitter_ns": self.period_jitter.summary(),
            "missed_percent": 100 * missed / max(cycles + missed, 1),
            "duration_s": (cycles + missed) * self.period_ns * 1e-9,
        }

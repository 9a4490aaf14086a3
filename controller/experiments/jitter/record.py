"""A run's timing, of any length, in constant memory, and `timing.json`, which stores it."""

import json
import threading
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from controller.errors import InputError
from controller.files import replace_text
from controller.kernel.rows import Rows
from controller.metrics.timing import Histogram, TimingMeter

TIMING_FILE = "timing.json"
_FORMAT = 1
_BUCKETS = 2048
_FIRST_BUCKET_SLOTS = 16
_MOST_FILE_BYTES = 4 << 20

Integers = NDArray[np.int64]


@dataclass
class Timeline:
    """Each bucket's worst lateness and lost slots. When they run out, neighbours merge."""

    bucket_slots: int = _FIRST_BUCKET_SLOTS
    worst_ns: Integers = field(default_factory=lambda: np.full(_BUCKETS, -1))  # -1: no cycle ran
    missed: Integers = field(default_factory=lambda: np.full(_BUCKETS, 0))

    def add(self, slots: Integers, late_ns: Integers, missed: Integers) -> None:
        while slots[-1] >= self.bucket_slots * _BUCKETS:
            half = _BUCKETS // 2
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
        self._lock = threading.Lock()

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
        with self._lock:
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

    def save(self, folder: Path) -> None:
        """Safe while rows are being added. Raises OSError."""
        with self._lock:
            stored = {
                "format": _FORMAT,
                "period_ns": self.period_ns,
                "histograms": {name: _packed(one) for name, one in self.histograms.items()},
                "bucket_slots": self.timeline.bucket_slots,
                "worst_late_ns": self.timeline.worst_ns.tolist(),
                "missed": self.timeline.missed.tolist(),
            }
        replace_text(folder / TIMING_FILE, json.dumps(stored) + "\n")

    @classmethod
    def load(cls, folder: Path) -> Self:
        path, remedy = folder / TIMING_FILE, "name a folder that settle wrote, or restore the file"
        try:
            with path.open("rb") as file:
                stored = json.loads(file.read(_MOST_FILE_BYTES))
            if stored["format"] != _FORMAT:
                raise InputError(
                    f"{path}: format = {stored['format']!r}, and this settle reads {_FORMAT}",
                    "upgrade settle",
                )
            record = cls(_whole(stored["period_ns"], least=1))
            for name, histogram in record.histograms.items():
                _unpack(stored["histograms"][name], histogram)
            record.timeline = Timeline(
                _whole(stored["bucket_slots"], least=1),
                np.array([_whole(n, least=-1) for n in stored["worst_late_ns"]]).reshape(_BUCKETS),
                np.array([_whole(n) for n in stored["missed"]]).reshape(_BUCKETS),
            )
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}", remedy) from None
        except (ValueError, TypeError, LookupError, RecursionError) as error:
            raise InputError(f"{path}: damaged: {error}", remedy) from None
        return record


def _packed(histogram: Histogram) -> dict[str, Any]:
    used = np.flatnonzero(histogram.counts)
    return {
        "from_ns": histogram.edges_ns()[used].tolist(),
        "counts": histogram.counts[used].tolist(),
        "max_ns": histogram.max_ns,
        "total_ns": histogram.total_ns,
    }


def _unpack(stored: dict[str, Any], histogram: Histogram) -> None:
    bins = np.searchsorted(histogram.edges_ns(), [_whole(n) for n in stored["from_ns"]])
    histogram.counts[bins] = [_whole(n) for n in stored["counts"]]
    histogram.max_ns, histogram.total_ns = _whole(stored["max_ns"]), _whole(stored["total_ns"])


def _whole(value: object, least: int = 0) -> int:
    if not isinstance(value, int) or not least <= value < 2**53:
        raise ValueError(f"{value!r:.40} is not a whole number in range")
    return value

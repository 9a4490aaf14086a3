"""Timing statistics in constant memory."""

import math
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller.kernel.rows import Rows

# Bins are 1 ns wide up to 256 ns, and under 0.8 % of their value from there on.
_SUB_BITS = 7
_BINS = (32 - _SUB_BITS) << _SUB_BITS
PERCENTILES = {"p50": 50.0, "p99": 99.0, "p999": 99.9}


class Histogram:
    """Of durations in nanoseconds. Those over 2.1 s share the last bin; `max_ns` is exact."""

    def __init__(self) -> None:
        self.counts = np.zeros(_BINS, np.int64)
        self.max_ns = 0
        self.total_ns = 0

    @staticmethod
    def edges_ns() -> NDArray[np.int64]:
        """The least value of each bin, and then the end of the last."""
        index = np.arange(_BINS + 1, dtype=np.int64)
        shift = np.maximum((index >> _SUB_BITS) - 1, 0)
        return np.asarray((index - (shift << _SUB_BITS)) << shift, dtype=np.int64)

    def add(self, values_ns: NDArray[np.integer[Any]]) -> None:
        highest = int(values_ns.max(initial=0))
        values = np.clip(values_ns, 0, 2**31 - 1).astype(np.int64)
        shift = np.maximum(np.frexp(values)[1] - _SUB_BITS - 1, 0)
        self.counts += np.bincount((values >> shift) + (shift << _SUB_BITS), minlength=_BINS)
        self.max_ns = max(self.max_ns, highest)
        self.total_ns += int(values_ns.sum(dtype=np.int64))

    def percentile_ns(self, percent: float) -> int:
        """Rounded up to the end of its bin, so never flattering."""
        if self.max_ns == 0:
            return 0
        running = np.cumsum(self.counts)
        rank = math.ceil(Fraction(str(percent)) * int(running[-1]) / 100)  # 99.9 is no float
        index = int(np.searchsorted(running, rank))
        if index == _BINS - 1:
            return self.max_ns
        return min(int(self.edges_ns()[index + 1]) - 1, self.max_ns)

    def summary(self) -> dict[str, float]:
        return {
            **{name: self.percentile_ns(percent) for name, percent in PERCENTILES.items()},
            "max": self.max_ns,
            "mean": self.total_ns / max(int(self.counts.sum()), 1),
        }


class TimingMeter:
    """A sink for rows: wake-up lateness, and the time from before the read to after the write."""

    def __init__(self, *, all_zero: bool = False) -> None:
        """`all_zero` spares the look at each row, on a virtual clock that nothing can stall."""
        self.late = Histogram()
        self.io = Histogram()
        self._all_zero = all_zero

    def add(self, rows: Rows) -> None:
        if self._all_zero:
            self.late.counts[0] += len(rows)
            self.io.counts[0] += len(rows)
            return
        self.late.add(rows["late_ns"])
        self.io.add(rows["io_ns"])

    def summary(
        self, period_ns: int, cycles: int, missed: int, fresh_share: float | None = None
    ) -> dict[str, Any]:
        """`fresh_share` of the cycles had a new position to go by."""
        timing: dict[str, Any] = {
            "rate_hz": 1e9 / period_ns,
            "cycles": cycles,
            "missed": missed,
            "late_ns": self.late.summary(),
            "io_ns": self.io.summary(),
        }
        if fresh_share is not None:
            kept_share = cycles / max(cycles + missed, 1)
            timing["fresh_samples_hz"] = timing["rate_hz"] * kept_share * fresh_share
        return timing

"""Rows as signals with one value for every slot, although the loop may have missed some."""

from dataclasses import dataclass

import numpy as np

from controller.kernel.rows import Rows
from controller.metrics.response import Floats


@dataclass(frozen=True)
class Signals:
    period_s: float
    output_v: Floats
    injected_v: Floats
    time_s: Floats  # of the readings, from the first slot
    position_m: Floats  # at `time_s`

    @classmethod
    def of(cls, rows: Rows, period_s: float, length: int) -> "Signals":
        """The first `length` slots, which the rows must outlast."""
        slots = np.rint((rows["time_s"] - rows["time_s"][0]) / period_s).astype(np.intp)
        held = np.append(np.diff(slots), 1)  # The DAC keeps its value through a missed slot.
        return cls(
            period_s,
            np.resize(np.repeat(rows["output_v"], held), length),
            np.resize(np.repeat(rows["injected_v"].astype(np.float64), held), length),
            slots[slots < length] * period_s,
            rows["position_m"][slots < length],
        )

    @property
    def slots_s(self) -> Floats:
        return np.arange(len(self.output_v), dtype=np.float64) * self.period_s

    @property
    def missed_share(self) -> float:
        return 1 - len(self.time_s) / len(self.output_v)

    def driven_m(self, delay_s: float, holding_v: float) -> Floats:
        """Where the output beyond `holding_v` would take a free slider with b = 1, at each slot."""
        speed = np.cumsum(self.output_v - holding_v) * self.period_s
        moved = (np.cumsum(speed) - 0.5 * speed) * self.period_s
        slots_s = self.slots_s
        return np.interp(slots_s - delay_s, slots_s + self.period_s, moved, left=0.0)

    def position_in_every_slot_m(self, plant_gain: float, delay_s: float) -> Floats:
        """Gaps are bridged along the path that the output dictates: a chord would be far off."""
        if not self.missed_share:
            return self.position_m
        slots_s = self.slots_s
        path_m = plant_gain * self.driven_m(delay_s, float(np.mean(self.output_v)))
        rest_m = self.position_m - np.interp(self.time_s, slots_s, path_m)
        return path_m + np.interp(slots_s, self.time_s, rest_m)

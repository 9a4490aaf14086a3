"""The test signal: a sum of sines that repeats, so that each can be averaged without leakage."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controller.design.model import LoopModel
from controller.law import Linear
from controller.metrics.response import Floats

HIGHEST_HZ = 4000.0
_HIGHEST_RATE_SHARE = 0.2
_LINES_PER_DECADE = 90
_REPEAT_TIMES_POLE = 12.5  # The lowest line is then at half of the holding loop's pole.
_PHASINGS_TRIED = 8


@dataclass(frozen=True)
class Multisine:
    table: Floats  # one repeat, with a peak of 1
    slots_per_entry: int
    harmonics: NDArray[np.intp]
    period_s: float  # the loop's

    @classmethod
    def design(cls, period_s: float, pole_rad_s: float, most_entries: int) -> "Multisine":
        """Level in force, but for the low lines, which would otherwise use up all the travel."""
        slots = round(_REPEAT_TIMES_POLE / pole_rad_s / period_s)
        stride = math.ceil(slots / most_entries)
        entries = slots // stride
        repeat_s = entries * stride * period_s
        highest = int(min(HIGHEST_HZ * repeat_s, _HIGHEST_RATE_SHARE * entries))
        spaced = np.geomspace(1, highest, round(_LINES_PER_DECADE * math.log10(highest)))
        harmonics = np.unique(np.rint(spaced).astype(np.intp))
        omega = math.tau * harmonics / repeat_s
        sizes = omega / np.hypot(omega, 4 * pole_rad_s)

        random = np.random.default_rng(0)
        tables = []
        for _ in range(_PHASINGS_TRIED):
            spectrum = np.zeros(entries // 2 + 1, np.complex128)
            spectrum[harmonics] = sizes * np.exp(1j * math.tau * random.random(len(sizes)))
            tables.append(np.fft.irfft(spectrum, entries))
        table = min(tables, key=lambda table: float(np.max(np.abs(table))))
        return cls(table / np.max(np.abs(table)), stride, harmonics, period_s)

    @property
    def slots(self) -> int:
        return len(self.table) * self.slots_per_entry

    @property
    def repeat_s(self) -> float:
        return self.slots * self.period_s

    @property
    def frequency_hz(self) -> Floats:
        return np.asarray(self.harmonics / self.repeat_s, np.float64)

    def excursion_m_per_v(self, model: LoopModel, gains: Linear) -> float:
        """How far this loop lets the slider stray, for each volt of the signal's peak."""
        s = 1j * math.tau * self.frequency_hz
        spectrum = np.zeros(len(self.table) // 2 + 1, np.complex128)
        spectrum[self.harmonics] = model.plant(s) / (1 + model.open_loop(gains, s))
        position_m = np.fft.irfft(spectrum * np.fft.rfft(self.table), len(self.table))
        return float(np.max(np.abs(position_m)))

"""The test signal: a sum of sines that repeats, so that each can be averaged without leakage."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from controller.metrics.response import Floats
from controller.systems.linear import Complexes

HIGHEST_HZ = 4000.0
MAINS_HZ = (50.0, 60.0)
_HIGHEST_RATE_SHARE = 0.2
_LINES_PER_DECADE = 90
_SHORTEST_REPEAT_S = 0.5
_REPEAT_TIMES_POLE = 6.0
_BOOSTED_LINES = 12
_FLATTENINGS = 12
_CRESTS = (2.3, 2.6)  # about what the signal and the motion come to, peak over rms


@dataclass(frozen=True)
class Lines:
    """The frequencies of the test signal: harmonics of one repeat."""

    entries: int  # of the table, in one repeat
    slots_per_entry: int
    harmonics: NDArray[np.intp]
    period_s: float  # the loop's

    @classmethod
    def design(cls, period_s: float, pole_rad_s: float, most_entries: int) -> "Lines":
        """From about the holding loop's pole upwards, leaving out the mains."""
        from scipy.fft import next_fast_len

        slots = round(max(_SHORTEST_REPEAT_S, _REPEAT_TIMES_POLE / pole_rad_s) / period_s)
        stride = math.ceil(slots / most_entries)
        entries = int(next_fast_len(slots // stride, real=True))
        repeat_s = entries * stride * period_s
        highest = int(min(HIGHEST_HZ * repeat_s, _HIGHEST_RATE_SHARE * entries))
        spaced = np.geomspace(1, highest, round(_LINES_PER_DECADE * math.log10(highest)))
        harmonics = np.unique(np.rint(spaced).astype(np.intp))
        from_mains = np.abs(harmonics[:, None] - repeat_s * np.array(MAINS_HZ)).min(axis=1)
        return cls(entries, stride, harmonics[from_mains > 0.75], period_s)

    def up_to(self, highest_hz: float) -> "Lines":
        return replace(self, harmonics=self.harmonics[self.frequency_hz <= highest_hz])

    @property
    def slots(self) -> int:
        return self.entries * self.slots_per_entry

    @property
    def repeat_s(self) -> float:
        return self.slots * self.period_s

    @property
    def frequency_hz(self) -> Floats:
        return np.asarray(self.harmonics / self.repeat_s, np.float64)

    @property
    def s(self) -> Complexes:
        return 1j * math.tau * self.frequency_hz

    def table_v(self, yields_m_per_v: Complexes, most_v: float, most_m: float, seed: int) -> Floats:
        """One repeat that uses up `most_v` and `most_m`, but no more. Each seed has its own phases.

        The lines are level in force, but for those to which the held slider yields too far.
        The lowest are stronger: the further the slider slides, the plainer friction shows.
        """
        yields = np.abs(yields_m_per_v)
        knees = np.geomspace(1e-4, 20, 60)[:, None] * np.max(yields)
        levels = np.hypot(1, _BOOSTED_LINES / self.harmonics)
        shapes = 1 / np.hypot(1 / levels, yields / knees)
        volts, metres = (np.linalg.norm(size, axis=1) for size in (shapes, shapes * yields))
        fitting = _CRESTS[1] * metres * most_v <= _CRESTS[0] * volts * most_m
        sizes = shapes[max(np.count_nonzero(fitting) - 1, 0)]

        spectrum = sizes * np.exp(1j * math.tau * np.random.default_rng(seed).random(len(sizes)))
        # A low crest gives more signal, and less time near 0 V, where a dead band would take it.
        tried = []
        for _ in range(_FLATTENINGS):
            table = self._repeat(spectrum)
            tried.append((float(np.max(np.abs(table))), spectrum))
            level = 2 * np.std(table)
            cut = np.fft.rfft(table - np.clip(table, -level, level))[self.harmonics]
            spectrum = sizes * np.exp(1j * np.angle(spectrum - 8 * cut))
        spectrum = min(tried, key=lambda each: each[0])[1]
        table, moved = self._repeat(spectrum), self._repeat(spectrum * yields_m_per_v)
        return table * float(min(most_v / np.max(np.abs(table)), most_m / np.max(np.abs(moved))))

    def _repeat(self, at_lines: Complexes) -> Floats:
        spectrum = np.zeros(self.entries // 2 + 1, np.complex128)
        spectrum[self.harmonics] = at_lines
        return np.fft.irfft(spectrum, self.entries)

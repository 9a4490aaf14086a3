"""A record's spectrum and its peaks, from a few cycles in the record up, in bounded memory.

Averaged segments keep noise from looking like a tone, but cannot show what is slower than they are
long. So the record is also thinned and cut into longer segments, the last of which is all of it.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controller.metrics.response import Floats

LONGEST_SEGMENT = 1 << 17
_THINNING = 64  # from one length of segment to the next
_WHOLE_RECORD_POINTS = 8192
# Averaged over this many lengths of a segment, noise does not reach six times its median.
_LEAST_LENGTHS, _PROMINENCE = 4, 6.0
_UNAVERAGED_PROMINENCE = 200.0
_LOBE_LINES = 2  # on either side of a steady tone
LEAST_CYCLES = 5  # With fewer, the record's mean hides a tone's lower side.
# In lines of the shorter segments. The longer ones give the peaks below the first, and the spectrum
# below the quietest of the second, to which no tone leaks.
_SLOW_PEAK_LINES, _SEAM_LINES = 8, slice(5, 65)
_MOST_CANDIDATES = 300


@dataclass(frozen=True)
class Peak:
    frequency_hz: float
    rms_m: float  # above the noise around it
    amplitude_m: float  # of a sine with that rms


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Lines from 0 Hz up, which are narrower at low frequencies."""

    frequency_hz: Floats
    width_hz: Floats
    power_m2: Floats  # The sum is the variance.


def spectrum_of(
    values: Iterable[Floats], count: int, rate_hz: float
) -> tuple[Spectrum, list[Peak]]:
    """Of `count` evenly spaced values about zero, in pieces. The largest peak is first."""
    stages = _stages(count, rate_hz)
    for piece in values:
        for stage in stages:
            stage.add(piece)

    parts: list[Floats] = []
    peaks: list[Peak] = []
    from_hz = 0.0
    for stage, shorter in zip(stages, [*stages[1:], None], strict=True):
        to_hz = max(shorter.seam_hz(), from_hz) if shorter else math.inf
        power_m2 = stage.power_m2()
        frequency_hz = stage.line_hz * np.arange(len(power_m2))
        lines = np.array([frequency_hz, np.full(len(power_m2), stage.line_hz), power_m2])
        parts.append(lines[:, (from_hz <= frequency_hz) & (frequency_hz < to_hz)])
        peaks += [
            peak
            for peak in _peaks(power_m2, stage.line_hz, stage.prominence)
            if (not shorter or peak.frequency_hz < _SLOW_PEAK_LINES * shorter.line_hz)
            and all(abs(peak.frequency_hz - known.frequency_hz) > stage.line_hz for known in peaks)
        ]
        from_hz = to_hz
    return Spectrum(*np.hstack(parts)), sorted(peaks, key=lambda peak: -peak.rms_m)


class _Welch:
    """Welch's method, on every `stride`th value of the smoothed record."""

    def __init__(self, rate_hz: float, stride: int, length: int, prominence: float) -> None:
        length -= length % 2
        self.line_hz, self.prominence = rate_hz / stride / length, prominence
        self._stride, self._window = stride, np.hanning(length + 1)[:-1]
        self._sum_m2, self._segments = np.zeros(length // 2 + 1), 0
        self._waiting, self._unfinished, self._offset = np.empty(0), np.zeros(2), 0

    def add(self, piece: Floats) -> None:
        length = len(self._window)
        self._waiting = np.append(self._waiting, self._thinned(piece))
        while len(self._waiting) >= length:
            self._sum_m2 += np.abs(np.fft.rfft(self._window * self._waiting[:length])) ** 2
            self._waiting, self._segments = self._waiting[length // 2 :], self._segments + 1

    def power_m2(self) -> Floats:
        scale = max(self._segments, 1) * len(self._window) * float(self._window @ self._window)
        power_m2 = self._sum_m2 / scale
        power_m2[1:-1] *= 2
        return power_m2

    def seam_hz(self) -> float:
        return self.line_hz * (_SEAM_LINES.start + int(self._sum_m2[_SEAM_LINES].argmin()) - 0.5)

    def _thinned(self, piece: Floats) -> Floats:
        """Under a triangular window. A plain mean would let a strong hum fold down as a tone."""
        if self._stride == 1:
            return piece
        blocks, within = np.divmod(self._offset + np.arange(len(piece)), self._stride)
        finished, self._offset = divmod(self._offset + len(piece), self._stride)
        onward = piece * within / self._stride
        sums = np.append(self._unfinished, np.zeros(finished))
        sums += np.bincount(blocks, piece - onward, len(sums))
        sums += np.bincount(blocks + 1, onward, len(sums))
        self._unfinished = sums[finished:]
        return sums[:finished] / self._stride


def _stages(count: int, rate_hz: float) -> list[_Welch]:
    """The longest segments first."""
    stages, stride, length = [], 1, LONGEST_SEGMENT
    while length == LONGEST_SEGMENT:
        length = min(count // stride // _LEAST_LENGTHS, LONGEST_SEGMENT)
        stages.append(_Welch(rate_hz, stride, length, _PROMINENCE))
        stride *= _THINNING
    stride = max(count // _WHOLE_RECORD_POINTS, 1)
    return [_Welch(rate_hz, stride, count // stride, _UNAVERAGED_PROMINENCE), *reversed(stages)]


def _peaks(power: Floats, line_hz: float, prominence: float) -> list[Peak]:
    tops = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]))
    tops = tops[(tops > _LOBE_LINES) & (tops < len(power) - 1 - _LOBE_LINES)]
    taken, peaks = np.zeros(len(power), bool), []
    for top in tops[np.argsort(-power[tops])][:_MOST_CANDIDATES].tolist():
        reach = _LOBE_LINES + max(10, top // 4)
        below = power[max(top - reach, 0) : top - _LOBE_LINES]
        above = power[top + _LOBE_LINES + 1 : top + reach + 1]
        # The higher side counts, so that the edge of a slope is no peak.
        floor = max(float(np.median(below)), float(np.median(above)))
        if taken[top] or power[top] <= prominence * floor:
            continue
        lines = _skirt(power, top, floor, reach)
        lines = lines[~taken[lines]]
        taken[lines] = True
        excess = np.maximum(power[lines] - floor, 0.0)
        rms_m = math.sqrt(excess.sum())
        frequency_hz = line_hz * float(np.average(lines, weights=excess))
        peaks.append(Peak(frequency_hz, rms_m, math.sqrt(2) * rms_m))
    return peaks


def _skirt(power: Floats, top: int, floor: float, reach: int) -> NDArray[np.int_]:
    """The lines down to the floor, or to where another peak begins."""
    ends = []
    for way in (-1, 1):
        line, lowest = top, power[top]
        while 0 < line + way < len(power) and abs(line - top) < reach and lowest > floor:
            if power[line + way] > 3 * lowest:
                break
            line += way
            lowest = min(lowest, power[line])
        ends.append(line)
    return np.arange(ends[0], ends[1] + 1)

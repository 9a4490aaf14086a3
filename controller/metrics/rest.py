"""How still a held slider is, and at which frequencies it is not, in bounded memory."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controller.metrics.response import Floats

LEAST_SAMPLES = 256
_LONGEST_SEGMENT = 1 << 17
# Averaged over this many lengths of a segment, noise does not reach six times its median.
_LEAST_LENGTHS, _PROMINENCE = 4, 6.0
_LOBE_LINES = 2  # on either side of a steady tone
_MOST_CANDIDATES, _MOST_PEAKS = 300, 5
_LEAST_SHARE = 0.02  # of the rms

# Gives the times and the errors, piece by piece, each time it is called.
Pieces = Callable[[], Iterable[tuple[Floats, Floats]]]


@dataclass(frozen=True)
class Peak:
    frequency_hz: float
    rms_m: float  # above the noise around it
    amplitude_m: float  # of a sine with that rms


@dataclass(frozen=True)
class Rest:
    """The rms is taken about the mean, which lies `offset_m` from the target."""

    rms_m: float
    peak_to_peak_m: float
    offset_m: float
    duration_s: float
    peaks: list[Peak]  # the largest first


@dataclass(frozen=True, eq=False)
class Spectrum:
    line_hz: float
    power_m2: Floats  # in each line from 0 Hz up; the sum is the variance


def judge_rest(pieces: Pieces, rate_hz: float) -> tuple[Rest, Spectrum] | None:
    """None if there are too few samples."""
    count, mean_m, squares_m2 = 0, 0.0, 0.0
    low_m, high_m, first_s, last_s = math.inf, -math.inf, math.inf, -math.inf
    for time_s, error_m in pieces():
        own_m, total = float(error_m.mean()), count + len(error_m)
        squares_m2 += len(error_m) * (float(error_m.var()) + (own_m - mean_m) ** 2 * count / total)
        count, mean_m = total, mean_m + (own_m - mean_m) * len(error_m) / total
        low_m, high_m = min(low_m, float(error_m.min())), max(high_m, float(error_m.max()))
        first_s, last_s = min(first_s, float(time_s[0])), float(time_s[-1])
    if count < LEAST_SAMPLES:
        return None
    rms_m, slots = math.sqrt(squares_m2 / count), round((last_s - first_s) * rate_hz) + 1
    length = min(max(slots, LEAST_SAMPLES // 2) // _LEAST_LENGTHS // 2 * 2, _LONGEST_SEGMENT)
    evenly = (values - mean_m for values in _evenly(pieces, first_s, rate_hz))
    spectrum = Spectrum(rate_hz / length, _welch_m2(evenly, length))
    peaks = [peak for peak in _peaks(spectrum) if peak.rms_m > _LEAST_SHARE * rms_m]
    return Rest(rms_m, high_m - low_m, mean_m, slots / rate_hz, peaks), spectrum


def _evenly(pieces: Pieces, first_s: float, rate_hz: float) -> Iterator[Floats]:
    """A value for every slot: a missed one has no row, and would shift all that follow."""
    done, slots, values = 0, np.empty(0), np.empty(0)
    for time_s, error_m in pieces():
        slots = np.append(slots[-1:], (time_s - first_s) * rate_hz)
        values, end = np.append(values[-1:], error_m), round(slots[-1]) + 1
        for start in range(done, end, _LONGEST_SEGMENT):
            yield np.interp(np.arange(start, min(start + _LONGEST_SEGMENT, end)), slots, values)
        done = max(done, end)


def _welch_m2(pieces: Iterable[Floats], length: int) -> Floats:
    window = np.hanning(length + 1)[:-1]
    power, waiting, segments = np.zeros(length // 2 + 1), np.empty(0), 0
    for piece in pieces:
        waiting = np.append(waiting, piece)
        while len(waiting) >= length:
            power += np.abs(np.fft.rfft(window * waiting[:length])) ** 2
            waiting, segments = waiting[length // 2 :], segments + 1
    power[1:-1] *= 2
    return power / (max(segments, 1) * length * float(window @ window))


def _peaks(spectrum: Spectrum) -> list[Peak]:
    power = spectrum.power_m2
    tops = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]))
    tops = tops[(tops > _LOBE_LINES) & (tops < len(power) - 1 - _LOBE_LINES)]
    taken, peaks = np.zeros(len(power), bool), []
    for top in tops[np.argsort(-power[tops])][:_MOST_CANDIDATES].tolist():
        reach = _LOBE_LINES + max(10, top // 4)
        below = power[max(top - reach, 0) : top - _LOBE_LINES]
        above = power[top + _LOBE_LINES + 1 : top + reach + 1]
        # The higher side counts, so that the edge of a slope is no peak.
        floor = max(float(np.median(below)), float(np.median(above)))
        if taken[top] or power[top] <= _PROMINENCE * floor:
            continue
        lines = _skirt(power, top, floor, reach)
        lines = lines[~taken[lines]]
        taken[lines] = True
        excess = np.maximum(power[lines] - floor, 0.0)
        rms_m = math.sqrt(excess.sum())
        frequency_hz = spectrum.line_hz * float(np.average(lines, weights=excess))
        peaks.append(Peak(frequency_hz, rms_m, math.sqrt(2) * rms_m))
    return sorted(peaks, key=lambda peak: -peak.rms_m)[:_MOST_PEAKS]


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

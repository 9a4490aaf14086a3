"""How still a held slider is, and at which frequencies it is not, in bounded memory."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from controller.kernel.rows import Rows
from controller.metrics.response import Floats
from controller.metrics.spectrum import LEAST_CYCLES, LONGEST_SEGMENT, Peak, Spectrum, spectrum_of
from controller.metrics.steps import in_control
from controller.support.chunks import chunks

LEAST_SAMPLES = 256
_MOST_PEAKS = 5
_LEAST_SHARE = 0.02  # of the rms

# Gives the times and the errors, piece by piece, each time it is called.
Pieces = Callable[[], Iterable[tuple[Floats, Floats]]]


@dataclass(frozen=True)
class Rest:
    """The rms is taken about the mean, which lies `offset_m` from the target."""

    rms_m: float
    peak_to_peak_m: float
    offset_m: float
    from_s: float  # in the run's time
    duration_s: float
    lowest_hz: float  # A slower tone has too few cycles to be told from a drift.
    peaks: list[Peak]  # the largest first


def errors_between(samples: Rows, start_s: float, end_s: float = math.inf) -> Pieces:
    """The position less the reference, while the law is in control."""

    def pieces() -> Iterator[tuple[Floats, Floats]]:
        for chunk in chunks(samples):
            within = (start_s <= chunk["time_s"]) & (chunk["time_s"] <= end_s)
            if len(rows := chunk[within & in_control(chunk)]):
                yield rows["time_s"], rows["position_m"] - rows["reference_m"]

    return pieces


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
    evenly = (values - mean_m for values in _evenly(pieces, first_s, rate_hz))
    spectrum, peaks = spectrum_of(evenly, max(slots, LEAST_SAMPLES // 2), rate_hz)
    peaks = [peak for peak in peaks if peak.rms_m > _LEAST_SHARE * rms_m][:_MOST_PEAKS]
    duration_s = slots / rate_hz
    lowest_hz = LEAST_CYCLES / duration_s
    return Rest(rms_m, high_m - low_m, mean_m, first_s, duration_s, lowest_hz, peaks), spectrum


def _evenly(pieces: Pieces, first_s: float, rate_hz: float) -> Iterator[Floats]:
    """A value for every slot: a missed one has no row, and would shift all that follow."""
    done, slots, values = 0, np.empty(0), np.empty(0)
    for time_s, error_m in pieces():
        slots = np.append(slots[-1:], (time_s - first_s) * rate_hz)
        values, end = np.append(values[-1:], error_m), round(slots[-1]) + 1
        for start in range(done, end, LONGEST_SEGMENT):
            yield np.interp(np.arange(start, min(start + LONGEST_SEGMENT, end)), slots, values)
        done = max(done, end)

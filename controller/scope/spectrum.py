"""The error's spectrum, in which a steady hum reads as its own amplitude."""

from typing import Any

import numpy as np

from controller.kernel.rows import CONTROLLING, Rows
from controller.metrics.response import Floats

MOST_ROWS = 1 << 19
_LEAST_ROWS = 32
_MOST_IN_A_SEGMENT = 1 << 16
_POINTS = 400
_LEAST_RISE = 2


def error_spectrum(rows: Rows, rate_hz: float) -> dict[str, Any]:
    """Of the last unbroken time in which the law was in control. Empty if that is too short."""
    ends = np.flatnonzero(np.diff(rows["phase"] == CONTROLLING, prepend=False, append=False))
    rows = rows[ends[-2] : ends[-1]][-MOST_ROWS:] if len(ends) else rows[:0]
    if len(rows) < _LEAST_ROWS:
        return {"frequency_hz": [], "amplitude_m": [], "peak": None}
    time_s = rows["time_s"]
    count = min(round((time_s[-1] - time_s[0]) * rate_hz) + 1, MOST_ROWS)
    even_s = time_s[-1] - np.arange(count)[::-1] / rate_hz  # A missed slot has no row.
    error_m = np.interp(even_s, time_s, rows["reference_m"] - rows["position_m"])
    frequency_hz, amplitude_m = _amplitudes(error_m, rate_hz)
    # Below two periods in a segment, the window itself shapes the result.
    frequency_hz, amplitude_m = frequency_hz[4:], amplitude_m[4:]
    starts = np.unique(np.geomspace(4, len(frequency_hz) + 4, _POINTS).astype(int) - 4)
    kept = [
        start + int(part.argmax())
        for start, part in zip(starts, np.split(amplitude_m, starts[1:]), strict=True)
        if len(part)
    ]
    # A step's slope is highest at the first line, and is no peak.
    rising = amplitude_m > _LEAST_RISE * np.minimum.accumulate(amplitude_m)
    top = int(amplitude_m.argmax()) or int((amplitude_m * rising).argmax())
    peak = {"frequency_hz": frequency_hz[top], "amplitude_m": amplitude_m[top]}
    return {
        "frequency_hz": frequency_hz[kept],
        "amplitude_m": amplitude_m[kept],
        "peak": peak if top else None,
    }


def _amplitudes(values: Floats, rate_hz: float) -> tuple[Floats, Floats]:
    """Welch's method. scipy's drops the newest samples, and takes seconds to import."""
    length = min(len(values), _MOST_IN_A_SEGMENT)
    count = 1 - (length - len(values)) // (length // 2)
    starts = np.linspace(0, len(values) - length, count).astype(int)
    window, power = np.hanning(length), np.zeros(length + 1)
    for segment in (values[start : start + length] for start in starts):
        # Padding finds a peak that falls between two lines to within 4 %.
        power += np.abs(np.fft.rfft((segment - segment.mean()) * window, 2 * length)) ** 2
    return np.linspace(0, rate_hz / 2, length + 1), 2 * np.sqrt(power / count) / window.sum()

"""The error's spectrum, in which a steady hum reads as its own amplitude."""

from typing import Any

import numpy as np

from controller.kernel.rows import CONTROLLING, Rows
from controller.metrics.response import Floats

MOST_ROWS = 1 << 19
_LEAST_ROWS = 32
_MOST_IN_A_SEGMENT = 1 << 16
_POINTS = 400
_LOBE_LINES = 4  # on either side of a tone, with the Hann window and the padding
_PROMINENCE = 8  # Noise does not reach so many times the median of its neighbours.
_LEAST_LASTING = 0.8  # of a tone's amplitude, from the first half of the time to the second
_MOST_CANDIDATES = 20


def error_spectrum(rows: Rows, rate_hz: float) -> dict[str, Any]:
    """Of the last unbroken time in which the law was in control. Empty if that is too short."""
    ends = np.flatnonzero(np.diff(rows["phase"] == CONTROLLING, prepend=False, append=False))
    rows = rows[ends[-2] : ends[-1]][-MOST_ROWS:] if len(ends) else rows[:0]
    if len(rows) < _LEAST_ROWS:
        return {"frequency_hz": [], "amplitude_m": [], "tone": None}
    frequency_hz, amplitude_m = _amplitudes(_even_error_m(rows, rate_hz), rate_hz)
    # Below two periods in a segment, the window itself shapes the result.
    starts = np.unique(np.geomspace(_LOBE_LINES, len(frequency_hz), _POINTS).astype(int))
    kept = [
        start + int(part.argmax())
        for start, part in zip(starts, np.split(amplitude_m, starts)[1:], strict=True)
        if len(part)
    ]
    changes = np.flatnonzero(np.diff(rows["reference_m"]))
    held = rows[changes[-1] + 1 :] if len(changes) else rows
    return {
        "frequency_hz": frequency_hz[kept],
        "amplitude_m": amplitude_m[kept],
        "tone": _tone(_after_the_transient(_even_error_m(held, rate_hz)), rate_hz),
    }


def _even_error_m(rows: Rows, rate_hz: float) -> Floats:
    time_s = rows["time_s"]
    count = min(round((time_s[-1] - time_s[0]) * rate_hz) + 1, MOST_ROWS)
    even_s = time_s[-1] - np.arange(count)[::-1] / rate_hz  # A missed slot has no row.
    return np.asarray(np.interp(even_s, time_s, rows["reference_m"] - rows["position_m"]))


def _after_the_transient(error_m: Floats) -> Floats:
    """Drop the start, for as long as it strays much farther than the second half ever does."""
    late_m = error_m[len(error_m) // 2 :]
    far = np.flatnonzero(np.abs(error_m - late_m.mean()) > np.ptp(late_m))
    return error_m[far[-1] + 1 :] if len(far) else error_m


def _tone(error_m: Floats, rate_hz: float) -> dict[str, float] | None:
    """Find the highest line that stands out on both sides, and that does not die away."""
    if len(error_m) < _LEAST_ROWS:
        return None
    frequency_hz, amplitude_m = _amplitudes(error_m, rate_hz)
    lines = np.arange(_LOBE_LINES + 2, len(amplitude_m) - _LOBE_LINES - 2)
    tops = lines[amplitude_m[lines] > np.maximum(amplitude_m[lines - 1], amplitude_m[lines + 1])]
    for top in tops[np.argsort(-amplitude_m[tops])][:_MOST_CANDIDATES].tolist():
        reach = max(8 * _LOBE_LINES, top // 4)
        below = amplitude_m[max(top - reach, 0) : top - _LOBE_LINES]
        above = amplitude_m[top + _LOBE_LINES + 1 : top + reach + 1]
        if amplitude_m[top] > _PROMINENCE * max(np.median(below), np.median(above)):
            periods = frequency_hz[top] / rate_hz
            early, late = (_size(half, periods) for half in np.array_split(error_m, 2))
            if late >= _LEAST_LASTING * early:
                return {"frequency_hz": frequency_hz[top], "amplitude_m": amplitude_m[top]}
    return None


def _size(values: Floats, periods_per_sample: float) -> float:
    wave = np.exp(2j * np.pi * periods_per_sample * np.arange(len(values)))
    return float(abs(np.mean((values - values.mean()) * np.hanning(len(values)) * wave)))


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

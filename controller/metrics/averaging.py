"""Judging a step in noise by its centred average, without averaging away any real motion."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from controller.metrics.response import Floats, StepMeter, StepMetrics
from controller.support.chunks import CHUNK_ROWS
from hal.units import format_quantity

Piece = tuple[Floats, Floats, Floats | None]  # time, position and output

_LONGEST_SHARE = 0.1  # of a step's record, whose last half window cannot be judged
_FRAME_FILTERS = 4  # The longest spectrum spans this many, and so resolves all that is taken out.
_LEAST_FRAME_ROWS = 64
# The noise's level is read from the average's first null to its sixth.
_FLOOR_LINES = slice(_FRAME_FILTERS, 6 * _FRAME_FILTERS)
_STANDS_OUT = 25  # times the median power, which noise reaches in under one line of 10⁵


def measure_filtered(meter: StepMeter, pieces: Iterable[Piece], filter_s: float) -> StepMetrics:
    """Give an unused `meter` its samples, as `filtered` makes them."""

    def positions() -> Iterator[tuple[Floats, Floats]]:
        for time_s, position, output_v in pieces:
            meter.add(time_s, position, output_v)
            yield time_s, position

    smooth = replace(meter, end_time_s=meter.end_time_s - filter_s / 2)
    for piece in filtered(positions(), filter_s):
        smooth.add(*piece)
    raw = replace(meter.result(), filter_s=filter_s)
    if filter_s > _LONGEST_SHARE * (length_s := meter.end_time_s - meter.step_time_s):
        reason = (
            f"the filter is more than {_LONGEST_SHARE:.0%} of the step's record of "
            f"{format_quantity(length_s, 's', 3)}; shorten --filter, or record for longer"
        )
        return replace(raw, settling_time_s=None, not_settled_reason=reason)
    return replace(smooth.result(), peak_output_v=raw.peak_output_v, filter_s=filter_s)


def filtered(
    pieces: Iterable[tuple[Floats, Floats]], filter_s: float
) -> Iterator[tuple[Floats, Floats]]:
    """Average successive pieces of time and position, up to the last whole window.

    What the average takes out is put back wherever it stands out from the noise.
    """
    time_s, position, done = np.empty(0), np.empty(0), 0

    def until(end: int) -> tuple[Floats, Floats]:
        with np.errstate(invalid="ignore"):  # A failed encoder's NaN stays outside any band.
            average = centred_average(time_s, position, filter_s)
            motion = average + _above_noise(position - average, _frame_rows(time_s, filter_s))
        return time_s[done:end], motion[done:end]

    for more_s, more in pieces:
        if len(time_s) > CHUNK_ROWS:
            frame_s = _frame_rows(time_s, filter_s) * float(np.median(np.diff(time_s)))
            end = int(np.searchsorted(time_s, time_s[-1] - frame_s))
            if end > 2 * done:
                yield until(end)
                kept = max(int(np.searchsorted(time_s, time_s[end] - frame_s)) - 1, 0)
                time_s, position, done = time_s[kept:], position[kept:], end - kept
        time_s, position = np.append(time_s, more_s), np.append(position, more)
    if len(time_s) > 1:
        end = int(np.searchsorted(time_s, time_s[-1] - filter_s / 2, "right"))
        if end > done:
            yield until(end)


def centred_average(time_s: Floats, values: Floats, filter_s: float) -> Floats:
    """The mean over time of the line through the samples, so a gap or an uneven pace adds no lag.

    Towards either end the window narrows, and stays centred.
    """
    if len(values) < 3:
        return values
    time_s, level = time_s - time_s[0], values - values[0]
    steps_s = np.diff(time_s)
    areas = np.append(0.0, np.cumsum(steps_s * (level[1:] + level[:-1]) / 2))

    def area_until(until_s: Floats) -> Floats:
        row = (np.searchsorted(time_s, until_s, "right") - 1).clip(0, len(steps_s) - 1)
        there = np.interp(until_s, time_s, level)
        return np.asarray(areas[row] + (until_s - time_s[row]) * (level[row] + there) / 2)

    inner_s = time_s[1:-1]
    half_s = np.minimum(filter_s / 2, np.minimum(inner_s, time_s[-1] - inner_s))
    means = (area_until(inner_s + half_s) - area_until(inner_s - half_s)) / (2 * half_s)
    return np.concatenate([values[:1], values[0] + means, values[-1:]])


def _frame_rows(time_s: Floats, filter_s: float) -> int:
    rows = min(_FRAME_FILTERS * filter_s / float(np.median(np.diff(time_s))), len(time_s))
    return max(round(rows), _LEAST_FRAME_ROWS)


def _above_noise(rest: Floats, frame_rows: int) -> Floats:
    """The lines of short spectra that stand out: a tone in long frames, a knock in short ones."""
    kept, floor = np.zeros_like(rest), None
    while frame_rows >= _LEAST_FRAME_ROWS:
        hop = frame_rows // 2
        halves = np.pad(rest - kept, (hop, hop + -len(rest) % hop)).reshape(-1, hop)
        lines = np.fft.rfft(np.hstack([halves[:-1], halves[1:]]) * np.hanning(2 * hop + 1)[:-1])
        power = np.abs(lines) ** 2 / hop
        power[:, -1] /= 2  # This line is real, so its noise has the longer tail.
        floor = np.median(power[:, _FLOOR_LINES]) if floor is None else floor
        frames = np.fft.irfft(lines * (power > _STANDS_OUT * floor))
        kept += (frames[:-1, hop:] + frames[1:, :hop]).ravel()[: len(rest)]
        frame_rows //= 2
    return kept

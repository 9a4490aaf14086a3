"""A trace's step, measured. Where the record cannot prove a settling time, it gets none."""

import math
from dataclasses import replace

import numpy as np

from controller.metrics.averaging import Piece, centred_average, measure_filtered
from controller.metrics.edges import SHORTEST_PLATEAU, count_of, noise_of
from controller.metrics.response import (
    DWELL_SHARE,
    Floats,
    StepMeter,
    StepMetrics,
    band_m,
    is_under_a_count,
    level_text,
)
from controller.support.chunks import CHUNK_ROWS
from controller.traces.steps import TraceStep, tail_of
from controller.traces.time_base import moment
from controller.traces.trace import Trace
from hal.units import format_quantity

_GAP_SHARE = 0.2  # of the settling time
# Where the final value is read off the record, its end must be this level, as a share of the band,
_DRIFT_SHARE = 0.15
# and it must stay in the band for longer: the top of a slow swing is level too.
_UNKNOWN_TARGET_DWELL_SHARE = 0.5
_LEAST_NOISE_ROWS = 50
_LEAST_COUNTED_LEVELS = 3  # the baseline, the target, and one between
_HARMLESS_NOISE_SHARE = 0.05  # of the band
_NOISE_DOUBT_SHARE = 0.1  # of the settling time


def judge_trace_step(
    trace: Trace,
    step: TraceStep,
    criterion_percent: float,
    window: float | None,
    filter_s: float | None = None,
) -> StepMetrics:
    """`window` is in the trace's unit, and replaces the percentage."""
    metrics = _measure(trace, step, criterion_percent, window, filter_s)
    if step.moved_row < step.first_row:  # The rise began before the stated time.
        whole = replace(step, first_row=step.moved_row, time_s=float(trace.time_s[step.moved_row]))
        rise_s = _measure(trace, whole, criterion_percent, window, filter_s).rise_time_s
        metrics = replace(metrics, rise_time_s=rise_s)
    band = band_m(metrics)
    noise = _noise_at_end(trace, step)
    doubt = (
        _already_there(trace, step, band)
        or _too_coarse(trace, step, band)
        or _gap(trace.time_s[step.first_row : step.end_row], metrics)
        or _still_moving(trace, step, band, noise)
        or _too_noisy(trace, step, metrics, _noise_left(trace, step, noise, filter_s))
    )
    return replace(metrics, settling_time_s=None, not_settled_reason=doubt) if doubt else metrics


def cautions(trace: Trace, step: TraceStep, metrics: StepMetrics) -> list[str]:
    notes = []
    if not step.target_is_known:
        notes.append(
            "the target is taken from where the position ends, so a steady offset cannot be seen "
            "(see --reference and --target)"
        )
    before = trace.position[max(step.first_row - SHORTEST_PLATEAU, 0) : step.first_row + 1]
    if step.moved_row < step.first_row:
        lead = format_quantity(step.time_s - float(trace.time_s[step.moved_row]), "s", 3)
        notes.append(f"the motion began {lead} before --step-at, which the times leave out")
    elif np.abs(before - step.from_m).min() > band_m(metrics):
        scale = ", and that the reference has the position's scale"
        notes.append(
            "the position was not at its baseline before the step: check the step's time and "
            f"baseline (see --step-at and --baseline){scale * (trace.reference is not None)}"
        )
    return notes


def _measure(
    trace: Trace, step: TraceStep, percent: float, window: float | None, filter_s: float | None
) -> StepMetrics:
    dwell_share = DWELL_SHARE if step.target_is_known else _UNKNOWN_TARGET_DWELL_SHARE
    span = step.time_s, step.end_time_s, step.from_m, step.to_m
    meter = StepMeter(*span, percent, dwell_share, window)

    def piece(first: int, count: int) -> Piece:
        rows = slice(first, min(first + count, step.end_row))
        output_v = None if trace.output_v is None else trace.output_v[rows]
        return trace.time_s[rows], trace.position[rows], output_v

    if filter_s:
        firsts = range(step.first_row, step.end_row, CHUNK_ROWS)
        return measure_filtered(meter, (piece(first, CHUNK_ROWS) for first in firsts), filter_s)
    meter.add(*piece(step.first_row, step.end_row))
    return meter.result()


def _noise_at_end(trace: Trace, step: TraceStep) -> float:
    first, end = step.first_row, step.end_row
    start = min(tail_of(trace.time_s, first, end).start, end - _LEAST_NOISE_ROWS)
    return noise_of(trace.position[max(start, (first + end) // 2) : end])


def _noise_left(trace: Trace, step: TraceStep, noise: float, filter_s: float | None) -> float:
    """Read off the averages themselves, since noise that is not white does not fall as 1/√n."""
    if not filter_s:
        return noise
    late = slice((step.first_row + step.end_row) // 2, step.end_row)
    time_s = trace.time_s[late]
    average = centred_average(time_s, trace.position[late], filter_s)
    stride = max(round(len(time_s) * filter_s / max(np.ptp(time_s), filter_s)), 1)
    return noise_of(average[stride:-stride:stride]) or noise / math.sqrt(stride)


def _already_there(trace: Trace, step: TraceStep, band: float) -> str | None:
    """A stuck axis is on target at once when the reference comes back to it."""
    if abs(trace.position[max(step.moved_row - 1, 0)] - step.to_m) > band:
        return None
    return "the position was within the band before the step, so there is no response to judge"


def _too_coarse(trace: Trace, step: TraceStep, band: float) -> str | None:
    """A reading that rests on its way is counted. One that does not may just be a steady ramp."""
    position = trace.position[step.first_row : step.end_row]
    if not is_under_a_count(band, count := count_of(position)):
        return None
    resting = position[1:][np.diff(position) == 0]
    if len(np.unique(resting)) < _LEAST_COUNTED_LEVELS:
        return None
    return (
        f"the band of ±{level_text(band, trace.unit, 3)} is under one count of "
        f"{level_text(count, trace.unit)}; widen it with --window"
    )


def _gap(time_s: Floats, metrics: StepMetrics) -> str | None:
    """Samples are missing where they could change the settling time."""
    settling_s = metrics.settling_time_s
    if not settling_s or len(time_s) < 4:
        return None
    early = int(np.searchsorted(time_s, metrics.step_time_s + (1 + DWELL_SHARE) * settling_s))
    spacing_s = np.diff(time_s[: early + 2])
    inner_s, beside_s = spacing_s[1:-1], np.maximum(spacing_s[:-2], spacing_s[2:])
    gaps = np.flatnonzero(inner_s > np.maximum(10 * beside_s, _GAP_SHARE * settling_s))
    if not len(gaps):
        return None
    start, end = map(moment, time_s[gaps[0] + 1 : gaps[0] + 3])
    return f"there is no position from {start} to {end}, which hides part of the response"


def _still_moving(trace: Trace, step: TraceStep, band: float, noise: float) -> str | None:
    if step.target_is_known:
        return None
    last, *earlier = (
        trace.position[tail_of(trace.time_s, step.first_row, step.end_row, back)]
        for back in range(3)
    )
    for back, part in enumerate(earlier, 1):
        chance = 4 * noise * math.sqrt(1 / len(last) + 1 / len(part))
        if abs(last.mean() - part.mean()) > back * _DRIFT_SHARE * band + chance:
            return "the record is still moving at its end, so its final value is not known"
    return None


def _too_noisy(trace: Trace, step: TraceStep, metrics: StepMetrics, noise: float) -> str | None:
    """The last exit from the band is the noise's, if a band that allows for it gives another."""
    band, settling_s = band_m(metrics), metrics.settling_time_s
    if noise < _HARMLESS_NOISE_SHARE * band or abs(metrics.final_error_m) > band:
        return None
    allowance = (2 if settling_s else 6) * noise
    soonest_s = _measure(trace, step, 0, band + allowance, metrics.filter_s).settling_time_s
    if soonest_s is None:
        return None
    if settling_s is not None:
        usual_s = (step.end_time_s - step.time_s) / (step.end_row - step.first_row)
        if settling_s - soonest_s <= _NOISE_DOUBT_SHARE * settling_s + usual_s:
            return None
    flag = "--criterion" if metrics.window_m is None else "--window"
    share = 100 * noise / abs(step.to_m - step.from_m)
    return (
        f"noise of {share:.2g} % rms decides when it last leaves the band: a wider band is "
        f"entered after {format_quantity(soonest_s, 's', 3)} (see {flag} and --filter)"
    )

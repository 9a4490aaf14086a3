"""Finding the steps in another instrument's trace, which may be noisy or have no reference."""

import math
from dataclasses import dataclass, replace

import numpy as np

from controller.errors import InputError
from controller.metrics.edges import (
    LEAST_STEP_IN_NOISE,
    SHORTEST_PLATEAU,
    find_edges,
    level_of,
    noise_of,
)
from controller.metrics.response import DWELL_SHARE, Floats, StepMetrics, measure_step
from controller.metrics.steps import Step
from controller.traces.trace import Trace
from hal.units import format_quantity

_TAIL_SHARE = 0.1
_GAP_SHARE = 0.2  # of the settling time
# Where the final value is read off the record, its end must be this level, as a share of the band.
_DRIFT_SHARE = 0.15


@dataclass(frozen=True)
class Hints:
    """What the user knows and the file does not say. Levels are in the trace's unit."""

    step_at_s: float | None = None
    baseline: float | None = None
    target: float | None = None


def judge_trace(
    trace: Trace, criterion_percent: float, hints: Hints, notes: list[str], most: int
) -> list[tuple[Step, StepMetrics]]:
    """The first `most` steps. What had to be assumed is added to `notes`."""
    reference, time_s = trace.reference, trace.time_s
    edges = [] if reference is None else find_edges(reference)
    if edges is None and hints.step_at_s is None:
        raise InputError(
            f"{trace.path}: the reference, {trace.columns['reference']}, does not step "
            "between steady levels",
            "choose another with --reference, or add --reference none and --step-at",
        )
    edges = edges or []
    if reference is not None and trace.unit != trace.reference_unit:
        reference, edges = None, _without_pulse_ends(trace, edges)
        notes.append("the reference is in another unit, so it gives only the time of the step")
    moments_s = [float(time_s[edge]) for edge in edges]
    at_zero = hints.step_at_s is None and not edges
    if hints.step_at_s is not None or at_zero:
        start_s = hints.step_at_s or 0.0
        first = _first_row(trace, start_s, hints)
        # An edge just after the stated time is that same step.
        later = [edge for edge in edges if edge > first + SHORTEST_PLATEAU]
        edges, moments_s = [first, *later[:1]], [start_s]
        if at_zero:
            notes.append("no reference steps, so the step is taken at t = 0 (see --step-at)")
    bounds = [0, *edges, len(time_s)]

    judged = []
    for index, moment_s in enumerate(moments_s[:most]):
        earlier, first, end = bounds[index : index + 3]
        # The loop may still be settling from the step before.
        before = slice((earlier + first) // 2 if index else earlier, max(first, 1))
        tail = _tail(time_s, first, end, 0)
        baseline, target = float(trace.position[before].mean()), float(trace.position[tail].mean())
        estimated = reference is None
        if reference is not None:
            old, target = level_of(reference[before]), level_of(reference[tail])
            baseline = baseline if old == target else old
        if hints.target is not None and not index:
            target, estimated = hints.target, False
        baseline = baseline if hints.baseline is None or index else hints.baseline
        noise = noise_of(trace.position[tail])
        if abs(target - baseline) <= estimated * LEAST_STEP_IN_NOISE * noise:
            notes.append(f"nothing steps at {format_quantity(moment_s, 's')}")
            continue
        metrics = measure_step(
            time_s[first:end],
            trace.position[first:end],
            None if trace.output_v is None else trace.output_v[first:end],
            step_time_s=min(moment_s, float(time_s[first])),
            baseline_m=baseline,
            target_m=target,
            criterion_percent=criterion_percent,
        )
        band = abs(target - baseline) * criterion_percent / 100
        if estimated and _still_moving(trace, first, end, band, noise):
            reason = "the record is still moving at its end, so its final value is not known"
            metrics = replace(metrics, settling_time_s=None, not_settled_reason=reason)
        if gap := _gap(time_s[first:end], metrics):
            metrics = replace(metrics, settling_time_s=None, not_settled_reason=gap)
        if not index:
            notes += _cautions(trace, before, baseline, band, noise, estimated)
            progress = (trace.position[first:end] - baseline) / (target - baseline)
            waited_s = float(time_s[first + int((progress >= 0.1).argmax())]) - moment_s
            if at_zero and waited_s > (metrics.rise_time_s or math.inf) + trace.period_s:
                wait = format_quantity(waited_s, "s", 3)
                notes.append(f"little moves in the first {wait}: the step may well be later")
        end_s = float(time_s[end - 1])
        judged.append((Step(first, end, moment_s, end_s, baseline, target), metrics))
    return judged


def _first_row(trace: Trace, step_at_s: float, hints: Hints) -> int:
    time_s = trace.time_s
    slack_s = 1e-6 * trace.period_s  # for times that were rounded
    begins_late = time_s[0] > step_at_s + 1.5 * (time_s[1] - time_s[0])
    if step_at_s > time_s[-2] or (begins_late and hints.baseline is None):
        raise InputError(
            f"{trace.path}: the record runs from {time_s[0]:.9g} s to {time_s[-1]:.9g} s, "
            f"so it does not hold a step at {step_at_s:.9g} s",
            "say when the step is with --step-at"
            + (", or where it started from with --baseline" if begins_late else ""),
        )
    return int(np.searchsorted(time_s, step_at_s - slack_s))


def _without_pulse_ends(trace: Trace, edges: list[int]) -> list[int]:
    ends = [*edges[2::2], len(trace.position)]
    pairs = zip(edges[::2], edges[1::2], ends, strict=False)
    return sorted(edges[::2] + [pair[1] for pair in pairs if not _is_pulse(trace, *pair)])


def _is_pulse(trace: Trace, rise: int, fall: int, end: int) -> bool:
    """The trigger is soon back at its old level, and the slider takes no notice of that."""
    before, during, after = np.asarray(trace.reference)[
        [rise - 1, (rise + fall) // 2, (fall + end) // 2]
    ]
    if abs(after - before) > abs(during - before) / 4 or fall - rise >= end - fall:
        return False
    position = trace.position
    reach, late = np.ptp(position[rise:end]), position[(rise + 2 * fall) // 3 : fall]
    start, middle = position[rise - 1], level_of(late)
    final = level_of(position[_tail(trace.time_s, fall, end, 0)])
    two_moves = min(abs(middle - start), abs(final - middle)) > max(0.1 * reach, 4 * np.std(late))
    return bool(abs(final - start) > reach / 4 and not (two_moves and np.std(late) < 0.02 * reach))


def _gap(time_s: Floats, metrics: StepMetrics) -> str | None:
    """Why the settling time is not known, if samples are missing where they could change it."""
    settling_s = metrics.settling_time_s
    if not settling_s or len(time_s) < 4:
        return None
    spacing_s = np.diff(time_s)
    inner_s, beside_s = spacing_s[1:-1], np.maximum(spacing_s[:-2], spacing_s[2:])
    early = time_s[1:-2] < metrics.step_time_s + (1 + DWELL_SHARE) * settling_s
    gaps = np.flatnonzero(early & (inner_s > np.maximum(10 * beside_s, _GAP_SHARE * settling_s)))
    if not len(gaps):
        return None
    start, end = (format_quantity(float(at_s), "s") for at_s in time_s[gaps[0] + 1 : gaps[0] + 3])
    return f"there is no position from {start} to {end}, which hides part of the response"


def _tail(time_s: Floats, first: int, end: int, back: int) -> slice:
    """The last tenth of the time after the step, or the tenth that lies `back` before it."""
    length_s = _TAIL_SHARE * (time_s[end - 1] - time_s[first])
    start, stop = np.searchsorted(time_s, time_s[end - 1] - length_s * np.array([back + 1, back]))
    stop = max(int(stop), first + 1) if back else end
    return slice(min(int(start), stop - 1), stop)


def _still_moving(trace: Trace, first: int, end: int, band: float, noise: float) -> bool:
    last, earlier = (trace.position[_tail(trace.time_s, first, end, back)] for back in (0, 1))
    chance = 4 * noise * math.sqrt(1 / len(last) + 1 / len(earlier))
    return bool(abs(last.mean() - earlier.mean()) > _DRIFT_SHARE * band + chance)


def _cautions(
    trace: Trace, before: slice, baseline: float, band: float, noise: float, estimated: bool
) -> list[str]:
    notes = []
    if estimated:
        notes.append("the target is taken from the last tenth of the record (see --target)")
    if 4 * noise > band:
        notes.append("noise fills much of the band, so the settling time is unreliable")
    elif np.abs(trace.position[before] - baseline)[-SHORTEST_PLATEAU:].min() > band:
        notes.append(
            "the position was not at its baseline before the step: check --step-at, and that "
            "the reference has the position's scale"
        )
    return notes

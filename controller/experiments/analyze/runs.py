"""A run's figures, recomputed from its samples: in its own folder, or as it was exported."""

from itertools import islice
from typing import cast

import numpy as np

from controller.experiments.analyze.request import DEFAULT_CRITERION_PERCENT, MOST_STEPS, Request
from controller.kernel.rows import BRAKING, COIL_OFF, CONTROLLING
from controller.metrics.recovery import Recovery, find_load_changes, judge_recovery
from controller.metrics.response import StepMetrics
from controller.metrics.steps import Step, find_steps, judge_step
from controller.runs.captures import entries_of, steps_of
from controller.runs.info import RunInfo
from controller.runs.run import Run
from controller.support.arguments import criterion_percent, quantity, window_m
from controller.support.chunks import chunks
from controller.traces.binary.signals import EXPORTED
from controller.traces.trace import Trace


def exported_run(trace: Trace) -> Run | None:
    """Only the phase tells a step from a slider that coasts with the coil off."""
    signals = trace.time_s, trace.reference, trace.position, trace.output_v, trace.injected_v
    known = [signal for signal in (*signals, trace.phase) if signal is not None]
    if len(known) < len(EXPORTED) or not trace.unit == trace.reference_unit == "m":
        return None
    rows = np.column_stack(known).view([(name, "f8") for name in EXPORTED]).ravel()
    info = trace.run_info or {}
    if not (isinstance(info.get("kind"), str) and isinstance(info.get("design"), dict)):
        pushes = len(list(islice(find_steps(rows, "injected_v"), 3)))
        loaded = pushes in (1, 2) and not next(find_steps(rows), None)
        info = {"kind": "load-step" if loaded else "trace", "design": {}}
    return Run(cast(RunInfo, info), rows)


def judge_steps(run: Run, request: Request) -> list[tuple[Step, StepMetrics]]:
    """Unless the request sets the band, each step has the criterion that the run had then."""
    percent, window = _criterion(run, request), window_of(run, request)
    changes = [] if request.criterion_percent else _criterion_changes(run)
    judged = []
    for step in islice(steps_of(run), MOST_STEPS):
        own = next((new for at_s, new in reversed(changes) if at_s <= step.time_s), percent)
        judged.append(
            (step, judge_step(run.samples, step, own, window_m=window, count_m=run.count_m))
        )
    return judged


def window_of(run: Run, request: Request) -> float | None:
    """The run's own, unless the request sets the band."""
    if request.window or request.criterion_percent:
        return request.window
    return window_m(run.info.get("window_m"))


def judge_recoveries(run: Run, request: Request) -> list[Recovery]:
    if run.info["kind"] != "load-step":
        return []
    band = request.window or run.info.get("band_m")
    band_m = None if band is None else quantity("band_m", band, "length")
    return [
        judge_recovery(run.samples, change, _criterion(run, request), band_m, count_m=run.count_m)
        for change in find_load_changes(run.samples)
    ]


def holding(run: Run) -> dict[str, float | None]:
    """How closely a run kept to its reference, apart from such phases as homing and parking."""
    squares_m2 = sum_v = peak_m = peak_v = 0.0
    count = 0
    for rows in chunks(run.samples):
        if "phase" in run.columns:
            rows = rows[np.isin(rows["phase"], (COIL_OFF, CONTROLLING, BRAKING))]
        count += len(rows)
        error_m = rows["reference_m"] - rows["position_m"]
        squares_m2 += float(error_m @ error_m)
        peak_m = max(peak_m, float(np.abs(error_m).max(initial=0)))
        sum_v += float(rows["output_v"].sum())
        peak_v = max(peak_v, float(np.abs(rows["output_v"]).max(initial=0)))
    figures = {
        "duration_s": float(run.time_s[-1] - run.time_s[0]) if count else 0.0,
        "rms_error_m": (squares_m2 / max(count, 1)) ** 0.5,
        "peak_error_m": peak_m,
        "mean_output_v": sum_v / max(count, 1),
        "peak_output_v": peak_v,
    }
    return {name: value if count else None for name, value in figures.items()}


def _criterion(run: Run, request: Request) -> float:
    stored = run.info["design"].get("criterion_percent", DEFAULT_CRITERION_PERCENT)
    return request.criterion_percent or criterion_percent(stored)


def _criterion_changes(run: Run) -> list[tuple[float, float]]:
    """When a live run took each criterion."""
    return [
        (quantity("time_s", retune.get("time_s", 0), "time"), criterion_percent(percent))
        for retune in entries_of(run, "retunes")
        if (percent := retune.get("criterion_percent")) is not None
    ]


def trip_notes(run: Run) -> list[str]:
    """`stop_reason` does not show a live run's trips that were reset."""
    return [
        f"it tripped: {trip.get('name')}: {trip.get('reason')}" for trip in entries_of(run, "trips")
    ]

"""A run's figures, recomputed from its samples: in its own folder, or as it was exported."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, cast

import numpy as np

from controller.experiments.analyze.request import MOST_STEPS, Request
from controller.metrics.recovery import Recovery, find_load_changes, judge_recovery
from controller.metrics.response import StepMetrics
from controller.metrics.rest import Rest, errors_between, judge_rest
from controller.metrics.spectrum import Spectrum
from controller.metrics.steps import Step, find_steps, in_control, judge_step
from controller.runs import terms
from controller.runs.captures import entries_of, steps_of
from controller.runs.folder import REPORT_FILE
from controller.runs.info import RunInfo
from controller.runs.plant_log import driven_rows
from controller.runs.run import Run
from controller.support.chunks import chunks
from controller.support.errors import InputError
from controller.traces.exported import EXPORTED
from controller.traces.trace import Trace


def exported_run(trace: Trace) -> Run | None:
    """Only the phase tells a step from a slider that coasts with the coil off."""
    signals = trace.time_s, trace.reference, trace.position, trace.output_v, trace.injected_v
    known = [signal for signal in (*signals, trace.phase) if signal is not None]
    if len(known) < len(EXPORTED) or not trace.unit == trace.reference_unit == "m":
        return None
    known.append(np.ones(len(trace.time_s)) if trace.judged is None else trace.judged)
    rows = np.column_stack(known).view([(name, "f8") for name in (*EXPORTED, "judged")]).ravel()
    info = trace.run_info or {}
    if not (isinstance(info.get("kind"), str) and isinstance(info.get("design"), dict)):
        pushes = len(list(islice(find_steps(rows, "injected_v"), 3)))
        loaded = pushes in (1, 2) and not next(find_steps(rows), None)
        info = {"kind": "load-step" if loaded else "trace", "design": {}}
    return Run(cast(RunInfo, info), rows)


def plant_trace(run: Run, request: Request) -> Trace:
    """A plant's own record has no reference, so its steps are found as in a trace."""
    path = run.folder or Path()
    run = replace(run, samples=run.samples[request.rows(str(path), run.time_s)])
    run = replace(run, samples=run.samples[driven_rows(run)])
    if len(run.samples) < 2:
        raise InputError(
            f"{path}: the plant's coil was not enabled", "have the controller enable it, and step"
        )
    names = {"time": "time_s", "position": "position_m", "output": "output_v"}
    return Trace(path, run.time_s, run.position_m, None, run.output_v, "m", "m", names, [])


def judge_steps(run: Run, request: Request) -> list[tuple[Step, StepMetrics]]:
    """Unless the request sets the band, each step has the one that the run had then."""
    window_m, judged = _window_m(run, request), []
    filter_s = terms.filter_of_s(run) if request.filter_s is None else request.filter_s
    judge = partial(judge_step, window_m=window_m, count_m=run.count_m, filter_s=filter_s)
    steps = steps_of(run)
    if "judged" in run.columns:
        steps = (step for step in steps if run.samples["judged"][step.first_row])
    for step in islice(steps, MOST_STEPS):
        judged.append((step, judge(run.samples, step, _criterion_percent(run, request, step))))
    return judged


def judge_recoveries(run: Run, request: Request) -> list[Recovery]:
    if run.info["kind"] != "load-step":
        return []
    judge = partial(
        judge_recovery, band_m=_window_m(run, request), count_m=run.count_m, band_flag="--window"
    )
    changes = find_load_changes(run.samples)
    return [judge(run.samples, at, _criterion_percent(run, request, at)) for at in changes]


def judge_hold(run: Run, span_s: tuple[float, float]) -> tuple[Rest, Spectrum] | None:
    return judge_rest(errors_between(run.samples, *span_s), 1 / terms.period_s(run))


def holding(run: Run, span_s: tuple[float, float] | None) -> dict[str, float | None]:
    """How closely the law kept to its reference, within `span_s` if there is one."""
    start_s, end_s = span_s or (-math.inf, math.inf)
    squares_m2 = sum_v = peak_m = peak_v = duration_s = 0.0
    count, last_s = 0, math.nan
    for rows in chunks(run.samples):
        time_s = rows["time_s"]
        counted = (start_s <= time_s) & (time_s <= end_s)
        if run.info["kind"] != "jitter":  # Its law runs with the coil off.
            counted &= in_control(rows)
        duration_s += float(np.nansum(np.diff(time_s, prepend=last_s)[counted]))
        last_s, rows = float(time_s[-1]), rows[counted]
        count += len(rows)
        error_m = rows["reference_m"] - rows["position_m"]
        squares_m2 += float(error_m @ error_m)
        peak_m = max(peak_m, float(np.abs(error_m).max(initial=0)))
        sum_v += float(rows["output_v"].sum())
        peak_v = max(peak_v, float(np.abs(rows["output_v"]).max(initial=0)))
    figures = {
        "duration_s": duration_s,
        "rms_error_m": (squares_m2 / max(count, 1)) ** 0.5,
        "peak_error_m": peak_m,
        "mean_output_v": sum_v / max(count, 1),
        "peak_output_v": peak_v,
    }
    return {name: value if count else None for name, value in figures.items()}


def _window_m(run: Run, request: Request) -> float | None:
    return request.window if request.window or request.criterion_percent else terms.window_of_m(run)


def _criterion_percent(run: Run, request: Request, step: Step) -> float:
    return request.criterion_percent or float(
        terms.criteria_percent(run, np.array([step.time_s]))[0]
    )


def has_qualified(info: Mapping[str, Any]) -> bool:
    return isinstance(result := info.get("qualify"), dict) and result.get("passed") is True


def qualify_notes(run: Run) -> list[str]:
    if run.info["kind"] != "qualify":
        return []
    verdict = "it passed" if has_qualified(run.info) else "it failed"
    return [
        "a qualification's samples are thinned, so its steps are not judged again; "
        f"{verdict if 'qualify' in run.info else 'this record has no verdict'}, and its figures "
        f"are in the run's {REPORT_FILE}"
    ]


def trip_notes(run: Run) -> list[str]:
    """Why the run does not pass. `stop_reason` does not show a live run's trips that were reset."""
    if not terms.has_failed(run.info):
        return []
    trips = entries_of(run, "trips")
    if not trips:
        trip = run.info.get("trip")
        trips = [trip if isinstance(trip, dict) else {"name": run.stop_reason}]
    causes = (
        ": ".join(str(trip[key]) for key in ("name", "reason") if key in trip) for trip in trips
    )
    return [f"the run failed, whatever its figures: {cause}" for cause in causes]

"""The plot that suits what was analysed."""

import math
from collections.abc import Sequence
from pathlib import Path

from controller.experiments.analyze.analysis import Analysis
from controller.metrics.rest import errors_between
from controller.metrics.spread import StepLimits
from controller.plots.campaign import plot_campaign
from controller.plots.curves import BUCKETS, Curve, thinned
from controller.plots.envelope import envelope, joined
from controller.plots.hold import plot_hold
from controller.plots.load import plot_load_step
from controller.plots.overlay import MOST_OVERLAID, Response, plot_overlay
from controller.plots.reading import Reading, plot_reading
from controller.plots.step import plot_run
from controller.runs.run import Run
from controller.support.errors import InputError
from controller.support.output import check_new, new_file
from controller.traces.trace import Trace


def check_plot(path: Path, count: int, overwrite: bool) -> None:
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{path}: the ending names no format", "end it in .png, .svg or .pdf")
    if count > MOST_OVERLAID:
        raise InputError(f"{count} are too many for one plot", f"overlay {MOST_OVERLAID} at most")
    check_new(path, overwrite)


def plot_analyses(analyses: Sequence[Analysis], path: Path, overwrite: bool) -> None:
    """A run by itself gets the plot of its kind, and a trace that of how it was read."""
    first = analyses[0]
    record = first.chosen_record
    run = record if len(analyses) == 1 and isinstance(record, Run) else None
    if run and not len(run.samples):
        raise InputError(f"{first.name} holds no samples to draw", "drop --plot")
    with new_file(path, overwrite) as draft:
        try:
            if run and first.recoveries:
                plot_load_step(run, first.recoveries, draft)
            elif run and first.hold and first.held_span_s:
                plot_hold(run, errors_between(run.samples, *first.held_span_s), *first.hold, draft)
            elif run and first.kind == "campaign" and first.steps:
                plot_campaign(run, first.steps, StepLimits(**run.info.get("limits", {})), draft)
            elif run and len(first.steps) <= 1:
                plot_run(run, first.metrics, draft)
            elif len(analyses) == 1 and isinstance(first.record, Trace):
                plot_reading(_reading(first, first.record), draft)
            else:
                plot_overlay([_response(analysis) for analysis in analyses], draft)
        except (KeyError, TypeError) as error:
            if not run:
                raise
            raise InputError(
                f"{first.name}: run.json lacks what the plot needs ({error})", "restore the file"
            ) from None


def _reading(analysis: Analysis, trace: Trace) -> Reading:
    return Reading(
        name=analysis.name,
        time_s=trace.time_s,
        position=trace.position,
        reference=trace.reference if trace.reference_unit == trace.unit else None,
        unit=trace.unit,
        labels=trace.columns,
        steps=[step for step, _ in analysis.steps],
        chosen=None if analysis.chosen is None else analysis.steps[analysis.chosen],
    )


def _response(analysis: Analysis) -> Response:
    record = analysis.record
    return Response(
        name=analysis.name,
        curve=_curve(analysis),
        metrics=analysis.metrics,
        unit="m" if isinstance(record, Run) else record.unit,
        is_deviation=isinstance(record, Run),
        is_load_step=bool(analysis.recoveries),
    )


def _curve(analysis: Analysis) -> Curve:
    record = analysis.chosen_record
    if analysis.chosen is None:
        if not isinstance(record, Run):
            return envelope(record.time_s, record.position, len(record.time_s) // BUCKETS)
        # Homing and parking would dwarf the rest.
        pieces = errors_between(record.samples, *(analysis.held_span_s or [-math.inf]))
        parts = [envelope(*piece, len(record.samples) // BUCKETS) for piece in pieces()]
        time_s, values = (
            joined(parts)
            if parts
            else thinned(record.samples, lambda r: r["position_m"] - r["reference_m"])
        )
        return time_s - (analysis.recoveries[0].load_time_s if analysis.recoveries else 0), values

    step, metrics = analysis.steps[analysis.chosen]
    rows = step.end_row - step.first_row
    if metrics.settling_time_s and isinstance(record, Run):
        # Spend the points where the response is, not on a long hold after it.
        rows = min(
            rows, round(30 * rows * metrics.settling_time_s / (step.end_time_s - step.time_s)) + 2
        )
    first, end = max(step.first_row - rows // 10, 0), step.first_row + rows
    if isinstance(record, Run):
        time_s, values = thinned(record.samples, lambda r: r["position_m"], first, end)
    else:
        bucket = rows // (20 * BUCKETS)
        time_s, values = envelope(record.time_s[first:end], record.position[first:end], bucket)
    return time_s - step.time_s, 100 * (values - step.from_m) / (step.to_m - step.from_m)

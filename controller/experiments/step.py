"""The main job: hold, step, and judge the response."""

import os

from controller.axis.disturbances import disturbance_notes
from controller.axis.steps import (
    StepTest,
    queue_step,
    step_against_prediction,
    step_entries,
    step_size_m,
    step_time_s,
    watch_duration_s,
    window_of_m,
)
from controller.experiments.filtering import checked_filter_s
from controller.experiments.procedure import Procedure, Rig, config_of
from controller.metrics.steps import Step, find_steps
from controller.plots.step import plot_run
from controller.runs.run import Run
from controller.runtime.recording import amend
from controller.runtime.session import Clock, Confirm, Progress, Session
from controller.support.arguments import Quantity
from controller.support.chunks import chunks
from hal.units import format_quantity

DEFAULT_SIZE_M = 10e-6
_SATURATED_SHARE = 0.25  # of a ramp's time; single counts touch the limit more briefly


def step(
    config: Rig = None,
    *,
    size: Quantity = DEFAULT_SIZE_M,
    window: Quantity | None = None,
    filter: Quantity | None = None,
    duration: Quantity | None = None,
    start: Quantity | None = None,
    clock: Clock = "realtime",
    out: str | os.PathLike[str] | None = None,
    save: bool = True,
    plot: bool = True,
    raw: bool = False,
    confirm: Confirm = False,
    progress: Progress | None = None,
) -> Run:
    """Step by `size` from where the slider is, and record for `duration` after the step.

    The run goes to the folder `out`, or a new one under `runs/`, or with `save=False` only to
    memory. A step that would saturate the coil is ramped, unless `raw`. A real rig needs `confirm`.
    A band of ±`window` replaces the spec's percentage in judging the step, not in the design.
    With `filter`, a centred average over that time is judged, and the raw samples are kept.
    With an open `LiveAxis` in place of a config, it runs on that and leaves it holding.
    Raises InputError or RefusedError before enabling, and TripError or Interrupted after.
    """
    rig, config = config, config_of(config)
    size_m = step_size_m(size, config)
    band_m, duration_s = window_of_m(window, config), watch_duration_s(duration, config)

    procedure = Procedure("step", rig, clock, out, save, plot, confirm, progress, start)
    with procedure.opened(config, duration_s or 0.0) as axis:
        from_m = procedure.start_m
        axis.check_step(from_m, size_m, raw=raw)
        ramp_s = 0.0 if raw else axis.plan(from_m, size_m).duration_s
        filter_s = checked_filter_s(filter, axis.session, ramp_s)
        planned_s = duration_s or step_time_s(axis, from_m, size_m, raw=raw)
        how = f"ramp over {format_quantity(ramp_s, 's', 3)}" if ramp_s else "step"
        plan = (
            f"{how} by {format_quantity(size_m, 'm')}, hold for "
            f"{format_quantity(planned_s, 's', 3)}, brake and switch off"
        )
        with procedure.powered(plan, planned_s, reach_m=[from_m + size_m]) as run:
            amend(run, window_m=band_m, filter_s=filter_s)
            test = queue_step(axis, from_m, size_m, duration_s, raw=raw, band_m=band_m)
            procedure.verify(planned_s)
    return procedure.conclude(lambda: _judge(procedure, test))


def heavy_notes(procedure: Procedure, step: Step, planned_s: float) -> list[str]:
    """If the slider could not keep up with the plan."""
    session = procedure.axis.session
    at_limit_s = _time_at_limit_s(procedure.run, session, step)
    if procedure.authority >= 1 and at_limit_s <= _SATURATED_SHARE * planned_s:
        return []
    return [
        "the planned move would have saturated the coil, so it was slowed: the slider is heavier "
        "than `plant` says, or it rubs; `settle tune` measures both"
    ]


def _time_at_limit_s(run: Run, session: Session, step: Step) -> float:
    (low_v, high_v), half_code_v = session.rig.output_range_v, session.rig.volts_per_code / 2
    cycles = sum(
        int(((v < low_v + half_code_v) | (v > high_v - half_code_v)).sum())
        for v in (rows["output_v"] for rows in chunks(run.samples, step.first_row, step.end_row))
    )
    return cycles / session.config.loop.rate


def _judge(procedure: Procedure, test: StepTest) -> None:
    run, axis, notes = procedure.run, procedure.axis, procedure.run.info["notes"]
    found, (hold, move) = next(find_steps(run.samples), None), test
    if found and move.ramp_s:
        notes.append(
            "a raw step would have saturated or overheated the coil, or been too fast, so the "
            f"reference was ramped over {format_quantity(move.ramp_s, 's')} (--raw forces the step)"
        )
        notes += heavy_notes(procedure, found, move.ramp_s)
    notes += disturbance_notes(run, axis.session, [hold])
    run.info |= step_entries(run, found, move)
    amend(run, notes=notes + step_against_prediction(run, axis, found, move))
    if len(run.samples):
        procedure.add_plot(lambda path: plot_run(run, run.metrics, path))

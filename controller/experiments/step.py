"""The main job: hold, step, and judge the response."""

import os
from dataclasses import asdict

from controller.config.load import ConfigLike, load_config
from controller.config.model import Config
from controller.experiments.disturbances import disturbance_notes
from controller.experiments.prediction import predicted_time_s, prediction_notes
from controller.experiments.procedure import Procedure
from controller.kernel.ramp import DWELL_AFTER_RAMP, plan_ramp
from controller.metrics.steps import Step, find_steps, judge_step
from controller.plots.step import plot_run
from controller.runs.info import RunInfo
from controller.runs.run import Run
from controller.runtime import program
from controller.runtime.preflight import check_duration
from controller.runtime.program import Instruction
from controller.runtime.recording import amend
from controller.runtime.session import Clock, Confirm, Progress, Session
from controller.support.arguments import Quantity, quantity, window_m
from controller.support.chunks import chunks
from controller.support.errors import InputError
from hal.units import format_quantity

DEFAULT_SIZE_M = 10e-6
_SETTLING_TIMES_RECORDED = 5
_SATURATED_SHARE = 0.25  # of a ramp's time; single counts touch the limit more briefly


def step(
    config: ConfigLike = None,
    *,
    size: Quantity = DEFAULT_SIZE_M,
    window: Quantity | None = None,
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
    Raises InputError or RefusedError before enabling, and TripError or Interrupted after.
    """
    config = load_config(config)
    size_m = step_size_m(size, config)
    band_m, duration_s = window_of_m(window, config), watch_duration_s(duration, config)

    procedure = Procedure("step", clock, out, save, plot, confirm, progress, start)
    with procedure.opened(config, duration_s or 0.0) as session:
        session.check_target(procedure.start_m + size_m)
        hold, move, watch = plan_step(session, size_m, duration_s, raw, band_m)
        held_v = session.held_v(procedure.start_m)
        ramp_s = 0.0 if raw else plan_ramp(session.limits, size_m, held_v)[-1]
        planned_s = duration_s or (1 + DWELL_AFTER_RAMP) * ramp_s + watch.fields["duration_s"]
        how = f"ramp over {format_quantity(ramp_s, 's', 3)}" if ramp_s else "step"
        plan = (
            f"{how} by {format_quantity(size_m, 'm')}, hold for "
            f"{format_quantity(planned_s, 's', 3)}, brake and switch off"
        )
        with procedure.powered(plan, planned_s) as run:
            amend(run, window_m=band_m)
            procedure.end_after([hold, move, watch], planned_s)
    return procedure.conclude(lambda: _judge(procedure, hold, move))


def step_size_m(size: Quantity, config: Config, name: str = "size") -> float:
    size_m = quantity(name, size, "length")
    if abs(size_m) < config.encoder.resolution:
        count = format_quantity(config.encoder.resolution, "m")
        raise InputError(f"{name} = {size!r} is less than one count", f"step by {count} or more")
    return size_m


def window_of_m(window: Quantity | None, config: Config) -> float | None:
    half_width_m, least_m = window_m(window), 2 * config.encoder.resolution
    if half_width_m is not None and half_width_m < least_m * (1 - 1e-9):
        raise InputError(
            f"window = {window!r} is under two counts of encoder.resolution = "
            f"{format_quantity(config.encoder.resolution, 'm')}",
            f"use a window of {format_quantity(least_m, 'm')} or more, or a finer encoder",
        )
    return half_width_m


def watch_duration_s(duration: Quantity | None, config: Config) -> float | None:
    if duration is None:
        return None
    duration_s = quantity("duration", duration, "time")
    check_duration(duration_s, config)
    return duration_s


def plan_step(
    session: Session,
    size_m: float,
    duration_s: float | None,
    raw: bool,
    band_m: float | None = None,
) -> list[Instruction]:
    """The hold, the move, and the time to watch it."""
    if duration_s is None:
        # A raw step that saturates takes longer than its ramp would have.
        saturated_s = 4 * raw * plan_ramp(session.limits, size_m, 0.0)[-1]
        watch = program.wait(watch_time_s(session) + saturated_s, after_ramp=True)
    else:
        watch = program.wait(duration_s)
    return [hold_before_step(session, size_m, band_m), program.move_by(size_m, raw=raw), watch]


def hold_before_step(session: Session, size_m: float, band_m: float | None = None) -> Instruction:
    """A short hold, which lasts longer while the loop is still taking up a load."""
    response_s = session.design.response_time_s
    noise_m = 4 * session.config.encoder.resolution + 5 * session.rig.noise_m
    band_m = band_m or abs(size_m) * session.design.spec.criterion / 100
    return program.wait_until_quiet(
        noise_m + 2e-3 * band_m, 0.2 * response_s, 10 * response_s, harmless_m=0.1 * band_m
    )


def watch_time_s(session: Session) -> float:
    """Long enough to see that the response stays settled."""
    design = session.design
    return max(_SETTLING_TIMES_RECORDED * design.spec.settling_time, 3 * design.response_time_s)


def time_at_limit_s(run: Run, session: Session, step: Step) -> float:
    (low_v, high_v), half_code_v = session.rig.output_range_v, session.rig.volts_per_code / 2
    cycles = sum(
        int(((v < low_v + half_code_v) | (v > high_v - half_code_v)).sum())
        for v in (rows["output_v"] for rows in chunks(run.samples, step.first_row, step.end_row))
    )
    return cycles / session.config.loop.rate


def step_entries(run: Run, found: Step | None, move: Instruction) -> RunInfo:
    """The measured step, beside what the design predicts for it as it was made, raw or ramped."""
    design = run.info["design"]
    criterion, predicted_s = design["criterion_percent"], design["predicted_settling_time_s"]
    if found:
        predicted_s = predicted_time_s(run, found, move.ramp_s > 0)
    band_m, metrics = run.info.get("window_m"), None
    if found:
        metrics = asdict(
            judge_step(run.samples, found, criterion, window_m=band_m, count_m=run.count_m)
        )
    return {"metrics": metrics, "predicted_settling_time_s": predicted_s, "ramp_s": move.ramp_s}


def step_against_prediction(
    run: Run, session: Session, found: Step | None, move: Instruction
) -> list[str]:
    """Of a run that has its `step_entries`."""
    if not (found and run.metrics):
        return []
    needed_ramp_s = plan_ramp(session.limits, found.to_m - found.from_m, 0.0)[-1]
    steps = [(found, run.metrics, run.info["predicted_settling_time_s"])]
    return prediction_notes(run, session, steps, clipped=needed_ramp_s > 0 and not move.ramp_s)


def _judge(procedure: Procedure, hold: Instruction, move: Instruction) -> None:
    run, session, notes = procedure.run, procedure.session, procedure.run.info["notes"]
    found = next(find_steps(run.samples), None)
    if found and move.ramp_s:
        notes.append(
            "a raw step would have saturated the coil or been too fast, so the reference was "
            f"ramped over {format_quantity(move.ramp_s, 's')} (--raw forces the step)"
        )
        if time_at_limit_s(run, session, found) > _SATURATED_SHARE * move.ramp_s:
            notes.append(
                "the coil saturated all the same: the slider is heavier than `plant` says, or the "
                "load has changed; `settle identify` measures both"
            )
    notes += disturbance_notes(run, session, [hold])
    run.info |= step_entries(run, found, move)
    amend(run, notes=notes + step_against_prediction(run, session, found, move))
    if len(run.samples):
        procedure.add_plot(lambda path: plot_run(run, run.metrics, path))

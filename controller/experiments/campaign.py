"""Repeated steps, out and back, of several sizes, held to limits."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import asdict

from controller.config.load import ConfigLike, load_config
from controller.experiments.disturbances import disturbance_notes
from controller.experiments.limits import step_limits
from controller.experiments.prediction import predicted_time_s, prediction_notes
from controller.experiments.procedure import Procedure
from controller.experiments.step import (
    DEFAULT_SIZE_M,
    hold_before_step,
    step_size_m,
    watch_duration_s,
    watch_time_s,
    window_of_m,
)
from controller.kernel.ramp import plan_ramp
from controller.metrics.spread import StepLimits, size_of, summaries_by_size, summary
from controller.metrics.steps import find_steps, judge_step
from controller.plots.campaign import plot_campaign
from controller.runs.run import Run
from controller.runtime import program
from controller.runtime.preflight import check_duration
from controller.runtime.program import Instruction
from controller.runtime.recording import amend
from controller.runtime.session import Clock, Confirm, Progress
from controller.support.arguments import Quantity, plain, whole
from controller.support.errors import InputError
from hal.units import format_quantity

MOST_STEPS = 10_000


def campaign(
    config: ConfigLike = None,
    *,
    sizes: Sequence[Quantity] | Quantity = (DEFAULT_SIZE_M,),
    repeats: int = 5,
    window: Quantity | None = None,
    duration: Quantity | None = None,
    max_settling_time: Quantity | None = None,
    max_overshoot: Quantity | None = None,
    start: Quantity | None = None,
    clock: Clock = "realtime",
    out: str | os.PathLike[str] | None = None,
    save: bool = True,
    plot: bool = True,
    confirm: Confirm = False,
    progress: Progress | None = None,
) -> Run:
    """Step out by each of `sizes` and back, `repeats` times, watching each step for `duration`.

    `run.info["campaign"]` holds every step, the mean and spread of each size and direction, and
    `passed`: whether every step settled within the limits. The rest is as for `step`.
    """
    config = load_config(config)
    sizes = plain(sizes)
    listed = list(sizes) if isinstance(sizes, Iterable) and not isinstance(sizes, str) else [sizes]
    if not 1 <= len(listed) <= MOST_STEPS // 2:
        raise InputError(f"there are {len(listed)} sizes", f"give from 1 to {MOST_STEPS // 2}")
    sizes_m = [step_size_m(size, config) for size in listed]
    repeats = whole("repeats", repeats, 1, MOST_STEPS // (2 * len(sizes_m)))
    # The sizes take turns, so that a drift of the rig is not taken for an effect of size.
    moves_m = [sign * size_m for size_m in sizes_m for sign in (1, -1)] * repeats
    limits = step_limits(max_settling_time, max_overshoot)
    window_m, duration_s = window_of_m(window, config), watch_duration_s(duration, config)

    procedure = Procedure("campaign", clock, out, save, plot, confirm, progress, start)
    with procedure.opened(config, len(moves_m) * (duration_s or 0.0)) as session:
        for size_m in (min(sizes_m), max(sizes_m)):
            session.check_target(procedure.start_m + size_m)
        watch_s, rig_limits = duration_s or watch_time_s(session), session.limits
        holds = [hold_before_step(session, move_m, window_m) for move_m in moves_m]
        moves = [program.move_by(move_m) for move_m in moves_m]
        instructions, planned_s, held_v = [], 0.0, session.held_v(procedure.start_m)
        for hold, move, move_m in zip(holds, moves, moves_m, strict=True):
            instructions += [hold, move, program.wait(watch_s, after_ramp=True)]
            planned_s += (
                hold.fields["duration_s"] + plan_ramp(rig_limits, move_m, held_v)[-1] + watch_s
            )
        # Each step's record runs on until the slider is still, so the last one's must too.
        instructions.append(hold_before_step(session, moves_m[0], window_m))
        check_duration(planned_s, config)
        plan = (
            f"step out by {', '.join(format_quantity(size_m, 'm') for size_m in sizes_m)} and "
            f"back, {len(moves)} steps in {format_quantity(planned_s, 's', 3)}, brake and "
            "switch off"
        )
        with procedure.powered(plan, planned_s) as run:
            amend(run, limits=asdict(limits), window_m=window_m)
            procedure.end_after(instructions, planned_s)
    return procedure.conclude(lambda: _judge(procedure, holds, moves, limits))


def _judge(
    procedure: Procedure, holds: list[Instruction], moves: list[Instruction], limits: StepLimits
) -> None:
    run, criterion = procedure.run, procedure.session.design.spec.criterion
    run.info["notes"] += disturbance_notes(run, procedure.session, holds)
    window_m = run.info.get("window_m")
    found = [
        (at, judge_step(run.samples, at, criterion, window_m=window_m, count_m=run.count_m))
        for at in find_steps(run.samples)
    ]
    judged = [metrics for _, metrics in found]
    steps = [
        {"size_m": size_of(metrics), **asdict(metrics), "missed": limits.missed_by(metrics)}
        for metrics in judged
    ]
    if ramped := sum(move.ramp_s > 0 for move in moves):
        run.info["notes"].append(
            f"{ramped} steps were ramped, since they would have saturated the coil or been too fast"
        )
    predicted = [
        (at, metrics, predicted_time_s(run, at, move.ramp_s > 0))
        for (at, metrics), move in zip(found, moves, strict=False)
    ]
    run.info["notes"] += prediction_notes(run, procedure.session, predicted)
    complete = run.stop_reason == "completed" and len(steps) == len(moves)
    result = {
        "passed": complete and not any(step["missed"] for step in steps),
        "planned_steps": len(moves),
        "all": summary(judged),
        "by_size": summaries_by_size(judged),
        "steps": steps,
    }
    amend(run, campaign=result, metrics=asdict(judged[0]) if judged else None)
    if found:
        procedure.add_plot(lambda path: plot_campaign(run, found, limits, path))

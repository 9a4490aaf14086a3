"""Repeated steps, out and back, of several sizes, held to limits."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from functools import partial

from controller.axis.disturbances import disturbance_notes
from controller.axis.prediction import predicted_time_s, prediction_notes
from controller.axis.steps import step_size_m, watch_duration_s, watch_time_s, window_of_m
from controller.experiments.filtering import checked_filter_s
from controller.experiments.limits import step_limits
from controller.experiments.procedure import Procedure, Rig, config_of
from controller.experiments.step import DEFAULT_SIZE_M
from controller.kernel.codes import PROFILE, STEP_OR_RAMP
from controller.metrics.spread import StepLimits, size_of, summaries_by_size, summary
from controller.metrics.steps import find_steps, judge_step
from controller.plots.campaign import plot_campaign
from controller.runs.run import Run
from controller.runtime.preflight import check_duration
from controller.runtime.program import Instruction
from controller.runtime.recording import amend
from controller.runtime.session import Clock, Confirm, Progress
from controller.support.arguments import Quantity, plain, whole
from controller.support.errors import InputError
from hal.units import format_quantity

MOST_STEPS = 10_000


def campaign(
    config: Rig = None,
    *,
    sizes: Sequence[Quantity] | Quantity = (DEFAULT_SIZE_M,),
    repeats: int = 5,
    profile: bool = False,
    window: Quantity | None = None,
    filter: Quantity | None = None,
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
    `passed`: whether every step settled within the limits. With `profile`, each is made as `move`
    makes it. The rest is as for `step`.
    """
    rig, config = config, config_of(config)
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

    holds: list[Instruction] = []
    moves: list[Instruction] = []
    procedure = Procedure("campaign", rig, clock, out, save, plot, confirm, progress, start)
    with procedure.opened(config, len(moves_m) * (duration_s or 0.0)) as axis:
        start_m, design = procedure.start_m, axis.session.design
        watch_s, planned_s = duration_s or watch_time_s(axis.session), 0.0
        for size_m in sizes_m:
            axis.check_step(start_m, size_m)
            axis.check_step(start_m + size_m, -size_m)
            ramp_s = axis.plan(start_m, size_m, PROFILE if profile else STEP_OR_RAMP).duration_s
            filter_s = checked_filter_s(filter, axis.session, ramp_s)
            planned_s += 2 * repeats * (0.2 * design.response_time_s + ramp_s + watch_s)
        check_duration(planned_s, config)
        plan = (
            f"step out by {', '.join(format_quantity(size_m, 'm') for size_m in sizes_m)} and "
            f"back, {len(moves_m)} steps in {format_quantity(planned_s, 's', 3)}, brake and "
            "switch off"
        )
        with procedure.powered(
            plan, planned_s, reach_m=[start_m + size_m for size_m in sizes_m]
        ) as run:
            amend(run, limits=asdict(limits), window_m=window_m, filter_s=filter_s)
            if profile:
                axis.test_polarity()
            for move_m in moves_m:
                holds.append(axis.wait_until_still(move_m, window_m))
                moves.append(axis.step(move_m, profile=bool(profile)))
                axis.watch(watch_s, after_move=True)
            # Each step's record runs on until the slider is still, so the last one's must too.
            axis.wait_until_still(moves_m[0], window_m)
            procedure.verify(planned_s)
    return procedure.conclude(lambda: _judge(procedure, holds, moves, limits))


def _judge(
    procedure: Procedure, holds: list[Instruction], moves: list[Instruction], limits: StepLimits
) -> None:
    run, criterion = procedure.run, procedure.axis.session.design.spec.criterion
    run.info["notes"] += disturbance_notes(run, procedure.axis.session, holds)
    window_m, filter_s = run.info.get("window_m"), run.info.get("filter_s")
    judge = partial(judge_step, window_m=window_m, count_m=run.count_m, filter_s=filter_s)
    found = [(at, judge(run.samples, at, criterion)) for at in find_steps(run.samples)]
    judged = [metrics for _, metrics in found]
    steps = [
        {"size_m": size_of(metrics), **asdict(metrics), "missed": limits.missed_by(metrics)}
        for metrics in judged
    ]
    if ramped := sum(move.ramp_s > 0 and move.fields["shape"] != PROFILE for move in moves):
        run.info["notes"].append(
            f"{ramped} steps were ramped, since they would have saturated the coil or been too fast"
        )
    predicted = [
        (at, metrics, predicted_time_s(run, at, move.ramp_s > 0))
        for (at, metrics), move in zip(found, moves, strict=False)
    ]
    run.info["notes"] += prediction_notes(run, procedure.axis.session, predicted)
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

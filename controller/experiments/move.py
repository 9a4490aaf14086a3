"""A point-to-point move along a planned profile, timed into a window."""

import os
from dataclasses import asdict

import numpy as np

from controller.config.load import ConfigLike, load_config
from controller.experiments.disturbances import disturbance_notes
from controller.experiments.procedure import Procedure
from controller.experiments.step import (
    hold_before_step,
    step_size_m,
    time_at_limit_s,
    watch_duration_s,
    watch_time_s,
    window_of_m,
)
from controller.metrics.response import band_m
from controller.metrics.steps import Step, find_steps, judge_step
from controller.plots.move import plot_move
from controller.runs.run import Run
from controller.runtime import program
from controller.runtime.moving import PlannedMove, load_move, plan_move, plan_move_now
from controller.runtime.preflight import check_duration
from controller.runtime.program import Instruction
from controller.runtime.recording import amend
from controller.runtime.session import Clock, Confirm, Progress
from controller.support.arguments import Quantity, quantity
from controller.support.chunks import chunks
from controller.support.errors import InputError
from hal.units import format_quantity

_DWELL_SHARE = 0.5  # of the profile: the metrics need it to call a slow move settled
_SATURATED_SHARE = 0.25
_LATE_SHARE = 0.25


def move(
    config: ConfigLike = None,
    *,
    by: Quantity | None = None,
    to: Quantity | None = None,
    window: Quantity | None = None,
    duration: Quantity | None = None,
    start: Quantity | None = None,
    clock: Clock = "realtime",
    out: str | os.PathLike[str] | None = None,
    save: bool = True,
    plot: bool = True,
    confirm: Confirm = False,
    progress: Progress | None = None,
) -> Run:
    """Move `by` a distance or `to` a position, as fast as the limits allow, and watch `duration`.

    `run.info["move"]` holds the time until the position is last outside ±`window` (by default the
    spec's percentage of the distance), beside the bang-bang limit. The rest is as for `step`.
    """
    config = load_config(config)
    if (by is None) == (to is None):
        raise InputError("a move needs one target", "give either `by` or `to`")
    by_m = 0.0 if by is None else step_size_m(by, config, "by")
    place_m = None if to is None else quantity("to", to, "length")
    window_m, duration_s = window_of_m(window, config), watch_duration_s(duration, config)

    procedure = Procedure("move", clock, out, save, plot, confirm, progress, start)
    with procedure.opened(config, duration_s or 0.0) as session:
        from_m = procedure.start_m
        to_m = from_m + by_m if place_m is None else place_m
        session.check_target(to_m)
        if place_m is not None and abs(to_m - from_m) < config.encoder.resolution:
            raise InputError(
                f"to = {to!r} is where the move starts", "give another, or use `--from`"
            )
        planned = plan_move(session, from_m, to_m, session.limits.start_v)
        watch_s = duration_s or watch_time_s(session) + _DWELL_SHARE * planned.profile.duration_s
        planned_s = planned.profile.duration_s + watch_s
        check_duration(planned_s, config)
        plan = (
            f"move by {format_quantity(to_m - from_m, 'm')} in about "
            f"{format_quantity(planned.profile.duration_s, 's', 3)}, at nearly full force, hold "
            f"for {format_quantity(watch_s, 's', 3)}, brake and switch off"
        )
        hold = hold_before_step(session, to_m - from_m, window_m)
        with procedure.powered(plan, planned_s) as run:
            amend(run, window_m=window_m)
            session.perform([program.check_direction(), hold])
            # By now the load is known.
            held_m = float(session.block.loop.reference.target_m)
            to_m = held_m + by_m if place_m is None else place_m
            inside_m = min(max(to_m, config.limits.travel[0]), config.limits.travel[1])
            if abs(to_m - inside_m) > session.limits.still_m:
                run.info["notes"].append(
                    "the slider had drifted, so limits.travel cut the move short"
                )
                to_m = inside_m
            moves = []
            if to_m != held_m:
                planned = plan_move_now(session, to_m)
                moves = [load_move(session, planned)]
            procedure.end_after([*moves, program.wait(watch_s)], planned_s)
    return procedure.conclude(lambda: _judge(procedure, planned, hold))


def _judge(procedure: Procedure, planned: PlannedMove, hold: Instruction) -> None:
    run, session = procedure.run, procedure.session
    run.info["notes"] += disturbance_notes(run, session, [hold])
    found = next((step for step in find_steps(run.samples) if step.to_m == planned.to_m), None)
    if not found:
        amend(run, metrics=None)
        return
    criterion, window_m = session.design.spec.criterion, run.info.get("window_m")
    metrics, expected = (
        judge_step(run.samples, found, criterion, column, window_m=window_m, count_m=run.count_m)
        for column in ("position_m", "expected_m")
    )
    distance_m, profile_s = found.to_m - found.from_m, planned.profile.duration_s
    result = {
        "move_and_settle_s": metrics.settling_time_s,
        "time_optimal_s": planned.time_optimal_s,
        "profile_s": profile_s,
        "peak_following_error_m": _peak_following_error_m(run, found),
        "distance_m": distance_m,
        "window_m": window_m or abs(distance_m) * criterion / 100,
    }
    late_s, predicted_s = (1 + _LATE_SHARE) * profile_s, expected.settling_time_s
    is_late = (metrics.settling_time_s or np.inf) > late_s and band_m(metrics) >= run.count_m
    if is_late and (predicted_s or np.inf) > late_s and run.info["timing"]["missed"]:
        run.info["notes"].append(
            "this PC missed cycles, which delayed the move: see `settle doctor`"
        )
    elif time_at_limit_s(run, session, found) > _SATURATED_SHARE * profile_s:
        run.info["notes"].append(
            "the coil saturated, so the slider fell behind the profile: it is heavier than `plant` "
            "says, or it rubs; `settle tune` measures both"
        )
    elif is_late and run.stop_reason == "completed":
        run.info["notes"].append(
            "the slider was outside the window well after the profile had ended: `settle tune` "
            "corrects `plant`, and `settle hold` shows whether the stage is quiet enough"
        )
    amend(run, move=result, metrics=asdict(metrics), predicted_settling_time_s=predicted_s)
    procedure.add_plot(lambda path: plot_move(run, found, path))


def _peak_following_error_m(run: Run, step: Step) -> float:
    return max(
        float(np.abs(rows["position_m"] - rows["expected_m"]).max())
        for rows in chunks(run.samples, step.first_row, step.end_row)
    )

"""A point-to-point move along a planned profile, timed into a window."""

import math
import os
from dataclasses import asdict
from functools import partial
from typing import NamedTuple

import numpy as np

from controller.axis.disturbances import disturbance_notes
from controller.axis.steps import pace_of, step_size_m, watch_duration_s, watch_time_s, window_of_m
from controller.design.profile import time_optimal_s
from controller.experiments.filtering import checked_filter_s
from controller.experiments.procedure import Procedure, Rig, config_of
from controller.experiments.step import heavy_notes
from controller.kernel.codes import PROFILE
from controller.kernel.planning import LEAST_SPARE_SHARE
from controller.metrics.response import band_m
from controller.metrics.steps import Step, find_steps, judge_step
from controller.plots.move import plot_move
from controller.runs.run import Run
from controller.runtime.preflight import check_duration
from controller.runtime.program import Instruction
from controller.runtime.recording import amend
from controller.runtime.session import Clock, Confirm, Progress, Session
from controller.support.arguments import Quantity, quantity
from controller.support.chunks import chunks
from controller.support.errors import InputError
from hal.units import format_quantity

_DWELL_SHARE = 0.5  # of the profile: the metrics need it to call a slow move settled
_LATE_SHARE = 0.25


def move(
    config: Rig = None,
    *,
    by: Quantity | None = None,
    to: Quantity | None = None,
    speed: Quantity | None = None,
    acceleration: Quantity | None = None,
    window: Quantity | None = None,
    filter: Quantity | None = None,
    duration: Quantity | None = None,
    start: Quantity | None = None,
    clock: Clock = "realtime",
    out: str | os.PathLike[str] | None = None,
    save: bool = True,
    plot: bool = True,
    confirm: Confirm = False,
    progress: Progress | None = None,
) -> Run:
    """Move `by` a distance or `to` a position, and watch for `duration`.

    It goes as fast as the limits allow, or as `speed` and `acceleration` do.
    `run.info["move"]` holds the time until the position is last outside ±`window` (by default the
    spec's percentage of the distance), beside the bang-bang limit. The rest is as for `step`.
    """
    rig, config = config, config_of(config)
    if (by is None) == (to is None):
        raise InputError("a move needs one target", "give either `by` or `to`")
    by_m = 0.0 if by is None else step_size_m(by, config, "by")
    place_m = None if to is None else quantity("to", to, "length")
    window_m, duration_s = window_of_m(window, config), watch_duration_s(duration, config)

    procedure = Procedure("move", rig, clock, out, save, plot, confirm, progress, start)
    pace = pace_of(speed, acceleration)
    place_m = None if place_m is None else place_m - procedure.shift_m
    with procedure.opened(config, duration_s or 0.0) as axis:
        axis.check_pace(pace)
        from_m = procedure.start_m
        to_m = from_m + by_m if place_m is None else place_m
        axis.check_target(to_m)
        if place_m is not None and abs(to_m - from_m) < config.encoder.resolution:
            raise InputError(
                f"to = {to!r} is where the move starts", "give another, or use `--from`"
            )
        profile_s = axis.plan(from_m, to_m - from_m, PROFILE, pace).duration_s
        filter_s = checked_filter_s(filter, axis.session, profile_s)
        watch_s = duration_s or watch_time_s(axis.session) + _DWELL_SHARE * profile_s
        check_duration(planned_s := profile_s + watch_s, config)
        force = ", at nearly full force" * (acceleration is None)
        plan = (
            f"move by {format_quantity(to_m - from_m, 'm')} in about "
            f"{format_quantity(profile_s, 's', 3)}{force}, hold "
            f"for {format_quantity(watch_s, 's', 3)}, brake and switch off"
        )
        made = None
        with procedure.powered(plan, planned_s, reach_m=[to_m]) as run:
            amend(run, window_m=window_m, filter_s=filter_s)
            axis.test_polarity()
            hold = axis.wait_until_still(to_m - from_m, window_m)
            axis.complete()
            held_m = axis.session.now.target_m
            to_m = held_m + by_m if place_m is None else place_m
            inside_m = min(max(to_m, config.limits.travel[0]), config.limits.travel[1])
            if abs(to_m - inside_m) > axis.session.limits.still_m:
                run.info["notes"].append(
                    "the slider had drifted, so limits.travel cut the move short"
                )
                to_m = inside_m
            made = _Made(axis.move(to_m, pace), _fastest_s(axis.session, held_m, to_m))
            axis.wait(0.0, after_move=True)
            axis.watch(watch_s)
            procedure.verify(planned_s)
    return procedure.conclude(lambda: _judge(procedure, made, hold))


class _Made(NamedTuple):
    move: Instruction
    time_optimal_s: float


def _fastest_s(session: Session, from_m: float, to_m: float) -> float:
    """With all that the coil has left beside the load, which is known by now."""
    limits, way = session.limits, math.copysign(1.0, to_m - from_m)
    spare_m_s2 = []
    for place_m, push in ((from_m, way), (to_m, -way)):
        bound_v = limits.high_v if push > 0 else limits.low_v
        spare_v = push * (bound_v - session.now.standing_v - limits.spring_v_m * place_m)
        spare_m_s2.append(limits.plant_gain * max(spare_v, LEAST_SPARE_SHARE * abs(bound_v)))
    spring_per_s2, length_m = limits.plant_gain * limits.spring_v_m, abs(to_m - from_m)
    return float(
        time_optimal_s(length_m, spare_m_s2[0], spare_m_s2[1], spring_per_s2, limits.speed_m_s)
    )


def _judge(procedure: Procedure, made: _Made | None, hold: Instruction) -> None:
    run, session = procedure.run, procedure.axis.session
    run.info["notes"] += disturbance_notes(run, session, [hold])
    found = next(find_steps(run.samples), None)
    if not (found and made):
        amend(run, metrics=None)
        return
    criterion, window_m = session.design.spec.criterion, run.info.get("window_m")
    judge = partial(
        judge_step, run.samples, found, criterion, window_m=window_m, count_m=run.count_m
    )
    metrics, expected = judge(filter_s=run.info.get("filter_s")), judge("expected_m")
    distance_m, profile_s = found.to_m - found.from_m, made.move.ramp_s
    result = {
        "move_and_settle_s": metrics.settling_time_s,
        "time_optimal_s": made.time_optimal_s,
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
    elif heavy := heavy_notes(procedure, found, profile_s):
        run.info["notes"] += heavy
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
